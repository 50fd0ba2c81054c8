"""`refine_spectrum`: the spectrum on the unit circle, to a tolerance that the user chooses."""

import html
import warnings
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.checks.arrays import as_array, as_real
from koopspec.environment.torch_defaults import cpu_by_default
from koopspec.errors import InputError, check_count, check_number
from koopspec.fitting import parts_of_fit
from koopspec.forecasting.learned_step import STEPS, learned_step
from koopspec.model import Model
from koopspec.reading.objects.histories import as_states
from koopspec.reading.snapshots import Snapshots
from koopspec.refined.finding import check_undriven, find_refined
from koopspec.refined.measures import TIME_BANDWIDTH, Observable, smoothed_measure
from koopspec.refined.results import Refined, Status
from koopspec.refined.search import SHORTEST_WINDOW
from koopspec.refined.words import describe_refined
from koopspec.snapshots.angles import wrap
from koopspec.stores.store import write_store
from koopspec.training.settings import RunOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FINEST_TOLERANCE = 0.001
"""The least tolerance. Time and memory grow with one over it."""
FINEST_WIDTH = 0.0001
"""The least width of a spectral measure. Its runs grow with one over it."""
LARGEST_RESIDUAL = 2
"""A residual on the unit circle counts as no more than this, which is the circle's diameter."""
SUPPORTED_RATIO = 1.1
"""The factor on the least mean residual within which the data support a window."""
PLOT_EDGE = 1.3
"""Half the side of the square of the complex plane that is drawn."""
PLOT_POINTS = 160
"""The points along each of its sides."""


@cpu_by_default()
def refine_spectrum(
    model: Model,
    data: Snapshots,
    *,
    tolerance: float = 0.02,
    test: Snapshots | None = None,
    seed: int = 0,
) -> "RefinedSpectrum":
    """Find an approximate eigenfunction at every angle of the unit circle, and test each.

    N functions resolve a continuous spectrum only to about 1/N. An average along L steps of the
    model's learned step resolves it to about π/L, and held-out pairs then certify that.

    Args:
        model: A fitted model of a system without inputs.
        data: The snapshots that it was fitted to.
        tolerance: The residual to reach at each angle, from 0.001 to 1.
        test: Pairs to judge on. Without them, the part that `fit` held out is used.
        seed: Decides the observables, and the pairs that are sampled.

    Returns:
        The approximate eigenfunctions, with their held-out residuals.

    >>> import koopspec as ks
    >>> t = np.arange(300) * np.pi / 4
    >>> circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]))
    >>> sharp = refine_spectrum(ks.fit(circle, ks.Polynomials(1)), circle, tolerance=0.04)
    >>> (sharp.table().query("residual < 0.01")["angle"] / np.pi).tolist()
    [0.0, 0.25, 0.5, 0.75, 1.0]
    """
    train, held_out = parts_of_fit(model, data, test, "refine_spectrum")
    check_number("tolerance", tolerance, FINEST_TOLERANCE, 1, ends="[]")
    check_count("seed", seed, 0)
    check_undriven(model.layout)
    periods = model.koopman.periods
    step = learned_step(model.forecaster, train, periods, STEPS, int(seed), RunOptions())
    refined = find_refined(
        model.koopman, step, train, held_out, data, periods, float(tolerance), int(seed)
    )
    return RefinedSpectrum(refined)


