"""The figures of a refined spectrum."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.plotting.spectra import (
    add_tau_bar,
    plot_convergence,
    plot_eigenfunction,
    plot_pseudospectrum,
)
from koopspec.plotting.style import plain
from koopspec.refined.results import Refined
from koopspec.refined.search import SHORTEST_WINDOW
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, figure
from koopspec.snapshots.angles import wrap

COMPARED = 3
"""The dictionaries that stand beside it: the paper's three, where the experiment has them."""


def draw_refined(folder: Path, title: str, store: xr.Dataset, tau: xr.DataArray) -> None:
    """`tau` holds the pseudospectra of the experiment's dictionaries."""
    refined = Refined.from_dataset(store)
    axis, tau = tau["re"].values, tau[:COMPARED]
    panels = dict(zip(tau["dictionary"].values, tau.values, strict=True))
    sharp = refined.pseudospectrum(axis + 1j * axis[:, None])
    least = min(sharp.min(), float(tau.min()))
    count = len(panels) + 1
    height = min(0.9 + 5.6 / count, 3.4)
    with figure(folder / "refined", title, 1, count, height, sharey=True) as (_, axes):
        for ax, (name, values) in zip(axes[0], [*panels.items(), ("refined", sharp)], strict=True):
            plot_pseudospectrum(axis, values, ax, least, circle=False).set_title(plain(name))
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z)")
    with figure(folder / "convergence", title, 1, 1, 2.8, COLUMN_WIDTH * 1.4) as (_, axes):
        lengths = SHORTEST_WINDOW * 2 ** np.arange(len(refined.curves))
        plot_convergence(lengths, refined.curves, axes[0, 0])
    _draw_functions(folder / "approximate", title, refined, store, refined.koopman.layout.names)


def _draw_functions(
    path: Path, title: str, refined: Refined, store: xr.Dataset, names: Sequence[str]
) -> None:
    """Over the first two coordinates, or the only one."""
    states = wrap(refined.starts.x, refined.periods)[:, : min(len(names), 2)]
    angles, functions = store["shown_angles"].values, store["shown_values"].values
    with figure(path, title, 1, len(angles), 2.3, sharey=states.shape[1] == 2) as (_, axes):
        for ax, angle, values in zip(axes[0], angles, functions, strict=True):
            plot_eigenfunction(states, values, ax)
            ax.set(title=f"ω = {angle / refined.koopman.dt:.3g}", xlabel=plain(names[0]))
        if states.shape[1] == 2:
            axes[0, 0].set_ylabel(plain(names[1]))
