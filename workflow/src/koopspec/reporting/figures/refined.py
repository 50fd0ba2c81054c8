"""The figures of a refined spectrum."""

from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.plotting.spectra import add_tau_bar, plot_convergence, plot_pseudospectrum
from koopspec.plotting.style import escape_math
from koopspec.refined.results import Refined
from koopspec.refined.search import SHORTEST_WINDOW
from koopspec.reporting.figures.canvas import COLUMN_WIDTH, saved_figure
from koopspec.reporting.figures.fits import draw_functions_by_frequency
from koopspec.snapshots.angles import wrap

COMPARED_DICTIONARIES = 3
"""The dictionaries that stand beside it: the paper's three, where the experiment has them."""


def draw_refined(folder: Path, title: str, store: xr.Dataset, tau: xr.DataArray) -> None:
    """Draw a refined pseudospectrum, its convergence, and a few approximate eigenfunctions.

    τ (dictionary, im, re) holds the pseudospectra of the experiment's dictionaries.
    """
    refined = Refined.from_dataset(store)
    _draw_pseudospectra(folder / "refined", title, refined, tau[:COMPARED_DICTIONARIES])
    _draw_convergence(folder / "convergence", title, refined)
    _draw_approximate_eigenfunctions(folder / "approximate", title, refined, store)


def _draw_pseudospectra(path: Path, title: str, refined: Refined, tau: xr.DataArray) -> None:
    """Draw the dictionaries' pseudospectra and then the refined one, on one colour scale."""
    axis = tau["re"].values
    refined_tau = refined.pseudospectrum(axis + 1j * axis[:, None])
    least = min(refined_tau.min(), float(tau.min()))
    panels = [*zip(tau["dictionary"].values, tau.values, strict=True), ("refined", refined_tau)]
    height = min(0.9 + 5.6 / len(panels), 3.4)
    with saved_figure(path, title, columns=len(panels), height=height, sharey=True) as (_, axes):
        for ax, (heading, panel_tau) in zip(axes.flat, panels, strict=True):
            plot_pseudospectrum(axis, panel_tau, ax, least, circle=False)
            ax.set_title(escape_math(heading))
            ax.label_outer()
        add_tau_bar(ax, list(axes.flat), "τ(z)")


def _draw_convergence(path: Path, title: str, refined: Refined) -> None:
    """Draw the residuals against the window's length, which doubles from one curve to the next."""
    lengths = SHORTEST_WINDOW * 2 ** np.arange(len(refined.curves))
    with saved_figure(path, title, height=2.8, width=COLUMN_WIDTH * 1.4) as (_, axes):
        plot_convergence(lengths, refined.curves, axes[0, 0])


def _draw_approximate_eigenfunctions(
    path: Path, title: str, refined: Refined, store: xr.Dataset
) -> None:
    """Draw the functions that the store holds for show, over the first one or two coordinates."""
    names = refined.koopman.layout.names[:2]
    states = wrap(refined.starts.x, refined.periods)[:, : len(names)]
    frequencies = store["shown_angles"].values / refined.koopman.dt
    draw_functions_by_frequency(
        path, title, states, store["shown_values"].values, frequencies, names
    )
