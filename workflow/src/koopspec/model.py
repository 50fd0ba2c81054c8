"""A fitted Koopman model."""

import html
import warnings
from dataclasses import dataclass, replace
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.errors import InputError, check_choice, check_count, check_number
from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.forecasts import first_stray, forecast_of
from koopspec.forecasting.noise import describe_noise
from koopspec.koopman import linear
from koopspec.koopman.eigentable import eigenvalue_table
from koopspec.koopman.operator import Koopman
from koopspec.rates.exact import exact_eigenpairs
from koopspec.rates.exponents import Exponents, distinct
from koopspec.rates.words import describe_failures, describe_rates, display_rates
from koopspec.reading.objects.driving import inputs_ahead
from koopspec.reading.objects.histories import as_states, history_of
from koopspec.spectral.unitary import warn_unless_preserving
from koopspec.stores.store import write_store
from koopspec.training.dictionary import TrainedDictionary
from koopspec.training.settings import Training

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from scipy.signal import StateSpace

PAIRS_PER_FUNCTION = 3


def _of(path: str) -> Any:
    return property(attrgetter(path))


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` and `load` return.

    Eigenpairs come by falling modulus, and their eigenfunctions have unit RMS on the training
    data. `residuals` and `residual_upper` are measured on the test data; nothing else saw it.

    Attributes:
        matrix: K, of shape (N, N), with Ψ(y) ≈ Ψ(x)·K.
        eigenvalues: The factors λ by which each eigenfunction changes in one step `dt`.
        eigenvectors: Columns v, of length N, with φ(x) = Ψ(x)·v.
        residuals: ‖φ(y) − λφ(x)‖ / ‖φ(x)‖ for each eigenpair.
        residual_upper: Their upper bounds, at `training.confidence`.
        variance_share: How much of the state's variance each eigenfunction explains alone.
        confirmation: The multi-step test, lag by lag, or None if the model was not so tested.
        layout: The names of the state's coordinates, its delays and inputs, and the unit of time.
        skill: The forecast's errors on the test part, lead by lead.
        history: A row for each epoch of training.

    >>> import koopspec as ks
    >>> halving = ks.Snapshots.from_trajectories([x * 0.5 ** np.arange(9) for x in range(1, 21)])
    >>> model = ks.fit(halving, ks.Polynomials(2))
    >>> model.eigenvalues.real.round(6), model.predict([8.0], 2).ravel().round(6)
    (array([1.  , 0.5 , 0.25]), array([4., 2.]))
    """

    koopman: Koopman
    forecaster: Forecaster
    claims: Exponents | None
    """The stores of versions 0.1 and 0.2 lack them."""
    history: pd.DataFrame
    training: Training
    seed: int

    matrix = _of("koopman.matrix")
    eigenvalues = _of("koopman.eigenvalues")
    eigenvectors = _of("koopman.eigenvectors")
    residuals = _of("koopman.residuals")
    residual_upper = _of("koopman.residual_upper")
    variance_share = _of("koopman.variance_share")
    confirmation = _of("koopman.confirmation")
    dt = _of("koopman.dt")
    delays = _of("koopman.delays")
    layout = _of("koopman.layout")
    skill = _of("forecaster.skill")

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        rates = self._rates()
        table = display_rates(rates).to_html(index=False) if len(rates) else ""
        return "".join(f"<p>{html.escape(line)}</p>" for line in self._lines()) + table

    @property
    def trusted(self) -> np.ndarray:
        """Whether each residual's upper bound is under `training.tolerance`."""
        return self.residual_upper < self.training.tolerance

    @property
    def splits_variance(self) -> bool:
        """Whether the test data had neighbours close enough to tell error from noise."""
        return self.koopman.shared_defects is not None

    @property
    def condition_number(self) -> float:
        """κ(W^½Ψx) on the training data."""
        return self.koopman.factors["train"].condition_number

    @property
    def shapes(self) -> np.ndarray:
        """The Koopman modes, complex (N, d): x ≈ Re(eigenfunctions(x) @ shapes)."""
        return linear.shapes_of(self.koopman)

    def lift(self, x: Any) -> np.ndarray:
        """Ψ(x), of shape (M, N), for states of shape (M, d)."""
        return self.koopman.functions(as_states(x, self.layout, self.dt))

    def eigenfunctions(self, x: Any) -> np.ndarray:
        """φ_j(x) = Ψ(x)·v_j, with a column for each eigenvalue."""
        return self.lift(x) @ self.eigenvectors

    def predict(self, x: Any, steps: int) -> np.ndarray:
        """The states 1 to `steps` steps after each of `x`, as (M, steps, d), in the data's units.

        Step n is read out of Ψ(x)·Kⁿ⁻¹, so the forecast is the one that the spectrum implies.
        Any inputs stay at their mean. `forecast` is far better over many steps.
        """
        path = linear.predicted(self.koopman, as_states(x, self.layout, self.dt), steps)
        largest = np.abs(self.eigenvalues[0])
        if largest > 1 + 1e-9 and (stray := first_stray(self.koopman, self.skill, path) or 0) > 1:
            warnings.warn(
                f"From step {stray} the prediction lies far outside the data: K has a growing "
                f"eigenvalue, of modulus {largest:.4g}. Use forecast, which checks itself against "
                "held-out data, or ask for fewer steps.",
                stacklevel=2,
            )
        return path

    def forecast(self, history: Any, steps: int, inputs: Any = None) -> xr.Dataset:
        """The `mean` of the next samples, within a 95% band from `low` to `high`.

        Args:
            history: The latest samples, oldest first, at least `delays` + 1 of them: an array
                (time,), (time, d) or (n, time, d), or a Series, DataFrame or DataArray. The result
                is laid out as it is, and its labels and dates carry on.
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
        bands = {"mean": mean, "low": mean - margins, "high": mean + margins}
        measured = self.skill.errors.shape[1] if self.skill else 0
        about = {
            "method": self.forecaster.method,
            "measured_steps": measured,
            "warnings": " ".join(cautions),
        }
        return xr.Dataset({name: past.label(values) for name, values in bands.items()}, attrs=about)

    def rates(self) -> pd.DataFrame:
        """The exponents that may be claimed of the system, with 95% intervals. It may be empty."""
        if self.claims is None:
            warnings.warn(
                "This model was stored by an earlier version, which did not measure rates, so only "
                "exact eigenpairs are named. Fit it again for the rest.",
                stacklevel=2,
            )
        return self._rates()

    def state_space(self) -> "StateSpace":
        """The discrete linear system whose state is `lift(x)`, and whose output is the sample.

        With feedthrough its state is the lift of the sample before.
        """
        return linear.state_space_of(self.koopman)

    def error_bound(self, steps: int) -> np.ndarray:
        """A bound on the RMS error of `predict` over the test states, as (steps, d).

        It is in the data's units, and holds on stationary data only.
        """
        return linear.error_bound_of(self.koopman, steps)

    def spectral_measure(
        self, observable: Any, angles: Any, epsilon: float | None = None
    ) -> np.ndarray:
        """How an observable's mean square spreads over the angles of the unit circle.

        Args:
            observable: The number of a coordinate, from 0, or N coefficients of the dictionary.
            angles: In radians for each step `dt`, in any shape.
            epsilon: The width of the smoothing. Left out, it is the least that is resolved.
        """
        expansion = linear.expansion_of(self.koopman, observable)
        warn_unless_preserving(self.koopman.factors["train"])
        expansion.warn_unless_resolved()
        return expansion.measure(angles, epsilon)

    def wave_packet(
        self, observable: Any, angle: float, x: Any, epsilon: float | None = None
    ) -> np.ndarray:
        """The part of an observable that turns by about `angle` in a step, at the states x (M, d).

        It is what a continuous spectrum has in place of an eigenfunction. The other arguments are
        those of `spectral_measure`.
        """
        check_number("angle", angle, -np.inf)
        expansion = linear.expansion_of(self.koopman, observable)
        warn_unless_preserving(self.koopman.factors["train"])
        return self.lift(x) @ expansion.packet(angle, epsilon)

    def pseudospectrum(
        self, points: Any, part: str = "test", variance_aware: bool = False
    ) -> np.ndarray:
        """τ(z) on the "test" or "train" part of the data, in the shape of `points`.

        τ minimises over the dictionary on that part, so it reads low unless the part has many
        more pairs than the dictionary has functions. With `variance_aware`, the variance of
        random dynamics is taken out, so that τ falls towards 0 at their true eigenvalues.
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
        """Draw the eigenvalues over the pseudospectrum of the test data, on `ax` or a new figure.

        Where the test part is too small to bound τ, that of the training data is drawn. With
        `continuous`, the axes are the frequency and the growth rate, which spreads out the slow
        eigenvalues that crowd at z = 1.
        """
        from koopspec.plotting.exponents import plot_exponents
        from koopspec.plotting.spectra import plot_overview

        if continuous:
            tau_at = partial(self.pseudospectrum, part=self.pseudospectrum_split)
            return plot_exponents(
                self.table(), self._rates(), tau_at, self.dt, self.layout.unit, ax
            )
        axis = np.linspace(-1, 1, 80) * np.clip(1.1 * np.abs(self.eigenvalues).max(), 1.3, 3)
        tau = self.pseudospectrum(axis + 1j * axis[:, None], self.pseudospectrum_split)
        return plot_overview(
            axis, tau, self.pseudospectrum_split, self.eigenvalues, self.table(), ax
        )

    @property
    def pseudospectrum_split(self) -> str:
        """The test part, unless it has so few pairs for each function that τ reads far too low."""
        factor = self.koopman.factors["test"]
        return "test" if factor.pairs >= PAIRS_PER_FUNCTION * factor.size else "train"

    @property
    def telling_part(self) -> str:
        """Another name for `pseudospectrum_split`."""
        return self.pseudospectrum_split

    def judged(self, tolerance: float, confidence: float) -> "Model":
        """The same fit, with `trusted` decided by another tolerance and confidence."""
        training = replace(self.training, tolerance=tolerance, confidence=confidence)
        if confidence == self.training.confidence:
            return replace(self, training=training)
        if self.koopman.residual_sums is None:
            raise InputError("This model holds its bounds at one confidence only. Fit it again.")
        upper = self.koopman.residual_sums.upper(confidence, self.seed)
        return replace(self, training=training, koopman=replace(self.koopman, residual_upper=upper))

    def table(self) -> pd.DataFrame:
        """A row for each eigenvalue, in their order, with rates in the time unit of `dt`."""
        return eigenvalue_table(self.koopman, self.training.tolerance)

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back exactly."""
        write_store(path, self.to_dataset(), "model", seed=self.seed)

    def to_dataset(self) -> xr.Dataset:
        trained = TrainedDictionary(self.koopman.functions, self.history)
        steps = (trained, self.koopman, self.forecaster, self.claims)
        parts = [step.to_dataset() for step in steps if step]
        merged = xr.merge(parts, compat="override", combine_attrs="drop_conflicts")
        return merged.assign_attrs(training=self.training.plain())

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, dictionary: Any = None) -> "Model":
        return cls(
            Koopman.from_dataset(dataset, dictionary),
            Forecaster.from_dataset(dataset),
            Exponents.from_dataset(dataset),
            TrainedDictionary.from_dataset(dataset, dictionary).history,
            Training(**dataset.attrs["training"]),
            dataset.attrs["seed"],
        )

    @property
    def known_claims(self) -> Exponents:
        """For a model of version 0.1 or 0.2, those of its exact eigenpairs."""
        return self.claims or Exponents.of(distinct(exact_eigenpairs(self.koopman)))

    def _rates(self) -> pd.DataFrame:
        return self.known_claims.table(self.dt, self.layout.unit)

    def _lines(self) -> list[str]:
        test = self.confirmation
        tested = f"{test.confirmed.sum()} confirmed" if test else "not tested over several steps"
        counts = f"{len(self.eigenvalues)} eigenpairs, {self.trusted.sum()} trusted, {tested}"
        failures = describe_failures(self.known_claims, self.dt, self.layout)
        noise = describe_noise(self.forecaster.step)
        return [f"Model({counts})", *describe_rates(self._rates()), *noise, *failures]
