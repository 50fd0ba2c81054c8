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

SKILL_COLUMNS = ["model", "lead", "rmse", "correlation", "bias", "rmse_std"]
"""The columns of enso_skill.csv."""
PLANE = 2
"""The most coordinates over which a function can be drawn."""


def experiment(
    folder: Path,
    snapshots: Path,
    models: list[Path],
    spectra: Path,
    principal: list[Path],
    refined: list[Path],
) -> None:
    """Draw all figures of one experiment. The last of `models` leads, and gets more of them.

    `spectra` holds each model's pseudospectrum τ(z), the least residual at z, on a grid.
    `principal` and `refined` each hold one store, of the principal eigenfunctions and of the
    refined spectrum, or none if the experiment has no such result.
    """
    origin = read_origin(snapshots)
    runs = [read_run(path) for path in models]
    leading = runs[-1]
    dataset = read_store(spectra, "spectra")
    tau = dataset["tau"]
    is_held_out = dataset.attrs["held_out"]
    unit = origin.time_unit
    title = title_of(leading.experiment, origin)
    with replacing(folder) as partial:
        if principal:
            draw_principal(partial / "principal", load(principal[0]))
        if refined:
            draw_refined(partial, title, read_store(refined[0], "refined"), tau)
        part = "test" if is_held_out else "training"
        fits.draw_pseudospectra(partial / "pseudospectra", title, runs, tau, part)
        if "test_tau" in dataset:
            fits.draw_variance(partial / "variance", title, leading.model, dataset["test_tau"])
        fits.draw_confirmation(partial / "confirmation", title, leading.model, unit)
        fits.draw_training(partial / "training", title, runs)
        fits.draw_forecasts(partial / "forecasts", title, runs, unit)
        fits.draw_run(partial / "run", title, leading, origin.names[0], unit)
        # Only the fit of a conservative system has a spectral measure.
        if leading.measure:
            fits.draw_measure(partial, title, leading, origin.names)
        # The experiment "analysis" is a user's own data, from `koopspec analyze`.
        if leading.experiment != "analysis":
            fits.draw_card(partial / "card", leading, tau[-1], "test" if is_held_out else "train")
        # Where the state is the PCs of a field, maps of the modes replace the eigenfunctions.
        if "maps" in dataset:
            _draw_mode_maps(partial / "modes", title, runs, dataset, origin)
        else:
            coordinates = _coordinates_to_draw_over(leading, origin)
            fits.draw_eigenfunctions(
                partial / "eigenfunctions", title, leading, origin.names, coordinates
            )


def _coordinates_to_draw_over(run: Run, origin: Origin) -> int:
    """Return over how many coordinates eigenfunctions are drawn, or 0 to draw them along time."""
    is_simulated = origin.kind == "ode"
    fits_a_plane = run.states.shape[1] <= PLANE or len(origin.names) == PLANE
    return min(len(origin.names), PLANE) if is_simulated or fits_a_plane else 0


def _draw_mode_maps(
    path: Path, title: str, runs: list[Run], spectra: xr.Dataset, origin: Origin
) -> None:
    """Draw the maps of Koopman modes, each captioned with its dictionary and its eigenpair."""
    owners = [runs[position] for position in spectra["map_dictionary"].values]
    captions = [
        f"{owner.name}: {owner.describe_pair(eigenpair)}"
        for owner, eigenpair in zip(owners, spectra["map_eigenpair"].values, strict=True)
    ]
    if origin.kind == "sst":
        title += ": the Niño 3.4 mode" if covers_nino34(spectra["maps"]) else ": the strongest mode"
    draw_fields(path, title, spectra["maps"], captions, "Re of the mode, over its peak")


def record_modes(folder: Path, modes: Path, shown: Path) -> None:
    """Draw the figures of a record's modes, from the excerpt of the record in `shown`."""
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
    """Write El Niño's tables and figures. A table that the record cannot fill has only its header.

    `tables` are the paths for the skill, the hindcasts' scores, the mode and the next forecast.
    """
    choice = read_store(recipe, "enso_recipe").attrs
    source = choice["source"]
    hindcast_data = read_store(hindcasts, "enso_hindcasts")
    mode_data = read_store(mode, "enso_mode")
    skill = pd.DataFrame(columns=SKILL_COLUMNS)
    scores = pd.DataFrame(columns=verification.SCORES)
    mode_table = pd.DataFrame(columns=oscillation.COLUMNS)
    outlook = pd.DataFrame(columns=verification.OUTLOOK)
    with replacing(folder) as partial:
        partial.mkdir()
        if choice["recipe"]:
            skill = _mean_skill(forecasts)
            enso.draw_skill(partial / "skill", source, skill)
        if "forecast" in hindcast_data:
            scores = verification.scores(hindcast_data)
            outlook = verification.outlook(hindcast_data, scores)
            enso.draw_hindcasts(partial / "hindcasts", source, scores)
            enso.draw_outlook(partial / "prospect", source, hindcast_data["recent"].values, outlook)
        if "maps" in mode_data:
            row = {name: float(mode_data[name]) for name in oscillation.COLUMNS}
            mode_table = pd.DataFrame([row])
            enso.draw_oscillation(partial / "oscillation", source, mode_data)
    for path, table in zip(tables, (skill, scores, mode_table, outlook), strict=True):
        write_text(path, to_csv(table.assign(source=source)))


def _mean_skill(stores: list[Path]) -> pd.DataFrame:
    """Return each model's skill at each lead: the mean over the seeds, and the RMSE's spread."""
    all_seeds = pd.concat(read_store(path, "enso_skill").to_dataframe() for path in stores)
    groups = all_seeds.groupby(["model", "lead"], sort=False)
    return groups.mean().assign(rmse_std=groups["rmse"].std()).reset_index()[SKILL_COLUMNS]


def sweep(
    table: Path,
    picture: Path,
    rates_table: Path,
    rates_picture: Path,
    models: list[Path],
    keys: list[str],
    values: list[Any],
) -> None:
    """Write a sweep's tables of scores and of rates, and a picture of each.

    A sweep repeats a fit for several values of the settings `keys`, and `values` has a row of those
    for each model. The scores have a row for each model, and the rates one for each cycle or decay
    that it found.
    """
    varied = pd.DataFrame([[_as_cell(value) for value in row] for row in values], columns=keys)
    scores, rates = read_scores(models)
    scores = varied.join(scores).assign(model=[path.as_posix() for path in models])
    rates = varied.join(rates, how="right").reset_index(drop=True)
    draw_sweep(picture, scores, keys)
    draw_rates(rates_picture, table.stem, rates, keys)
    write_text(table, to_csv(scores))
    write_text(rates_table, to_csv(rates))


def _as_cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, list | dict | None) else value


def paper(folder: Path, models: list[Path], spectra: list[Path], snapshots: list[Path]) -> None:
    """Draw the paper's figures: those of each of its ODEs, and those of SST."""
    datasets = {path.stem: read_store(path, "spectra") for path in spectra}
    runs: dict[str, dict[str, Run]] = {name: {} for name in datasets}
    for run in map(read_run, models):
        runs[run.experiment][run.name] = run
    sst_runs = {name: runs[name] for name, dataset in datasets.items() if "maps" in dataset}
    with replacing(folder) as partial:
        partial.mkdir()
        for name in runs.keys() & FIRST_FIGURES.keys():
            draw_system(partial, runs[name], datasets[name]["tau"])
        if sst_runs:
            source = read_origin(snapshots[-1]).source  # The config lists SST after the ODEs.
            draw_sst(partial, source, sst_runs, datasets[next(iter(sst_runs))])
