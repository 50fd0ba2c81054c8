"""Refine a model's spectrum on the unit circle, and say of each angle what limits it."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.attractors.refinement import refine_step
from koopspec.attractors.step import Step
from koopspec.errors import InputError
from koopspec.forecasting.noise import shared_error
from koopspec.forecasting.runs import ByStepModel
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.linear import is_stationary
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths
from koopspec.refined.results import Certificate, Refined, Status
from koopspec.refined.search import Choice, Sample, choose, measure
from koopspec.refined.windows import Averages, random_waves
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups
from koopspec.snapshots.splits import interleaved

FITTED, VALIDATED, TESTED, DIAGNOSED = 800, 400, 1000, 100
"""The pairs that are sampled for each purpose. Every state of them takes a run."""
STARTS = 2000
FEWEST_PAIRS = 16
FEWEST_INTERVALS = 64
RANDOM = 0.5
"""The correlation between the step's errors at neighbouring states, below which they are noise."""
AMPLIFIED = 10.0
"""The factor by which a function of high frequency may amplify noise in the state."""
CLEARLY = 1.5
"""The factor by which one residual must exceed another to have another cause."""


def check_undriven(layout: Layout) -> None:
    if layout.inputs:
        raise InputError(
            "The system is driven, and a spectrum belongs to the free motion, which these data do "
            "not show. Record the system with its inputs held fixed, and fit that; or read the "
            "driven system's poles from model.rates()."
        )


def find_refined(
    koopman: Koopman,
    step_model: StepModel,
    train: Pairs,
    test: Pairs,
    whole: Pairs,
    periods: Periods,
    tolerance: float,
    seed: int,
) -> Refined:
    """The functions are chosen on `train` and measured on `test`. Measures run from `whole`."""
    if len(train) < FEWEST_PAIRS:
        raise InputError(f"{len(train)} pairs are too few to refine a spectrum. Give more data.")
    rng = np.random.default_rng([seed, 0, 9])
    is_left_out = interleaved(train, 4, 4) == 0
    fitted = Sample.of(train.take(np.flatnonzero(~is_left_out)), FITTED, rng)
    validation = Sample.of(train.take(np.flatnonzero(is_left_out)), VALIDATED, rng)
    with threadpool_limits(1, "blas"):
        step_model = refine_step(step_model, train).step
        step = Step.of(ByStepModel(train.layout, step_model), train.x, periods)
        # Between two angles of the grid, a point is then within half the tolerance of one.
        intervals = max(2 ** int(np.ceil(np.log2(np.pi / tolerance))), FEWEST_INTERVALS)
        averages = Averages(step, random_waves(step.features(fitted.x), rng), intervals + 1)
        choice, curves = choose(averages, koopman, fitted, validation, tolerance)
        tested = measure(choice, averages, koopman, Sample.of(test, TESTED, rng))
        residuals, uppers = tested.residuals.values, tested.uppers()
        noise = _noise_level(step_model, step, test)
        statuses = _limits(residuals, choice, averages, koopman, Sample.of(train, DIAGNOSED, rng))
    statuses[residuals < AMPLIFIED * noise] = Status.NOISE
    statuses[residuals < tolerance] = Status.FEW_PAIRS
    statuses[uppers < tolerance] = Status.RESOLVED
    return Refined(
        koopman,
        step_model,
        step.scaler,
        periods,
        averages.waves,
        choice,
        Certificate(residuals, uppers, tested.overlaps, statuses),
        curves,
        _evenly_spread(whole),
        tolerance,
        is_stationary(koopman),
    )


def _limits(
    residuals: np.ndarray, choice: Choice, averages: Averages, koopman: Koopman, sample: Sample
) -> np.ndarray:
    """For each angle, whether the step's error limits it, or no spectrum is found near it.

    Each function is measured again with y replaced by the step's forecast, which takes the step's
    error out. No spectrum is found if its residual stays about as large, and well above π/L.
    """
    exact = replace(sample, y=averages.step(sample.x))
    own = measure(choice, averages, koopman, exact).residuals.values
    is_above_its_window = (choice.steps == 0) | (own * choice.steps > CLEARLY * np.pi)
    return np.where(
        is_above_its_window & (residuals < CLEARLY * own), Status.NO_SPECTRUM, Status.STEP
    )


def _noise_level(step_model: StepModel, step: Step, test: Pairs) -> float:
    """The RMS error of one step in standard deviations, if that is random, and else 0."""
    if len(test) < FEWEST_PAIRS or shared_error(step_model, Paths.of(test, step.periods)) > RANDOM:
        return 0.0
    errors = step.features(step(test.x)) - step.features(test.y)
    return float(np.median(np.linalg.norm(errors, axis=1)))


def _evenly_spread(data: Pairs) -> Sample:
    """States at even times, weighted so that each group counts as it does in all the data."""
    usable = data.order.in_time[data.weights[data.order.in_time] > 0]
    rows = usable[np.unique(np.linspace(0, len(usable) - 1, STARTS).astype(int))]
    labels = bootstrap_groups(data)
    present, groups = np.unique(labels[rows], return_inverse=True)
    totals = np.bincount(labels, data.weights)[present]
    weights = data.weights[rows] * (totals / np.bincount(groups, data.weights[rows]))[groups]
    return Sample(data.x[rows], data.y[rows], weights / weights.sum(), groups)
