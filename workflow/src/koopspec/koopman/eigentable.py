"""`Model.table`: a row for each eigenvalue of K, with all that held-out data say of it."""

import numpy as np
import pandas as pd

from koopspec.koopman.operator import Koopman


@np.errstate(divide="ignore", invalid="ignore")
def eigenvalue_table(koopman: Koopman, tolerance: float) -> pd.DataFrame:
    values, dt, test = koopman.eigenvalues, koopman.dt, koopman.confirmation
    angles = np.where(np.abs(np.angle(values)) < 1e-12, 0.0, np.angle(values))
    # The periods within the disc that the residual's bound draws about λ.
    sines = koopman.residual_upper / np.abs(values)
    slack = np.where(sines < 1, np.arcsin(sines), np.pi)
    low, high = 2 * np.pi * dt / np.clip([abs(angles) + slack, abs(angles) - slack], 0, np.pi)
    rate, turn = test.margins / dt if test else np.full((2, len(values)), np.nan)
    squares = koopman.squared_errors
    frequency = angles / (2 * np.pi * dt)
    return pd.DataFrame(
        {
            "real": values.real,
            "imag": values.imag,
            "frequency": frequency,
            "period": 1 / np.abs(frequency),
            "growth_rate": np.log(np.abs(values)) / dt,
            "residual": koopman.residuals,
            "residual_upper": koopman.residual_upper,
            "trusted": koopman.residual_upper < tolerance,
            "variance_share": koopman.variance_share,
            "period_low": low,
            "period_high": np.where(angles == 0, np.inf, high),
            "confirmed": test.confirmed if test else pd.array([pd.NA] * len(values), "boolean"),
            "frequency_error": turn / (2 * np.pi),
            "growth_rate_error": rate,
            "eigenpair_error": np.sqrt(squares),
            "dynamics_variance": koopman.residuals**2 - squares,
        }
    )
