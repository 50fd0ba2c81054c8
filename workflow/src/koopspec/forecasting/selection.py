"""Choose between the linear model, the dictionary and the network, by their validation scores."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from koopspec.forecasting.drift import level_follower
from koopspec.forecasting.forecaster import DictionaryRunner, Forecaster
from koopspec.forecasting.regression import LeastSquares, stabilised
from koopspec.forecasting.runs import Runner, StepModelRunner, Trials, sample_scaler
from koopspec.forecasting.skill import Skill, measure_skill, ranges_of
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import CLEAR_GAIN, LinearForm, Validation
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.pairs import Pairs

STRIDES = (1, 2, 4, 8, 0)
"""The strides of `DictionaryRunner` that are tried."""
STRIDE_RUNS = 100
"""The free runs on which they are compared."""
STRIDE_STEPS = 64
"""The most steps of such a run: several times the longest stride."""
HALF_THE_ERROR = np.log(2)
"""The difference between two scores, if one forecast has half the error of the other."""


class Candidate(NamedTuple):
    """A way to forecast and its score, for which lower is better."""

    step: StepModel | None
    """None stands for the dictionary."""
    score: float


def fit_forecaster(
    koopman: Koopman, network: StepModel | None, train: Pairs, test: Pairs
) -> Forecaster:
    """Return the way to forecast that does best within `train`, with its errors on `test`.

    The ways are a linear model, the Koopman matrix on its dictionary, and the network. The lowest
    score wins, which is a mean logarithm of forecast errors. The linear model is also the fallback,
    for runs that leave the data.

    The test part has no say in the choice. Where the pairs are too few to validate on, the network
    forecasts if there is one, and otherwise the dictionary.
    """
    periods = koopman.periods
    validation = Validation(train.take(np.flatnonzero(train.weights)), periods)
    form = validation.best_linear_form()
    stride = _best_stride(koopman, train)  # The dictionary is evaluated afresh after so many steps.
    if validation.is_possible:
        fallback, linear_score = _best_linear_model(validation, form)
        # The linear model has a head start, so that a richer one must be clearly better.
        candidates = [Candidate(fallback, linear_score - CLEAR_GAIN)]
        # The dictionary was fitted on the runs that score it, and is charged for that.
        optimism = _dictionary_optimism(koopman, len(train), has_rival=network is not None)
        score = _dictionary_score(validation, DictionaryRunner(koopman, stride), form, optimism)
        if score is not None:
            candidates.append(Candidate(None, score))  # None stands for the dictionary.
        if network:
            candidates.append(Candidate(network, validation.network_score(network)))
        step = min(candidates, key=lambda candidate: candidate.score).step
    else:
        fallback = stabilised(validation.regression.linear(*form), train.layout)
        step = network

    # The errors are measured on runs that fall back as a user's do, for which the ranges suffice.
    no_errors = np.empty((3, 0))  # The forecast, the linear model and the mean each have a row.
    ranges_only = Skill(np.empty((0, 0)), no_errors, ranges_of(train, periods))
    chosen = Forecaster(step, stride, fallback, ranges_only, tried_network=network is not None)

    def forecast(trials: Trials) -> np.ndarray:
        path, _ = chosen.run(koopman, trials.states, trials.driving)
        return path

    skill, novelty = measure_skill(forecast, fallback, train, test, periods)
    return replace(chosen, skill=skill, novelty=novelty)


def _best_linear_model(validation: Validation, form: LinearForm) -> tuple[StepModel, float]:
    """Return the linear model of this form, and its score, a mean logarithm of forecast errors.

    Its poles are drawn inside the unit circle, unless leaving them halves the error, as it does
    where the data themselves grow. It is differenced if the record's level drifts.
    """
    layout = validation.layout
    unconstrained = validation.regression.linear(*form)
    stable = stabilised(unconstrained, layout)

    def unconstrained_runner(_: int, regression: LeastSquares) -> Runner:
        return StepModelRunner(layout, regression.linear(*form))

    def stable_runner(_: int, regression: LeastSquares) -> Runner:
        return StepModelRunner(layout, stabilised(regression.linear(*form), layout))

    # A score takes the model that is fitted on all the data, and a way to refit it without a fold.
    stable_score = validation.score(StepModelRunner(layout, stable), stable_runner)
    unconstrained_score = validation.score(
        StepModelRunner(layout, unconstrained), unconstrained_runner
    )
    if unconstrained_score < stable_score - HALF_THE_ERROR:
        return unconstrained, unconstrained_score
    follower = level_follower(validation, *form)
    if follower:
        # The dictionary and the network return to the fitted mean, as the stable model does. So the
        # gain from following the level counts against them too.
        return follower.step, stable_score - follower.gain
    return stable, stable_score


def _dictionary_optimism(koopman: Koopman, pairs: int, has_rival: bool) -> float:
    """Return what is added to the dictionary's score, since it was fitted on the runs that give it.

    Fitting N functions on M pairs flatters a score by about N/M, and training them does so again.
    Against a rival network, whose score is truly held out, only half the error is a clear lead.
    """
    fits = 2 if koopman.functions.dictionary.network else 1
    optimism = fits * len(koopman.matrix) / pairs
    return optimism + HALF_THE_ERROR if has_rival else optimism


def _dictionary_score(
    validation: Validation, runner: DictionaryRunner, form: LinearForm, optimism: float
) -> float | None:
    """Return the dictionary's score plus its optimism, or None if it loses on the short runs.

    Its long runs are slow to make, so it must first beat the linear model of this form.
    """

    def same_for_every_fold(_: int, __: LeastSquares) -> Runner:
        return runner

    short_score = validation.held_out_score(same_for_every_fold) + optimism
    if short_score < validation.held_out_linear_score(form):
        return validation.score(runner, same_for_every_fold) + optimism
    return None


def _best_stride(koopman: Koopman, data: Pairs) -> int:
    """Return the stride with the least mean logarithm of the error, so that all leads count."""
    trials = Trials.of(data, koopman.periods, STRIDE_RUNS, STRIDE_STEPS)
    scaler = sample_scaler(data, koopman.periods)
    paths = (trials.run(DictionaryRunner(koopman, stride)) for stride in STRIDES)
    errors = np.array([trials.errors(path, scaler) for path in paths])
    return STRIDES[int(np.argmin(np.log(errors + 1e-12).mean(axis=1)))]
