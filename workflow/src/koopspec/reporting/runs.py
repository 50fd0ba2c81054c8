"""One fitted dictionary, as figures and reports see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.models.model import Model


@dataclass(frozen=True, eq=False)
class Run:
    """`model` is judged on held-out data, and the arrays beside it are what figures show.

    They come from the same fit, except on SST: there figures show the paper's whole-period fit.
    """

    experiment: str
    name: str
    model: Model
    periodic: list[int]
    scores: dict[str, float]
    history: pd.DataFrame
    eigenvalues: np.ndarray
    residuals: np.ndarray
    states: np.ndarray
    eigenfunctions: np.ndarray
    example_forecast: np.ndarray
    """Rows: the model, persistence, a linear model, the truth."""
    state_errors: np.ndarray
    """Rows: the model, persistence, a linear model."""

    @property
    def shows_model(self) -> bool:
        return np.array_equal(self.eigenvalues, self.model.eigenvalues)

    def describe_pair(self, index: int, unit: str) -> str:
        what = describe_eigenvalue(self.eigenvalues[index], self.model.dt, unit)
        return f"residual {self.residuals[index]:.2g}, {what}"


def describe_eigenvalue(value: complex, dt: float, unit: str) -> str:
    if (angle := abs(np.angle(value))) > 1e-12:
        return f"period {2 * np.pi * dt / angle:.4g} {unit}".strip()
    if 0 < abs(value) < 1 - 1e-7:
        return f"decay time {-dt / np.log(abs(value)):.3g} {unit}".strip()
    return "no oscillation"
