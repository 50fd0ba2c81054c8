"""How a fitted model forecasts: by a network, by its dictionary or by a linear model."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from koopspec.forecasting.novelty import Novelty
from koopspec.forecasting.runs import Runner, StepModelRunner, free_run, is_within_range
from koopspec.forecasting.skill import Skill
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import Periods, angles_within, recover
from koopspec.stores.variables import result_of, variables_of

FALLBACK_DISTANCE = 0.5
"""A run or its input has left the data once it is outside their range by this fraction of it."""


@dataclass(frozen=True, eq=False)
class DictionaryRunner:
    """The `Runner` that advances Ψ by K, and reads each state out of it."""

    koopman: Koopman
    stride: int
    """The steps after which Ψ is evaluated afresh at the forecast state. With 0 it never is."""

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> Iterator[np.ndarray]:
        layout = self.koopman.layout
        for step, inputs in enumerate(driving.swapaxes(0, 1)):
            if step == 0 or (self.stride > 0 and step % self.stride == 0):
                psi = self._lift(states)
            embedded, psi = self._advance(psi, inputs)
            recovered = recover(embedded[:, None], states, self.koopman.periods)[:, 0]
            states = layout.advance(states, recovered[:, : layout.fresh], inputs)
            yield states

    def _lift(self, states: np.ndarray) -> np.ndarray:
        """Return Ψ, with NaN for the runs that overflowed. The dictionary never sees those."""
        is_finite = np.isfinite(states).all(axis=1, keepdims=True)
        return np.where(is_finite, self.koopman.functions(np.where(is_finite, states, 0)), np.nan)

    def _advance(self, psi: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the next states, with angles as cosines and sines, and the next Ψ."""
        readout = self.koopman.readout
        effect = self.koopman.functions.effect
        embedded = psi @ readout.matrix + readout.offset
        next_psi = psi @ self.koopman.matrix
        if effect:
            embedded = embedded + effect.terms(psi, inputs) @ readout.driven
            next_psi = next_psi + effect(psi, inputs)
        return embedded.real, next_psi


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The way to forecast that won the validation, with its measured errors.

    The stores of versions 0.1 and 0.2 lack `skill` and `novelty`, and format 1 lacks `fallback`.
    """

    step: StepModel | None
    """The network or the linear model, or None if the dictionary forecasts."""
    stride: int
    """The steps after which a `DictionaryRunner` lifts its own forecast afresh."""
    fallback: StepModel | None = None
    """The linear model that takes over from a run which leaves the fitted data."""
    skill: Skill | None = None
    novelty: Novelty | None = None
    tried_network: bool = False
    """Whether a network competed. If the linear model won, the system is then about linear."""

    @property
    def method(self) -> str:
        """What takes the steps: "network", "linear model" or "dictionary"."""
        if not self.step:
            return "dictionary"
        return "network" if self.step.has_network else "linear model"

    def runner(self, koopman: Koopman) -> Runner:
        """Return the runner of the chosen method, which never falls back."""
        if self.step:
            return StepModelRunner(koopman.layout, self.step)
        return DictionaryRunner(koopman, self.stride)

    def run(
        self, koopman: Koopman, states: np.ndarray, driving: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the forecast samples (n, steps, width), and a mask (n, steps) of the fallback's.

        `driving` (n, steps, ·) holds the inputs of each step. The fallback is a linear model: from
        the step at which a run or its input leaves the range of the fitted data, its samples are
        those of the fallback's run from the same start.
        """
        layout = koopman.layout
        path = free_run(self.runner(koopman), states, driving, layout.width)
        if not (self.fallback and self.skill):  # Models from older stores lack them.
            return path, np.zeros(path.shape[:2], bool)

        low, high = self.skill.ranges
        angles = angles_within(koopman.periods, layout.width)
        # A step has `lag` sets of inputs, side by side, and all of them must be in range.
        is_inside = np.ones(path.shape[:2], bool)
        for inputs in np.split(driving, layout.lag, axis=2):
            samples_and_inputs = np.dstack([path, inputs])
            is_inside &= is_within_range(samples_and_inputs, low, high, FALLBACK_DISTANCE, angles)
        has_left = np.logical_or.accumulate(~is_inside, axis=1)
        strays = has_left[:, -1]
        if strays.any():
            runner = StepModelRunner(layout, self.fallback)
            linear_path = free_run(runner, states[strays], driving[strays], layout.width)
            path[strays] = np.where(has_left[strays, :, None], linear_path, path[strays])
        return path, has_left

    def margins(self, periods: Periods, states: np.ndarray, steps: int) -> np.ndarray:
        """Return the bands' half-widths from these starts, as (n, steps, width), or one NaN."""
        if not (self.skill and self.novelty):
            return np.array(np.nan)
        return self.skill.margins_for(steps, self.novelty.factors(states, periods, steps))

    def to_dataset(self) -> xr.Dataset:
        """Return all the fields as a Dataset, without those that are None."""
        variables = variables_of("skill", self.skill) | variables_of("novelty", self.novelty)
        if self.step:
            variables |= self.step.variables("step")
        if self.fallback:
            variables |= self.fallback.variables("fallback")
        attributes = {"stride": self.stride, "tried_network": self.tried_network}
        return xr.Dataset(variables, attrs=attributes)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Forecaster":
        """Return the forecaster that this or an earlier version stored."""
        return cls(
            step=StepModel.from_dataset(dataset, "step"),
            stride=dataset.attrs.get("stride", 1),
            fallback=StepModel.from_dataset(dataset, "fallback"),
            skill=result_of(Skill, "skill", dataset),
            novelty=result_of(Novelty, "novelty", dataset),
            tried_network=dataset.attrs.get("tried_network", False),
        )
