"""A refined spectrum as plain arrays."""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from koopspec.attractors.step import Step
from koopspec.forecasting.runs import ByStepModel
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import Koopman
from koopspec.refined.search import Choice, Sample
from koopspec.refined.windows import Averages
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.stores.variables import array_of, result_of, variables_of

MOST_VALUES = 2_000_000


class Status(IntEnum):
    """Whether an angle is resolved, or why not. Stores hold these numbers."""

    RESOLVED = 0
    NO_SPECTRUM = 1
    STEP = 2
    NOISE = 3
    FEW_PAIRS = 4


@dataclass(frozen=True, eq=False)
class Certificate:
    """What the test part shows of the function at each angle."""

    residuals: np.ndarray
    uppers: np.ndarray
    overlaps: np.ndarray
    statuses: np.ndarray


@dataclass(frozen=True, eq=False)
class Refined:
    koopman: Koopman
    step_model: StepModel
    scaler: Scaler
    periods: Periods
    waves: np.ndarray
    choice: Choice
    certificate: Certificate
    curves: np.ndarray
    """The validation residuals, as (windows, angles), from the shortest window on."""
    starts: Sample
    """States of the data, from which spectral measures run and which pictures show."""
    tolerance: float
    is_stationary: bool

    @cached_property
    def averages(self) -> Averages:
        step = Step(ByStepModel(self.koopman.layout, self.step_model), self.scaler, self.periods)
        return Averages(step, self.waves, len(self.choice.steps))

    def eigenfunction(self, states: np.ndarray, angle: float) -> np.ndarray:
        """The function of the nearest angle of the grid, whose average turns at this very angle."""
        signed = float(np.angle(np.exp(1j * angle)))
        index = int(np.abs(self.averages.angles - abs(signed)).argmin())
        if length := int(self.choice.steps[index]):
            averages = self.averages.at_angle(states, length, abs(signed))
            values = averages @ self.choice.coefficients[index]
        else:
            values = self.koopman.functions(states) @ self.choice.vectors[index]
        return values if signed >= 0 else values.conj()

    def pseudospectrum(self, points: np.ndarray) -> np.ndarray:
        """The least held-out residual at each point, of the dictionary or of any chosen function.

        With d = φ(y) − z₀φ(x), the defect at z is d + (z₀ − z)φ(x).
        """
        own = pseudospectrum_of(self.koopman.factors["test"], points)
        certificate, eigenvalues = self.certificate, np.exp(1j * self.averages.angles)
        upper_half = np.ravel(np.real(points) + 1j * np.abs(np.imag(points)))
        least = []
        for block in np.array_split(
            upper_half, upper_half.size * eigenvalues.size // MOST_VALUES + 1
        ):
            shifts = eigenvalues - block[:, None]
            crossed = 2 * (shifts.conj() * certificate.overlaps).real
            least.append((certificate.residuals**2 + crossed + np.abs(shifts) ** 2).min(axis=1))
        return np.minimum(own, np.sqrt(np.concatenate(least).clip(0)).reshape(own.shape))

    def to_dataset(self) -> xr.Dataset:
        variables = self.step_model.variables("step")
        for name in ("scaler", "choice", "certificate", "starts"):
            variables |= variables_of(name, getattr(self, name))
        variables["waves"] = (("wave_row", "observable"), self.waves)
        variables["curves"] = (("window", "angle"), self.curves)
        about = {"tolerance": self.tolerance, "is_stationary": self.is_stationary}
        dataset = self.koopman.to_dataset().assign(variables)
        return dataset.assign_attrs(about, angles=list(self.periods.items()))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, dictionary: Any = None) -> "Refined":
        step_model = StepModel.from_dataset(dataset)
        assert step_model is not None
        return cls(
            Koopman.from_dataset(dataset, dictionary),
            step_model,
            result_of(Scaler, "scaler", dataset),
            dict(dataset.attrs["angles"]),
            array_of(dataset, "waves"),
            result_of(Choice, "choice", dataset),
            result_of(Certificate, "certificate", dataset),
            array_of(dataset, "curves"),
            result_of(Sample, "starts", dataset),
            dataset.attrs["tolerance"],
            dataset.attrs["is_stationary"],
        )
