"""Checks that a term which raises the likelihood is a peak of the spectrum, and so a cycle."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.special import ndtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.periodograms import fine_padding, periodogram, tapered
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import NEARLY_FULL_COVERAGE, TINY

MIN_RADIANS_PER_DECAY = 1.5
"""The radians that a cycle must turn while it decays by a factor e."""

MIN_PROMINENCE = 2.0
"""A peak must be this much higher than the lowest point of the spectrum on its slow side."""

MIN_MEASURED_PROMINENCE = 1.3
"""It must be this much higher than its flanks in the periodogram, where it is blurred."""

FLANK_SCALES = (1, 3, 9)
"""The flanks are looked for at these multiples of a peak's width, to reach past its neighbours."""

OWN_WIDTHS = 0.7
"""Within so many of its widths, a fitted line has emptied the residual's periodogram."""

SIDE_WIDTHS = 9
"""The level beside a line is measured out to so many widths, on each side apart."""

SCATTER_WIDTHS = 16
"""The scatter of that level is measured out to so many."""

MIN_NEIGHBOURS = 8
"""With fewer frequencies beside a line, the fitted noise is the better guide."""

MIN_SIDE_NEIGHBOURS = 6
"""A side with fewer has no median to speak of."""

CHANCE_LINES = 0.3
"""The lines of a record that noise alone would put above the threshold. It is a loose second
test, after the penalised likelihood, for where the noise's model is wrong."""

MIN_NULL_COVERAGE = 0.98
"""Gaps fill in the nulls of a spectrum, so only a record with this coverage is searched."""

MAX_WINDOW = 200
"""The longest running mean that is looked for."""

WINDOWS_PER_RECORD = 12
"""A record must hold so many windows for their nulls to be resolved."""

MIN_NULL_SPAN = 100
"""A shorter record shows nulls by chance."""

NULL_COUNT = 4
"""The first so many nulls are tested. Each must be a factor e below the lobe after it."""

MIN_NULL_SCORE = 5.0
"""Their summed depths, in log power, over the root of their number. Noise seldom reaches this."""

SIDE_LOBE_RATIO = 10
"""A peak this much higher than the main lobe is a cycle that the running mean let through."""


def is_overdamped(exponent: complex) -> bool:
    """Return whether a mode grows or decays too fast to be seen to oscillate."""
    return exponent.imag < MIN_RADIANS_PER_DECAY * abs(exponent.real)


def stands_above_neighbours(fit: Fit, wave: Wave) -> bool:
    """Return whether a wave's strongest harmonic is an outlier among the frequencies beside it.

    This needs no model of the noise, so it holds where the fitted background is too low. Powers
    are compared as cube roots, which are close to Gaussian (Wilson and Hilferty).
    """
    if len(wave.orders) > 2:  # So many lines are not in step by chance.
        return True
    samples = fit.samples
    line = wave.strongest_harmonic()
    frequencies, powers = _power_under_envelope(fit, line)
    # The power is a sum over every run of every channel, of terms with the mean 1 in noise.
    term_count = samples.run_counts.sum()
    roots = np.cbrt(powers / term_count)
    # An exponential envelope gives a line the full width 2·|rate|, and none is under a resolution.
    width = max(samples.resolution, 2 * abs(line.growth_rate))
    offsets = (frequencies - line.angular_frequency) / width

    nearby = roots[(np.abs(offsets) > OWN_WIDTHS) & (np.abs(offsets) < SCATTER_WIDTHS)]
    if len(nearby) < MIN_NEIGHBOURS:  # There are too few to overrule the fitted noise.
        return True
    # These are the mean and the standard deviation of the cube root in white noise. The level is
    # raised to the median of the higher side, and the scatter to a robust measured one.
    expected_level = 1 - 1 / (9 * term_count)
    expected_scatter = 1 / np.sqrt(9 * term_count)
    level = expected_level
    for distances in (offsets, -offsets):
        side = roots[(distances > OWN_WIDTHS) & (distances < SIDE_WIDTHS)]
        if len(side) >= MIN_SIDE_NEIGHBOURS:
            level = max(level, float(np.median(side)))
    measured_scatter = np.ptp(np.quantile(nearby, [0.2, 0.8])) / (2 * ndtri(0.8))
    scatter = max(expected_scatter * level / expected_level, measured_scatter)

    # The line was the best of many trials, among which `CHANCE_LINES` false ones are allowed. It is
    # gone from the residual, so its gain in log-likelihood stands for its power.
    critical_value = -ndtri(CHANCE_LINES / samples.effective_trials(line.angular_frequency))
    return bool(np.cbrt(line.channel_gains.sum() / term_count) > level + critical_value * scatter)


