"""El Niño: forecasts on one split, rolling hindcasts, and its mode."""

from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.climate.engine import Monthly, Recipe, forecast
from koopspec.climate.eofs import month_numbers, on_every_month
from koopspec.climate.hindcasts import FIRST_ORIGIN, REFIT_EVERY, rolling
from koopspec.climate.nino import covers_nino34
from koopspec.climate.oscillation import PERIODS, el_nino_mode
from koopspec.climate.seasonal import choose_recipes, learned_functions, skill
from koopspec.koopman.linear import predicted
from koopspec.koopman.operator import fit_koopman
from koopspec.pipeline.stages import log
from koopspec.pipeline.stages.dictionary import dictionary_and_training
from koopspec.pipeline.stages.gridded import read_field, scheduler
from koopspec.stores.store import read_store, write_store
from koopspec.training.dictionary import train_dictionary
from koopspec.training.settings import RunOptions, Training

MONTHS_PER_PC = 3
SCORED = 3
BRIEFLY: dict[str, Any] = {"max_epochs": 10, "steps_per_epoch": 15}
"""A few hundred months are overfitted within these steps."""
PHASES = np.arange(6) / 6
MODE_MONTHS_PER_PC = 10


def choose(
    store: Path,
    eofs: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    device: str,
) -> None:
    """Choose the lags, seasonal terms and regularisation within the training years."""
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
        record = Monthly.of(basis, pcs)
        train = on_every_month(basis["base"]) == 1
        how = Training(**training)
        learner = partial(
            learned_functions, record, count=learned, training=how, seed=0, device=device
        )
        recipes, result.attrs["gain"], candidates = choose_recipes(record, train, leads, learner)
        result = result.assign(candidates.rename_axis("candidate").to_xarray())
        result.attrs["recipe"] = [asdict(recipe) for recipe in recipes]
        log.info("Cross-validation chose %d recipes, led by %s.", len(recipes), recipes[0])
    if result.attrs["note"]:
        log.warning(result.attrs["note"])
    write_store(store, result, "enso_recipe", {"pcs": pcs, "leads": leads, "learned": learned}, 0)


def forecasts(
    store: Path,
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
    """Forecast Niño 3.4 over the test years with every model, for one seed."""
    about = read_store(recipe, "enso_recipe").attrs
    if (chosen := about["recipe"]) is None:
        write_store(store, xr.Dataset(), "enso_skill", seed=seed)
        return
    basis = read_store(eofs, "eofs")
    record, base = Monthly.of(basis, pcs), on_every_month(basis["base"])
    train, test = base == 1, base == 0
    best = [Recipe(**recipe) for recipe in chosen]
    said = {
        "persistence": np.tile(record.index[:, None], leads),
        "climatology": np.zeros((len(train), leads)),
        "lim": forecast(record, [Recipe()], train, leads),
        "linear": forecast(record, best, train, leads),
    }
    small = Monthly.of(basis, paper_pcs)
    for name, entry in paper.items():
        dictionary, settings = dictionary_and_training(
            entry["dictionary"], entry["training"], [], seed
        )
        data, run = small.pairs(train), RunOptions(device, progress=False)
        functions = train_dictionary(data, dictionary, settings, seed, run).functions
        koopman = fit_koopman(functions, data, small.pairs(test), settings, seed)
        said[name] = small.index_of(predicted(koopman, np.nan_to_num(small.pcs), leads), train)
    extra = learned_functions(record, train, learned, Training(**training), seed, device)
    said["shared"] = forecast(record, best, train, leads, learned=about["gain"] * extra)
    table = skill(record, said, test).astype({"model": object})
    dataset = xr.Dataset({name: ("row", table[name].to_numpy()) for name in table})
    write_store(store, dataset, "enso_skill", {"recipe": chosen, "paper": paper}, seed)


def hindcasts(
    store: Path,
    field: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    max_missing: float,
    indices: list[Path],
) -> None:
    """Niño 3.4 hindcasts from a rolling origin, and the forecast from the last month."""
    extra = read_store(indices[0], "indices")["indices"] if indices else None
    sst, result, note = read_field(field), xr.Dataset(), None
    months, needed = month_numbers(sst["time"]), FIRST_ORIGIN + REFIT_EVERY + leads
    if not covers_nino34(sst):
        note = "The data do not cover the Niño 3.4 box."
    elif len(months) < needed:
        note = f"The record is too short for hindcasts: they need {needed} months, and it has "
        note += f"{len(months)}. Without their errors, no forecast is given."
    else:
        settings = Training(**BRIEFLY | training)
        learner = partial(learned_functions, count=learned, training=settings, seed=0, device="cpu")
        with scheduler():
            result = rolling(sst, pcs, leads, learner, max_missing, extra)
    if note:
        log.warning(note)
    about = {key: sst.attrs[key] for key in ("source", "simulated")}
    about |= {"note": note, "indices": [] if extra is None else extra.attrs["columns"]}
    write_store(store, result.assign_attrs(about), "enso_hindcasts", {"pcs": pcs, "leads": leads})


def find_mode(store: Path, eofs: Path, pcs: int) -> None:
    """El Niño's mode, and its maps through one cycle."""
    basis, result, note = read_store(eofs, "eofs"), xr.Dataset(), None
    if "nino34" not in basis:
        note = "The data do not cover the Niño 3.4 box."
    elif basis.sizes["time"] < MODE_MONTHS_PER_PC * pcs:
        note = f"El Niño's mode needs {MODE_MONTHS_PER_PC * pcs} months, or a lower enso.pcs."
    elif mode := el_nino_mode(Monthly.of(basis, pcs)):
        states = (np.exp(2j * np.pi * PHASES)[:, None] * mode.shape).real
        maps = xr.dot(xr.DataArray(states, dims=("phase", "mode")), basis["eofs"][:pcs])
        result = xr.Dataset({"maps": maps, **mode.numbers}, {"phase": PHASES})
    else:
        note = "No mode of the field oscillates with a period of {} to {} months.".format(*PERIODS)
    if note:
        log.warning(note)
    about = {"note": note, **{key: basis.attrs[key] for key in ("source", "simulated")}}
    write_store(store, result.assign_attrs(about), "enso_mode", {"pcs": pcs})
