"""A cycle's smooth envelope and gliding period, as one complex spline in its exponent."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

POINTS = 400
"""The times at which a glide is summed up."""


@dataclass(frozen=True, eq=False)
class Glide:
    """g(t): the logarithm of the envelope, plus i times the phase's lead on a steady one.

    Its knots are even over the window in which the cycle is clear, and it is straight beyond.
    """

    window: tuple[float, float]
    coefficients: np.ndarray

    def __call__(self, t: np.ndarray, derivative: int = 0) -> np.ndarray:
        spline, inside = self._spline(self.coefficients), np.clip(t, *self.window)
        return spline(inside, derivative) + (0 if derivative else (t - inside) * spline(inside, 1))

    def basis(self, t: np.ndarray) -> np.ndarray:
        """(times, coefficients)"""
        spline, inside = self._spline(np.eye(len(self.coefficients))), np.clip(t, *self.window)
        return spline(inside) + (t - inside)[:, None] * spline(inside, 1)

    @property
    def times(self) -> np.ndarray:
        return np.linspace(*self.window, POINTS)

    def normalised(self) -> "Glide":
        """With an envelope that peaks at 1."""
        return replace(self, coefficients=self.coefficients - self(self.times).real.max())

    def _spline(self, coefficients: np.ndarray) -> BSpline:
        degree = min(3, len(coefficients) - 1)
        knots = np.linspace(*self.window, len(coefficients) - degree + 1)
        return BSpline(np.pad(knots, degree, "edge"), coefficients, degree)
