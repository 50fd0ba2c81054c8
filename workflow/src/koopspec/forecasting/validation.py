"""Cross-validation by free runs, by which one way to forecast is chosen over another.

A score is a mean logarithm of forecast errors. Lower is better, and a difference of 0.1 between
two scores is a difference of about 10% between the errors.
"""

from collections.abc import Callable
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import Runner, StepModelRunner, Trials, sample_scaler
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import interleaved

STRETCHES_PER_FOLD = 4
"""Folds take turns along a record, so that each sees every stage of a transient."""
FEWEST_PAIRS = 8 * STRETCHES_PER_FOLD
"""With fewer, the four folds' stretches would not hold two pairs each."""
FEW_PAIRS = 2000
"""With fewer, each of four folds is left out in turn. With more, one of eight is enough."""
FOLD_RUNS = 100
"""The free runs within the folds that are left out, all together."""
FOLD_STEPS = 500
"""The most steps of such a run."""
LONG_RUNS = 24
"""The free runs over all the data, which are few because they are long."""
LONG_STEPS = 10_000
"""The most steps of such a run."""
ORDERS_TRIED = 12
"""The most numbers of delays that are tried for a linear model. They are spaced geometrically."""
NEGLIGIBLE_ERROR = 1e-9
"""An error, in standard deviations, that is rounding."""
TIE = 0.02
"""Scores this close count as equal, and the simpler choice wins."""
CLEAR_GAIN = 0.1
"""How much lower its score must be for a richer kind of model to be chosen."""

FoldRunner = Callable[[int, LeastSquares], Runner]
"""Takes a fold's place in `left_out` and the regression without that fold, and gives a runner."""


class LinearForm(NamedTuple):
    """The structure of a linear model, as the first arguments of `LeastSquares.linear`."""

    delays: int | None
    separate: bool


class Validation:
    """The folds of the training data, and the scores of forecasts on them.

    Args:
        data: The training pairs.
        periods: The period of each angle.
        thoroughly: Whether three folds of many pairs are left out in turn, in place of one. That
            suits models which are quick to fit.
        floor: Errors well under this, in standard deviations, all score alike.

    Attributes:
        folds: The fold of each pair.
        left_out: The folds that are left out in turn.
    """

    def __init__(
        self,
        data: Pairs,
        periods: Periods,
        thoroughly: bool = False,
        floor: float = NEGLIGIBLE_ERROR,
    ) -> None:
        self.data = data
        self.periods = periods
        self.layout = data.layout
        self.floor = floor
        self.scaler = sample_scaler(data, periods)
        if len(data) < FEW_PAIRS:
            self.folds = interleaved(data, 4, STRETCHES_PER_FOLD)
            self.left_out = [2, 3, 0, 1]
        else:
            self.folds = interleaved(data, 8, STRETCHES_PER_FOLD)
            self.left_out = [4, 1, 7] if thoroughly else [4]

    @property
    def is_possible(self) -> bool:
        """Whether the pairs are enough to validate on, with some of weight in every fold."""
        pairs_by_fold = np.bincount(self.folds, self.data.weights > 0)
        return len(self.data) >= FEWEST_PAIRS and bool(pairs_by_fold.all())

    @cached_property
    def regression(self) -> LeastSquares:
        """The regression on all the folds."""
        return LeastSquares(self.data, self.periods)

    def score_on(self, trials: Trials, runner: Runner) -> float:
        """Return the mean logarithm of the error, with equal weight on each doubling of lead."""
        errors = trials.errors(trials.run(runner), self.scaler)
        leads = np.arange(1, len(errors) + 1)
        return float(np.average(np.log(np.hypot(errors, self.floor)), weights=1 / leads))

    def held_out_score(self, fold_runner: FoldRunner) -> float:
        """Return the mean score, over the folds left out, of a model fitted without the fold."""
        scores = [
            self.score_on(trials, fold_runner(index, regression))
            for index, (regression, trials) in enumerate(self._splits)
        ]
        return float(np.mean(scores))

    def score(self, runner: Runner, fold_runner: FoldRunner) -> float:
        """Return the mean of the held-out score and of `runner`'s score on long runs.

        The long runs cross the data that were fitted, but they alone show a slow divergence.
        """
        return (self.held_out_score(fold_runner) + self.score_on(self._long_trials, runner)) / 2

    def network_score(self, step: StepModel) -> float:
        """Return the `score` of a step model that has a member for each fold in `left_out`."""
        return self.score(
            StepModelRunner(self.layout, step),
            lambda index, _: StepModelRunner(self.layout, step.member(index)),
        )

    def held_out_linear_score(self, form: LinearForm) -> float:
        """Return the held-out score of the linear model of this form."""
        return self.held_out_score(
            lambda _, regression: StepModelRunner(self.layout, regression.linear(*form))
        )

    def linear_scores(self) -> dict[LinearForm, float]:
        """Return the held-out score of each form of linear model that is worth trying."""
        layout = self.layout
        samples = np.geomspace(1, layout.delays + 1, ORDERS_TRIED).round().astype(int)
        delay_counts = np.unique(samples - 1).tolist()
        can_separate = layout.width > 1 and layout.delays > 0 and not self.periods
        separations = [False, True] if can_separate else [False]
        forms = [LinearForm(*choices) for choices in product(delay_counts, separations)]
        return {form: self.held_out_linear_score(form) for form in forms}

    def best_linear_form(self) -> LinearForm:
        """Return the form that scores best, or the full model if there is no way to choose.

        Separate columns need fewer coefficients, which hold better when the data drift. So they are
        preferred unless joint columns are clearly better.
        """
        if not (self.is_possible and self.layout.delays):
            return LinearForm(delays=None, separate=False)
        scores = self.linear_scores()
        best = min(scores, key=lambda form: scores[form])
        separate = LinearForm(best.delays, separate=True)
        if separate in scores and scores[separate] < scores[best] + CLEAR_GAIN:
            return separate
        return best

    @cached_property
    def _splits(self) -> list[tuple[LeastSquares, Trials]]:
        """For each fold that is left out, the regression on the others and the trials within it."""
        runs = FOLD_RUNS // len(self.left_out)
        splits = []
        for fold in self.left_out:
            fitted = self.data.take(np.flatnonzero(self.folds != fold))
            held_out = self.data.take(np.flatnonzero(self.folds == fold))
            regression = LeastSquares(fitted, self.periods)
            splits.append((regression, Trials.of(held_out, self.periods, runs, FOLD_STEPS)))
        return splits

    @cached_property
    def _long_trials(self) -> Trials:
        return Trials.of(self.data, self.periods, LONG_RUNS, LONG_STEPS, whole=True)
