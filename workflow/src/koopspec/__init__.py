"""Koopman spectra that can be trusted.

Names load on first use, so that the command line and the light stages never wait for torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from koopspec.data.snapshots import Snapshots
    from koopspec.dictionaries.fixed.families import (
        Chebyshev,
        Fourier,
        Hermite,
        Polynomials,
        TensorProduct,
    )
    from koopspec.dictionaries.neural.settings import Ensemble, SharedNetwork
    from koopspec.errors import InputError
    from koopspec.io.gridded.fields import open_field
    from koopspec.io.reading import read
    from koopspec.models.fitting import fit
    from koopspec.models.model import Model, load
    from koopspec.modes.finding import find_modes
    from koopspec.modes.results import Modes
    from koopspec.spectral.eigenpairs import Spectrum, resdmd
    from koopspec.spectral.pseudospectra import pseudospectrum
    from koopspec.training.settings import Training

__all__ = [
    "Chebyshev",
    "Ensemble",
    "Fourier",
    "Hermite",
    "InputError",
    "Model",
    "Modes",
    "Polynomials",
    "SharedNetwork",
    "Snapshots",
    "Spectrum",
    "TensorProduct",
    "Training",
    "find_modes",
    "fit",
    "load",
    "open_field",
    "pseudospectrum",
    "read",
    "resdmd",
]

_MODULES = {
    "io.gridded.fields": ["open_field"],
    "data.snapshots": ["Snapshots"],
    "dictionaries.fixed.families": [
        "Chebyshev",
        "Fourier",
        "Hermite",
        "Polynomials",
        "TensorProduct",
    ],
    "dictionaries.neural.settings": ["Ensemble", "SharedNetwork"],
    "io.reading": ["read"],
    "modes.finding": ["find_modes"],
    "modes.results": ["Modes"],
    "errors": ["InputError"],
    "models.fitting": ["fit"],
    "models.model": ["Model", "load"],
    "training.settings": ["Training"],
    "spectral.eigenpairs": ["Spectrum", "resdmd"],
    "spectral.pseudospectra": ["pseudospectrum"],
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("koopspec")
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"koopspec.{module}"), name)
    raise AttributeError(f"module 'koopspec' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
