"""One cycle with a smooth envelope and a gliding period, in place of several that are steady."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.glide_fitting import with_glide_refined
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.selection import Search
from koopspec.modes.prepare.samples import MIN_CYCLES, NEARLY_FULL_COVERAGE
from koopspec.modes.propose.envelopes import (
    BANDWIDTH_RATIO,
    SPLINE_SIZES,
    Demodulated,
    demodulate,
    peak_frequency,
)
from koopspec.modes.search.comparing import best_of
from koopspec.modes.search.greedy import search
from koopspec.modes.search.poles import LINE_REACH

MAX_SAMPLES = 40_000
"""Each spline takes seconds to fit beyond this."""

SCREENING_SIZES = SPLINE_SIZES[:5:2]
"""The splines that are tried by plain least squares, to see whether a full fit is worthwhile."""

MIN_BAND_FRACTION = 0.5
"""The fraction of its band's variance that a gliding cycle must then explain."""

MIN_GAIN = 10.0
"""The log-likelihood by which it must beat the best steady wave, were the noise white."""

COEFFICIENTS_PER_CYCLE = 2
"""A spline with more could draw the cycle itself, and not just its envelope."""

HARMONICS = 3
"""Those that a gliding cycle may have."""

UNRESOLVED_PENALTY = 50.0
"""Log-odds against two tones that are closer than one over the record's length.

One cycle with an envelope looks the same, and is the plainer account.
"""

RANGE_QUANTILE = 0.9
"""A glide's range leaves out its largest slopes, which come where the cycle is faint."""


def restart_from_glide(start: Fit, found: Search) -> Search:
    """Return the better of the search `found`, and of one that begins with a gliding cycle.

    A gliding cycle has an amplitude and a period that change smoothly, which a first search can
    only mimic with several steady waves. `start` is the fit, with no cycles, from which that began.
    """
    gliding = _gliding_fit(start, found.fit)
    if gliding is None:
        return found
    wave = gliding.waves[-1]

    # The modes outside the cycle's band are either kept, or searched for again.
    frequencies = [other.angular_frequency for other in found.fit.waves]
    distances = np.abs(np.append(frequencies, found.fit.noise.poles.imag) - wave.angular_frequency)
    other_modes = np.count_nonzero(distances > wave.angular_frequency / BANDWIDTH_RATIO)
    best_start = gliding
    if other_modes:
        best_start = best_of(gliding, with_glide_in_place(found.fit, wave))
    # A round adds one mode at most, and `gliding` lacks all the other modes.
    rounds = 1 + int(other_modes) if best_start is gliding else 1
    # With so few rounds it cannot learn whether more modes are left, which the first search did.
    restarted = replace(search(best_start, rounds), complete=found.complete)

    # Tones closer than one over the record's length look like one cycle with an envelope, which is
    # the plainer account.
    penalty = UNRESOLVED_PENALTY if has_unresolved_tones(found.fit) else 0.0
    return restarted if restarted.fit.score > found.fit.score - penalty else found


def has_unresolved_tones(fit: Fit) -> bool:
    """Return whether two tones differ by less than one cycle over the record."""
    # A plain decay is a wave of frequency 0, and is no tone.
    frequencies = np.sort([wave.angular_frequency for wave in fit.waves if wave.angular_frequency])
    return bool((np.diff(frequencies) < fit.samples.resolution).any())


def with_glide_in_place(fit: Fit, wave: Wave) -> Fit:
    """Return the fit with a gliding wave in place of the terms that lie in its range."""
    assert wave.glide
    slopes = np.abs(wave.glide(wave.glide.times, derivative=1))
    reach = np.quantile(slopes, RANGE_QUANTILE) + LINE_REACH * fit.samples.resolution
    covered_poles = np.abs(fit.noise.poles.imag - wave.angular_frequency) < reach
    covered_waves = [
        other
        for other in fit.waves
        if abs(other.angular_frequency - wave.angular_frequency) < reach
    ]
    noises = [fit.noise.without_poles(covered_poles)]
    if covered_poles.any():  # The noise may peak there too, as in a receiver tuned to the signal.
        noises.append(fit.noise)
    trials = [revise(fit, [wave], covered_waves, noise, lazy=False) for noise in noises]
    return best_of(*(with_glide_refined(trial) for trial in trials))


