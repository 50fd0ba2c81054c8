"""A fitted Koopman model."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.arrays import as_real
from koopspec.dictionaries.angles import recover
from koopspec.dictionaries.functions import Functions
from koopspec.errors import InputError, check_choice, check_count
from koopspec.io.store import damaged, read_store, write_store
from koopspec.limits import check_memory
from koopspec.models.confirmation import Confirmation
from koopspec.models.heldout import Residuals
from koopspec.models.ranking import ranked
from koopspec.models.readout import Readout
from koopspec.models.stored import fields_of, to_dataset
from koopspec.models.variance import squared_errors
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PAIRS_PER_FUNCTION = 3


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
        history: A row for each epoch of training.

    >>> import koopspec as ks
    >>> halving = ks.Snapshots.from_trajectories([x * 0.5 ** np.arange(9) for x in range(1, 21)])
    >>> model = ks.fit(halving, ks.Polynomials(2))
    >>> model.eigenvalues.real.round(6), model.predict([8.0], 2).ravel().round(6)
    (array([1.  , 0.5 , 0.25]), array([4., 2.]))
    """

    matrix: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    residuals: np.ndarray
    residual_upper: np.ndarray
    variance_share: np.ndarray
    dt: float
    delays: int
    training: Training
    seed: int
    history: pd.DataFrame
    _functions: Functions
    _readout: Readout
    _factors: Mapping[str, Factor]
    _probe: tuple[np.ndarray, np.ndarray] = field(repr=False)
    """A few states and their lifts, by which `load` knows a user's dictionary again."""

    _confirmation: Confirmation | None = None
    _shared_defects: np.ndarray | None = None
    _residual_sums: Residuals | None = None

    def __repr__(self) -> str:
        leading = self._leading()
        return self._headline() + f"\n{leading.to_string(index=False)}" * bool(len(leading))

    def _repr_html_(self) -> str:
        return f"<p>{self._headline()}</p>{self._leading().to_html(index=False)}"

    @property
    def trusted(self) -> np.ndarray:
        """Whether each residual's upper bound is under `training.tolerance`."""
        return self.residual_upper < self.training.tolerance

    @property
    def confirmation(self) -> Confirmation | None:
        """The test over several steps, lag by lag, or None if the model was not so tested."""
        return self._confirmation

    @property
    def splits_variance(self) -> bool:
        """Whether the test data had neighbours close enough to tell error from noise."""
        return self._shared_defects is not None

    @property
    def condition_number(self) -> float:
        """κ(W^½Ψx) on the training data."""
        return self._factors["train"].condition_number

    def lift(self, x: Any) -> np.ndarray:
        """Ψ(x), of shape (M, N), for states of shape (M, d)."""
        return self._functions(self._states(x))

    def eigenfunctions(self, x: Any) -> np.ndarray:
        """φ_j(x) = Ψ(x)·v_j, with a column for each eigenvalue."""
        return self.lift(x) @ self.eigenvectors

    def predict(self, x: Any, steps: int) -> np.ndarray:
        """The states 1 to `steps` steps after each of `x`, as (M, steps, d), in the data's units.

        Step n is read out of Ψ(x)·Kⁿ⁻¹, so the forecast is the one that the spectrum implies.
        """
        check_count("steps", steps)
        states, readout = self._states(x), self._readout
        shape = (len(states), steps, len(readout.offset))
        check_memory(16.0 * np.prod(shape, dtype=float), "This forecast", "ask for fewer steps")
        lifted, coefficients, path = self._functions(states), readout.matrix, np.empty(shape)
        for step in range(steps):
            path[:, step] = (lifted @ coefficients + readout.offset).real
            coefficients = self.matrix @ coefficients
        return recover(path, states, self._functions.dictionary.periods)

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
        shared = self._shared_defects if variance_aware else None
        return pseudospectrum_of(self._factors[part], points, shared)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the eigenvalues over the pseudospectrum of the test data, on `ax` or a new figure.

        Where the test part is too small to bound τ, that of the training data is drawn.
        """
        from koopspec.plotting.spectra import plot_model

        return plot_model(self, ax)

    @property
    def telling_part(self) -> str:
        """The test part, unless it has so few pairs for each function that τ reads far too low."""
        factor = self._factors["test"]
        return "test" if factor.pairs >= PAIRS_PER_FUNCTION * factor.size else "train"

    def judged(self, tolerance: float, confidence: float) -> "Model":
        """The same fit, with `trusted` decided by another tolerance and confidence."""
        training = replace(self.training, tolerance=tolerance, confidence=confidence)
        if confidence == self.training.confidence:
            return replace(self, training=training)
        if self._residual_sums is None:
            raise InputError("This model holds its bounds at one confidence only. Fit it again.")
        upper = self._residual_sums.upper(confidence, self.seed)
        return replace(self, training=training, residual_upper=upper)

    def table(self) -> pd.DataFrame:
        """A row for each eigenvalue, in their order, with rates in the time unit of `dt`."""
        angles = np.angle(self.eigenvalues)
        frequency = np.where(np.abs(angles) < 1e-12, 0.0, angles) / (2 * np.pi * self.dt)
        with np.errstate(divide="ignore"):
            period, growth_rate = 1 / np.abs(frequency), np.log(np.abs(self.eigenvalues)) / self.dt
        return pd.DataFrame(
            {
                "real": self.eigenvalues.real,
                "imag": self.eigenvalues.imag,
                "frequency": frequency,
                "period": period,
                "growth_rate": growth_rate,
                "residual": self.residuals,
                "residual_upper": self.residual_upper,
                "trusted": self.trusted,
                "variance_share": self.variance_share,
                **self._period_bounds(),
                **self._confirmed_columns(),
                **self._split_residuals(),
            }
        )

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back exactly."""
        write_store(path, to_dataset(self), "model", seed=self.seed)

    def _period_bounds(self) -> dict[str, np.ndarray]:
        """The periods within the disc that the residual's bound draws about λ."""
        angles, moduli = np.abs(np.angle(self.eigenvalues)), np.abs(self.eigenvalues)
        with np.errstate(divide="ignore", invalid="ignore"):
            sines = self.residual_upper / moduli
            slack = np.where(sines < 1, np.arcsin(sines), np.pi)
            low, high = 2 * np.pi * self.dt / np.clip([angles + slack, angles - slack], 0, np.pi)
        return {"period_low": low, "period_high": np.where(angles < 1e-12, np.inf, high)}

    def _confirmed_columns(self) -> dict[str, Any]:
        test, count = self._confirmation, len(self.eigenvalues)
        rate, turn = test.margins / self.dt if test else np.full((2, count), np.nan)
        return {
            "confirmed": test.confirmed if test else pd.array([pd.NA] * count, "boolean"),
            "frequency_error": turn / (2 * np.pi),
            "growth_rate_error": rate,
        }

    def _split_residuals(self) -> dict[str, np.ndarray]:
        """residual² = eigenpair_error² + dynamics_variance."""
        shared, test = self._shared_defects, self._factors["test"]
        squares = squared_errors(shared, test, self.eigenvectors, self.residuals)
        with np.errstate(invalid="ignore"):
            variance = self.residuals**2 - squares
        return {"eigenpair_error": np.sqrt(squares), "dynamics_variance": variance}

    def _headline(self) -> str:
        test = self._confirmation
        tested = f"{test.confirmed.sum()} confirmed" if test else "not tested over several steps"
        return f"Model({len(self.eigenvalues)} eigenpairs, {self.trusted.sum()} trusted, {tested})"

    def _leading(self) -> pd.DataFrame:
        rows = ranked(self.table())[:5]
        numbers = rows[["period", "growth_rate", "residual"]].map("{:.4g}".format)
        return numbers.join(rows[["trusted", "confirmed"]])

    def _states(self, x: Any) -> np.ndarray:
        states, dimension = as_real(x, "x"), self._functions.dimension
        if states.ndim < 2:
            states = states.reshape(-1, 1) if dimension == 1 else states.reshape(1, -1)
        if states.ndim != 2 or states.shape[1] != dimension or len(states) == 0:
            hint = f": the sample and {self.delays} before it, newest first" if self.delays else ""
            raise InputError(f"x must have shape (M, {dimension}){hint}. It has {states.shape}.")
        if not np.isfinite(states).all():
            raise InputError("x holds NaN or infinity. Drop those rows.")
        return np.ascontiguousarray(states)


def load(path: str | Path, dictionary: Any = None) -> Model:
    """Read a saved model.

    A store holds no code. If the model was fitted with your own function or module, pass that
    again as `dictionary` to lift and predict; a module's trained weights come from the store.

    Args:
        path: A Zarr store, from `Model.save`, `koopspec analyze` or `koopspec run`.
        dictionary: Your own function or module, if the model was fitted with one.

    >>> import tempfile, koopspec as ks
    >>> data = ks.Snapshots.from_trajectories(0.9 ** np.arange(50))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ks.fit(data, ks.Polynomials(1)).save(f"{folder}/model.zarr")
    ...     load(f"{folder}/model.zarr").eigenvalues.real.round(6)
    array([1. , 0.9])
    """
    dataset = read_store(path, "model")
    try:
        model = from_dataset(dataset, dictionary)
    except (KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if dictionary is not None:
        states, expected = model._probe
        found = model.lift(states)
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-5, 1e-8):
            raise InputError(f"This is not the dictionary that {path} was fitted with.")
    return model


def from_dataset(dataset: xr.Dataset, dictionary: Any = None) -> Model:
    return Model(**fields_of(dataset, dictionary))