def _power_under_envelope(fit: Fit, line: Wave) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies, and the residuals' summed power as a line of that envelope sees it."""
    samples = fit.samples
    total = np.zeros(1)
    for channel, whitened in zip(samples.channels, fit.whitened, strict=True):
        if line.growth_rate != 0:
            envelope = np.abs(line.basis(samples, channel.times)[:, 0])
            whitened = whitened * envelope / np.sqrt(np.mean(envelope**2) + TINY)
        frequencies, power = periodogram(samples, channel, whitened, fine_padding(samples) // 2)
        total = total + power
    return frequencies, total


def frequencies_up_to_peak(pole: complex) -> np.ndarray:
    """Return frequencies from two octaves below a pole, of which the last two lie on its peak."""
    return np.append(np.linspace(pole.imag / 4, pole.imag, 200), pole.imag + pole.real / 2)


def rises_to_peak(spectra: np.ndarray) -> np.ndarray:
    """Return which columns of spectra at `frequencies_up_to_peak` have a peak there."""
    return spectra[-2:].max(axis=0) >= MIN_PROMINENCE * spectra.min(axis=0)


def is_shoulder(fit: Fit, pole: complex) -> bool:
    """Return whether a pole of the noise only shapes a falling spectrum, and makes no peak in it.

    The fitted spectrum of some channel must rise to the pole. On a full grid, the periodogram of
    those channels must also fall on both sides of it.
    """
    samples = fit.samples
    spectra = fit.noise.spectra(frequencies_up_to_peak(pole), samples.gridded)
    peaked_channels = np.flatnonzero(rises_to_peak(spectra))
    if len(peaked_channels) == 0:
        return True
    if samples.coverage < NEARLY_FULL_COVERAGE:  # With gaps, the periodogram is full of aliases.
        return False

    total = np.zeros(1)
    for index in peaked_channels:
        channel = samples.channels[index]
        values = tapered(samples, channel, fit.residuals[index])
        frequencies, power = periodogram(samples, channel, values, padding=2)
        # Row −2 is at the pole's own frequency, so each channel counts relative to its peak.
        total = total + power / spectra[-2, index]
    # This is the peak's half-width, but a periodogram shows nothing narrower than a resolution.
    width = max(-pole.real, samples.resolution)
    return not _falls_on_both_sides(frequencies, total, pole.imag, width)


def _falls_on_both_sides(
    frequencies: np.ndarray, power: np.ndarray, centre: float, width: float
) -> bool:
    """Return whether a periodogram's median is lower 2 to 5 widths away, at some scale."""

    def median_between(low: float, high: float) -> float:
        band = power[(low <= frequencies) & (frequencies <= high)]
        return float(np.median(band)) if band.size else 0.0

    below = []
    above = []
    for scale in FLANK_SCALES:
        near, far = 2 * scale * width, 5 * scale * width
        # Slow noise rises again towards 0, so that flank stops two octaves down.
        below.append(median_between(max(centre - far, centre / 4), max(centre - near, centre / 2)))
        above.append(median_between(centre + near, centre + far))
    on_peak = median_between(centre - width, centre + width)
    return on_peak > MIN_MEASURED_PROMINENCE * max(min(below), min(above))


def first_null_of_running_mean(fit: Fit) -> float:
    """Return the first null of the running mean that smoothed the record, or else infinity.

    A mean of w samples has spectral nulls at the angular frequencies 2πk / w, and side lobes
    between them that could pass for cycles. Each w is scored by how far the first channel's
    log-periodogram dips at its nulls. Infinity means that none scores enough, or that the record is
    too short or has too many gaps to tell.
    """
    samples = fit.samples
    if samples.coverage < MIN_NULL_COVERAGE or samples.span < MIN_NULL_SPAN:
        return np.inf
    channel = samples.channels[0]
    frequencies, power = periodogram(samples, channel, tapered(samples, channel, fit.residuals[0]))
    log_power = np.log(uniform_filter1d(power, 3).clip(TINY))

    first_null = np.inf
    best_score = MIN_NULL_SCORE
    for window in range(3, min(int(samples.span / WINDOWS_PER_RECORD), MAX_WINDOW)):
        spacing = 2 * np.pi / window
        nulls_below_nyquist = (window - 1) // 2
        nulls = spacing * np.arange(1, min(nulls_below_nyquist, NULL_COUNT) + 1)
        lobes = np.minimum(nulls + spacing / 2, np.pi)
        depths = np.interp(lobes, frequencies, log_power) - np.interp(nulls, frequencies, log_power)
        score = depths.sum() / np.sqrt(len(depths))
        # Every null must lie a factor e below the lobe after it.
        if depths.min() > 1 and score > best_score:
            first_null = spacing
            best_score = score
    return first_null


def is_side_lobe(fit: Fit, pole: complex, first_null: float) -> bool:
    """Return whether a peak lies past a running mean's first null, and is not far above it all."""
    if pole.imag < first_null:
        return False
    frequencies = np.append(np.linspace(0, first_null, 50), pole.imag)
    spectrum = fit.noise.spectra(frequencies, fit.samples.gridded)[:, 0]
    main_lobe = spectrum[:-1]
    peak = spectrum[-1]
    return bool(peak < SIDE_LOBE_RATIO * main_lobe.max())
