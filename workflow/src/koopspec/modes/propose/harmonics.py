"""Which harmonics a fitted wave should have, and whether its true fundamental is another."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import (
    ORDER_PENALTY,
    PRIOR_LOG_ODDS,
    amplitude_penalties,
    harmonic_penalty,
)
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import MIN_CYCLES, TINY, Samples
from koopspec.modes.propose.peaks import ResidualSpectrum

MIN_COMB_LINES = 2.2
"""It takes more than two lines to make a comb, since any two are near some whole ratio."""

MAX_ORDER = 200
"""The highest harmonic that is looked for. It resolves a pulse of a few thousandths of a cycle."""

MAX_DESIGN_VALUES = 1_500_000
"""The most harmonics times samples of a channel, which bounds a regression's memory and time."""

SAMPLES_PER_HARMONIC = 5
"""A harmonic has two parameters, and must leave most of the samples to judge by."""

SUBHARMONIC_LOG_ODDS = np.log(100)
"""The prior log odds against a cycle's being a harmonic of a slower one."""

MAX_SUBHARMONIC = 4
"""A cycle may turn out to be up to this harmonic of a slower one."""

NEAR_PEAK = 0.6
"""What is left of a line's power 0.4 resolutions from its peak. A harmonic must be that near."""

ON_PEAK = 0.85
"""What is left 0.2 resolutions from it. The harmonics of a slower fundamental must be that near."""

HARMONIC_TOLERANCE = 0.1
"""In resolutions, how near to a harmonic a fitted wave must lie to be absorbed as one."""

MIN_SEPARATION = 1.5
"""In resolutions, how far an aliased harmonic must lie from every lower one."""

KEPT_GAIN = 0.9
"""A new set of harmonics reaches high enough to keep this much of what the fitted ones gain."""


@dataclass(frozen=True, eq=False)
class _Harmonics:
    """What the residual and the fitted waves show at the harmonics of one fundamental."""

    fundamental: float
    orders: np.ndarray
    net_gains: np.ndarray
    """Each harmonic's gain, less its penalty."""
    is_fitted: np.ndarray
    """Whether one of the `absorbed` waves has that harmonic already."""
    absorbed: list[Wave]
    """The fitted waves that lie on these harmonics."""


def max_harmonics(samples: Samples) -> int:
    """Return the most harmonics that a wave may have in these samples."""
    run_length = samples.size / samples.run_counts.sum()
    longest_channel = max(len(channel.times) for channel in samples.channels)
    return int(max(1, min(run_length / SAMPLES_PER_HARMONIC, MAX_DESIGN_VALUES / longest_channel)))


def complete_harmonics(spectrum: ResidualSpectrum, wave: Wave) -> tuple[Wave, list[Wave]]:
    """Return a wave with its worthwhile harmonics, and the fitted waves that it replaces.

    A harmonic is worthwhile if it gains more log-likelihood than its penalty. The wave is also
    tried as the second, third or fourth harmonic of a slower fundamental. The gains are estimated
    from the residual's periodogram, `spectrum`, so the result has yet to be fitted.
    """
    samples = spectrum.fit.samples
    frequency = wave.angular_frequency
    # A line could be fitted by itself at this penalty, so as a harmonic it counts for no more.
    max_gain = np.log(samples.effective_trials(frequency)) + PRIOR_LOG_ODDS
    # A cycle of two samples whose size changes looks a little slower than it is.
    if samples.gridded and np.pi - frequency < samples.resolution:
        frequency = np.pi
    # A harmonic must lie near the top of a peak, or its power has leaked from another line. So each
    # power is compared with the highest within 1.5 resolutions.
    pooled = samples.run_counts @ spectrum.powers
    fraction_of_peak = pooled / (maximum_filter1d(pooled, 3 * spectrum.padding + 1) + TINY)

    best = (wave, [wave])
    best_gain = -np.inf
    for multiple in range(1, MAX_SUBHARMONIC + 1):
        is_slower = multiple > 1
        fundamental = frequency / multiple
        if is_slower and not _may_be_subharmonic(samples, wave, fundamental, multiple):
            break
        is_on_peak = fraction_of_peak > (ON_PEAK if is_slower else NEAR_PEAK)
        harmonics = _measure_harmonics(spectrum, wave, fundamental, multiple, is_on_peak)
        kept, gain = _worthwhile_harmonics(harmonics, max_gain)
        if is_slower:
            if not _supports_slower_cycle(harmonics, kept):
                continue
            gain -= SUBHARMONIC_LOG_ODDS
        if gain > best_gain:
            best = (_with_harmonics(samples, wave, harmonics, kept, is_slower), harmonics.absorbed)
            best_gain = gain
    return best


