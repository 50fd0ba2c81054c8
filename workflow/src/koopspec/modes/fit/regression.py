"""Fit the waves to all samples under a given noise, by variable projection.

Every run of every channel has its own trend and amplitudes, which enter linearly and are solved
for exactly. All share the exponents, which Gauss–Newton steps then move. The parameters of those
steps are each wave's angular frequency and growth rate, in that order, both times the span.
"""

from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.design import Design, design_batches, multiply_by_run, prior_precisions
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.least_squares import (
    LinearFit,
    harmonic_gains,
    overlap_penalty,
    solve_batch,
    whitened_residual,
)
from koopspec.modes.fit.waves import MAX_LOG_GROWTH, Wave
from koopspec.modes.prepare.samples import Samples

MAX_ITERATIONS = 20
"""A bound on the Gauss–Newton steps, which usually meet their tolerance much sooner."""

STEP_FRACTIONS = (1, 0.3, 0.08)
"""A step is shortened until it raises the likelihood."""

TOLERANCE = 0.005
"""The gain of a step of a tenth of a standard error. Smaller steps change nothing that is shown."""

ROUGH_TOLERANCE = 0.3
"""A tolerance that is enough to choose between models, whose penalties are several units."""

STEP_PRIOR_PRECISION = 0.1
"""A weak prior on a step in units of the peak's width, for exponents that the data hardly see."""

MAX_STEP = 2
"""The longest step, in those units. The likelihood has other maxima not far beyond."""

MAX_RATE = 1.0
"""The fastest growth or decay, in factors of e a step. A faster wave is a single spike."""


@dataclass(frozen=True, eq=False)
class GaussNewtonStep:
    """What the likelihood's gradient and curvature say about the exponents."""

    changes: np.ndarray
    """(waves,): the complex change of each exponent."""
    predicted_gain: float
    standard_errors: np.ndarray
    """(waves, 2): those of the angular frequency and of the growth rate."""
    rate_gains: np.ndarray
    """(waves,): the gain that a score test predicts from moving each growth rate."""


@dataclass(frozen=True, eq=False)
class Regression:
    """The best trend and amplitudes for some exponents, and the step towards better exponents."""

    waves: list[Wave]
    trends: np.ndarray
    """(channels, runs, degree + 1): Legendre coefficients."""
    trend_roots: np.ndarray
    """(channels, runs, degree + 1, degree + 1): square roots of their covariances."""
    log_likelihood: float
    """With the trend integrated out, and the amplitudes at their best."""
    step: GaussNewtonStep
    whitened: list[np.ndarray]
    """Each channel's columns from `least_squares.whitened_residual`."""


def fit_waves(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
    rough: bool = False,
) -> Regression:
    """Return the regression of the `targets` at the best exponents near those of `waves`.

    The complex exponents, growth rate + i·frequency, move by Gauss–Newton steps with a line search.
    At each, `regress` solves for the amplitudes and for a trend of that `degree`, under the noise
    of the `whiteners`. A `rough` fit is good enough to choose between models, but not to be
    reported.
    """
    tolerance = ROUGH_TOLERANCE if rough else TOLERANCE
    best = regress(samples, whiteners, targets, waves, degree)
    for _ in range(MAX_ITERATIONS):
        if best.step.predicted_gain < tolerance:
            break
        for fraction in STEP_FRACTIONS:
            moved = [
                _moved(samples, wave, fraction * change)
                for wave, change in zip(best.waves, best.step.changes, strict=True)
            ]
            trial = regress(samples, whiteners, targets, moved, degree)
            if trial.log_likelihood > best.log_likelihood:
                break
        else:  # No step helps, so this is the maximum.
            return best
        gain = trial.log_likelihood - best.log_likelihood
        best = trial
        if gain < tolerance:
            break
    return best


