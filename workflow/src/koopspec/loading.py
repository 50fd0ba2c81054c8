"""`load`: whatever result a store holds."""

from pathlib import Path
from typing import Any

import numpy as np

from koopspec.errors import InputError
from koopspec.io.store import damaged, read_store
from koopspec.models.model import from_dataset


def load(path: str | Path, dictionary: Any = None) -> Any:
    """Read a saved `Model`.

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
    dataset = read_store(path, "model")
    try:
        model = from_dataset(dataset, dictionary)
    except (KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if dictionary is not None:
        states, expected = model._probe
        found = model.lift(states)
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-5, 1e-8):
            raise InputError(f"This is not the dictionary that {path} was fitted with.")
    return model
