"""`load`: whatever result a store holds."""

from pathlib import Path
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.stores.store import damaged, open_store, read_store


def load(path: str | Path, dictionary: Any = None) -> Any:
    """Read a saved `Model` or `Modes`.

    A store holds no code. If a model was fitted with your own function or module, pass that
    again as `dictionary` to lift and predict; a module's trained weights come from the store.

    Args:
        path: A Zarr store, from `save`, `koopspec analyze` or `koopspec run`.
        dictionary: Your own function or module, if the model was fitted with one.

    >>> import tempfile, koopspec as ks
    >>> data = ks.Snapshots.from_trajectories(0.9 ** np.arange(50))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ks.fit(data, ks.Polynomials(1)).save(f"{folder}/model.zarr")
    ...     load(f"{folder}/model.zarr").eigenvalues.real.round(6)
    array([1. , 0.9])
    """
    if open_store(path, None).attrs.get("kind") == "modes":
        return _modes(path, dictionary)
    from koopspec.model import Model

    dataset = read_store(path, "model")
    try:
        model = Model.from_dataset(dataset, dictionary)
    except (KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if dictionary is not None:
        states, expected = model.koopman.probe_states, model.koopman.probe_values
        found = model.lift(states)
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-5, 1e-8):
            raise InputError(f"This is not the dictionary that {path} was fitted with.")
    return model


def _modes(path: str | Path, dictionary: Any) -> Any:
    from koopspec.modes.results import Modes

    if dictionary is not None:
        raise InputError(f"{path} holds modes, which need no dictionary. Drop it.")
    dataset = read_store(path, "modes")
    if "content" not in dataset:
        raise InputError(
            f"{path} is from an earlier version, which stored only the table and the shapes of its "
            "modes. Open those with xarray.open_zarr, or run `koopspec analyze` again."
        )
    try:
        return Modes.from_dataset(dataset)
    except (KeyError, TypeError, ValueError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
