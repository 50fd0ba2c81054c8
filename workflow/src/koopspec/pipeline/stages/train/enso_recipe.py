"""Choose the Niño 3.4 forecast's lags, seasonal terms and regularisation in the training years."""

import logging
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.climate.eofs import month_numbers, on_every_month
from koopspec.climate.seasonal import Record, choose_recipes, learned_functions
from koopspec.io.store import read_store, write_store
from koopspec.training.settings import Training

log = logging.getLogger(__name__)


def run(
    output: Path,
    eofs: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    device: str,
) -> None:
    basis = read_store(eofs, "eofs")
    result = xr.Dataset(attrs={"recipe": None, "source": basis.attrs["source"]})
    if "nino34" in basis:
        record, train, _ = read_record(basis, pcs)
        learner = partial(
            learned_functions,
            record,
            count=learned,
            training=Training(**training),
            seed=0,
            device=device,
        )
        recipes, candidates = choose_recipes(record, train, leads, learner)
        result = result.assign(candidates.rename_axis("candidate").to_xarray())
        result.attrs["recipe"] = [asdict(recipe) for recipe in recipes]
        log.info("Cross-validation chose %d recipes, led by %s.", len(recipes), recipes[0])
    else:
        log.warning("The data do not cover the Niño 3.4 box, so nothing is forecast.")
    write_store(output, result, "enso_recipe", {"pcs": pcs, "leads": leads, "learned": learned}, 0)


def read_record(basis: xr.Dataset, pcs: int) -> tuple[Record, np.ndarray, np.ndarray]:
    """The record, and masks of its training and test months."""
    months = month_numbers(basis["time"])
    series = (
        on_every_month(each) for each in (basis["pcs"][:, :pcs], basis["nino34"], basis["base"])
    )
    states, index, base = series
    return Record(states, index, np.arange(months[0], months[-1] + 1)), base == 1, base == 0
