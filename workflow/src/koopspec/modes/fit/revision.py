"""Fit the samples again after a change to the model, by alternating between waves and noise."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.design import multiply_by_run, trend_columns
from koopspec.modes.fit.fisher_scoring import fit_noise
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.regression import Regression, fit_waves
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, Samples

MAX_JOINT_VALUES = 60_000
"""Up to this many samples times harmonics, it is cheap to fit all waves again at every revision."""

NEIGHBOUR_RESOLUTIONS = 4
"""Beyond that, only waves within so many resolutions of a change are. Others hardly feel it."""

MINOR_GAIN_PER_SAMPLE = 0.02
"""A change that gains less than this moves the noise's variance by under 4%."""

MAX_ROUNDS = 12
"""A bound on the rounds of alternation, which usually meet their tolerance much sooner."""

TOLERANCE = 0.5
"""Alternation ends when a round gains less than this, times the root of the number of channels."""

TOLERANCE_PER_SAMPLE = 2e-4
"""What each sample adds to that tolerance in a long record, where rounds are slow."""


@dataclass(frozen=True, eq=False)
class Subproblem:
    """What stays the same while some waves, the trend and the noise are fitted."""

    samples: Samples
    targets: list[np.ndarray]
    """Each channel's values, less the frozen waves."""
    frozen_waves: list[Wave]
    degree: int
    rough: bool = False
    """Whether the exponents need only be good enough to choose between models."""

    def fit_waves(self, waves: list[Wave], whiteners: list[Whitener]) -> Regression:
        """Return the best regression near `waves`, under the noise of these whiteners."""
        return fit_waves(self.samples, whiteners, self.targets, waves, self.degree, self.rough)


def revise(
    fit: Fit,
    add: Sequence[Wave] = (),
    drop: Sequence[Wave] = (),
    noise: Noise | None = None,
    degree: int | None = None,
    lazy: bool = True,
) -> Fit:
    """Return the best fit with these waves added and dropped, and this noise or degree if given.

    The added waves come last in the result. In a long record, waves far from the changes stay as
    they are. If `lazy`, so does the noise when the changes are minor; the result is then marked
    `noise_is_stale`.
    """
    samples = fit.samples
    noise = fit.noise if noise is None else noise
    kept = [wave for wave in fit.waves if wave not in drop]
    refitted = _waves_to_refit(samples, kept, add, drop)
    # The targets are the data less the frozen waves, which are not fitted again.
    problem = Subproblem(
        samples=samples,
        targets=fit.partial_residuals([*refitted, *drop]),
        frozen_waves=[wave for wave in kept if wave not in refitted],
        degree=fit.degree if degree is None else degree,
        rough=lazy and not samples.is_short,
    )
    waves = [*refitted, *add]
    whiteners = fit.whiteners if noise is fit.noise else None

    # The shortcut for a long record whose noise is unchanged: first fit only the waves.
    if whiteners and problem.rough:
        regression = problem.fit_waves(waves, whiteners)
        gain = regression.log_likelihood - noise.penalty - fit.log_likelihood
        if abs(gain) < MINOR_GAIN_PER_SAMPLE * samples.size:
            residuals = _residual_columns(problem, regression)
            revised = _as_fit(problem, regression, residuals, noise, whiteners)
            return replace(revised, noise_is_stale=True)
        waves = regression.waves

    if samples.size >= LONG:
        whiteners = None  # They would stay in memory beside those of every later round.
    return alternate(problem, waves, noise, fit.noise, whiteners)


