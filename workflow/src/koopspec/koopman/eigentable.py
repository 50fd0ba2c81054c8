"""`Model.table`: a row for each eigenvalue of K, with all that held-out data say of it."""

import numpy as np
import pandas as pd

from koopspec.koopman.operator import Koopman

NEGLIGIBLE_ANGLE = 1e-12
"""An eigenvalue's angle below this is rounding, and gives it no frequency."""


@np.errstate(divide="ignore", invalid="ignore")
def eigenvalue_table(koopman: Koopman, tolerance: float) -> pd.DataFrame:
    """Return a row for each eigenvalue, with frequencies and rates in the time unit of `dt`.

    An eigenpair is trusted if its residual's upper bound is under `tolerance`. The columns that
    come from the lag test are missing values if the model was not so tested.
    """
    eigenvalues = koopman.eigenvalues
    dt = koopman.dt
    angles = np.angle(eigenvalues)
    angles = np.where(np.abs(angles) < NEGLIGIBLE_ANGLE, 0.0, angles)
    frequencies = angles / (2 * np.pi * dt)
    period_low, period_high = _period_bounds(koopman, angles)
    # This is the part of each squared residual that is the eigenpair's own, and not noise.
    squared_errors = koopman.squared_errors

    if koopman.confirmation:
        confirmed = koopman.confirmation.confirmed
        growth_rate_error, angular_frequency_error = koopman.confirmation.margins / dt
    else:
        confirmed = pd.array([pd.NA] * len(eigenvalues), "boolean")
        growth_rate_error, angular_frequency_error = np.full((2, len(eigenvalues)), np.nan)

    return pd.DataFrame(
        {
            "real": eigenvalues.real,
            "imag": eigenvalues.imag,
            "frequency": frequencies,
            "period": 1 / np.abs(frequencies),
            "growth_rate": np.log(np.abs(eigenvalues)) / dt,
            "residual": koopman.residuals,
            "residual_upper": koopman.residual_upper,
            "trusted": koopman.residual_upper < tolerance,
            "variance_share": koopman.variance_share,
            "period_low": period_low,
            "period_high": period_high,
            "confirmed": confirmed,
            "frequency_error": angular_frequency_error / (2 * np.pi),
            "growth_rate_error": growth_rate_error,
            "eigenpair_error": np.sqrt(squared_errors),
            "dynamics_variance": koopman.residuals**2 - squared_errors,
        }
    )


def _period_bounds(koopman: Koopman, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shortest and the longest period in the disc of radius `residual_upper` about λ."""
    # Seen from 0, the disc spans this angle on either side of λ, or all angles if it holds 0.
    sines = koopman.residual_upper / np.abs(koopman.eigenvalues)
    half_angles = np.where(sines < 1, np.arcsin(sines), np.pi)
    largest_angles = np.clip(np.abs(angles) + half_angles, 0, np.pi)
    smallest_angles = np.clip(np.abs(angles) - half_angles, 0, np.pi)
    shortest = 2 * np.pi * koopman.dt / largest_angles
    longest = 2 * np.pi * koopman.dt / smallest_angles
    return shortest, np.where(angles == 0, np.inf, longest)