def without_subharmonics(samples: Samples, wave: Wave) -> Wave | None:
    """Return the cycle that a fitted wave repeats two or three times, or None if it does not.

    It does if the harmonics between those of the faster cycle gain less than they cost.
    """
    net_gains = _net_gains(samples, wave.harmonic_gains).clip(min=0)
    for divisor in (2, 3):
        is_multiple = wave.orders % divisor == 0
        saved_penalty = SUBHARMONIC_LOG_ODDS + ORDER_PENALTY * wave.orders[-1] * (1 - 1 / divisor)
        lost_gain = net_gains[~is_multiple].sum()
        kept_gain = net_gains[is_multiple].sum()
        is_in_band = divisor * wave.angular_frequency < samples.band[1]
        if lost_gain < min(saved_penalty, kept_gain) and is_in_band:
            faster = wave.select_harmonics(is_multiple, divisor)
            return replace(faster, orders=np.union1d(1, faster.orders))
    return None


def _may_be_subharmonic(samples: Samples, wave: Wave, fundamental: float, multiple: int) -> bool:
    """Return whether a wave is allowed to be that `multiple` of a slower fundamental."""
    is_too_slow = fundamental < max(MIN_CYCLES * samples.resolution, samples.band[0])
    has_too_high_an_order = multiple * wave.orders[-1] > 2 * MAX_ORDER
    return not (is_too_slow or has_too_high_an_order or wave.has_fixed_frequency)


def _measure_harmonics(
    spectrum: ResidualSpectrum,
    wave: Wave,
    fundamental: float,
    multiple: int,
    is_on_peak: np.ndarray,
) -> _Harmonics:
    """Return the harmonics of `fundamental`, each with its gain in log-likelihood less its penalty.

    The frequency of `wave` is `multiple` times the fundamental. It is absorbed, as is any other
    fitted wave on these harmonics, and a harmonic that is already fitted keeps its gain. Any other
    has its power in the residual as its gain, if `is_on_peak` at its frequency. Otherwise that
    power has leaked from another line.
    """
    fit = spectrum.fit
    samples = fit.samples
    highest_order = max(MAX_ORDER, multiple * wave.orders[-1])
    orders, frequencies = _resolvable_harmonics(samples, fundamental, highest_order)
    bins = np.rint(frequencies / spectrum.frequencies[1]).astype(int)
    bins = bins.clip(max=len(spectrum.frequencies) - 1)
    # `levels` is the local level of the noise. The powers are means over runs, and gains are sums.
    relative_powers = spectrum.powers[:, bins] / spectrum.levels[bins]
    gains = relative_powers * is_on_peak[bins] * samples.run_counts[:, None]

    absorbed = [
        other
        for other in fit.waves
        if other is wave or _lies_on_harmonics(samples, other, wave, fundamental, orders)
    ]
    is_fitted = np.zeros(len(orders), bool)
    for member in absorbed:
        member_orders = np.rint(member.angular_frequencies / fundamental)
        is_listed = np.isin(member_orders, orders)
        positions = np.searchsorted(orders, member_orders[is_listed])
        gains[:, positions] = member.harmonic_gains[:, is_listed]
        is_fitted[positions] = True

    net_gains = _net_gains(samples, gains)
    harmonics = _Harmonics(fundamental, orders, net_gains, is_fitted, absorbed)
    # A harmonic beyond the Nyquist frequency gets nothing if its alias is likelier another cycle.
    is_implausible = _implausible_aliases(fit, harmonics, frequencies, gains)
    return replace(harmonics, net_gains=np.where(is_implausible, 0, net_gains))


