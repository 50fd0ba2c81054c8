"""A fitted Koopman model."""

import html
import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError, check_choice, check_count, check_number
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.forecasts import forecast_of, warn_of_growth
from koopspec.forecasting.noise import describe_noise
from koopspec.forecasting.skill import Skill
from koopspec.koopman import linear
from koopspec.koopman.confirmation import Confirmation
from koopspec.koopman.eigentable import eigenvalue_table
from koopspec.koopman.operator import Koopman
from koopspec.rates.exact import exact_exponents
from koopspec.rates.exponents import Exponents, distinct
from koopspec.rates.words import describe_failures, describe_rates, display_rates
from koopspec.reading.objects.driving import inputs_ahead
from koopspec.reading.objects.histories import as_states, history_of
from koopspec.snapshots.layout import Layout
from koopspec.spectral.unitary import warn_unless_preserving
from koopspec.stores.store import write_store
from koopspec.training.dictionary import TrainedDictionary
from koopspec.training.settings import Training

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.signal import StateSpace

PAIRS_PER_FUNCTION = 3
"""With fewer test pairs for each function, τ on the test part reads far too low."""
PLOT_POINTS = 80
"""The points along each side of the square on which `Model.plot` evaluates τ."""
PLOT_MARGIN = 1.1
"""The square's half-width, as a multiple of the largest eigenvalue's modulus."""
PLOT_HALF_WIDTHS = (1.3, 3)
"""The least and the most half-width, which keep the unit circle whole and large enough to read."""


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """A Koopman model, as `fit` and `load` return it.

    It has N functions Ψ of a state with d coordinates, the matrix K that advances them by one step,
    and the eigenpairs of K. Eigenpairs come by falling modulus, and their eigenfunctions have unit
    RMS on the training data. `residuals` and `residual_upper` are measured on the test data, which
    had no part in fitting them.

    Attributes:
        koopman: K, its dictionary and its eigenpairs. The properties give its main parts.
        forecaster: The way to forecast that did best, with its measured errors.
        claims: The exponents behind `rates`, or None in a store of version 0.1 or 0.2.
        history: A row for each epoch of training.
        training: The settings of the fit.
        seed: The seed of the fit.

    Example:
        >>> import numpy as np, koopspec as ks
        >>> paths = [x * 0.5 ** np.arange(9) for x in range(1, 21)]
        >>> model = ks.fit(ks.Snapshots.from_trajectories(paths), ks.Polynomials(2))
        >>> model.eigenvalues.real.round(6), model.predict([8.0], 2).ravel().round(6)
        (array([1.  , 0.5 , 0.25]), array([4., 2.]))
    """

    koopman: Koopman
    forecaster: Forecaster
    claims: Exponents | None
    history: pd.DataFrame
    training: Training
    seed: int

    @property
    def matrix(self) -> np.ndarray:
        """K, of shape (N, N), with Ψ(y) ≈ Ψ(x)·K for a state x and the state y one step later."""
        return self.koopman.matrix

    @property
    def eigenvalues(self) -> np.ndarray:
        """The factor λ by which each eigenfunction changes in one step `dt`."""
        return self.koopman.eigenvalues

    @property
    def eigenvectors(self) -> np.ndarray:
        """A column v of length N for each eigenvalue, whose eigenfunction is φ(x) = Ψ(x)·v."""
        return self.koopman.eigenvectors

    @property
    def residuals(self) -> np.ndarray:
        """The residual ‖φ(y) − λφ(x)‖ / ‖φ(x)‖ of each eigenpair, on the test data."""
        return self.koopman.residuals

    @property
    def residual_upper(self) -> np.ndarray:
        """The upper bound of each residual, at the confidence `training.confidence`."""
        return self.koopman.residual_upper

    @property
    def trusted(self) -> np.ndarray:
        """Whether each residual's upper bound is under `training.tolerance`."""
        return self.residual_upper < self.training.tolerance

    @property
    def variance_share(self) -> np.ndarray:
        """The fraction of the state's variance that each eigenfunction explains alone."""
        return self.koopman.variance_share

    @property
    def confirmation(self) -> Confirmation | None:
        """The test of each eigenpair over several steps, or None if the model was not so tested."""
        return self.koopman.confirmation

    @property
    def dt(self) -> float:
        """The time of one step."""
        return self.koopman.dt

    @property
    def delays(self) -> int:
        """How many earlier samples a state holds besides the newest."""
        return self.koopman.delays

    @property
    def layout(self) -> Layout:
        """The names of the state's coordinates, its delays and inputs, and the unit of time."""
        return self.koopman.layout

    @property
    def skill(self) -> Skill | None:
        """The forecast's errors on the test data, or None in a store of version 0.1 or 0.2."""
        return self.forecaster.skill

    @property
    def splits_variance(self) -> bool:
        """Whether the test data had neighbours close enough to tell error from noise."""
        return self.koopman.shared_defects is not None

    @property
    def condition_number(self) -> float:
        """The condition number κ of the dictionary's weighted values on the training data."""
        return self.koopman.factors["train"].condition_number

    @property
    def shapes(self) -> np.ndarray:
        """The Koopman modes, complex (N, d), such that x ≈ Re(eigenfunctions(x) @ shapes)."""
        return linear.shapes_of(self.koopman)

    @property
    def pseudospectrum_split(self) -> str:
        """The part of the data whose pseudospectrum is drawn.

        It is "test", unless that part has so few pairs for each function that τ reads far too low.
        It is then "train".
        """
        factor = self.koopman.factors["test"]
        return "test" if factor.pairs >= PAIRS_PER_FUNCTION * factor.size else "train"

    @property
    def telling_part(self) -> str:
        """Another name for `pseudospectrum_split`."""
        return self.pseudospectrum_split

    @property
    def known_exponents(self) -> Exponents:
        """The `claims`, or for a store that lacks them, the exponents of its exact eigenpairs."""
        return self.claims or Exponents.of(distinct(exact_exponents(self.koopman)))

    def lift(self, x: Any) -> np.ndarray:
        """Return the dictionary's values Ψ(x), of shape (M, N).

        Args:
            x: States of shape (M, d), or one state.
        """
        return self.koopman.functions(as_states(x, self.layout, self.dt))

    def eigenfunctions(self, x: Any) -> np.ndarray:
        """Return the values φ(x) = Ψ(x)·v, with a row for each state and a column for each λ.

        Args:
            x: States of shape (M, d), or one state.
        """
        return self.lift(x) @ self.eigenvectors

    def predict(self, x: Any, steps: int) -> np.ndarray:
        """Return the states 1 to `steps` steps after each of `x`, as (M, steps, d).

        Step n is read out of Ψ(x)·Kⁿ⁻¹, so the prediction is the one that the spectrum implies.
        Any inputs stay at their mean. `forecast` is far better over many steps.

        Args:
            x: States of shape (M, d), or one state, in the data's units.
            steps: How many steps of `dt` to go on.
        """
        path = linear.predicted(self.koopman, as_states(x, self.layout, self.dt), steps)
        warn_of_growth(self.koopman, self.skill, path)
        return path

    def forecast(self, history: Any, steps: int, inputs: Any = None) -> xr.Dataset:
        """Return the `mean` of the next samples, within a 95% band from `low` to `high`.

        The result is laid out as the history is, and its labels and dates carry on. Its attributes
        give the `method`, the `measured_steps` of the band, and any `warnings`.

        Args:
            history: The latest samples, oldest first, at least `delays` + 1 of them: an array
                (time,), (time, d) or (n, time, d), or a Series, DataFrame or DataArray.
            steps: How many steps of `dt` to go on.
            inputs: For a driven system, a row for each sample of the history and then one for
                each step.
        """
        check_count("steps", steps)
        past = history_of(history, self.layout, self.dt)
        count, length, _ = past.samples.shape
        driving = inputs_ahead(inputs, history, self.layout, count, length, steps)
        mean, margins, cautions = forecast_of(
            self.koopman, self.forecaster, past.samples, steps, driving
        )
        for caution in cautions:
            warnings.warn(caution, stacklevel=2)
        variables = {
            "mean": past.label(mean),
            "low": past.label(mean - margins),
            "high": past.label(mean + margins),
        }
        # The skill's errors have a column for each step ahead at which they were measured.
        attributes = {
            "method": self.forecaster.method,
            "measured_steps": self.skill.errors.shape[1] if self.skill else 0,
            "warnings": " ".join(cautions),
        }
        return xr.Dataset(variables, attrs=attributes)

    def rates(self) -> pd.DataFrame:
        """Return the system's periods and growth rates that passed their tests, with 95% intervals.

        The table has a row for each exponent, with a conjugate pair once. It may be empty.
        """
        if self.claims is None:
            warnings.warn(
                "This model was stored by an earlier version, which did not measure rates, so only "
                "exact eigenpairs are named. Fit it again for the rest.",
                stacklevel=2,
            )
        return self._known_rates()

    def table(self) -> pd.DataFrame:
        """Return a row for each eigenvalue, in their order, with rates in the time unit of `dt`."""
        return eigenvalue_table(self.koopman, self.training.tolerance)

    def state_space(self) -> "StateSpace":
        """Return the discrete linear system whose state is `lift(x)` and whose output is a sample.

        With feedthrough, its state is the lift of the sample before.
        """
        return linear.state_space_of(self.koopman)

    def error_bound(self, steps: int) -> np.ndarray:
        """Return a bound on the RMS error of `predict` over the test states, as (steps, d).

        It is in the data's units, and holds only on stationary data without inputs.

        Args:
            steps: The last step to bound.
        """
        return linear.error_bound_of(self.koopman, steps)

    def spectral_measure(
        self, observable: Any, angles: Any, epsilon: float | None = None
    ) -> np.ndarray:
        """Return how an observable's mean square spreads over the angles of the unit circle.

        Args:
            observable: The number of a coordinate, from 0, or N coefficients of the dictionary.
            angles: Where to evaluate the density, in radians for each step `dt`, in any shape.
            epsilon: The width of the smoothing. Left out, it is the least that is resolved.
        """
        expansion = linear.expansion_of(self.koopman, observable)
        warn_unless_preserving(self.koopman.factors["train"])
        expansion.warn_unless_resolved()
        return expansion.measure(angles, epsilon)

    def wave_packet(
        self, observable: Any, angle: float, x: Any, epsilon: float | None = None
    ) -> np.ndarray:
        """Return, at each state, the part of an observable that turns by about `angle` in a step.

        It is what a continuous spectrum has in place of an eigenfunction.

        Args:
            observable: The number of a coordinate, from 0, or N coefficients of the dictionary.
            angle: In radians for each step `dt`.
            x: States of shape (M, d), or one state.
            epsilon: The width of the smoothing, as in `spectral_measure`.
        """
        check_number("angle", angle, -np.inf)
        expansion = linear.expansion_of(self.koopman, observable)
        warn_unless_preserving(self.koopman.factors["train"])
        return self.lift(x) @ expansion.packet(angle, epsilon)

    def pseudospectrum(
        self, points: Any, part: str = "test", variance_aware: bool = False
    ) -> np.ndarray:
        """Return τ(z), the least residual that any function of the dictionary has for the value z.

        τ minimises over the dictionary on one part of the data, so it reads low unless that part
        has many more pairs than the dictionary has functions.

        Args:
            points: The complex numbers z, in any shape. The result has the same shape.
            part: "test" or "train".
            variance_aware: Whether to take out the variance of random dynamics, so that τ falls
                towards 0 at their true eigenvalues. It needs the test part and `splits_variance`.
        """
        from koopspec.spectral.pseudospectra import pseudospectrum_of

        check_choice("part", part, ("test", "train"))
        if variance_aware and (part != "test" or not self.splits_variance):
            raise InputError(
                "variance_aware needs the test part, with close neighbours among its states. Fit "
                "again with more data, or with fewer columns and delays."
            )
        shared = self.koopman.shared_defects if variance_aware else None
        return pseudospectrum_of(self.koopman.factors[part], points, shared)

    def plot(self, ax: "Axes | None" = None, *, continuous: bool = False) -> "Axes":
        """Draw the eigenvalues over the pseudospectrum, and return the axes.

        The pseudospectrum is that of the part of the data that `pseudospectrum_split` names.

        Args:
            ax: The axes to draw on. Left out, a new figure is made.
            continuous: Whether to draw growth rate against frequency, which spreads out the slow
                eigenvalues that crowd at z = 1.
        """
        from koopspec.plotting.exponents import plot_exponents
        from koopspec.plotting.spectra import plot_overview

        part = self.pseudospectrum_split
        if continuous:
            tau_at = partial(self.pseudospectrum, part=part)
            rates = self._known_rates()
            return plot_exponents(self.table(), rates, tau_at, self.dt, self.layout.unit, ax)
        half_width = np.clip(PLOT_MARGIN * np.abs(self.eigenvalues).max(), *PLOT_HALF_WIDTHS)
        axis = np.linspace(-1, 1, PLOT_POINTS) * half_width
        tau = self.pseudospectrum(axis + 1j * axis[:, None], part)
        return plot_overview(axis, tau, part, self.eigenvalues, self.table(), ax)

    def judged(self, tolerance: float, confidence: float) -> "Model":
        """Return the same fit, with `trusted` decided by another tolerance and confidence.

        Args:
            tolerance: The residual under which an eigenpair's upper bound must lie.
            confidence: The level of that bound, such as 0.95.
        """
        training = replace(self.training, tolerance=tolerance, confidence=confidence)
        if confidence == self.training.confidence:
            return replace(self, training=training)
        if self.koopman.residual_sums is None:
            raise InputError("This model holds its bounds at one confidence only. Fit it again.")
        upper = self.koopman.residual_sums.upper(confidence, self.seed)
        return replace(self, training=training, koopman=replace(self.koopman, residual_upper=upper))

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back exactly.

        Args:
            path: The store's folder. An earlier store there is replaced.
        """
        write_store(path, self.to_dataset(), "model", seed=self.seed)

    def to_dataset(self) -> xr.Dataset:
        """Return the arrays and settings of all the fit's steps, as one Dataset."""
        trained = TrainedDictionary(self.koopman.functions, self.history)
        parts = [trained.to_dataset(), self.koopman.to_dataset(), self.forecaster.to_dataset()]
        if self.claims:
            parts.append(self.claims.to_dataset())
        merged = xr.merge(parts, compat="override", combine_attrs="drop_conflicts")
        return merged.assign_attrs(training=self.training.plain())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, dictionary: Any = None) -> "Model":
        """Return the model that a store's Dataset holds.

        Args:
            dataset: The contents of the store.
            dictionary: The user's own function or module, if the model was fitted with one.
        """
        return cls(
            koopman=Koopman.from_dataset(dataset, dictionary),
            forecaster=Forecaster.from_dataset(dataset),
            claims=Exponents.from_dataset(dataset),
            history=TrainedDictionary.from_dataset(dataset, dictionary).history,
            training=Training(**dataset.attrs["training"]),
            seed=dataset.attrs["seed"],
        )

    def __repr__(self) -> str:
        return "\n".join(self._summary_lines())

    def _repr_html_(self) -> str:
        rates = self._known_rates()
        table = display_rates(rates).to_html(index=False) if len(rates) else ""
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._summary_lines()) + table

    def _known_rates(self) -> pd.DataFrame:
        """Return the table of `rates`, without its warning."""
        return self.known_exponents.table(self.dt, self.layout.unit)

    def _summary_lines(self) -> list[str]:
        """Return the counts of eigenpairs, the rates, any sensor noise, and what failed."""
        if self.confirmation:
            tested = f"{self.confirmation.confirmed.sum()} confirmed"
        else:
            tested = "not tested over several steps"
        return [
            f"Model({len(self.eigenvalues)} eigenpairs, {self.trusted.sum()} trusted, {tested})",
            *describe_rates(self._known_rates()),
            *describe_noise(self.forecaster.step),
            *describe_failures(self.known_exponents, self.dt, self.layout),
        ]
