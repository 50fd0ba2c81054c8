"""Train the network that forecasts. It depends on the data and its number of steps alone."""

import time
from pathlib import Path

import numpy as np

from koopspec.forecasting.committee import train_step
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import write_store


def train(store: Path, snapshots: Path, periodic: list[int], steps: int, seed: int) -> None:
    import torch  # noqa: F401  So that its import is not timed as training.

    periods = dict.fromkeys([*periodic, *read_origin(snapshots).periodic], 2 * np.pi)
    data, started = read_parts(snapshots)["train"], time.perf_counter()
    dataset = train_step(data, periods, steps, seed).to_dataset()
    dataset.attrs["seconds"] = time.perf_counter() - started
    write_store(store, dataset, "forecaster", {"steps": steps, "periodic": periodic}, seed)
