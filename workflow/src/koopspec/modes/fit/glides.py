"""A cycle's smooth changes of amplitude and frequency, as one complex spline in its exponent."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import BSpline

GRID_POINTS = 400
"""The times at which a glide is summarised or drawn: over ten for each coefficient it may have."""

CUBIC = 3
"""The spline's degree, unless it has too few coefficients for that."""


@dataclass(frozen=True, eq=False)
class Glide:
    """The spline g(t) = log(envelope) + i·(the phase's lead on a steady phase).

    Its knots are evenly spaced over the window. Outside the window it follows its tangent.
    """

    window: tuple[float, float]
    """The first and the last time at which the cycle is clear of the noise."""
    coefficients: np.ndarray
    """The complex B-spline coefficients."""

    def __call__(self, times: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Return g at these times, or with `derivative=1` its slope."""
        spline = self._spline(self.coefficients)
        nearest_inside = np.clip(times, *self.window)
        if derivative:
            return spline(nearest_inside, derivative)
        return spline(nearest_inside) + (times - nearest_inside) * spline(nearest_inside, 1)

    def basis(self, times: np.ndarray) -> np.ndarray:
        """Return the matrix (times, coefficients) that turns the coefficients into g."""
        splines = self._spline(np.eye(len(self.coefficients)))
        nearest_inside = np.clip(times, *self.window)
        overshoot = times - nearest_inside
        return splines(nearest_inside) + overshoot[:, None] * splines(nearest_inside, 1)

    @property
    def times(self) -> np.ndarray:
        """Return an even grid over the window."""
        return np.linspace(*self.window, GRID_POINTS)

    def normalised(self) -> "Glide":
        """Return the glide whose envelope has the same shape, and peaks at 1."""
        # B-splines sum to 1, so a shift of every coefficient shifts g by as much.
        return replace(self, coefficients=self.coefficients - self(self.times).real.max())

    def _spline(self, coefficients: np.ndarray) -> BSpline:
        """Return the clamped B-spline on the window with these coefficients."""
        degree = min(CUBIC, len(coefficients) - 1)
        knots = np.linspace(*self.window, len(coefficients) - degree + 1)
        return BSpline(np.pad(knots, degree, "edge"), coefficients, degree)