def alternate(
    problem: Subproblem,
    waves: list[Wave],
    new_noise: Noise,
    old_noise: Noise,
    whiteners: list[Whitener] | None = None,
) -> Fit:
    """Return the best fit met while fitting the waves given the noise, and the noise given them.

    Args:
        problem: The data, and what is not fitted.
        waves: The waves to start from.
        new_noise: The noise to start from, whose kernels and poles the result has.
        old_noise: The noise that was last fitted, which may be the same.
        whiteners: Those of `new_noise`, if they are at hand.
    """
    samples = problem.samples
    # A new background has no fitted weights yet, so the old noise gives the first residuals.
    # Otherwise the new noise does, lest a dropped pole hide the wave that is to take its place.
    noise = new_noise if new_noise.background is old_noise.background else old_noise
    # A round under the old noise only gives residuals, and is never returned as the best.
    is_provisional = noise is not new_noise
    # Changes of variance are first measured when the noise is fitted for the second time.
    min_rounds = 2 if old_noise.variance_profile else 3  # It is empty before the first fit.

    best = None
    previous_likelihood = -np.inf
    for round_number in range(1, MAX_ROUNDS + 1):
        whiteners = whiteners or noise.whiteners(samples)
        regression = problem.fit_waves(waves, whiteners)
        residuals = _residual_columns(problem, regression)
        log_likelihood = regression.log_likelihood - noise.penalty
        is_best = best is None or log_likelihood > best.log_likelihood
        if is_best and not is_provisional:
            best = _as_fit(problem, regression, residuals, noise, whiteners)
        whiteners = None  # The next round has another noise.

        gain = log_likelihood - previous_likelihood
        if round_number >= min_rounds and gain < _tolerance(samples):
            break
        if not is_provisional:
            previous_likelihood = log_likelihood
        start = new_noise if is_provisional else noise
        noise = fit_noise(samples, start, residuals, regression.whitened, whitened_by=noise)
        waves = regression.waves
        is_provisional = False
    assert best is not None
    return best


def _waves_to_refit(
    samples: Samples, kept: list[Wave], add: Sequence[Wave], drop: Sequence[Wave]
) -> list[Wave]:
    """Return all the kept waves if that is cheap, or else those near an added or a dropped one."""
    harmonic_count = sum(len(wave.orders) for wave in (*kept, *add))
    if samples.size * harmonic_count <= MAX_JOINT_VALUES:
        return kept
    changed_frequencies = np.array([wave.angular_frequency for wave in (*add, *drop)])
    reach = NEIGHBOUR_RESOLUTIONS * samples.resolution
    return [
        wave
        for wave in kept
        if (np.abs(wave.angular_frequency - changed_frequencies) < reach).any()
    ]


def _tolerance(samples: Samples) -> float:
    """Return the gain of a round below which the alternation ends."""
    tolerance = TOLERANCE * np.sqrt(len(samples.channels))
    if not samples.is_short:
        tolerance += TOLERANCE_PER_SAMPLE * samples.size
    return tolerance


def _residual_columns(problem: Subproblem, regression: Regression) -> list[np.ndarray]:
    """Return each channel's residual as a column, and then the trend's uncertainty.

    They are the columns of `regression.whitened`, before whitening.
    """
    samples = problem.samples
    residuals = []
    for index, (channel, target) in enumerate(zip(samples.channels, problem.targets, strict=True)):
        polynomials = trend_columns(samples, channel.times, channel.runs, problem.degree)
        trend = multiply_by_run(polynomials, regression.trends[index, :, :, None], channel.runs)
        waves = sum(wave.values(samples, index) for wave in regression.waves)
        columns = [(target - waves)[:, None] - trend]
        if len(target) < LONG:
            columns.append(
                multiply_by_run(polynomials, regression.trend_roots[index], channel.runs)
            )
        residuals.append(np.hstack(columns))
    return residuals


def _as_fit(
    problem: Subproblem,
    regression: Regression,
    residuals: list[np.ndarray],
    noise: Noise,
    whiteners: list[Whitener],
) -> Fit:
    """Return the whole fit that a regression under this noise makes, with the frozen waves."""
    fits_in_memory = problem.samples.size < LONG or len(whiteners) == 1
    return Fit(
        samples=problem.samples,
        waves=[*problem.frozen_waves, *regression.waves],
        trends=regression.trends,
        noise=noise,
        log_likelihood=regression.log_likelihood - noise.penalty,
        residuals=[columns[:, 0].copy() for columns in residuals],
        whitened=[columns[:, 0].copy() for columns in regression.whitened],
        cached_whiteners=whiteners if fits_in_memory else None,
    )
