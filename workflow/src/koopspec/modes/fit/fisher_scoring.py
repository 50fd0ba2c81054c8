"""Fit the noise to given residuals, by Fisher scoring with non-negative kernel weights."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from koopspec.modes.fit.likelihoods import (
    ExactLikelihood,
    Likelihood,
    Linearisation,
    WhittleLikelihood,
    needs_exact_likelihood,
)
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING, Noise
from koopspec.modes.fit.variances import VarianceProfile, fit_variance_profile
from koopspec.modes.prepare.samples import NOISE_FLOOR, TINY, Samples

MAX_ITERATIONS = 30
"""A bound on the steps of Fisher scoring, which usually meets its tolerance much sooner."""

STEP_FRACTIONS = 0.5 ** np.arange(7)
"""A step is halved until it raises the likelihood."""

TOLERANCE = 0.03
"""Scoring ends when a step gains less than this, times the root of the number of channels."""

POLE_PRIOR_PRECISION = 1e-3
"""A weak prior, which gives finite standard errors to a pole that the data do not constrain."""

STEP_DAMPING = 0.3
"""The Levenberg–Marquardt term that shortens the steps of such a pole."""

MAX_POLE_STEP = 0.7
"""The most that a step changes a log-rate, or a frequency in units of its rate: about log 2."""

MIN_REAL_POLE_DAMPING = 0.3
"""The least decay rate of a real pole, times the span. Slower noise is a random walk."""

MIN_VARIANCE_FOR_PROFILE = 100 * NOISE_FLOOR
"""A residual with less variance is numerical error, whose changes in time mean nothing."""

PRUNING_LOSS = 1
"""The log-likelihood that dropping kernels may lose in a channel, by the quadratic model."""

MIN_WHITE_KEPT = 0.1
"""The least fraction of its white noise that a channel keeps when kernels are dropped."""


def fit_noise(
    samples: Samples,
    start: Noise,
    residuals: list[np.ndarray],
    whitened: list[np.ndarray],
    whitened_by: Noise,
) -> Noise:
    """Return the noise that best explains the residuals, with the kernels and poles of `start`.

    Each channel's `residuals` are columns: the residual itself, and then any that carry the fitted
    trend's uncertainty, for restricted maximum likelihood. `whitened` holds the same columns as
    whitened by the noise `whitened_by`. A profile of how the variance changes over time is fitted
    first, and then the spectrum of what is left when that is divided out.
    """
    residuals = list(residuals)
    whitened = list(whitened)
    profiles: list[VarianceProfile | None] = []
    # The variance is measured on innovations, so it must wait until the spectrum has been fitted.
    # Until then, `variance_profile` is empty.
    may_vary = not samples.constant_variance and len(whitened_by.variance_profile) > 0
    for index, channel in enumerate(samples.channels):
        # Whitening divided out the old profile. It is put back, to be measured afresh.
        old_scale = whitened_by.scale(samples, index, channel.times, channel.runs)
        whitened[index] = whitened[index] * old_scale[:, None]
        profile = None
        if may_vary and residuals[index][:, 0].var() >= MIN_VARIANCE_FOR_PROFILE:
            profile = fit_variance_profile(samples, channel, whitened[index][:, 0])
        if profile:
            new_scale = profile.noise_scale(samples, channel.times, channel.runs)[:, None]
            residuals[index] = residuals[index] / new_scale
            whitened[index] = whitened[index] / new_scale
        profiles.append(profile)
    noise = replace(start, variance_profile=tuple(profiles))

    if needs_exact_likelihood(samples):
        noise = _rescaled(samples, noise, whitened)
        return _maximise(samples, noise, ExactLikelihood.of(samples, residuals))
    likelihood = WhittleLikelihood.of(samples, noise, whitened, whitened_by)
    noise = _maximise(samples, noise, likelihood)
    if not samples.is_short:  # Each kernel slows every later fit, so the idle ones are dropped.
        return _pruned(noise, likelihood)
    return noise


def _rescaled(samples: Samples, noise: Noise, whitened: list[np.ndarray]) -> Noise:
    """Return the noise times each channel's whitened variance, which is a better start."""
    variances = np.array([np.mean(np.sum(columns**2, axis=1)) for columns in whitened])
    weights = noise.kernel_weights * variances[:, None]
    return replace(noise, kernel_weights=_with_noise_floor(samples, weights))


