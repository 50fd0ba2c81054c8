"""How a model forecasts: by its network, its dictionary or a linear model, whichever is best."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import count

import numpy as np
import xarray as xr

from koopspec.forecasting.drift import level_follower
from koopspec.forecasting.novelty import Novelty
from koopspec.forecasting.regression import LeastSquares, stabilised
from koopspec.forecasting.runs import ByStepModel, Runner, Trials, free_run, sample_scaler
from koopspec.forecasting.skill import Skill, measure_skill, ranges_of
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import MARGIN, Validation
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import Periods, angles_within, recover
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.variables import result_of, variables_of

STRIDES = (1, 2, 4, 8, 0)
OUTSIDE = 0.5
"""How far outside the fitted range, as a share of it, a run or its input has left the data."""


@dataclass(frozen=True, eq=False)
class ByDictionary:
    """K carries Ψ on, and the forecast is lifted afresh each `stride` steps, or with 0 never."""

    koopman: Koopman
    stride: int

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> Iterator[np.ndarray]:
        koopman = self.koopman
        readout, effect, layout = koopman.readout, koopman.functions.effect, koopman.layout
        for step, inputs in zip(count(), driving.swapaxes(0, 1)):
            if step % (self.stride or np.inf) == 0:
                sound = np.isfinite(states).all(axis=1, keepdims=True)
                lifted = np.where(sound, koopman.functions(np.where(sound, states, 0)), np.nan)
            embedded, ahead = lifted @ readout.matrix + readout.offset, lifted @ koopman.matrix
            if effect:
                embedded = embedded + effect.terms(lifted, inputs) @ readout.driven
                ahead = ahead + effect(lifted, inputs)
            fresh = recover(embedded.real[:, None], states, koopman.periods)[:, 0, : layout.fresh]
            lifted = ahead
            yield (states := layout.advance(states, fresh, inputs))


@dataclass(frozen=True, eq=False)
class Forecaster:
    """The stores of versions 0.1 and 0.2 lack `skill` and `novelty`, and format 1 `fallback`."""

    step: StepModel | None
    """The network or the linear model, unless the dictionary forecasts."""
    stride: int
    """How often the dictionary lifts its own forecast afresh."""
    fallback: StepModel | None = None
    """The linear model that takes over from a run which leaves the fitted data."""
    skill: Skill | None = None
    novelty: Novelty | None = None
    tried_network: bool = False
    """Whether a network competed. If the linear model won, the system is then about linear."""

    @property
    def method(self) -> str:
        if not self.step:
            return "dictionary"
        return "network" if self.step.matrices[1:] else "linear model"

    def runner(self, koopman: Koopman) -> Runner:
        if self.step:
            return ByStepModel(koopman.layout, self.step)
        return ByDictionary(koopman, self.stride)

    def run(
        self, koopman: Koopman, states: np.ndarray, driving: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The samples (n, steps, width), and for each step whether it is the fallback's."""
        layout = koopman.layout
        path = free_run(self.runner(koopman), states, driving, layout.width)
        if not (self.fallback and self.skill):
            return path, np.zeros(path.shape[:2], bool)
        low, high = self.skill.ranges
        room = OUTSIDE * (high - low) + 1e-6 * np.abs(self.skill.ranges).max(axis=0) + 1e-12
        room[list(angles_within(koopman.periods, layout.width))] = np.inf
        both = np.dstack([path, driving[..., : layout.inputs]])
        inside = ((both >= low - room) & (both <= high + room)).all(axis=2)
        left = np.logical_or.accumulate(~inside, axis=1)
        if (rows := left[:, -1]).any():
            runner = ByStepModel(layout, self.fallback)
            linear = free_run(runner, states[rows], driving[rows], layout.width)
            path[rows] = np.where(left[rows, :, None], linear, path[rows])
        return path, left

    def margins(self, periods: Periods, states: np.ndarray, steps: int) -> np.ndarray:
        """Half the width of the bands from these starts, (n, steps, width); NaN without bands."""
        if not (self.skill and self.novelty):
            return np.array(np.nan)
        return self.skill.margins_for(steps, self.novelty.factors(states, periods, steps))

    def to_dataset(self) -> xr.Dataset:
        variables = variables_of("skill", self.skill) | variables_of("novelty", self.novelty)
        for prefix, step in (("step", self.step), ("fallback", self.fallback)):
            variables |= step.variables(prefix) if step else {}
        return xr.Dataset(
            variables, attrs={"stride": self.stride, "tried_network": self.tried_network}
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Forecaster":
        step, fallback = (StepModel.from_dataset(dataset, name) for name in ("step", "fallback"))
        measured = result_of(Skill, "skill", dataset), result_of(Novelty, "novelty", dataset)
        stride, tried = dataset.attrs.get("stride", 1), dataset.attrs.get("tried_network", False)
        return cls(step, stride, fallback, *measured, tried)


def fit_forecaster(
    koopman: Koopman, network: StepModel | None, train: Pairs, test: Pairs
) -> Forecaster:
    """The test part measures the forecast's errors, and has no say in how it is made."""
    periods, layout = koopman.periods, train.layout
    validation = Validation(train.take(np.flatnonzero(train.weights)), periods)
    form, stride = validation.best_linear(), _best_stride(koopman, train)
    linear = validation.regression.linear(*form)
    step, fallback = network, stabilised(linear, layout)
    if validation.possible:

        def linear_score(tamed: Callable[[StepModel], StepModel]) -> float:
            def by_fold(_: int, rest: LeastSquares) -> Runner:
                return ByStepModel(layout, tamed(rest.linear(*form)))

            return validation.score(ByStepModel(layout, tamed(linear)), by_fold)

        # A pole outside the unit circle is kept only where the data themselves grow.
        score = linear_score(partial(stabilised, layout=layout))
        raw = linear_score(lambda each: each)
        if raw < score - np.log(2):
            fallback, score = linear, raw
        elif follower := level_follower(validation, *form):
            # The dictionary and the network keep the fitted mean too, and must make up for that.
            fallback, score = follower.step, score - follower.gain
        # The dictionary was fitted on the runs that score it, which flatters it by about N/M.
        own = ByDictionary(koopman, stride)
        fittings = 2 if koopman.functions.dictionary.network else 1
        optimism = fittings * len(koopman.matrix) / len(train)
        optimism += np.log(2) if network else 0  # Only a clear lead outweighs a held-out score.
        options: list[tuple[float, StepModel | None]] = [(score - MARGIN, fallback)]
        # Its long runs are slow to make, and are not needed if it loses on the short ones.
        short = validation.held_out(lambda _, rest: ByStepModel(layout, rest.linear(*form)))
        if validation.held_out(lambda *_: own) + optimism < short:
            options.append((validation.score(own, lambda *_: own) + optimism, None))
        options += [(validation.of_network(network), network)] if network else []
        step = min(options, key=lambda option: option[0])[1]
    bare = Skill(np.empty((0, 0)), np.empty((3, 0)), ranges_of(train, periods))
    chosen = Forecaster(step, stride, fallback, bare, tried_network=network is not None)
    skill, novelty = measure_skill(
        lambda t: chosen.run(koopman, t.states, t.driving)[0], fallback, train, test, periods
    )
    return replace(chosen, skill=skill, novelty=novelty)


def _best_stride(koopman: Koopman, data: Pairs) -> int:
    """The mean of logarithms lets every lead count alike."""
    trials = Trials.of(data, koopman.periods, 100, 64)
    scaler = sample_scaler(data, koopman.periods)
    errors = [trials.errors(trials.run(ByDictionary(koopman, each)), scaler) for each in STRIDES]
    return STRIDES[int(np.argmin(np.log(np.add(errors, 1e-12)).mean(axis=1)))]
