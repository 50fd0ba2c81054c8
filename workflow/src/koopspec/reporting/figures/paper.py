"""The paper's figures, under their numbers and in their layouts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import xarray as xr

from koopspec.plotting.curves import TRAINING_MEASURES, plot_training
from koopspec.plotting.spectra import add_tau_bar, plot_eigenvalues, plot_pseudospectrum
from koopspec.reporting.figures.canvas import add_legend_below, saved_figure
from koopspec.reporting.figures.fields import draw_fields
from koopspec.reporting.paper.published import AS_PUBLISHED
from koopspec.reporting.runs import Run

HEADINGS = {
    "benchmark": "Fixed dictionary",
    "untrained": "Before training",
    "trained": "After training",
}
"""The dictionaries that the paper sets side by side, in its order."""
FIRST_FIGURES = {"pendulum": 1, "oscillator": 3, "duffing": 5}
"""The number of each ODE's figure of training. That of its pseudospectra is the next."""
SST_FIGURES = {"loss": 7, "condition_number": 8, "forecast_error": 9}
"""The number of the figure that shows each measure of the training on SST."""
REFERENCE_LINES = {1: "loss", 3: "loss", 5: "loss", 7: "loss", 9: "forecast_error"}
"""By figure, the one measure in which its caption draws the fixed dictionary as a line."""

Runs = Mapping[str, Run]
"""One experiment's runs, by the name of their dictionary."""


@dataclass(frozen=True)
class _TrainingPanel:
    runs: Runs
    measure: str
    heading: str = ""


def draw_system(folder: Path, runs: Runs, tau: xr.DataArray) -> None:
    """Draw an ODE's two figures: its measures during training, and its three pseudospectra."""
    experiment = runs["trained"].experiment
    system = experiment.capitalize()
    panels = [_TrainingPanel(runs, measure) for measure in TRAINING_MEASURES]
    _draw_training(folder, FIRST_FIGURES[experiment], f"{system}: training", panels)

    number = FIRST_FIGURES[experiment] + 1
    path = folder / f"figure{number}"
    title = f"Figure {number}. {system}: residual pseudospectra"
    with saved_figure(path, title, columns=3, height=2.7, sharey=True) as (_, axes):
        for ax, (dictionary, heading) in zip(axes.flat, HEADINGS.items(), strict=True):
            panel_tau = tau.sel(dictionary=dictionary).values
            plot_pseudospectrum(tau["re"].values, panel_tau, ax, least=0.01)
            plot_eigenvalues(runs[dictionary].eigenvalues, ax)
            ax.set_title(heading)
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z)")


def draw_sst(
    folder: Path, source: str, experiments: Mapping[str, Runs], spectra: xr.Dataset
) -> None:
    """Draw Figures 7 to 9, with a panel for each SST experiment, and Figure 10 for the first.

    The `experiments` are named by their PCs, as sst5 is. `spectra` is the store of the first.
    """
    for measure, number in SST_FIGURES.items():
        panels = [
            _TrainingPanel(runs, measure, heading=f"r = {name.removeprefix('sst')}")
            for name, runs in experiments.items()
        ]
        _draw_training(folder, number, f"SST ({source})", panels)
    first_runs = next(iter(experiments.values()))
    _draw_nino_modes(folder / "figure10", source, first_runs, spectra)


def _draw_nino_modes(path: Path, source: str, runs: Runs, spectra: xr.Dataset) -> None:
    """Draw a map of the Niño 3.4 mode for each of the paper's dictionaries."""
    # For SST the store holds one map for each dictionary, in the order of the dictionaries.
    stored_dictionaries = list(spectra["dictionary"].values)
    positions = []
    captions = []
    for dictionary, heading in HEADINGS.items():
        position = stored_dictionaries.index(dictionary)
        eigenpair = spectra["map_eigenpair"].values[position]
        positions.append(position)
        captions.append(f"{heading}: {runs[dictionary].describe_pair(eigenpair)}")
    title = f"Figure 10. The mode of the Niño 3.4 region ({source})"
    draw_fields(path, title, spectra["maps"][positions], captions, "Re of the mode, over its peak")


def _draw_training(folder: Path, number: int, title: str, panels: Sequence[_TrainingPanel]) -> None:
    """Draw the figure of this number, whose panels show the trained networks' measures by epoch."""
    path = folder / f"figure{number}"
    title = f"Figure {number}. {title}"
    with saved_figure(path, title, columns=len(panels), height=2.6) as (figure, axes):
        for ax, panel in zip(axes.flat, panels, strict=True):
            reference = None
            if REFERENCE_LINES.get(number) == panel.measure:
                fixed = panel.runs.get(AS_PUBLISHED, panel.runs["benchmark"])
                reference = fixed.scores[panel.measure]
            plot_training(panel.runs["trained"].history, panel.measure, "trained", reference, ax)
            ax.set_title(panel.heading)
        add_legend_below(figure)
