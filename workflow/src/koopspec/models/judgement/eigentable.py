"""`Model.table`: a row for each eigenvalue of K, with all that held-out data say of it."""

import numpy as np
import pandas as pd

from koopspec.models.fitted import Fitted
from koopspec.models.judgement.variance import squared_errors


@np.errstate(divide="ignore", invalid="ignore")
def eigenvalue_table(model: Fitted) -> pd.DataFrame:
    values, dt, test = model.eigenvalues, model.dt, model._confirmation
    angles = np.where(np.abs(np.angle(values)) < 1e-12, 0.0, np.angle(values))
    # The periods within the disc that the residual's bound draws about λ.
    sines = model.residual_upper / np.abs(values)
    slack = np.where(sines < 1, np.arcsin(sines), np.pi)
    low, high = 2 * np.pi * dt / np.clip([abs(angles) + slack, abs(angles) - slack], 0, np.pi)
    rate, turn = test.margins / dt if test else np.full((2, len(values)), np.nan)
    squares = squared_errors(
        model._shared_defects, model._factors["test"], model.eigenvectors, model.residuals
    )
    frequency = angles / (2 * np.pi * dt)
    return pd.DataFrame(
        {
            "real": values.real,
            "imag": values.imag,
            "frequency": frequency,
            "period": 1 / np.abs(frequency),
            "growth_rate": np.log(np.abs(values)) / dt,
            "residual": model.residuals,
            "residual_upper": model.residual_upper,
            "trusted": model.residual_upper < model.training.tolerance,
            "variance_share": model.variance_share,
            "period_low": low,
            "period_high": np.where(angles == 0, np.inf, high),
            "confirmed": test.confirmed if test else pd.array([pd.NA] * len(values), "boolean"),
            "frequency_error": turn / (2 * np.pi),
            "growth_rate_error": rate,
            "eigenpair_error": np.sqrt(squares),
            "dynamics_variance": model.residuals**2 - squares,
        }
    )
