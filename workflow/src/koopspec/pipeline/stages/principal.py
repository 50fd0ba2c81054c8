"""Learn the principal eigenfunctions of an experiment's leading model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.forecasting.forecaster import Forecaster
from koopspec.koopman.operator import Koopman
from koopspec.pipeline.stages.dictionary import own_dictionary
from koopspec.principal.finding import find_principal, rates_of
from koopspec.rates.exponents import Exponents
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import read_store, write_store
from koopspec.stores.variables import result_of
from koopspec.training.settings import RunOptions


def learn(
    store: Path,
    snapshots: Path,
    fit: Path,
    dictionary: dict[str, Any],
    periodic: list[int],
    steps: int,
    seed: int,
    device: str,
    checkpoint: str,
) -> None:
    parts, fitted = read_parts(snapshots), read_store(fit, "model")
    koopman = Koopman.from_dataset(fitted, own_dictionary(dictionary, seed))
    forecaster = Forecaster.from_dataset(fitted)
    rates = rates_of(result_of(Exponents, "rates", fitted))
    periods = dict.fromkeys([*periodic, *(origin := read_origin(snapshots)).periodic], 2 * np.pi)
    run = RunOptions(device, checkpoint, progress=False)
    found = find_principal(
        parts["train"], parts["test"], koopman, forecaster, rates, steps, seed, run, periods
    )
    found = replace(found, layout=replace(found.layout, names=tuple(origin.names)))
    write_store(store, found.to_dataset(), "principal", {"steps": steps}, seed)
