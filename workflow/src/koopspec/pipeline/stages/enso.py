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
"""The fewest training months for each PC with which forecasts are fitted."""
MODE_MONTHS_PER_PC = 10
"""The fewest months for each PC with which El Niño's mode is estimated."""
FEWEST_SCORED = 3
"""The fewest test forecasts that are scored at the longest lead."""
SHORT_TRAINING: dict[str, Any] = {"max_epochs": 10, "steps_per_epoch": 15}
"""The hindcasts' default. A few hundred months are overfitted within these steps."""
PHASES = np.arange(6) / 6
"""The fractions of a cycle at which El Niño's mode is mapped."""
OUTSIDE_NINO34 = "The data do not cover the Niño 3.4 box."


def choose(
    store: Path,
    eofs: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    device: str,
) -> None:
    """Store the linear models of Niño 3.4 that cross-validation within the training years chose.

    A recipe gives the lags, seasonal terms and ridge of one such model, of the first `pcs` PCs and
    for up to `leads` months ahead. A network adds `learned` functions as features, scaled by the
    stored `gain`. Where the record allows no forecasts, the store has no `recipe`, and its `note`
    says why.
    """
    basis = read_store(eofs, "eofs")
    note = _why_no_forecasts(basis, pcs, leads)
    result = xr.Dataset(attrs={"recipe": None, "note": note, "source": basis.attrs["source"]})
    if note:
        log.warning(note)
    else:
        record = Monthly.of(basis, pcs)
        is_training = on_every_month(basis["base"]) == 1
        learner = partial(
            learned_functions,
            record,
            count=learned,
            training=Training(**training),
            seed=0,
            device=device,
        )
        recipes, gain, candidates = choose_recipes(record, is_training, leads, learner)
        result = result.assign(candidates.rename_axis("candidate").to_xarray())
        result.attrs["gain"] = gain
        result.attrs["recipe"] = [asdict(recipe) for recipe in recipes]
        log.info("Cross-validation chose %d recipes, led by %s.", len(recipes), recipes[0])
    write_store(store, result, "enso_recipe", {"pcs": pcs, "leads": leads, "learned": learned}, 0)


def _why_no_forecasts(basis: xr.Dataset, pcs: int, leads: int) -> str | None:
    """Return why forecasts cannot be scored on this record's one split, or None if they can."""
    if "nino34" not in basis:
        return OUTSIDE_NINO34
    training_months = int(basis["base"].sum())
    test_months = int((~basis["base"]).sum())
    if training_months < MONTHS_PER_PC * pcs or test_months < leads + FEWEST_SCORED:
        return (
            "The record is too short to score forecasts on one split. Give a longer one, or lower "
            "enso.pcs or enso.leads."
        )
    return None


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
    """Forecast Niño 3.4 over the test years with every model, and store one seed's skill.

    "lim" is the linear inverse model, and "linear" the mean of the models in the store `recipe`.
    "shared" adds `learned` functions from a network to their features. `paper` holds the settings
    of the paper's dictionaries, which work on `paper_pcs` PCs.
    """
    choice = read_store(recipe, "enso_recipe").attrs
    if choice["recipe"] is None:  # The record allows no forecasts, but the job owes its output.
        write_store(store, xr.Dataset(), "enso_skill", seed=seed)
        return
    basis = read_store(eofs, "eofs")
    record = Monthly.of(basis, pcs)
    in_base_period = on_every_month(basis["base"])  # It is NaN in an absent month.
    train, test = in_base_period == 1, in_base_period == 0
    recipes = [Recipe(**fields) for fields in choice["recipe"]]
    by_model = {
        "persistence": np.tile(record.index[:, None], leads),
        "climatology": np.zeros((len(train), leads)),
        "lim": forecast(record, [Recipe()], train, leads),
        "linear": forecast(record, recipes, train, leads),
    }
    papers_record = Monthly.of(basis, paper_pcs)
    for name, settings in paper.items():
        by_model[name] = _koopman_forecast(
            papers_record, settings, train, test, leads, seed, device
        )
    functions = learned_functions(record, train, learned, Training(**training), seed, device)
    by_model["shared"] = forecast(record, recipes, train, leads, learned=choice["gain"] * functions)

    table = skill(record, by_model, test).astype({"model": object})
    dataset = xr.Dataset({column: ("row", table[column].to_numpy()) for column in table})
    write_store(store, dataset, "enso_skill", {"recipe": choice["recipe"], "paper": paper}, seed)


