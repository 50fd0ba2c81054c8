"""The greedy search: add the mode that raises the score most, until none does; then simplify."""

from typing import NamedTuple

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import pole_penalty
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.selection import Search
from koopspec.modes.prepare.samples import LONG, Samples
from koopspec.modes.propose.aliases import propose_line
from koopspec.modes.propose.peaks import Band, ResidualSpectrum
from koopspec.modes.propose.rotations import find_rotations
from koopspec.modes.search import poles, simplifying
from koopspec.modes.search.comparing import MAX_MODES, MAX_POLES, best_of, has_room
from koopspec.modes.search.decays import with_exponential_trend
from koopspec.modes.search.lines import with_wave

MAX_ROUNDS = 2 * MAX_MODES
"""A round may fail, or add only harmonics, so there are more rounds than modes."""

MIN_FAILURES = 2
"""The search ends after so many rounds have failed."""

MODES_PER_FAILURE = 6
"""It allows one more failure for so many modes, since a rich record has more false leads."""

NEW_NOISE_GAIN = 0.1
"""After a gain of this much for each sample, the noise is another, and failures are forgotten."""

FAINT_FRACTION = 0.01
"""A round that explains less of the variance than this counts against `MAX_FAINT_WORK`."""

MAX_FAINT_WORK = 6e5
"""A few seconds of work, counted in samples times the rank of the noise's covariance."""

OVERHEAD_SAMPLES = 2000
"""A fit of fewer samples takes about as long as one of this many."""

OVERHEAD_RANK = 10
"""What a fit costs besides the noise's factorisation, in the same unit as its rank."""

LINE_WORK = 0.3
"""The work of fitting a line, as a fraction of that of fitting a pole."""


class Proposals(NamedTuple):
    """The most promising narrow and broad peaks of a residual, each with its rough gain."""

    line: Wave
    line_gain: float
    is_sharp: bool
    """Whether the line's peak is too narrow to be part of a broad one."""
    pole: complex
    pole_gain: float


def search(fit: Fit, rounds: int = MAX_ROUNDS) -> Search:
    """Return the best fit that is reached from this one, by at most so many additions."""
    fit, is_complete = extend(fit, rounds)
    fit = simplifying.with_waves_reconsidered(fit)
    fit = simplifying.with_fresh_noise(fit)
    if rounds > 0:
        fit = poles.with_close_resonances(fit)
    fit = poles.with_lines_in_narrow_peaks(fit)
    fit = with_exponential_trend(fit)

    gains = poles.pole_gains(fit)
    rotations = find_rotations(fit)
    for rotation in rotations:
        fit, gains = poles.with_rotation(fit, gains, rotation)

    fit = simplifying.with_lowest_degree(fit)
    fit, memory_gains = simplifying.with_simplest_background(fit)
    fit = simplifying.with_waves_refitted(fit)
    return Search(fit, gains + memory_gains, rotations, is_complete)


def extend(fit: Fit, rounds: int) -> tuple[Fit, bool]:
    """Return the fit after at most so many greedy additions, and whether that search is complete.

    It is incomplete if it stopped at the limit on the number of modes, or on the work spent on
    faint ones, which explain little variance. A round fails if it adds no term that raises the
    score. Its bands of frequency are then not tried again, and a few failures end the search.
    """
    failed_bands: list[Band] = []
    failures = 0
    faint_work = 0.0
    for _ in range(rounds):
        mode_count = len(fit.waves) + len(fit.noise.poles)
        if failures >= MIN_FAILURES + mode_count // MODES_PER_FAILURE:
            break
        if faint_work > MAX_FAINT_WORK or not has_room(fit):
            break

        best, tried_in_vain = _best_addition(fit, failed_bands)
        has_grown = best.score > fit.score and _term_counts(best) != _term_counts(fit)
        if not has_grown and not tried_in_vain:  # No peak was worth a fit.
            break

        # A large gain changes the fitted noise, so what failed under the old noise may now succeed.
        if best.score > fit.score + NEW_NOISE_GAIN * fit.samples.size:
            failed_bands = []
            failures = 0
        failed_bands += tried_in_vain
        if not has_grown:
            failures += 1
        faint_work += _faint_work(fit, best)
        fit = best

    # The limit on work counts as cutting the search short only if no failure is on record.
    ran_out_of_time = faint_work > MAX_FAINT_WORK and failures == 0
    return fit, has_room(fit) and not ran_out_of_time