def _maximise(samples: Samples, noise: Noise, likelihood: Likelihood) -> Noise:
    """Return the noise at the maximum of the likelihood, by Fisher scoring with a line search.

    The parameters are the poles of the noise's spectrum, and the weights of its covariance kernels.
    """
    log_likelihood = likelihood.log_likelihood(noise)
    for _ in range(MAX_ITERATIONS):
        full_step = _scoring_step(samples, noise, likelihood.linearise(noise))
        pole_step = full_step.poles - noise.poles
        weight_step = full_step.kernel_weights - noise.kernel_weights
        for fraction in STEP_FRACTIONS:
            trial = replace(
                full_step,
                poles=noise.poles + fraction * pole_step,
                kernel_weights=noise.kernel_weights + fraction * weight_step,
            )
            trial_likelihood = likelihood.log_likelihood(trial)
            if trial_likelihood > log_likelihood:
                break
        else:  # No step helps, so this is the maximum.
            return replace(noise, standard_errors=full_step.standard_errors)
        gain = trial_likelihood - log_likelihood
        noise = trial
        log_likelihood = trial_likelihood
        # The log-likelihood is a sum over the channels, and the tolerance grows with their number.
        if gain < TOLERANCE * np.sqrt(len(samples.channels)):
            break
    return noise


def _scoring_step(samples: Samples, noise: Noise, problems: list[Linearisation]) -> Noise:
    """Return the noise after one full step of Fisher scoring: of the poles, and then the weights.

    `problems` holds each channel's likelihood as a linear least-squares problem, misfit ≈
    weight_jacobian·Δweights + pole_jacobian·Δpoles. A pole, −rate + i·frequency, has two
    parameters: its frequency in units of its rate, and the logarithm of its rate. Given the poles'
    step, each channel's kernel weights solve a non-negative least-squares problem.
    """
    information, gradient = _pole_information(noise, problems)
    damped = information + STEP_DAMPING * np.eye(len(gradient))
    wanted_step = np.linalg.solve(damped, gradient).clip(-MAX_POLE_STEP, MAX_POLE_STEP)
    poles = _moved_poles(samples, noise, wanted_step)

    # Bounds and fixed poles may have shortened the step.
    old_rates = -noise.poles.real
    frequency_steps = (poles.imag - noise.poles.imag) / old_rates
    log_rate_steps = np.log(-poles.real / old_rates)
    step_taken = np.column_stack([frequency_steps, log_rate_steps]).ravel()

    new_weights = []
    for weights, problem in zip(noise.kernel_weights, problems, strict=True):
        # The unknowns are the new weights, and not their changes, so that 0 is their bound.
        target = problem.misfit + problem.weight_jacobian @ weights
        target = target - problem.pole_jacobian @ step_taken
        # QR makes the problem small. Its columns get unit length, so it solves for weights·norms.
        matrix, right_side, norms = _compressed(problem.weight_jacobian, target)
        scaled_weights, _ = _non_negative_solution(matrix, right_side)
        new_weights.append(scaled_weights / norms)

    standard_errors = np.sqrt(np.diag(np.linalg.inv(information))).reshape(-1, 2)
    standard_errors[:, 0] *= old_rates  # The frequencies were in units of the rates.
    kernel_weights = _with_noise_floor(samples, np.array(new_weights))
    return replace(
        noise, poles=poles, kernel_weights=kernel_weights, standard_errors=standard_errors
    )


def _pole_information(noise: Noise, problems: list[Linearisation]) -> tuple[np.ndarray, np.ndarray]:
    """Return the poles' Fisher information and gradient, with the weights in use projected out."""
    parameter_count = 2 * len(noise.poles)
    information = POLE_PRIOR_PRECISION * np.eye(parameter_count)
    gradient = np.zeros(parameter_count)
    if parameter_count == 0:
        return information, gradient
    for weights, problem in zip(noise.kernel_weights, problems, strict=True):
        active_basis = np.linalg.qr(problem.weight_jacobian[:, weights > 0]).Q
        projected = problem.pole_jacobian - active_basis @ (active_basis.T @ problem.pole_jacobian)
        information += projected.T @ projected
        gradient += projected.T @ problem.misfit
    return information, gradient


