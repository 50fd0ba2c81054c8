"""The paper's figures, under their numbers and in their layouts."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import xarray as xr

from koopspec.plotting.curves import MEASURES, plot_training
from koopspec.plotting.spectra import add_tau_bar, plot_eigenvalues, plot_pseudospectrum
from koopspec.reporting.figures.canvas import figure, legend_below
from koopspec.reporting.figures.fields import draw_fields
from koopspec.reporting.paper.published import AS_PUBLISHED
from koopspec.reporting.runs import Run

PANELS = {
    "benchmark": "Fixed dictionary",
    "untrained": "Before training",
    "trained": "After training",
}
FIRST_FIGURES = {"pendulum": 1, "oscillator": 3, "duffing": 5}
REFERENCE_LINES = {1: "loss", 3: "loss", 5: "loss", 7: "loss", 9: "forecast_error"}
"""By figure, the one measure in which its caption draws the fixed dictionary as a line."""


def draw_system(folder: Path, runs: Mapping[str, Run], tau: xr.DataArray) -> None:
    """An ODE's training diagnostics, and its three pseudospectra."""
    name = runs["trained"].experiment
    first, title = FIRST_FIGURES[name], name.capitalize()
    _draw_curves(folder, first, f"{title}: training", [(runs, measure, "") for measure in MEASURES])
    path = folder / f"figure{first + 1}"
    title = f"Figure {first + 1}. {title}: residual pseudospectra"
    with figure(path, title, 1, 3, 2.7, sharey=True) as (_, axes):
        for ax, (key, label) in zip(axes[0], PANELS.items(), strict=True):
            plot_pseudospectrum(tau["re"].values, tau.sel(dictionary=key).values, ax, 0.01)
            plot_eigenvalues(runs[key].eigenvalues, ax).set_title(label)
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z)")


def draw_sst(
    folder: Path, source: str, sizes: Mapping[str, Mapping[str, Run]], spectra: xr.Dataset
) -> None:
    """The curves for each number of PCs side by side, and the first's Niño 3.4 modes."""
    for place, measure in enumerate(MEASURES, 7):
        panels = [
            (runs, measure, f"r = {name.removeprefix('sst')}") for name, runs in sizes.items()
        ]
        _draw_curves(folder, place, f"SST ({source})", panels)
    runs, names = next(iter(sizes.values())), list(spectra["dictionary"].values)
    places = [names.index(key) for key in PANELS]
    pairs = zip(PANELS.items(), spectra["map_eigenpair"].values[places], strict=True)
    captions = [f"{label}: {runs[key].describe_pair(pair)}" for (key, label), pair in pairs]
    title = f"Figure 10. The mode of the Niño 3.4 region ({source})"
    draw_fields(
        folder / "figure10",
        title,
        spectra["maps"][places],
        captions,
        "Re of the mode, over its peak",
    )


def _draw_curves(
    folder: Path, place: int, title: str, panels: Sequence[tuple[Mapping[str, Run], str, str]]
) -> None:
    """Each panel is some runs, the measure to draw, and a heading."""
    path, title = folder / f"figure{place}", f"Figure {place}. {title}"
    with figure(path, title, 1, len(panels), 2.6) as (canvas, axes):
        for ax, (runs, measure, heading) in zip(axes[0], panels, strict=True):
            fixed = runs.get(AS_PUBLISHED, runs["benchmark"]).scores[measure]
            line = fixed if REFERENCE_LINES.get(place) == measure else None
            plot_training(runs["trained"].history, measure, "trained", line, ax).set_title(heading)
        legend_below(canvas)