def _best_addition(fit: Fit, excluded: list[Band]) -> tuple[Fit, list[Band]]:
    """Return the best of the fit and of it with one more mode, and the bands tried in vain.

    The highest narrow peak of the residual, outside the `excluded` bands of frequency, is tried as
    a deterministic wave. Unless that succeeds and is sharp or promised more, the best broad peak is
    tried as a pole of the noise, and as the waves that may look like one. A peak is fitted only if
    its rough gain in log-likelihood exceeds some `fraction` of its penalty.
    """
    samples = fit.samples
    proposed = _propose(fit, excluded)
    fraction = _promised_fraction(samples)
    best = fit
    tried_in_vain = []

    frequency = proposed.line.angular_frequency
    # A line's penalty is mainly the logarithm of the number of frequencies that were tried.
    if proposed.line_gain > fraction * np.log(samples.effective_trials(frequency)):
        best = best_of(fit, with_wave(fit, proposed.line))
        if best is fit:
            tried_in_vain.append((frequency - samples.resolution, frequency + samples.resolution))
        elif proposed.is_sharp or proposed.line_gain > proposed.pole_gain:
            return best, tried_in_vain

    pole = proposed.pole
    is_promising = proposed.pole_gain > fraction * pole_penalty(samples, pole)
    if is_promising and len(fit.noise.poles) < MAX_POLES:
        fit = simplifying.with_fresh_noise(fit)
        with_pole = revise(fit, noise=fit.noise.with_pole(pole))
        trials = [with_pole]
        if with_pole.score > max(best.score, fit.score):
            trials += poles.waves_for_new_pole(fit, with_pole)
        if best_of(fit, *trials) is fit:
            # The pole's real part is minus the half-width of its peak. Only the central half of
            # the band that holds most of its variance counts as tried.
            reach = -poles.PEAK_HALF_WIDTHS / 2 * pole.real
            tried_in_vain.append((pole.imag - reach, pole.imag + reach))
        best = best_of(best, fit, *trials)
    return best, tried_in_vain


def _promised_fraction(samples: Samples) -> float:
    """Return the fraction of its penalty that a peak must promise, to be worth a fit.

    The background has bent towards the peak, and hides the rest of its gain. In a short record it
    can hide over half, as when several modes ring down together. In a long one it hides next to
    nothing, and each fit is slow.
    """
    if samples.is_short:
        return 0.4
    return 0.7 if samples.size < LONG else 1.1


def _propose(fit: Fit, excluded: list[Band]) -> Proposals:
    """Return the residual's best narrow and broad peaks. One that is absent has no gain."""
    spectrum = ResidualSpectrum.of(fit)
    line, line_gain = propose_line(spectrum, excluded) or (Wave(0j), 0.0)
    pole, pole_gain = spectrum.broad_peak(excluded)
    return Proposals(line, line_gain, spectrum.is_sharp(line.angular_frequency), pole, pole_gain)


def _term_counts(fit: Fit) -> tuple[int, int, int]:
    """Return the numbers of waves, of poles and of harmonics."""
    return len(fit.waves), len(fit.noise.poles), sum(len(wave.orders) for wave in fit.waves)


def _faint_work(before: Fit, after: Fit) -> float:
    """Return the work that a round took if it explained little of the variance, and else 0.

    A long record has significant modes without end, and each takes seconds to fit.
    """
    samples = before.samples
    channel_fractions = np.array([channel.variance_fraction for channel in samples.channels])
    residual_pairs = zip(before.residuals, after.residuals, strict=True)
    explained = np.array([old.var() - new.var() for old, new in residual_pairs])
    added_pole = len(after.noise.poles) > len(before.noise.poles)
    if added_pole:
        pole_kernels = after.noise.kernels_of_pole(len(after.noise.poles) - 1)
        explained += after.noise.kernel_weights[:, pole_kernels].sum(axis=1)
    if channel_fractions @ explained >= FAINT_FRACTION:
        return 0.0

    rank = 2 * np.count_nonzero(after.noise.kernel_weights) / len(samples.channels)
    work = max(samples.size, OVERHEAD_SAMPLES) * (OVERHEAD_RANK + rank)
    added_line = after is not before and not added_pole
    return float(LINE_WORK * work if added_line else work)
