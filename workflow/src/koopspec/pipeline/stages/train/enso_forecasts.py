"""Forecast Niño 3.4 over the test years with every model, for one seed."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.climate.seasonal import (
    Recipe,
    forecast,
    learned_functions,
    read_index,
    record_of,
    skill,
)
from koopspec.io.store import read_store, write_store
from koopspec.models.fitting import fit
from koopspec.pipeline.stages.train.fit import dictionary_and_training
from koopspec.training.settings import Training


def run(
    output: Path,
    eofs: Path,
    recipe: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    paper: dict[str, dict[str, Any]],
    paper_pcs: int,
    seed: int,
    device: str,
) -> None:
    chosen = read_store(recipe, "enso_recipe").attrs["recipe"]
    if chosen is None:
        write_store(output, xr.Dataset(), "enso_skill", seed=seed)
        return
    basis = read_store(eofs, "eofs")
    record, train, test = record_of(basis, pcs)
    best = [Recipe(**recipe) for recipe in chosen]
    forecasts = {
        "persistence": np.tile(record.index[:, None], leads),
        "climatology": np.zeros((len(train), leads)),
        "lim": forecast(record, [Recipe()], train, leads),
        "linear": forecast(record, best, train, leads),
    }
    small = record_of(basis, paper_pcs)[0]
    for name, entry in paper.items():
        dictionary, settings = dictionary_and_training(entry["dictionary"], entry["training"], [])
        model = fit(
            small.pairs(train),
            dictionary,
            settings,
            seed,
            device,
            test=small.pairs(test),
            progress=False,
        )
        forecasts[name] = read_index(small, train, model.predict(np.nan_to_num(small.pcs), leads))
    extra = learned_functions(record, train, learned, Training(**training), seed, device)
    forecasts["shared"] = forecast(record, best, train, leads, extra)
    table = skill(record, forecasts, test).astype({"model": object})
    dataset = xr.Dataset({name: ("row", table[name].to_numpy()) for name in table})
    write_store(output, dataset, "enso_skill", {"recipe": chosen, "paper": paper}, seed)
