"""`load`, which reads whatever result a store holds."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from koopspec.environment.torch_defaults import cpu_by_default
from koopspec.errors import InputError
from koopspec.stores.snapshots import read_parts
from koopspec.stores.store import damaged, open_store, read_store

if TYPE_CHECKING:
    from koopspec.koopman.operator import Koopman


@cpu_by_default()
def load(path: str | Path, dictionary: Any = None) -> Any:
    """Read a saved `Model`, `Modes`, principal eigenfunctions or refined spectrum, or snapshots.

    The workflow's snapshots come as the pairs to fit, with the held-out ones as their `test`.
    A store holds no code. If a model was fitted with your own function or module, pass that
    again as `dictionary` to lift and predict; a module's trained weights come from the store.

    Args:
        path: A Zarr store, from `save`, `koopspec analyze` or `koopspec run`.
        dictionary: Your own function or module, if the model was fitted with one.

    Returns:
        An object of the class that was saved.

    Raises:
        InputError: The store is absent, damaged or too new, or `dictionary` does not belong to it.

    >>> import tempfile, koopspec as ks
    >>> data = ks.Snapshots.from_trajectories(0.9 ** np.arange(50))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ks.fit(data, ks.Polynomials(1)).save(f"{folder}/model.zarr")
    ...     load(f"{folder}/model.zarr").eigenvalues.real.round(6)
    array([1. , 0.9])
    """
    kind = open_store(path, None).attrs.get("kind")
    if dictionary is not None and kind not in ("model", "refined"):
        raise InputError(f"{path} holds {kind}, which need no dictionary. Drop it.")
    try:
        return _read_result(Path(path), kind, dictionary)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None


def _read_result(path: Path, kind: Any, dictionary: Any) -> Any:
    """Return the result in a store of this kind, importing only the modules that it needs."""
    if kind == "snapshots":
        from koopspec.reading.snapshots import Snapshots

        parts = read_parts(path)
        data = Snapshots.like(parts["train"])
        data.test = Snapshots.like(parts["test"])
        return data
    if kind == "principal":
        from koopspec.eigenfunctions import PrincipalEigenfunctions
        from koopspec.principal.results import Principal

        return PrincipalEigenfunctions(Principal.from_dataset(read_store(path, kind)))
    if kind == "modes":
        from koopspec.modes.results import Modes

        dataset = read_store(path, kind)
        if "content" not in dataset:
            raise InputError(
                f"{path} is from an earlier version, which stored only the table and the shapes "
                "of its modes. Open those with xarray.open_zarr, or run `koopspec analyze` again."
            )
        return Modes.from_dataset(dataset)
    if kind == "refined":
        from koopspec.refined.results import Refined
        from koopspec.refining import RefinedSpectrum

        refined = Refined.from_dataset(read_store(path, kind), dictionary)
        _check_dictionary(refined.koopman, dictionary, path)
        return RefinedSpectrum(refined)
    # For a store of any other kind, `read_store` says that it is not a model.
    from koopspec.model import Model

    model = Model.from_dataset(read_store(path, "model"), dictionary)
    _check_dictionary(model.koopman, dictionary, path)
    return model


def _check_dictionary(koopman: "Koopman", dictionary: Any, path: Path) -> None:
    """Raise unless a user's own dictionary, if given, has the values that the store kept of it."""
    if dictionary is None:
        return
    found = koopman.functions(koopman.probe_states)
    expected = koopman.probe_values
    if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-5, atol=1e-8):
        raise InputError(f"This is not the dictionary that {path} was fitted with.")