def regress(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
) -> Regression:
    """Return the best trend and amplitudes for the `targets`, at the exponents of `waves`.

    This is generalised least squares, with one target and one whitener for each channel. The result
    also has the log-likelihood with the trend integrated out, and the Gauss–Newton step towards
    better exponents. A harmonic's gain is the log-likelihood that would be lost without it.
    """
    run_count = len(samples.spans)
    prior = prior_precisions(degree, waves)

    # These are sums over the channels.
    log_likelihood = -sum(whitener.log_determinant for whitener in whiteners) / 2
    overlap = 0.0  # The penalty on waves that are nearly collinear.
    # The Fisher information and the gradient are by each wave's frequency and growth rate.
    information = np.zeros((2 * len(waves), 2 * len(waves)))
    gradient = np.zeros(2 * len(waves))
    # These get an entry for each channel.
    coefficients = []
    gains = []
    trend_roots = []
    whitened = []

    for batch in design_batches(samples, whiteners, targets, waves, degree):
        linear = solve_batch(batch, prior, degree, run_count)
        log_likelihood -= linear.sum_of_squares / 2
        log_likelihood -= linear.trend_penalty
        if len(waves) > 1:
            overlap += overlap_penalty(linear, run_count)
        if waves:
            _add_information(samples, waves, batch, linear, information, gradient)
        gains_by_problem = harmonic_gains(linear)
        for design in batch:
            coefficients.append(linear.coefficients[design.problems, :, 0])
            gains.append(gains_by_problem[design.problems].sum(axis=0))
            trend_roots.append(linear.trend_roots[design.problems])
            whitened.append(whitened_residual(design, linear))

    step = _gauss_newton_step(samples, waves, information, gradient)
    trends, sinusoids = np.split(np.array(coefficients), [degree + 1], axis=-1)
    fitted_waves = _fitted_waves(waves, sinusoids, np.array(gains), step, overlap)
    return Regression(fitted_waves, trends, np.array(trend_roots), log_likelihood, step, whitened)


def _fitted_waves(
    waves: list[Wave],
    sinusoids: np.ndarray,
    gains: np.ndarray,
    step: GaussNewtonStep,
    overlap: float,
) -> list[Wave]:
    """Return the waves, each with its own part of the regression's results.

    `sinusoids` is (channels, runs, 2·harmonics): the coefficients of each cosine and sine, wave
    after wave. `gains` is (channels, harmonics): the log-likelihood that each harmonic adds.
    `overlap` is the penalty on nearly collinear waves, which they share equally.
    """
    # a·cos θ + b·sin θ = Re((a − ib)·exp(iθ))
    amplitudes = sinusoids[..., ::2] - 1j * sinusoids[..., 1::2]
    fitted = []
    first_harmonic = 0
    for index, wave in enumerate(waves):
        harmonics = slice(first_harmonic, first_harmonic + len(wave.orders))
        first_harmonic = harmonics.stop
        fitted_wave = replace(
            wave,
            amplitudes=amplitudes[..., harmonics],
            harmonic_gains=gains[:, harmonics],
            standard_errors=tuple(step.standard_errors[index]),
            rate_gain=step.rate_gains[index],
            overlap_penalty=overlap / len(waves),
        )
        fitted.append(fitted_wave)
    return fitted


