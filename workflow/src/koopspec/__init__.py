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
    from koopspec.dictionaries.fixed.kernel import Kernel
    from koopspec.dictionaries.neural.settings import Ensemble, SharedNetwork
    from koopspec.errors import InputError
    from koopspec.io.gridded.fields import open_field
    from koopspec.io.reading import read
    from koopspec.loading import load
    from koopspec.models.fitting import fit
    from koopspec.models.model import Model
    from koopspec.modes.finding import find_modes
    from koopspec.modes.results import Modes
    from koopspec.spectral.eigenpairs import Spectrum, resdmd
    from koopspec.spectral.measures import spectral_measure
    from koopspec.spectral.pseudospectra import pseudospectrum
    from koopspec.spectral.unitary import mpedmd
    from koopspec.training.settings import Training

__all__ = [
    "Chebyshev",
    "Ensemble",
    "Fourier",
    "Hermite",
    "InputError",
    "Kernel",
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
    "mpedmd",
    "open_field",
    "pseudospectrum",
    "read",
    "resdmd",
    "spectral_measure",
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
    "models.model": ["Model"],
    "loading": ["load"],
    "dictionaries.fixed.kernel": ["Kernel"],
    "spectral.measures": ["spectral_measure"],
    "spectral.unitary": ["mpedmd"],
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
