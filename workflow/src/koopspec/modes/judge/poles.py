"""The modes of a fit's poles: cycles that noise drives, and the memory of red noise."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING
from koopspec.modes.fit.prediction import realised_variances
from koopspec.modes.judge import peaks
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.shared_noise import is_peak_of_mixing
from koopspec.modes.propose.rotations import Rotation

MIN_MEMORY_GAIN = 7.0
"""What one chance parameter gains less than once in 1,000. Each channel adds 1 to it."""

RANDOM_WALK_MEMORIES = 14.0
"""One random walk in 20 seems to lose its memory this many times over (Dickey and Fuller)."""

FASTEST_DECAY = 3.0
"""In e-foldings a step. Noise that forgets faster is white."""

AT_BOUND = 1.05
"""A pole within this factor of the narrowest that is allowed has been stopped by that bound."""

MAX_LOG_HALF_WIDTH = 10.0
"""A bound on the interval of a decay rate's logarithm, which may be infinite."""


def modes_of_poles(
    fit: Fit,
    gains: list[float],
    rotations: list[Rotation],
    variance_weights: np.ndarray,
    loadings: np.ndarray | None,
    quantile: float,
) -> list[Mode]:
    """Return a mode for each pole of the fitted noise that passes its checks.

    A complex pole is a cycle that noise drives, and must be a true peak of the spectrum. A real one
    is the memory of red noise, and must have a clear decay time. A pole needs no check if it
    matches one of the `rotations`, which are oscillations confirmed on held-out data.

    `gains` are the log-likelihoods that the poles add, and `quantile` is the number of standard
    errors in half of a 95% interval. `variance_weights` turn the channels' variances into the
    record's, and `loadings` turn the channels into the measured columns.
    """
    noise = fit.noise
    if len(noise.poles) == 0:
        return []
    # If a running mean smoothed the record, a peak beyond this frequency may be its side lobe.
    first_null = peaks.first_null_of_running_mean(fit)
    solved_residuals = [
        whitener.solve(residual[:, None])[:, 0]
        for whitener, residual in zip(fit.whiteners, fit.residuals, strict=True)
    ]

    modes = []
    for index, (pole, evidence) in enumerate(zip(noise.poles, gains, strict=True)):
        standard_errors = noise.standard_errors[index]
        rotation = next((rotation for rotation in rotations if rotation.matches(pole)), None)
        if rotation is not None:
            evidence += rotation.evidence
            if pole in noise.fixed_poles:  # The rotation set this pole, so its errors apply.
                standard_errors = np.array(rotation.standard_errors)
        elif pole.imag == 0:
            if not is_established_memory(fit, pole, evidence):
                continue
        elif not _is_resonance(fit, pole, first_null, loadings):
            continue
        variance = variance_weights @ realised_variances(fit, index, solved_residuals)
        # What a cycle in the noise's variance accounts for is credited to that cycle instead.
        variance *= _unmodulated_fraction(fit)
        modes.append(_mode_of(fit, index, quantile * standard_errors, variance, evidence))
    return modes


def is_established_memory(fit: Fit, pole: complex, gain: float) -> bool:
    """Return whether red noise has a decay time that neither a walk nor white noise would give."""
    samples = fit.samples
    slowest = RANDOM_WALK_MEMORIES / samples.spans.sum()
    is_significant = gain > MIN_MEMORY_GAIN + len(samples.channels)
    return is_significant and slowest < -pole.real < FASTEST_DECAY


def _is_resonance(fit: Fit, pole: complex, first_null: float, loadings: np.ndarray | None) -> bool:
    """Return whether an oscillating pole is a peak that no filter or mixing of columns made."""
    if peaks.is_overdamped(pole) or peaks.is_shoulder(fit, pole):
        return False
    return not (peaks.is_side_lobe(fit, pole, first_null) or is_peak_of_mixing(fit, pole, loadings))


def _unmodulated_fraction(fit: Fit) -> float:
    """Return the fraction of the noise that is not credited to a cycle in its variance."""
    modulated = [
        wave.external_evidence.modulated_fraction for wave in fit.waves if wave.external_evidence
    ]
    return 1 - max(modulated, default=0)


def _mode_of(
    fit: Fit, index: int, half_widths: np.ndarray, variance: float, evidence: float
) -> Mode:
    """Return a pole's mode. `half_widths` are those of its frequency and of its rate's log."""
    pole = complex(fit.noise.poles[index])
    frequency_half_width, log_half_width = half_widths
    factor = np.exp(min(log_half_width, MAX_LOG_HALF_WIDTH))
    interval = (pole.real * factor, pole.real / factor)
    if pole.imag == 0:
        kind = "decay"
    elif -pole.real * fit.samples.span > AT_BOUND * MIN_DRIVEN_DAMPING:
        kind = "damped"
    else:
        kind = "sustained"
        interval = (interval[0], 0.0)
        pole = 1j * pole.imag
    return Mode(kind, pole, frequency_half_width, interval, variance, evidence, poles=[index])