def _add_information(
    samples: Samples,
    waves: list[Wave],
    batch: list[Design],
    linear: LinearFit,
    information: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Add a batch's part to the exponents' Fisher `information` and `gradient`, in place.

    Let J be the whitened Jacobian of the waves, X the whitened design and y the whitened data.
    With the coefficients β of covariance C projected out, the information is JᵀJ − JᵀX·C·XᵀJ,
    and the gradient is Jᵀy − JᵀX·β.

    The parameters are each wave's angular frequency and growth rate, both times the record's span.
    """
    origins = np.repeat([wave.origin(samples) for wave in waves], 2)
    derivative_maps = _derivative_maps(waves, linear)
    cross_products = []
    for design in batch:
        channel = design.channel
        # These are by each wave's phase and log-amplitude. The elapsed time turns them into J.
        derivatives = multiply_by_run(design.plain, derivative_maps[design.problems], channel.runs)
        elapsed = (channel.times[:, None] - origins) / samples.span
        jacobian = design.whitener.whiten(derivatives * elapsed)
        information += jacobian.T @ jacobian
        cross_products.append(channel.gram_matrices(jacobian, len(samples.spans), design.whitened))

    # The data are the design's last column, so this parts JᵀX from Jᵀy.
    with_design, with_data = np.split(np.concatenate(cross_products), [-1], axis=2)
    information -= (with_design @ linear.covariance @ with_design.mT).sum(axis=0)
    gradient += (with_data - with_design @ linear.coefficients).sum(axis=0)[:, 0]


def _derivative_maps(waves: list[Wave], linear: LinearFit) -> np.ndarray:
    """Return matrices (problems, design columns, 2·waves) that turn a design into derivatives.

    For each wave they give its derivative with respect to its phase, and its own values. Times the
    elapsed time, those are its derivatives with respect to its frequency and its growth rate.
    A problem is one run of one channel, and has its own fitted amplitudes in `linear`.
    """
    orders = np.concatenate([wave.orders for wave in waves])
    wave_of_harmonic = np.repeat(np.arange(len(waves)), [len(wave.orders) for wave in waves])
    by_phase = 2 * wave_of_harmonic
    by_size = by_phase + 1
    cosine_columns, sine_columns = linear.harmonic_columns.T
    cosine_amplitudes, sine_amplitudes = np.moveaxis(linear.amplitudes, -1, 0)

    problem_count, coefficient_count, _ = linear.coefficients.shape
    maps = np.zeros((problem_count, coefficient_count + 1, 2 * len(waves)))  # The data's row is 0.
    # The derivative of a·cos kθ + b·sin kθ is kb·cos kθ − ka·sin kθ.
    maps[:, cosine_columns, by_phase] = orders * sine_amplitudes
    maps[:, sine_columns, by_phase] = -orders * cosine_amplitudes
    maps[:, cosine_columns, by_size] = cosine_amplitudes
    maps[:, sine_columns, by_size] = sine_amplitudes
    return maps


def _gauss_newton_step(
    samples: Samples, waves: list[Wave], information: np.ndarray, gradient: np.ndarray
) -> GaussNewtonStep:
    """Return the Gauss–Newton step of the waves' exponents, and their standard errors.

    `information` and `gradient` are by each wave's angular frequency and then its growth rate, both
    times the span. The results are per time step. Only the free parameters move. The error of any
    other is the one it would have if it alone were free.
    """
    # A wave that lasts for a part of the record has a broader peak, and may take longer steps.
    widths = np.array([max(1.0, abs(wave.growth_rate) * samples.span / 2) for wave in waves])
    information = information + np.diag(np.repeat(STEP_PRIOR_PRECISION / widths**2, 2))
    is_free = np.zeros(len(gradient), bool)
    is_free[::2] = [wave.angular_frequency > 0 and not wave.has_fixed_frequency for wave in waves]
    is_free[1::2] = [wave.has_free_rate for wave in waves]

    covariance = np.linalg.inv(information[np.ix_(is_free, is_free)])
    step = np.zeros(len(gradient))
    step[is_free] = covariance @ gradient[is_free]
    variances = 1 / np.abs(np.diag(information))
    variances[is_free] = np.abs(np.diag(covariance))

    limits = MAX_STEP * widths[:, None]
    frequency_changes, rate_changes = (step.reshape(-1, 2).clip(-limits, limits) / samples.span).T
    return GaussNewtonStep(
        changes=rate_changes + 1j * frequency_changes,
        predicted_gain=float(step @ gradient / 2),
        standard_errors=np.sqrt(variances).reshape(-1, 2) / samples.span,
        # The score test: the log-likelihood that moving each growth rate would gain.
        rate_gains=gradient[1::2] ** 2 * variances[1::2] / 2,
    )


def _moved(samples: Samples, wave: Wave, change: complex) -> Wave:
    """Return the wave with its exponent changed, within what the record can show."""
    wanted = wave.exponent + change
    fastest_growth = min(MAX_RATE, MAX_LOG_GROWTH / samples.span)
    rate = float(np.clip(wanted.real, -MAX_RATE, fastest_growth))
    if wave.angular_frequency == 0:  # A plain exponential stays one.
        return replace(wave, exponent=complex(rate))
    frequency = float(np.clip(wanted.imag, samples.resolution / 2, samples.max_frequency))
    return replace(wave, exponent=complex(rate, frequency))
