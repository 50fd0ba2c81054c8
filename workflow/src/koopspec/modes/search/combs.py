"""The moves that add a sharp waveform whole, as a comb of harmonics."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import KNOT_PENALTY
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.warps import MIN_KNOTS, fit_warped_wave
from koopspec.modes.fit.waves import Wave
from koopspec.modes.propose.combs import propose_combs
from koopspec.modes.propose.harmonics import max_harmonics
from koopspec.modes.propose.peaks import ResidualSpectrum
from koopspec.modes.search.comparing import best_of, has_room
from koopspec.modes.search.lines import FEW_HARMONICS, with_dominant_lines, with_wave

MAX_COMBS = 2
"""The sharp waveforms that are looked for. Any more are built up from their strongest lines."""

MISSING_FUNDAMENTAL = 0.01
"""A comb with less of its variance in its first two harmonics has no fundamental to speak of."""

TONAL_FRACTION = 0.85
"""Separate tones put this much of a comb's variance in a few lines. Impacts spread theirs wider."""

RIVAL_LINES = 16
"""A wandering phase must explain more than so many steady lines would."""


def with_prominent_cycles(fit: Fit) -> Fit:
    """Return the fit with its sharp waveforms and its dominant lines.

    These come before the greedy search, since the background bends to meet them, and then hides
    them from a search of the whitened residual.
    """
    for _ in range(MAX_COMBS):
        # The combs beside one whose phase wanders are only the scatter of its beats.
        has_warp = any(wave.warp is not None for wave in fit.waves)
        if has_warp or not has_room(fit):
            break
        with_comb = _with_best_comb(fit)
        if with_comb is fit:
            break
        fit = comb_or_resonance(fit, with_comb)
    return with_dominant_lines(fit)


def _with_best_comb(fit: Fit) -> Fit:
    """Return the fit with a comb whose phase wanders, or else a steady one, if either pays."""
    combs = propose_combs(fit)
    if not combs:
        return fit
    # The last proposal comes from pieces of the record, in which a wandering comb is sharpest.
    for comb in reversed(combs):
        warped = with_warped_comb(fit, comb)
        if warped is None:
            continue
        if warped.score > fit.score:
            return warped
        break

    steady = with_wave(fit, combs[0])
    if steady.score <= fit.score or is_separate_tones(fit, steady.waves[-1]):
        return fit
    return steady


def comb_or_resonance(before: Fit, with_comb: Fit) -> Fit:
    """Return the fit with a comb, or one with a resonance instead if that scores higher.

    The chance peaks of a broad resonance often fall on the harmonics of some slow frequency.
    """
    pole, rough_gain = ResidualSpectrum.of(before).broad_peak([])
    if rough_gain <= (with_comb.score - before.score) / 2:
        return with_comb
    return best_of(with_comb, revise(before, noise=before.noise.with_pole(pole)))


def is_separate_tones(fit: Fit, comb: Wave) -> bool:
    """Return whether a comb's strongest lines fit better as independent tones.

    Two frequencies and their sums lie near the harmonics of a fundamental that is not there.
    """
    channel_fractions = np.array([channel.variance_fraction for channel in fit.samples.channels])
    variances = comb.harmonic_variances(channel_fractions)
    strongest = np.sort(np.argsort(-variances)[:FEW_HARMONICS]).tolist()
    in_lowest = variances[comb.orders < FEW_HARMONICS].sum()
    lacks_fundamental = in_lowest <= MISSING_FUNDAMENTAL * variances.sum()
    is_tonal = variances[strongest].sum() >= TONAL_FRACTION * variances.sum()
    if not (lacks_fundamental and is_tonal):
        return False
    as_tones = revise(fit, add=[comb.harmonic(position) for position in strongest])
    as_harmonics = revise(fit, add=[comb.select_harmonics(strongest)])
    return as_tones.score > as_harmonics.score


def with_warped_comb(fit: Fit, comb: Wave) -> Fit | None:
    """Return the fit with a waveform that has a phase for each beat, or None if there is none.

    It takes one run, enough beats, a sharp waveform, and a gain that pays for every knot.
    """
    samples = fit.samples
    beats = samples.cycles_seen(comb.angular_frequency)
    if len(samples.spans) > 1 or beats < MIN_KNOTS + 2:  # A beat at each end is incomplete.
        return None
    wave, gain = fit_warped_wave(samples, fit.whitened, comb.angular_frequency)
    if wave.warp is None or len(wave.orders) < FEW_HARMONICS:
        return None
    if gain < KNOT_PENALTY * wave.warp.shape[1]:
        return None
    harmonic_count = max(max_harmonics(samples), FEW_HARMONICS)
    warped = revise(fit, add=[replace(wave, orders=wave.orders[:harmonic_count])])
    return warped if beats_steady_lines(fit, warped) else None


def beats_steady_lines(before: Fit, warped: Fit) -> bool:
    """Return whether a warped wave leaves less variance than `RIVAL_LINES` sinusoids would.

    A few steady tones that beat also look like one wandering cycle. Both residuals are whitened
    by the noise of `before`, and each sinusoid is taken to remove two bins of the periodogram.
    """
    log_ratio = 0.0
    for index, channel in enumerate(before.samples.channels):
        whitened = before.whitened[index]
        powers = np.sort(periodogram(before.samples, channel, whitened)[1])
        left_by_lines = whitened.var() * powers[: -2 * RIVAL_LINES].sum() / powers.sum()
        left_by_warp = before.whiteners[index].whiten(warped.residuals[index][:, None]).var()
        log_ratio += np.log(left_by_warp / left_by_lines)
    return log_ratio < 0
