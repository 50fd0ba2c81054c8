"""All figures of one experiment."""

from pathlib import Path

import xarray as xr

from koopspec.climate.nino import covers_nino34
from koopspec.io.atomic import replacing
from koopspec.io.store import read_store
from koopspec.pipeline.stages.parts import Origin, read_origin
from koopspec.pipeline.stages.runs import read_run, title_of
from koopspec.reporting.figures import fits
from koopspec.reporting.figures.fields import draw_fields
from koopspec.reporting.runs import Run


def run(folder: Path, snapshots: Path, models: list[Path], spectra: Path) -> None:
    origin, runs = read_origin(snapshots), [read_run(path) for path in models]
    computed, last, unit = read_store(spectra, "spectra"), runs[-1], origin.time_unit
    title = title_of(last.experiment, origin)
    part = "test" if computed.attrs["held_out"] else "training"
    with replacing(folder) as partial:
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
            fits.draw_card(
                partial / "card",
                last,
                computed["tau"][-1],
                "test" if computed.attrs["held_out"] else "train",
            )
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
