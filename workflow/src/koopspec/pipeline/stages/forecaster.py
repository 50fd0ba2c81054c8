"""Train the network that forecasts. It depends on the data and its number of steps alone."""

import time
from pathlib import Path

import xarray as xr

from koopspec.forecasting.network import train_step
from koopspec.pipeline.stages.angles import periods_of
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import write_store
from koopspec.training.settings import RunOptions


def train(
    store: Path,
    snapshots: Path,
    periodic: list[int],
    steps: int,
    seed: int,
    device: str,
    checkpoint: str,
) -> None:
    """Train the step model on the training pairs, and store its weights and the time it took."""
    periods = periods_of(periodic, read_origin(snapshots))
    data = read_parts(snapshots)["train"]
    started = time.perf_counter()
    step = train_step(data, periods, steps, seed, RunOptions(device, checkpoint, progress=False))
    dataset = xr.Dataset(step.variables("step"))
    dataset.attrs["seconds"] = time.perf_counter() - started
    write_store(store, dataset, "forecaster", {"steps": steps, "periodic": periodic}, seed)
