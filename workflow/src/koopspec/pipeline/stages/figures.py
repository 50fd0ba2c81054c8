"""The figures of an experiment, of a record's modes, and of El Niño."""

import json
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from koopspec.climate import oscillation, verification
from koopspec.climate.nino import covers_nino34
from koopspec.loading import load
from koopspec.pipeline.stages.runs import read_modes, read_run, read_scores, title_of
from koopspec.reporting.figures import enso, fits
from koopspec.reporting.figures.fields import draw_fields
from koopspec.reporting.figures.modes import draw_modes
from koopspec.reporting.figures.paper import FIRST_FIGURES, draw_sst, draw_system
from koopspec.reporting.figures.principal import draw_principal
from koopspec.reporting.figures.refined import draw_refined
from koopspec.reporting.figures.sweeps import draw_rates, draw_sweep
from koopspec.reporting.formats import to_csv
from koopspec.reporting.runs import Run
from koopspec.stores.atomic import replacing, write_text
from koopspec.stores.snapshots import Origin, read_origin
from koopspec.stores.store import read_store

SKILL = ["model", "lead", "rmse", "correlation", "bias", "rmse_std"]


def experiment(
    folder: Path,
    snapshots: Path,
    models: list[Path],
    spectra: Path,
    principal: list[Path],
    refined: list[Path],
) -> None:
    """All figures of one experiment."""
    origin, runs = read_origin(snapshots), [read_run(path) for path in models]
    computed, last, unit = read_store(spectra, "spectra"), runs[-1], origin.time_unit
    title = title_of(last.experiment, origin)
    part = "test" if computed.attrs["held_out"] else "training"
    with replacing(folder) as partial:
        for path in principal:
            draw_principal(partial / "principal", load(path))
        for path in refined:
            draw_refined(partial, title, read_store(path, "refined"), computed["tau"])
        fits.draw_pseudospectra(partial / "pseudospectra", title, runs, computed["tau"], part)
        if "test_tau" in computed:
            fits.draw_variance(partial / "variance", title, last.model, computed["test_tau"])
        fits.draw_confirmation(partial / "confirmation", title, last.model, unit)
        fits.draw_training(partial / "training", title, runs)
        fits.draw_forecasts(partial / "forecasts", title, runs, unit)
        fits.draw_run(partial / "run", title, last, origin.names[0], unit)
        if last.measure:
            fits.draw_measure(partial, title, last, origin.names)
        if last.experiment != "analysis":
            judged_on = "test" if computed.attrs["held_out"] else "train"
            fits.draw_card(partial / "card", last, computed["tau"][-1], judged_on)
        if "maps" in computed:
            _draw_modes(partial / "modes", title, runs, computed, origin)
        else:
            plain = origin.kind == "ode" or last.states.shape[1] <= 2 or len(origin.names) == 2
            count = min(len(origin.names), 2) if plain else 0
            fits.draw_eigenfunctions(partial / "eigenfunctions", title, last, origin.names, count)


def _draw_modes(
    path: Path, title: str, runs: list[Run], computed: xr.Dataset, origin: Origin
) -> None:
    owners = [runs[position] for position in computed["map_dictionary"].values]
    captions = [
        f"{owner.name}: {owner.describe_pair(pair)}"
        for owner, pair in zip(owners, computed["map_eigenpair"].values, strict=True)
    ]
    if origin.kind == "sst":
        title += (
            ": the Niño 3.4 mode" if covers_nino34(computed["maps"]) else ": the strongest mode"
        )
    draw_fields(path, title, computed["maps"], captions, "Re of the mode, over its peak")


def record_modes(folder: Path, modes: Path, shown: Path) -> None:
    """The figures of a record's modes."""
    table, about = read_modes(modes)
    with replacing(folder) as partial:
        draw_modes(partial, read_store(shown, "excerpt"), table, about["time_unit"])


def el_nino(
    tables: list[Path],
    folder: Path,
    recipe: Path,
    forecasts: list[Path],
    hindcasts: Path,
    mode: Path,
) -> None:
    """El Niño's tables and figures. A table that the record cannot fill has only its header."""
    about = read_store(recipe, "enso_recipe").attrs
    rolled, found = read_store(hindcasts, "enso_hindcasts"), read_store(mode, "enso_mode")
    headers = (SKILL, verification.SCORES, oscillation.COLUMNS, verification.OUTLOOK)
    skill, scores, numbers, outlook = (pd.DataFrame(columns=names) for names in headers)
    source = about["source"]
    with replacing(folder) as partial:
        partial.mkdir()
        if about["recipe"]:
            seeds = pd.concat(read_store(path, "enso_skill").to_dataframe() for path in forecasts)
            groups = seeds.groupby(["model", "lead"], sort=False)
            skill = groups.mean().assign(rmse_std=groups["rmse"].std()).reset_index()[SKILL]
            enso.draw_skill(partial / "skill", source, skill)
        if "forecast" in rolled:
            scores = verification.scores(rolled)
            outlook = verification.outlook(rolled, scores)
            enso.draw_hindcasts(partial / "hindcasts", source, scores)
            enso.draw_prospect(partial / "prospect", source, rolled["recent"].values, outlook)
        if "maps" in found:
            numbers = pd.DataFrame({name: [float(found[name])] for name in oscillation.COLUMNS})
            enso.draw_oscillation(partial / "oscillation", source, found)
    for path, table in zip(tables, (skill, scores, numbers, outlook), strict=True):
        write_text(path, to_csv(table.assign(source=source)))


def sweep(
    table: Path,
    picture: Path,
    rates_table: Path,
    rates_picture: Path,
    models: list[Path],
    keys: list[str],
    values: list[Any],
) -> None:
    """`values` holds those of the varied `keys`, for each model."""
    cells = [
        [json.dumps(v) if isinstance(v, list | dict | None) else v for v in row] for row in values
    ]
    varied = pd.DataFrame(cells, columns=keys)
    scores, rates = read_scores(models)
    fits = varied.join(scores).assign(model=[path.as_posix() for path in models])
    rates = varied.join(rates, how="right").reset_index(drop=True)
    draw_sweep(picture, fits, keys)
    draw_rates(rates_picture, table.stem, rates, keys)
    write_text(table, to_csv(fits))
    write_text(rates_table, to_csv(rates))


def paper(folder: Path, models: list[Path], spectra: list[Path], snapshots: list[Path]) -> None:
    runs: dict[str, dict[str, Run]] = {path.stem: {} for path in spectra}
    for run in map(read_run, models):
        runs[run.experiment][run.name] = run
    computed = {path.stem: read_store(path, "spectra") for path in spectra}
    with replacing(folder) as partial:
        partial.mkdir()
        for name in runs.keys() & FIRST_FIGURES.keys():
            draw_system(partial, runs[name], computed[name]["tau"])
        if sst := {name: each for name, each in runs.items() if "maps" in computed[name]}:
            draw_sst(partial, read_origin(snapshots[-1]).source, sst, computed[next(iter(sst))])
