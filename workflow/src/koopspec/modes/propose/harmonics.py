"""Which harmonics a wave should have."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from koopspec.modes.fit.penalties import (
    ORDER_PENALTY,
    PRIOR_LOG_ODDS,
    amplitude_penalties,
    harmonic_penalty,
)
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import MIN_CYCLES, Samples
from koopspec.modes.propose.peaks import ResidualSpectrum

FEWEST_LINES = 2.2
"""A line counts for so little that it takes this many to propose a comb."""
MOST_ORDERS, MOST_VALUES = 200, 1_500_000
"""Of a waveform; and of its harmonics times the samples."""
SLOWER = np.log(100)
"""The odds against a cycle's being a harmonic of a slower one."""
MOST_MULTIPLE = 4
NEAR_PEAK, ON_PEAK = 0.6, 0.85
"""What is left of a line's power 0.4 and 0.2 turns in a record from its peak."""


def max_harmonics(samples: Samples) -> int:
    """Harmonics must leave most of the samples to judge by, and fit in memory."""
    length = samples.size / samples.run_counts.sum()
    return int(max(1, min(length / 5, MOST_VALUES / max(len(c.times) for c in samples.channels))))


def complete_harmonics(excess: ResidualSpectrum, wave: Wave) -> tuple[Wave, list[Wave]]:
    """The wave with the harmonics that the residual shows, perhaps on a slower fundamental; and
    the waves that it then stands for."""
    fit, samples, turn = excess.fit, excess.fit.samples, wave.exponent.imag
    pooled = samples.run_counts @ excess.powers
    heights = pooled / (maximum_filter1d(pooled, 3 * excess.padding + 1) + 1e-300)
    # A cycle of two samples whose size changes looks a little slower than it is.
    edge = samples.gridded and np.pi - turn < samples.resolution
    # A line that is no harmonic could be had at this price, so it counts for no more.
    cap = np.log(samples.effective_trials(turn)) + PRIOR_LOG_ODDS
    best: tuple[float, Wave, list[Wave]] = (-np.inf, wave, [wave])
    for multiple in range(1, MOST_MULTIPLE + 1):
        base = (np.pi if edge else turn) / multiple
        peaked = heights > (ON_PEAK if multiple > 1 else NEAR_PEAK)
        slow = base < max(MIN_CYCLES * samples.resolution, samples.band[0])
        if multiple > 1 and (
            slow or wave.has_fixed_frequency or multiple * wave.orders[-1] > 2 * MOST_ORDERS
        ):
            break
        orders, angles = _distinct(samples, base, max(MOST_ORDERS, multiple * wave.orders[-1]))
        bins = np.rint(angles / excess.frequencies[1]).astype(int).clip(max=len(pooled) - 1)
        gains = (
            excess.powers[:, bins]
            / excess.levels[bins]
            * peaked[bins]
            * samples.run_counts[:, None]
        )
        members, owned = [], np.zeros(len(orders), bool)
        for each in fit.waves:
            places = np.rint(each.angular_frequencies / base)
            tied = np.abs(each.angular_frequencies - places * base).max() < samples.resolution / 10
            alike = abs(each.exponent.real - wave.exponent.real) * samples.span < 1
            fits = tied and alike and not each.has_fixed_frequency and np.isin(places, orders).all()
            if each is wave or fits:
                members.append(each)
                known = np.isin(places, orders)
                gains[:, np.searchsorted(orders, places[known])] = each.harmonic_gains[:, known]
                owned |= np.isin(orders, places)
        net = _net_gains(samples, gains)
        # Only a sharp waveform has harmonics that fold back, and those are its weaker ones.
        folded = base * orders > samples.max_frequency + samples.resolution
        sizes = np.sum(gains.T * fit.noise.spectra(angles, samples.gridded), axis=1)
        smooth = np.sum(net[~folded] > 0) < FEWEST_LINES
        net[folded & (smooth | (sizes > np.max(sizes[~folded] * owned[~folded], initial=0)))] = 0
        worth = np.cumsum(net.clip(0, cap)) - ORDER_PENALTY * orders
        # It keeps the bulk of what it had.
        least = np.searchsorted(np.cumsum(owned * net.clip(0)), 0.9 * np.sum(owned * net.clip(0)))
        last = least + int(worth[least:].argmax())
        kept = np.flatnonzero(net[: last + 1] > 0)
        # Any two frequencies are near some ratio, so one more line does not make a slower cycle.
        plain = multiple == 1 or net[0] > 0 or np.sum(~owned[kept]) > 1 or len(members) > 2
        if plain and (total := worth[last] - SLOWER * (multiple > 1)) > best[0]:
            kept = orders[kept[np.argsort(-net[kept])[: max_harmonics(samples)]]]
            divisor = int(np.gcd.reduce(kept)) if len(kept) and not wave.has_fixed_frequency else 1
            divisor = (
                divisor if base * divisor <= min(samples.band[1], samples.max_frequency) else 1
            )
            factor = divisor * base / turn if multiple > 1 else divisor
            comb = replace(
                wave,
                exponent=complex(wave.exponent.real, turn * factor),
                orders=np.union1d(1, kept // divisor),
                alias_frequency=wave.alias_frequency and wave.alias_frequency * factor,
            )
            best = (total, comb, members)
    return best[1], best[2]


def _net_gains(samples: Samples, gains: np.ndarray) -> np.ndarray:
    return (
        gains.sum(axis=0)
        - amplitude_penalties(gains, samples.run_counts)
        - harmonic_penalty(samples)
    )


def _distinct(samples: Samples, base: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The orders that can be told apart, and where they show. On a grid, high ones fold back."""
    orders = np.arange(1, most + 1)
    if not samples.gridded:
        orders = orders[: max(1, int(samples.max_frequency / base))]
        return orders, base * orders
    angles = np.abs((base * orders + np.pi) % (2 * np.pi) - np.pi)
    apart = np.abs(np.subtract.outer(angles, angles)) > 1.5 * samples.resolution
    fresh = (apart | (orders >= orders[:, None])).all(axis=1) & (angles > samples.resolution)
    return orders[fresh | (orders == 1)], angles[fresh | (orders == 1)]


def without_subharmonics(samples: Samples, wave: Wave) -> Wave | None:
    """The cycle that it repeats two or three times, unless the lines between earn their place."""
    net = _net_gains(samples, wave.harmonic_gains)
    for divisor in (2, 3):
        own = wave.orders % divisor == 0
        saved = SLOWER + ORDER_PENALTY * wave.orders[-1] * (1 - 1 / divisor)
        idle = net[~own].clip(0).sum() < min(saved, net[own].clip(0).sum())
        if idle and divisor * wave.exponent.imag < samples.band[1]:
            part = wave.select_harmonics(own, divisor)
            return replace(part, orders=np.union1d(1, part.orders))
    return None