def _gliding_fit(start: Fit, steady: Fit) -> Fit | None:
    """Return `start` with one gliding cycle added, or None if a glide does not apply or help.

    A glide is a spline that lets a cycle's amplitude and period change smoothly. `start` is the fit
    with no cycles, and `steady` is what the ordinary search made of it, whose waves the glide must
    beat.
    """
    samples = start.samples
    is_even = samples.gridded and samples.coverage >= NEARLY_FULL_COVERAGE
    # Demodulation needs one evenly sampled run, and a spline is too slow to fit to a long one.
    if len(samples.spans) > 1 or not is_even or samples.size > MAX_SAMPLES:
        return None
    # A warp gives a sharp waveform a phase for each beat, so its changes are followed already.
    if any(wave.warp is not None for wave in steady.waves):
        return None
    band = _promising_band(start, steady)
    if band is None:  # A quick look finds no glide that beats the steady waves.
        return None

    best = _with_best_spline(start, band)
    # Either no spline raised the score, or the best holds so few cycles that it may be any burst of
    # noise.
    if best is start or is_wavelet(best.waves[-1]):
        return None

    # The cycle, which is the last wave, gets harmonics if they raise the score.
    wave = best.waves[-1]
    orders = np.arange(1, HARMONICS + 1)
    waveform = replace(
        wave, orders=orders[orders * wave.angular_frequency <= samples.max_frequency]
    )
    return best_of(best, with_glide_refined(revise(best, add=[waveform], drop=[wave])))


def _with_best_spline(start: Fit, band: Demodulated) -> Fit:
    """Return the best of `start`, and of it with a gliding wave of each size of spline.

    The sizes rise until two in a row have failed to raise the score.
    """
    cycles = band.carrier_frequency * len(band.times) / (2 * np.pi)
    fits: list[Fit] = []
    for size in SPLINE_SIZES:
        if size >= COEFFICIENTS_PER_CYCLE * cycles:
            break
        if fits:  # The last fit's noise is a better start than the first's.
            trial = revise(fits[-1], add=[band.wave(size)], drop=[fits[-1].waves[-1]])
        else:
            trial = revise(start, add=[band.wave(size)])
        fits.append(with_glide_refined(trial))
        if best_of(*fits) not in fits[-2:]:
            break
    return best_of(start, *fits)


def is_wavelet(wave: Wave) -> bool:
    """Return whether a gliding wave has too few cycles in its envelope's equivalent width.

    A spline can shape any burst of noise into such a wavelet.
    """
    assert wave.glide
    power = np.exp(2 * wave.glide(wave.glide.times).real)
    width = np.ptp(wave.glide.window) * power.mean() ** 2 / np.mean(power**2)
    return bool(width * wave.angular_frequency / (2 * np.pi) < MIN_CYCLES)


def _promising_band(start: Fit, steady: Fit) -> Demodulated | None:
    """Return the strongest cycle's complex envelope if a glide looks worth fitting, or else None.

    A glide is a spline for a cycle's changing amplitude and phase. It must explain much of the
    variance around the peak, and fit far better than any one wave of the `steady` fit. This is a
    quick look, by least squares, at the channel with most variance in `start`, the fit with no
    cycles. Of several bandwidths, the one whose glide leaves the least variance is returned.
    """
    samples = start.samples
    index = int(np.argmax([channel.variance_fraction for channel in samples.channels]))
    times = samples.channels[index].times
    values = start.residuals[index]
    gapless = np.interp(np.arange(samples.span + 1), times, values)
    frequency = peak_frequency(gapless)
    if not samples.band[0] <= frequency <= samples.band[1]:  # The user asked for other periods.
        return None
    bands = demodulate(gapless, frequency)
    if not bands:  # Too few cycles are clear of the noise.
        return None

    def variance_left(wave: Wave) -> float:
        columns = wave.basis(samples, times).view(float)  # The real and the imaginary parts.
        return float(np.var(values - columns @ np.linalg.lstsq(columns, values)[0]))

    # Each band is tried with a few small splines, and each steady wave as a plain sinusoid.
    left_by_band = [
        min(variance_left(band.wave(size)) for size in SCREENING_SIZES) for band in bands
    ]
    left_by_glide = min(left_by_band)
    left_by_line = min([values.var(), *(variance_left(wave.harmonic(0)) for wave in steady.waves)])
    # The widest band comes first. Its complex envelope z has a value at each step where the cycle
    # is clear of the noise, and holds half the amplitude, so the cycle's mean square there is
    # 2|z|². Dividing by all the samples counts the cycle as 0 elsewhere.
    widest_band_variance = 2 * np.sum(np.abs(bands[0].values) ** 2) / len(times)
    fills_band = values.var() - left_by_glide > MIN_BAND_FRACTION * widest_band_variance
    gain = len(times) / 2 * np.log(left_by_line / left_by_glide)  # In white noise's log-likelihood.
    return bands[int(np.argmin(left_by_band))] if fills_band and gain > MIN_GAIN else None
