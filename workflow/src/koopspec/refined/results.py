"""A refined spectrum as plain arrays."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from koopspec.attractors.step import Step
from koopspec.forecasting.runs import StepModelRunner
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import Koopman
from koopspec.refined.samples import Sample
from koopspec.refined.search import ChosenFunctions
from koopspec.refined.windows import WindowedAverages
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.stores.variables import array_of, result_of, variables_of

MOST_VALUES = 2_000_000
"""The residuals, of each function at each point, that are held at once."""


class Status(IntEnum):
    """Whether an angle is resolved, or why not. Stores hold these numbers."""

    RESOLVED = 0
    """The upper bound of the held-out residual is under the tolerance."""
    NO_SPECTRUM = 1
    """The residual would be as large with a perfect step."""
    STEP_ERROR = 2
    """The learned step is too inexact for a longer window."""
    NOISE = 3
    """The residual is no more than random errors of one step could give."""
    FEW_PAIRS = 4
    """The residual is under the tolerance, but its upper bound is not."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """The held-out test of each angle's function. The fields' names are those in the store."""

    residuals: np.ndarray
    uppers: np.ndarray
    """Upper bounds on the residuals, which hold at all the angles at once."""
    overlaps: np.ndarray
    """⟨φ(x), φ(y) − zφ(x)⟩ / ‖φ(x)‖², at the function's own z."""
    statuses: np.ndarray
    """The number of each angle's `Status`."""


@dataclass(frozen=True, eq=False)
class Refined:
    """An approximate eigenfunction at each angle of a grid on [0, π], with its held-out test."""

    koopman: Koopman
    step_model: StepModel
    """The step along which the observables are averaged."""
    scaler: Scaler
    periods: Periods
    waves: np.ndarray
    """The observables, as `random_waves` returns them."""
    choice: ChosenFunctions
    certificate: Certificate
    curves: np.ndarray
    """The validation residuals, as (windows, angles), from the shortest window on."""
    starts: Sample
    """States of the data, from which spectral measures run and which pictures show."""
    tolerance: float
    is_stationary: bool
    """Whether the data look stationary, so that a small residual shows spectrum nearby."""

    @cached_property
    def averages(self) -> WindowedAverages:
        step = Step(
            StepModelRunner(self.koopman.layout, self.step_model), self.scaler, self.periods
        )
        return WindowedAverages(step, self.waves, len(self.choice.steps))

    def eigenfunction(self, states: np.ndarray, angle: float) -> np.ndarray:
        """Return the approximate eigenfunction for exp(i·angle), at states (M, d).

        It has the window and the coefficients of the nearest angle of the grid, but is averaged at
        this very angle. That of a negative angle is the conjugate of the positive one's.
        """
        wrapped = float(np.angle(np.exp(1j * angle)))
        nearest = int(np.abs(self.averages.angles - abs(wrapped)).argmin())
        window_length = int(self.choice.steps[nearest])
        if window_length:
            averages = self.averages.at_angle(states, window_length, abs(wrapped))
            values = averages @ self.choice.coefficients[nearest]
        else:
            values = self.koopman.functions(states) @ self.choice.vectors[nearest]
        return values if wrapped >= 0 else values.conj()

    def pseudospectrum(self, points: np.ndarray) -> np.ndarray:
        """Return the least held-out residual at each point, of the dictionary or a chosen function.

        If a function has the defect d = φ(y) − z₀φ(x) at its own z₀, its defect at z is
        d + (z₀ − z)φ(x). So its residual and its overlap give its residual everywhere.
        """
        of_dictionary = pseudospectrum_of(self.koopman.factors["test"], points)
        certificate = self.certificate
        eigenvalues = self.averages.eigenvalues
        upper_half = np.ravel(np.real(points) + 1j * np.abs(np.imag(points)))
        block_count = upper_half.size * eigenvalues.size // MOST_VALUES + 1
        least_squares = []
        for block in np.array_split(upper_half, block_count):
            shifts = eigenvalues - block[:, None]
            cross_terms = 2 * (shifts.conj() * certificate.overlaps).real
            squares = certificate.residuals**2 + cross_terms + np.abs(shifts) ** 2
            least_squares.append(squares.min(axis=1))
        of_chosen = np.sqrt(np.concatenate(least_squares).clip(0))
        return np.minimum(of_dictionary, of_chosen.reshape(of_dictionary.shape))

    def to_dataset(self) -> xr.Dataset:
        """Return the operator's Dataset, with the refinement added."""
        variables = {
            **self.step_model.variables("step"),
            **variables_of("scaler", self.scaler),
            **variables_of("choice", self.choice),
            **variables_of("certificate", self.certificate),
            **variables_of("starts", self.starts),
            "waves": (("wave_row", "observable"), self.waves),
            "curves": (("window", "angle"), self.curves),
        }
        attributes = {
            "tolerance": self.tolerance,
            "is_stationary": self.is_stationary,
            "angles": list(self.periods.items()),
        }
        return self.koopman.to_dataset().assign(variables).assign_attrs(attributes)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, dictionary: Any = None) -> "Refined":
        """Undo `to_dataset`. `dictionary` is passed on to `Koopman.from_dataset`."""
        step_model = StepModel.from_dataset(dataset)
        assert step_model is not None
        return cls(
            koopman=Koopman.from_dataset(dataset, dictionary),
            step_model=step_model,
            scaler=result_of(Scaler, "scaler", dataset),
            periods=dict(dataset.attrs["angles"]),
            waves=array_of(dataset, "waves"),
            choice=result_of(ChosenFunctions, "choice", dataset),
            certificate=result_of(Certificate, "certificate", dataset),
            curves=array_of(dataset, "curves"),
            starts=result_of(Sample, "starts", dataset),
            tolerance=dataset.attrs["tolerance"],
            is_stationary=dataset.attrs["is_stationary"],
        )