def _koopman_forecast(
    record: Monthly,
    settings: dict[str, Any],
    train: np.ndarray,
    test: np.ndarray,
    leads: int,
    seed: int,
    device: str,
) -> np.ndarray:
    """Return Niño 3.4 by month and lead, from powers of one dictionary's K, as in the paper."""
    dictionary, training = dictionary_and_training(
        settings["dictionary"], settings["training"], [], seed
    )
    pairs = record.pairs(train)
    run = RunOptions(device, progress=False)
    functions = train_dictionary(pairs, dictionary, training, seed, run).functions
    koopman = fit_koopman(functions, pairs, record.pairs(test), training, seed)
    return record.index_of(predicted(koopman, np.nan_to_num(record.pcs), leads), train)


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
    """Store Niño 3.4 hindcasts from a rolling origin, and the forecast from the last month.

    The forecasts go `leads` months ahead, from `pcs` PCs and `learned` functions of them that a
    network learns. A cell may be missing in the fraction `max_missing` of the months. `indices`
    holds the store of further monthly series, if the config names any. Where the record allows no
    hindcasts, the store's `note` says why.
    """
    series = read_store(indices[0], "indices")["indices"] if indices else None
    sst = read_field(field)
    note = _why_no_hindcasts(sst, leads)
    if note:
        log.warning(note)
        result = xr.Dataset()
    else:
        settings = Training(**(SHORT_TRAINING | training))
        learner = partial(learned_functions, count=learned, training=settings, seed=0, device="cpu")
        with scheduler():
            result = rolling(sst, pcs, leads, learner, max_missing, series)
    result = result.assign_attrs(
        source=sst.attrs["source"],
        simulated=sst.attrs["simulated"],
        note=note,
        indices=[] if series is None else series.attrs["columns"],
    )
    write_store(store, result, "enso_hindcasts", {"pcs": pcs, "leads": leads})


def _why_no_hindcasts(sst: xr.DataArray, leads: int) -> str | None:
    """Return why this field allows no hindcasts, or None if it allows them."""
    if not covers_nino34(sst):
        return OUTSIDE_NINO34
    months = len(month_numbers(sst["time"]))
    needed = FIRST_ORIGIN + REFIT_EVERY + leads
    if months < needed:
        return (
            f"The record is too short for hindcasts: they need {needed} months, and it has "
            f"{months}. Without their errors, no forecast is given."
        )
    return None


def find_mode(store: Path, eofs: Path, pcs: int) -> None:
    """Store El Niño's mode with its maps through one cycle, or a note on why there is none."""
    basis = read_store(eofs, "eofs")
    result = xr.Dataset()
    note = None
    if "nino34" not in basis:
        note = OUTSIDE_NINO34
    elif basis.sizes["time"] < MODE_MONTHS_PER_PC * pcs:
        note = f"El Niño's mode needs {MODE_MONTHS_PER_PC * pcs} months, or a lower enso.pcs."
    elif mode := el_nino_mode(Monthly.of(basis, pcs)):
        pcs_by_phase = (np.exp(2j * np.pi * PHASES)[:, None] * mode.shape).real
        maps = xr.dot(xr.DataArray(pcs_by_phase, dims=("phase", "mode")), basis["eofs"][:pcs])
        result = xr.Dataset({"maps": maps, **mode.numbers}, {"phase": PHASES})
    else:
        shortest, longest = PERIODS
        note = f"No mode of the field oscillates with a period of {shortest} to {longest} months."
    if note:
        log.warning(note)
    result = result.assign_attrs(
        note=note, source=basis.attrs["source"], simulated=basis.attrs["simulated"]
    )
    write_store(store, result, "enso_mode", {"pcs": pcs})
