"""Refine a model's spectrum on the unit circle, and say of each angle what limits it."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from koopspec.attractors.refinement import refine_step
from koopspec.attractors.step import Step
from koopspec.environment.random_streams import Use, stream_for
from koopspec.errors import InputError
from koopspec.forecasting.noise import neighbour_error_correlation
from koopspec.forecasting.runs import StepModelRunner
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.linear import is_stationary
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths
from koopspec.refined.results import Certificate, Refined, Status
from koopspec.refined.samples import Sample
from koopspec.refined.search import (
    ChosenFunctions,
    choose_functions,
    measure_functions,
    power_of_two_from,
)
from koopspec.refined.windows import WindowedAverages, random_waves
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import interleaved

TRAINING_PAIRS = 800
"""The pairs to which the averages' coefficients are fitted. Every state of them takes a run."""
VALIDATION_PAIRS = 400
"""The pairs that choose each angle's window and ridge."""
TEST_PAIRS = 1000
"""The held-out pairs that give the reported residuals."""
DIAGNOSIS_PAIRS = 100
"""The training pairs that tell the step's error from a lack of spectrum."""
MEASURE_STARTS = 2000
"""The states that are kept, for spectral measures to run from."""
FEWEST_PAIRS = 16
"""The pairs that a part needs, to be split or to be searched for neighbours."""
FEWEST_INTERVALS = 64
"""The intervals into which the grid divides [0, π], however coarse the tolerance."""
RANDOM_CORRELATION = 0.5
"""The correlation between the step's errors at neighbouring states, below which they are noise."""
NOISE_AMPLIFICATION = 10.0
"""The factor by which a function of high frequency may amplify noise in the state."""
CLEAR_RATIO = 1.5
"""The factor by which one residual must exceed another to have another cause."""


def check_undriven(layout: Layout) -> None:
    """Raise `InputError` if the system has inputs."""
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
    """Return an approximate eigenfunction for each angle, chosen on `train` and tested on `test`.

    The angles θ are a grid on [0, π]. The function for z = exp(iθ) is one of the dictionary, or an
    average Σ wₖ·z⁻ᵏ·g(Fᵏx) along runs of the learned step F, with a window w and a combination g of
    random sine waves. Its residual is the RMS of φ(y) − zφ(x), relative to that of φ(x).

    Args:
        step_model: The learned step. It is fitted more closely before it is run.
        whole: The data from whose states spectral measures will run.
        tolerance: The residual to reach at each angle.
    """
    if len(train) < FEWEST_PAIRS:
        raise InputError(f"{len(train)} pairs are too few to refine a spectrum. Give more data.")
    rng = stream_for(Use.REFINED_SPECTRUM, seed)
    training, validation = _training_and_validation(train, rng)
    with threadpool_limits(1, "blas"):
        step_model = refine_step(step_model, train).step
        step = Step.of(StepModelRunner(train.layout, step_model), train.x, periods)
        # Between two angles of the grid, a point is then within half the tolerance of one.
        intervals = max(power_of_two_from(np.pi / tolerance), FEWEST_INTERVALS)
        waves = random_waves(step.features(training.x), rng)
        averages = WindowedAverages(step, waves, angle_count=intervals + 1)
        choice, curves = choose_functions(averages, koopman, training, validation, tolerance)

        test_sample = Sample.at_random(test, TEST_PAIRS, rng)
        held_out = measure_functions(choice, averages, koopman, test_sample)
        residuals = held_out.residuals.values
        upper_bounds = held_out.upper_bounds()
        noise = _noise_level(step_model, step, test)
        diagnosis_sample = Sample.at_random(train, DIAGNOSIS_PAIRS, rng)
        lacks_spectrum = _lacks_spectrum(residuals, choice, averages, koopman, diagnosis_sample)

    # An angle's status says what keeps its residual from the tolerance, if anything does. Each
    # overrules those before it.
    statuses = np.where(lacks_spectrum, Status.NO_SPECTRUM, Status.STEP_ERROR)
    statuses[residuals < NOISE_AMPLIFICATION * noise] = Status.NOISE
    statuses[residuals < tolerance] = Status.FEW_PAIRS
    statuses[upper_bounds < tolerance] = Status.RESOLVED
    return Refined(
        koopman=koopman,
        step_model=step_model,
        scaler=step.scaler,
        periods=periods,
        waves=waves,
        choice=choice,
        certificate=Certificate(residuals, upper_bounds, held_out.overlaps, statuses),
        curves=curves,
        starts=Sample.evenly_spread(whole, MEASURE_STARTS),
        tolerance=tolerance,
        is_stationary=is_stationary(koopman),
    )


def _training_and_validation(train: Pairs, rng: np.random.Generator) -> tuple[Sample, Sample]:
    """Return a sample from three quarters of the training part, and one from the other quarter."""
    is_left_out = interleaved(train, 4, 4) == 0
    training = Sample.at_random(train.take(np.flatnonzero(~is_left_out)), TRAINING_PAIRS, rng)
    validation = Sample.at_random(train.take(np.flatnonzero(is_left_out)), VALIDATION_PAIRS, rng)
    return training, validation


def _lacks_spectrum(
    residuals: np.ndarray,
    choice: ChosenFunctions,
    averages: WindowedAverages,
    koopman: Koopman,
    sample: Sample,
) -> np.ndarray:
    """Return for each angle whether its held-out residual would be as large with a perfect step.

    Each function is measured again with y replaced by the step's forecast, which takes the step's
    error out. No spectrum is found if its residual stays about as large, and well above π/L.
    """
    forecast_pairs = replace(sample, y=averages.step(sample.x))
    without_error = measure_functions(choice, averages, koopman, forecast_pairs).residuals.values
    has_no_window = choice.steps == 0
    exceeds_window_limit = without_error * choice.steps > CLEAR_RATIO * np.pi
    stays_as_large = residuals < CLEAR_RATIO * without_error
    return (has_no_window | exceeds_window_limit) & stays_as_large


def _noise_level(step_model: StepModel, step: Step, test: Pairs) -> float:
    """Return the median error of one step, in standard deviations, if it is random; or else 0."""
    if len(test) < FEWEST_PAIRS:
        return 0.0
    if neighbour_error_correlation(step_model, Paths.of(test, step.periods)) > RANDOM_CORRELATION:
        return 0.0
    errors = step.features(step(test.x)) - step.features(test.y)
    return float(np.median(np.linalg.norm(errors, axis=1)))
