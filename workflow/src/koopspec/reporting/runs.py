"""One fitted dictionary, as figures and reports see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.model import Model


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
    example_run: np.ndarray
    """Rows: the truth, the forecast, a linear model's, and the band's margin."""
    measure: dict[str, np.ndarray]
    """For a conservative system, a spectral measure and any wave packets."""
    state_errors: np.ndarray
    """Rows: `predict`, persistence, a linear model, and the bound."""

    @property
    def shows_model(self) -> bool:
        return np.array_equal(self.eigenvalues, self.model.eigenvalues)

    def describe_pair(self, index: int) -> str:
        return (
            f"λ = {eigenvalue_text(self.eigenvalues[index])}, residual {self.residuals[index]:.2g}"
        )


def eigenvalue_text(value: complex, paired: bool = False) -> str:
    sign = "±" if paired else "+" if value.imag > 0 else "−"
    imaginary = f" {sign} {abs(value.imag):.4f}i" if abs(value.imag) > 1e-12 else ""
    return f"{value.real:.4f}{imaginary}"
