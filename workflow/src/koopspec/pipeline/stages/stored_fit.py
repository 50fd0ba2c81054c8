"""A stored fit with its data, for the stages that train further networks on it."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.forecasting.forecaster import Forecaster
from koopspec.koopman.operator import Koopman
from koopspec.pipeline.stages.angles import periods_of
from koopspec.pipeline.stages.dictionary import users_dictionary
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import read_store


@dataclass(frozen=True, eq=False)
class StoredFit:
    """The parts of a fit. A `Model` would import the rates, and an edit to those would retrain."""

    dataset: xr.Dataset
    koopman: Koopman
    forecaster: Forecaster
    train: Pairs
    test: Pairs
    periods: dict[int, float]
    names: tuple[str, ...]
    """The names of the coordinates, which the snapshots keep and a fit may lack."""

    def with_names(self, layout: Layout) -> Layout:
        return replace(layout, names=self.names)


def open_fit(
    fit: Path, snapshots: Path, dictionary: dict[str, Any], periodic: list[int], seed: int
) -> StoredFit:
    """Return a fit and its pairs. A user's dictionary is built again, as a store holds no code."""
    parts = read_parts(snapshots)
    origin = read_origin(snapshots)
    dataset = read_store(fit, "model")
    return StoredFit(
        dataset=dataset,
        koopman=Koopman.from_dataset(dataset, users_dictionary(dictionary, seed)),
        forecaster=Forecaster.from_dataset(dataset),
        train=parts["train"],
        test=parts["test"],
        periods=periods_of(periodic, origin),
        names=tuple(origin.names),
    )
