"""Choose the Niño 3.4 forecast's lags, seasonal terms and regularisation in the training years."""

import logging
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.climate.seasonal import choose_recipes, learned_functions, record_of
from koopspec.io.store import read_store, write_store
from koopspec.training.settings import Training

log = logging.getLogger(__name__)
MONTHS_PER_PC = 3
SCORED = 3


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
    result = xr.Dataset(attrs={"recipe": None, "note": None, "source": basis.attrs["source"]})
    if "nino34" not in basis:
        result.attrs["note"] = "The data do not cover the Niño 3.4 box."
    elif basis["base"].sum() < MONTHS_PER_PC * pcs or (~basis["base"]).sum() < leads + SCORED:
        result.attrs["note"] = (
            "The record is too short to score forecasts on one split. Give a longer one, or lower "
            "enso.pcs or enso.leads."
        )
    else:
        record, train, _ = record_of(basis, pcs)
        settings: dict[str, Any] = {
            "count": learned,
            "training": Training(**training),
            "seed": 0,
            "device": device,
        }
        learner = partial(learned_functions, record, **settings)
        recipes, candidates = choose_recipes(record, train, leads, learner)
        result = result.assign(candidates.rename_axis("candidate").to_xarray())
        result.attrs["recipe"] = [asdict(recipe) for recipe in recipes]
        log.info("Cross-validation chose %d recipes, led by %s.", len(recipes), recipes[0])
    if result.attrs["note"]:
        log.warning(result.attrs["note"])
    write_store(output, result, "enso_recipe", {"pcs": pcs, "leads": leads, "learned": learned}, 0)
