"""Decide whether a run goes round a closed curve, and fit that curve as a function of phase."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from koopspec.attractors.averages import strongest_frequency
from koopspec.attractors.step import Step
from koopspec.snapshots.angles import embed, recover, wrap

CLOSING_TOLERANCE = 0.01
"""How far a run's states may lie from one closed curve, as a fraction of its RMS size."""
MOST_LOOPS = 12
"""The loops after which an orbit may close, as those of a doubled period or a burst do."""
MOST_HARMONICS = 128
"""The highest harmonic in a curve's Fourier series."""
SAMPLES_PER_HARMONIC = 6
"""The states that each harmonic needs, which is three for each of its two coefficients."""
CURVATURE_PENALTY = 1e-12
"""The weight of a curve's mean squared second derivative, beside its mean squared misfit."""
RIDGE = 1e-14
"""The weight of its mean square, which keeps the equations solvable."""
TABLE_POINTS = 4096
"""The evenly spread phases at which a cycle's curves are tabulated."""


def closing_frequency(features: np.ndarray, tolerance: float = CLOSING_TOLERANCE) -> float | None:
    """Return the frequency at which a run (steps, ·) goes round one closed curve, or None.

    The candidates are the strongest frequency and its subharmonics. Sorted by the right one's
    phase, the states jump least, and each lies between its two neighbours.
    """
    candidates = strongest_frequency(features) / np.arange(1, MOST_LOOPS + 1)
    phases = np.outer(candidates, np.arange(len(features))) % (2 * np.pi)
    orders = np.argsort(phases, axis=1)
    squared_jumps = [np.sum(np.diff(features[order], axis=0) ** 2) for order in orders]
    best = int(np.argmin(squared_jumps))

    curve = features[orders[best]]
    gaps = np.diff(phases[best, orders[best]])[:, None] + 1e-300
    interpolated = curve[:-2] + gaps[:-1] / (gaps[:-1] + gaps[1:]) * (curve[2:] - curve[:-2])
    squared_error = np.mean((curve[1:-1] - interpolated) ** 2) / curve.var(axis=0).mean()
    return float(candidates[best]) if squared_error < tolerance**2 else None


class FourierSeries:
    """Fits periodic curves to values at the phases of a run.

    A slight penalty on curvature fills the gaps where the run repeats only a few phases, as it
    does if the period is a whole number of steps.
    """

    def __init__(self, phases: np.ndarray) -> None:
        self._highest = min(MOST_HARMONICS, len(phases) // SAMPLES_PER_HARMONIC)
        harmonics = np.arange(-self._highest, self._highest + 1)
        design = np.exp(1j * np.outer(phases, harmonics))
        penalty = np.diag(CURVATURE_PENALTY * harmonics**4.0 + RIDGE)
        gram = design.conj().T @ design / len(phases) + penalty
        self._solver = np.linalg.solve(gram, design.conj().T / len(phases))

    def __call__(self, values: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return the curve through `values` (steps, ·), at these other phases."""
        coefficients = self._solver @ values
        z = np.exp(1j * phases)[:, None]
        # The series Σ cₖ·zᵏ, with k from −n to n, is a polynomial in z divided by zⁿ.
        return (polyval(z, coefficients, tensor=False) / z**self._highest).real


class ClosedCurve:
    """The closed curve that a run (steps, d) goes round, as a function of the run's phase."""

    def __init__(self, step: Step, run: np.ndarray, frequency: float) -> None:
        self.periods = step.periods
        self.start = run[:1]
        self.run_phases = frequency * np.arange(len(run))
        # The last third is for the adjoint, which runs backwards and first has to converge.
        self.fitted_steps = 2 * len(run) // 3
        self._embedded = embed(run[: self.fitted_steps], step.periods)
        self._series = FourierSeries(self.run_phases[: self.fitted_steps])
        # The table begins where the first coordinate peaks or, if it is an angle that winds, wraps.
        grid = 2 * np.pi * np.arange(TABLE_POINTS) / TABLE_POINTS
        self.table_phases = grid + grid[self(grid)[:, 0].argmax()]

    def __call__(self, phases: np.ndarray) -> np.ndarray:
        """Return the states on the curve at these phases, as (phases, d)."""
        embedded = self._series(self._embedded, phases)
        return wrap(recover(embedded[None], self.start, self.periods)[0], self.periods)

    def interpolate(self, values: np.ndarray, phases: np.ndarray) -> np.ndarray:
        """Return any other periodic quantity at these phases, from its `values` along the run."""
        return self._series(values[: self.fitted_steps], phases)