@dataclass(frozen=True, eq=False, repr=False)
class RefinedSpectrum:
    """The result of `refine_spectrum`. It prints which arcs are resolved, and why not the rest."""

    result: Refined

    def __repr__(self) -> str:
        return "\n".join(self.sentences())

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in self.sentences())

    def sentences(self) -> list[str]:
        """Return a description of the angles that are resolved, and of what limits the others."""
        return describe_refined(self.result)

    def table(self) -> pd.DataFrame:
        """Return a row for each angle of a grid on [0, π], with its function's held-out residual.

        `frequency` is in cycles for a unit of time. `steps` is the window's length, and 0 where the
        dictionary's own function is the better.
        """
        angles = self.result.averages.angles
        certificate = self.result.certificate
        columns = {
            "angle": angles,
            "frequency": angles / (2 * np.pi * self.result.koopman.dt),
            "residual": certificate.residuals,
            "residual_upper": certificate.uppers,
            "steps": self.result.choice.steps,
            "resolved": certificate.statuses == Status.RESOLVED,
        }
        return pd.DataFrame(columns)

    def eigenfunction(self, x: Any, angle: float) -> np.ndarray:
        """Evaluate the approximate eigenfunction that a step multiplies by about exp(i·angle).

        Args:
            x: States, of shape (M, d).
            angle: In radians for each step `dt`. It need not lie on the grid of `table()`.

        Returns:
            Complex values, of shape (M,).
        """
        check_number("angle", angle, -np.inf)
        koopman = self.result.koopman
        return self.result.eigenfunction(as_states(x, koopman.layout, koopman.dt), angle)

    def pseudospectrum(self, points: Any) -> np.ndarray:
        """Compute τ(z), the least residual that any of the functions has at z on the test part.

        Args:
            points: Complex numbers z, in any shape.

        Returns:
            τ(z), in the shape of `points`. It is never above the model's own.
        """
        return self.result.pseudospectrum(as_array(points, "points"))

    def spectral_measure(
        self, observable: Any, angles: Any, epsilon: float | None = None
    ) -> xr.DataArray:
        """Estimate how an observable's mean square is spread over the angles.

        Args:
            observable: The number of a coordinate, from 0; a function from states (M, d) to values
                (M,); or N coefficients of the dictionary.
            angles: In radians for each step `dt`, in any shape.
            epsilon: The standard deviation of the Gaussian that smooths it. Left out, it is the
                least that the windows support.

        Returns:
            The density, which is never negative, in the shape of `angles`. Its coordinate `error`
            is half the 95% interval that the sampling of the data leaves, and its attribute
            `epsilon` is the width.
        """
        points = as_real(angles, "angles")
        if not np.isfinite(points).all():
            raise InputError("angles must be finite, in radians.")
        width = self._supported_width if epsilon is None else epsilon
        check_number("epsilon", width, FINEST_WIDTH, 1, ends="[]")
        self._warn_of_doubtful_measure(width)
        step = self.result.averages.step
        function = self._as_observable(observable)
        density, error = smoothed_measure(step, self.result.starts, function, points.ravel(), width)
        dims = ["angle"] if points.ndim == 1 else [f"axis_{axis}" for axis in range(points.ndim)]
        coordinates = {"angle": (dims, points), "error": (dims, error.reshape(points.shape))}
        return xr.DataArray(
            density.reshape(points.shape), coordinates, dims, attrs={"epsilon": width}
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the refined pseudospectrum, on `ax` or a new figure, and return the axes."""
        from koopspec.plotting.spectra import add_tau_bar, plot_pseudospectrum
        from koopspec.plotting.style import axes_or_new

        axis = np.linspace(-PLOT_EDGE, PLOT_EDGE, PLOT_POINTS)
        tau = self.pseudospectrum(axis + 1j * axis[:, None])
        ax = plot_pseudospectrum(axis, tau, axes_or_new(ax), circle=False)
        return add_tau_bar(ax, [ax], "τ(z) on the test data")

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back."""
        write_store(path, self.result.to_dataset(), "refined")

    @property
    def _supported_width(self) -> float:
        """The width that the longest window gives, before the step's error takes over."""
        mean_residuals = np.minimum(self.result.curves, LARGEST_RESIDUAL).mean(axis=1)
        supported = np.flatnonzero(mean_residuals <= SUPPORTED_RATIO * mean_residuals.min())
        longest_window = SHORTEST_WINDOW * 2 ** supported[-1]
        return float(TIME_BANDWIDTH / longest_window)

    def _warn_of_doubtful_measure(self, width: float) -> None:
        """Warn the caller of `spectral_measure`, if the data do not support such a measure."""
        if not self.result.is_stationary:
            warnings.warn(
                "These data do not look stationary, so this is the measure of the motion that "
                "follows them, and not of the data themselves.",
                stacklevel=3,
            )
        elif width < self._supported_width / 2:
            warnings.warn(
                f"Held-out pairs confirm the learned step only to a width of about "
                f"{self._supported_width:.2g}, so finer detail may be the step's own.",
                stacklevel=3,
            )

    def _as_observable(self, observable: Any) -> Observable:
        """Check a coordinate's number, a function or coefficients, and return it as a function."""
        koopman = self.result.koopman
        if isinstance(observable, Integral):
            check_number("observable", observable, 0, koopman.layout.dimension, ends="[)")
            return lambda states: wrap(states, self.result.periods)[:, int(observable)]
        if callable(observable):
            few_states = self.result.starts.x[:3]
            if np.shape(observable(few_states)) != (len(few_states),):
                raise InputError("An observable must turn states (M, d) into values (M,).")
            return lambda states: np.asarray(observable(states))
        coefficients = as_array(observable, "observable")
        if coefficients.shape != (len(koopman.matrix),):
            raise InputError(
                f"An observable is a coordinate's number, a function of states, or "
                f"{len(koopman.matrix)} coefficients of the dictionary. These have shape "
                f"{coefficients.shape}."
            )
        return lambda states: koopman.functions(states) @ coefficients
