"""Free runs within the training data, by which one way to forecast is chosen over another."""

from collections.abc import Callable
from functools import cached_property, partial
from itertools import product

import numpy as np

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import ByStepModel, Runner, Trials, sample_scaler
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import interleaved

ROUNDS = 4
"""How many stretches of a record each fold has."""
FEW_PAIRS = 2000
"""With fewer, every fold is left out in turn; with more, one of eight is enough."""
RUNS, FOLD_STEPS, WHOLE_RUNS, WHOLE_STEPS = 100, 500, 24, 10_000
NEGLIGIBLE = 1e-9
"""An error, in standard deviations, that is rounding."""
TIE, MARGIN = 0.02, 0.1
"""The shares by which errors must be lower, for more delays and for a richer kind of model."""


class Validation:
    """What is quick to fit may be judged `thoroughly`, on three folds in place of one.

    Errors well under `floor` all score alike.
    """

    def __init__(
        self, data: Pairs, periods: Periods, thoroughly: bool = False, floor: float = NEGLIGIBLE
    ) -> None:
        self.floor = floor
        self.data, self.periods, self.layout = data, periods, data.layout
        few = len(data) < FEW_PAIRS
        self.folds = interleaved(data, 4 if few else 8, ROUNDS)
        self.left_out = [2, 3, 0, 1] if few else [4, 1, 7] if thoroughly else [4]
        self.scaler = sample_scaler(data, periods)

    @property
    def possible(self) -> bool:
        weights = np.bincount(self.folds, self.data.weights > 0)
        return len(self.data) >= 8 * ROUNDS and bool(weights.all())

    @cached_property
    def regression(self) -> LeastSquares:
        return LeastSquares(self.data, self.periods)

    @cached_property
    def _held(self) -> list[tuple[LeastSquares, Trials]]:
        """For each fold that is left out, the regression on the others and the runs within it."""
        sides = (
            [self.data.take(np.flatnonzero(each)) for each in (self.folds != f, self.folds == f)]
            for f in self.left_out
        )
        runs = RUNS // len(self.left_out)
        return [
            (LeastSquares(rest, self.periods), Trials.of(own, self.periods, runs, FOLD_STEPS))
            for rest, own in sides
        ]

    @cached_property
    def _whole(self) -> Trials:
        return Trials.of(self.data, self.periods, WHOLE_RUNS, WHOLE_STEPS, whole=True)

    def held_out(self, runner: Callable[[int, LeastSquares], Runner]) -> float:
        """The score of what is fitted without a fold, on the runs within it. Lower is better."""
        scores = [
            self.score_on(trials, runner(j, rest)) for j, (rest, trials) in enumerate(self._held)
        ]
        return float(np.mean(scores))

    def score(self, runner: Runner, by_fold: Callable[[int, LeastSquares], Runner]) -> float:
        """With runs as long as the record too, which alone show a slow divergence."""
        return (self.held_out(by_fold) + self.score_on(self._whole, runner)) / 2

    def of_network(self, step: StepModel) -> float:
        runner = partial(ByStepModel, self.layout)
        return self.score(runner(step), lambda index, _: runner(step.member(index)))

    def linear_scores(self) -> dict[tuple[int, bool], float]:
        """By the number of delays, and by whether each column is forecast from its own past."""
        layout = self.layout
        orders = np.unique(np.geomspace(1, layout.delays + 1, 12).round().astype(int) - 1).tolist()
        kinds = [False, True][: 1 + (layout.width > 1 and layout.delays > 0 and not self.periods)]
        return {
            form: self.held_out(lambda _, rest, form=form: ByStepModel(layout, rest.linear(*form)))  # type: ignore[misc]
            for form in product(orders, kinds)
        }

    def best_linear(self) -> tuple[int | None, bool]:
        if not (self.possible and self.layout.delays):
            return None, False
        scores = self.linear_scores()
        best = min(scores, key=scores.__getitem__)
        own = (best[0], True)  # It has fewer coefficients, and so holds better when data drift.
        return own if scores.get(own, np.inf) < scores[best] + MARGIN else best

    def score_on(self, trials: Trials, runner: Runner) -> float:
        """The mean logarithm of the error, in which each doubling of the lead counts alike."""
        errors = trials.errors(trials.run(runner), self.scaler)
        leads = np.arange(1, len(errors) + 1)
        return float(np.average(np.log(np.hypot(errors, self.floor)), weights=1 / leads))