def _resolvable_harmonics(
    samples: Samples, fundamental: float, highest_order: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return the orders that the samples can tell apart, and the frequencies at which they show.

    On a grid, a harmonic beyond the Nyquist frequency shows at its alias. It is left out if that
    falls on a lower harmonic, or on the trend.
    """
    orders = np.arange(1, highest_order + 1)
    if not samples.gridded:
        orders = orders[: max(1, int(samples.max_frequency / fundamental))]
        return orders, fundamental * orders
    frequencies = np.abs((fundamental * orders + np.pi) % (2 * np.pi) - np.pi)
    distances = np.abs(np.subtract.outer(frequencies, frequencies))
    falls_on_lower = np.tril(distances <= MIN_SEPARATION * samples.resolution, -1).any(axis=1)
    is_resolvable = ~falls_on_lower & (frequencies > samples.resolution)
    is_resolvable[0] = True
    return orders[is_resolvable], frequencies[is_resolvable]


def _lies_on_harmonics(
    samples: Samples, other: Wave, wave: Wave, fundamental: float, orders: np.ndarray
) -> bool:
    """Return whether all of `other` lies on those harmonics, and has the envelope of `wave`."""
    nearest_orders = np.rint(other.angular_frequencies / fundamental)
    largest_miss = np.abs(other.angular_frequencies - nearest_orders * fundamental).max()
    is_in_tune = largest_miss < HARMONIC_TOLERANCE * samples.resolution
    has_like_envelope = abs(other.growth_rate - wave.growth_rate) * samples.span < 1
    if other.has_fixed_frequency or not (is_in_tune and has_like_envelope):
        return False
    return bool(np.isin(nearest_orders, orders).all())


def _implausible_aliases(
    fit: Fit, harmonics: _Harmonics, frequencies: np.ndarray, gains: np.ndarray
) -> np.ndarray:
    """Return a mask of the aliased harmonics that are more likely to be other cycles.

    Only a sharp waveform has harmonics beyond the Nyquist frequency, and they are its weaker ones.
    """
    samples = fit.samples
    true_frequencies = harmonics.fundamental * harmonics.orders
    is_aliased = true_frequencies > samples.max_frequency + samples.resolution
    is_sharp = np.sum(harmonics.net_gains[~is_aliased] > 0) >= MIN_COMB_LINES
    if not is_sharp:
        return is_aliased
    # A gain times the noise's spectrum is in proportion to the squared amplitude.
    strengths = np.sum(gains.T * fit.noise.spectra(frequencies, samples.gridded), axis=1)
    strongest_fitted = strengths[harmonics.is_fitted & ~is_aliased].max(initial=0)
    return is_aliased & (strengths > strongest_fitted)


def _worthwhile_harmonics(harmonics: _Harmonics, max_gain: float) -> tuple[np.ndarray, float]:
    """Return the positions of the harmonics to keep, and what they gain together.

    They are those with a net gain, up to the order at which the sum, less a penalty for each order
    so far, is greatest. No harmonic counts for more than `max_gain`.
    """
    capped_gains = harmonics.net_gains.clip(0, max_gain)
    gain_up_to = np.cumsum(capped_gains) - ORDER_PENALTY * harmonics.orders
    fitted_gains = harmonics.is_fitted * harmonics.net_gains.clip(min=0)
    earliest_end = np.searchsorted(np.cumsum(fitted_gains), KEPT_GAIN * fitted_gains.sum())
    last = earliest_end + int(gain_up_to[earliest_end:].argmax())
    return np.flatnonzero(harmonics.net_gains[: last + 1] > 0), gain_up_to[last]


def _supports_slower_cycle(harmonics: _Harmonics, kept: np.ndarray) -> bool:
    """Return whether more speaks for a slower fundamental than one further line.

    Any two frequencies are near some whole ratio, so that one would not be enough.
    """
    shows_fundamental = harmonics.net_gains[0] > 0
    new_line_count = np.sum(~harmonics.is_fitted[kept])
    other_wave_count = len(harmonics.absorbed) - 1
    return bool(shows_fundamental or new_line_count > 1 or other_wave_count > 1)


def _with_harmonics(
    samples: Samples, wave: Wave, harmonics: _Harmonics, kept: np.ndarray, is_slower: bool
) -> Wave:
    """Return the wave with the strongest of the `kept` harmonics, on their highest fundamental."""
    strongest = kept[np.argsort(-harmonics.net_gains[kept])[: max_harmonics(samples)]]
    orders = harmonics.orders[strongest]
    divisor = 1
    if len(orders) > 0 and not wave.has_fixed_frequency:
        common_factor = int(np.gcd.reduce(orders))
        if harmonics.fundamental * common_factor <= min(samples.band[1], samples.max_frequency):
            divisor = common_factor

    factor = divisor * harmonics.fundamental / wave.angular_frequency if is_slower else divisor
    return replace(
        wave,
        exponent=complex(wave.growth_rate, wave.angular_frequency * factor),
        orders=np.union1d(1, orders // divisor),
        alias_frequency=wave.alias_frequency * factor if wave.alias_frequency else None,
    )


def _net_gains(samples: Samples, gains: np.ndarray) -> np.ndarray:
    """Return each harmonic's gain less its penalties, from `gains` (channels, harmonics)."""
    for_amplitudes = amplitude_penalties(gains, samples.run_counts)
    return gains.sum(axis=0) - for_amplitudes - harmonic_penalty(samples)