def _moved_poles(samples: Samples, noise: Noise, step: np.ndarray) -> np.ndarray:
    """Return the poles after a step, within what the record can show. Fixed poles stay."""
    frequency_steps, log_rate_steps = step[::2], step[1::2]
    old_rates = -noise.poles.real
    oscillates = noise.poles.imag > 0

    min_rates = np.where(oscillates, MIN_DRIVEN_DAMPING, MIN_REAL_POLE_DAMPING) / samples.span
    rates = (old_rates * np.exp(log_rate_steps)).clip(min_rates, samples.max_frequency)
    frequencies = noise.poles.imag + old_rates * frequency_steps
    frequencies = frequencies.clip(samples.resolution, max_pole_frequency(samples))
    moved = -rates + 1j * np.where(oscillates, frequencies, 0)
    return np.where(np.isin(noise.poles, noise.fixed_poles), noise.poles, moved)


def max_pole_frequency(samples: Samples) -> float:
    """Return a frequency just below the highest. At π on a grid, a pole's two kernels are one."""
    return samples.max_frequency * (1 - 1e-6)


def _pruned(noise: Noise, likelihood: Likelihood) -> Noise:
    """Return the noise without the background kernels that others can stand in for.

    Each kernel slows every later factorisation. If the likelihood loses over twice what the
    quadratic model was allowed to, nothing is dropped.
    """
    problems = likelihood.linearise(noise)
    pruned_weights = [
        _pruned_weights(weights, problem, len(noise.background))
        for weights, problem in zip(noise.kernel_weights, problems, strict=True)
    ]
    pruned = replace(noise, kernel_weights=np.array(pruned_weights))
    allowed_loss = 2 * PRUNING_LOSS * len(problems)
    if likelihood.log_likelihood(pruned) > likelihood.log_likelihood(noise) - allowed_loss:
        return pruned
    return noise


def _pruned_weights(
    weights: np.ndarray, problem: Linearisation, background_count: int
) -> np.ndarray:
    """Return one channel's weights, after backward elimination of its background kernels.

    The background, the part of the noise with no peak, is the first `background_count` kernels. One
    is dropped if the rest, fitted again, lose under `PRUNING_LOSS` of log-likelihood in all. In the
    linearised `problem`, that loss is half the rise in the squared error.
    """
    target = problem.misfit + problem.weight_jacobian @ weights
    # QR makes the problem small. Its columns get unit length, so it solves for weights·norms.
    matrix, right_side, norms = _compressed(problem.weight_jacobian, target)
    scaled_weights = weights * norms
    max_squared_error = np.sum((matrix @ scaled_weights - right_side) ** 2) + 2 * PRUNING_LOSS

    is_kept = weights > 0
    for kernel in range(1, background_count):  # Kernel 0, the white noise, always stays.
        if not is_kept[kernel]:
            continue
        others = is_kept & (np.arange(len(weights)) != kernel)
        trial_weights, error = _non_negative_solution(matrix * others, right_side)
        if error**2 < max_squared_error:
            is_kept = others
            scaled_weights = trial_weights

    pruned = scaled_weights / norms
    pruned[0] = max(pruned[0], MIN_WHITE_KEPT * weights[0])
    return pruned


def _compressed(
    columns: np.ndarray, target: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a small matrix and right side with the same squared errors as columns·x ≈ target.

    The columns are scaled to unit length, so the unknown becomes x·norms. The norms come third.
    """
    norms = np.linalg.norm(columns, axis=0) + TINY
    triangle = np.asarray(np.linalg.qr(np.column_stack([columns / norms, target]), mode="r"))
    return triangle[:, :-1], triangle[:, -1], norms


def _non_negative_solution(matrix: np.ndarray, right_side: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the least-squares solution with no negative entry, and the norm of its error."""
    # Neighbouring kernels are nearly collinear, so this may need many iterations.
    return nnls(matrix, right_side, maxiter=50 * matrix.shape[1])


def _with_noise_floor(samples: Samples, kernel_weights: np.ndarray) -> np.ndarray:
    """Return the weights with each channel's white noise raised to its floor."""
    floors = [channel.noise_floor for channel in samples.channels]
    floored = kernel_weights.copy()
    floored[:, 0] = np.maximum(floored[:, 0], floors)
    return floored
