"""One fitted dictionary, as figures and reports see it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from koopspec.model import Model

ROUNDING_ERROR = 1e-12
"""An eigenvalue with a smaller imaginary part is written as real."""


@dataclass(frozen=True, eq=False)
class Run:
    """A model that was judged on held-out data, and beside it the arrays that figures show.

    Both come from the same fit, except on SST: there figures show the paper's whole-period fit.
    """

    experiment: str
    name: str
    """The dictionary's name, such as "benchmark" or "trained"."""
    model: Model
    periodic: list[int]
    """The coordinates of the state that are angles."""
    scores: dict[str, float]
    """The run's measures, by their columns in runs.csv."""
    history: pd.DataFrame
    """A row for each epoch of training. A fixed dictionary has none."""
    eigenvalues: np.ndarray
    residuals: np.ndarray
    states: np.ndarray
    """(M, d): a sample of the training data."""
    eigenfunctions: np.ndarray
    """(M, eigenvalues): their values at those states."""
    example_run: np.ndarray
    """(4, steps): the truth, the forecast, a linear model's forecast, and the band's half-width."""
    measure: dict[str, np.ndarray]
    """For a conservative system: `measure_density`, and any `packets` and `packet_angles`."""
    state_errors: np.ndarray
    """(4, leads): the errors of `predict`, of persistence and of a linear model, and the bound."""

    @property
    def shows_model(self) -> bool:
        """Whether the figures' eigenvalues are those of `model`, so that its table applies."""
        return np.array_equal(self.eigenvalues, self.model.eigenvalues)

    def describe_pair(self, index: int) -> str:
        """Return the title of a panel that shows one eigenpair: its eigenvalue and residual."""
        eigenvalue = eigenvalue_text(self.eigenvalues[index])
        return f"λ = {eigenvalue}, residual {self.residuals[index]:.2g}"


def eigenvalue_text(value: complex, paired: bool = False) -> str:
    """Return an eigenvalue to four decimals. One that is `paired` with its conjugate gets a ±."""
    if abs(value.imag) <= ROUNDING_ERROR:
        return f"{value.real:.4f}"
    if paired:
        sign = "±"
    elif value.imag > 0:
        sign = "+"
    else:
        sign = "−"
    return f"{value.real:.4f} {sign} {abs(value.imag):.4f}i"
