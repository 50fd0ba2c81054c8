"""A sharp waveform is a comb of lines. It is proposed whole, and then given all its lines."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.special import gammaincinv

from koopspec.modes.fit.fits import ORDER, SCEPTICISM, Fit, amplitude_costs, harmonic_cost
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import FEWEST_CYCLES, LONG, SMALL, Channel, Samples
from koopspec.modes.propose.peaks import Excess

HEIGHTS = np.array([4.0, 16.0, 64.0])
"""Of a line over the background, each as likely. Half of a comb's lines may be absent."""
FEWEST_LINES = 2.2
"""A line counts for so little that it takes this many to propose a comb."""
MOST_ORDERS, MOST_VALUES = 200, 1_500_000
"""Of a waveform; and of its harmonics times the samples."""
SLOWER = np.log(100)
"""The odds against a cycle's being a harmonic of a slower one."""
MOST_MULTIPLE = 4
NEAR_PEAK, ON_PEAK = 0.6, 0.85
"""What is left of a line's power 0.4 and 0.2 turns in a record from its peak."""
SHORTEST_PIECE = 64


def propose_combs(fit: Fit) -> list[Wave]:
    """The likeliest comb of the whole record; and of pieces, in which one that wanders is sharp."""
    samples, found, pieces = fit.samples, [], 1
    if samples.is_sparse:
        return []
    while pieces == 1 or (
        len(samples.spans) == 1 and pieces <= min(64, samples.span / SHORTEST_PIECE)
    ):
        found.append(_scan(fit, pieces))
        pieces *= 4 if samples.size < SMALL else 8
    best = dict.fromkeys([0, int(np.argmax([margin for margin, _ in found]))])
    combs = [found[place][1] for place in best if found[place][0] > 0]
    known = np.array([np.inf, *(wave.exponent.imag for wave in fit.waves)])
    return [c for c in combs if np.abs(known - c.exponent.imag).min() > 2 * samples.resolution]


def _scan(fit: Fit, pieces: int) -> tuple[float, Wave]:
    """A comb's log-likelihood ratio is the sum of its lines', less that of any between them."""
    whole = fit.samples
    samples = replace(whole, top=min(whole.top, np.pi))
    if pieces > 1:
        length = np.ceil((whole.span + 1) / pieces)
        cut = [
            Channel(each.t % length, (each.t // length).astype(int), each.y)
            for each in whole.channels
        ]
        samples = replace(samples, channels=cut, spans=np.full(pieces, length))
    padding, total = 4 if whole.size < LONG else 2, np.zeros(1)
    weights = np.sqrt([channel.share for channel in whole.channels])
    for channel, values, weight in zip(samples.channels, fit.whitened, weights, strict=True):
        angles, power = periodogram(samples, channel, values, padding)
        total = total + weight * power
    count = min(len(samples.spans) * weights.sum() ** 2 / (weights @ weights), 16)
    ratio = total / _running_median(total, padding) * gammaincinv(count, 0.5) / count
    bar, grid = np.log(samples.choices(1.0)) + SCEPTICISM, np.linspace(0, 8, 800)
    line = np.logaddexp.reduce(
        count * (np.outer(grid**2, 1 - 1 / HEIGHTS) - np.log(HEIGHTS)), axis=1
    )
    # Beyond the cap a little is left, which puts the lines on their peaks.
    line = np.minimum(np.logaddexp(0, line - np.log(len(HEIGHTS))) - ORDER, bar / FEWEST_LINES)
    evidence = np.interp(np.sqrt(ratio), grid, line) + 0.02 * np.log(ratio.clip(1))
    evidence = np.append(evidence, np.zeros(len(evidence))).astype(np.float32)
    between, best, turn, kept = evidence.clip(0), 0.0, 0.0, np.ones(1, int)
    slowest = max((FEWEST_CYCLES + (pieces > 1)) * samples.resolution, samples.band[0])
    for last in 2 ** np.arange(2, 7 if whole.size < 2 * LONG else 5):
        fastest = min(samples.band[1], 2 * samples.top / (last + 1))
        tops = np.arange(int(last * slowest / angles[1]) + 1, int(last * fastest / angles[1]))
        if not len(tops):
            continue
        sums = np.zeros(len(tops), np.float32)
        for order in range(1, last + 1):
            sums += evidence[(tops * order + last // 2) // last]
            sums -= between[(tops * (2 * order - 1) + last) // (2 * last)]
        if sums.max() > best:
            best, top, orders = float(sums.max()), tops[sums.argmax()], np.arange(1, last + 1)
            turn = top * angles[1] / last
            kept = orders[evidence[(top * orders + last // 2) // last] > 0]
    divisor = int(np.gcd.reduce(kept)) if len(kept) else 1
    return best - bar, Wave(
        1j * turn * divisor, orders=np.union1d(1, kept // divisor)[: most_orders(whole)]
    )


def _running_median(power: np.ndarray, padding: int) -> np.ndarray:
    """On windows that widen with the frequency. Lines and combs do not move a median."""
    centres = np.unique(np.geomspace(1, len(power), 24).astype(int))
    reach = np.maximum(centres // 2, 16 * padding)
    strides = 1 + reach // 2000
    medians = [
        np.median(power[max(c - r, 1) : c + r : s])
        for c, r, s in zip(centres, reach, strides, strict=True)
    ]
    return np.interp(np.arange(len(power)), centres, medians) + 1e-300


def most_orders(samples: Samples) -> int:
    """Harmonics must leave most of the samples to judge by, and fit in memory."""
    length = samples.size / samples.counts.sum()
    return int(max(1, min(length / 5, MOST_VALUES / max(len(c.t) for c in samples.channels))))


def completed(excess: Excess, wave: Wave) -> tuple[Wave, list[Wave]]:
    """The wave with the harmonics that the residual shows, perhaps on a slower fundamental; and
    the waves that it then stands for."""
    fit, samples, turn = excess.fit, excess.fit.samples, wave.exponent.imag
    pooled = samples.counts @ excess.powers
    heights = pooled / (maximum_filter1d(pooled, 3 * excess.padding + 1) + 1e-300)
    # A cycle of two samples whose size changes looks a little slower than it is.
    edge = samples.gridded and np.pi - turn < samples.resolution
    # A line that is no harmonic could be had at this price, so it counts for no more.
    cap = np.log(samples.choices(turn)) + SCEPTICISM
    best: tuple[float, Wave, list[Wave]] = (-np.inf, wave, [wave])
    for multiple in range(1, MOST_MULTIPLE + 1):
        base = (np.pi if edge else turn) / multiple
        peaked = heights > (ON_PEAK if multiple > 1 else NEAR_PEAK)
        slow = base < max(FEWEST_CYCLES * samples.resolution, samples.band[0])
        if multiple > 1 and (slow or wave.is_held or multiple * wave.orders[-1] > 2 * MOST_ORDERS):
            break
        orders, angles = _distinct(samples, base, max(MOST_ORDERS, multiple * wave.orders[-1]))
        bins = np.rint(angles / excess.angles[1]).astype(int).clip(max=len(pooled) - 1)
        gains = (
            excess.powers[:, bins] / excess.levels[bins] * peaked[bins] * samples.counts[:, None]
        )
        members, owned = [], np.zeros(len(orders), bool)
        for each in fit.waves:
            places = np.rint(each.turns / base)
            tied = np.abs(each.turns - places * base).max() < samples.resolution / 10
            alike = abs(each.exponent.real - wave.exponent.real) * samples.span < 1
            fits = tied and alike and not each.is_held and np.isin(places, orders).all()
            if each is wave or fits:
                members.append(each)
                known = np.isin(places, orders)
                gains[:, np.searchsorted(orders, places[known])] = each.harmonic_gains[:, known]
                owned |= np.isin(orders, places)
        net = _net_gains(samples, gains)
        # Only a sharp waveform has harmonics that fold back, and those are its weaker ones.
        folded = base * orders > samples.top + samples.resolution
        sizes = np.sum(gains.T * fit.noise.spectra(angles, samples.gridded), axis=1)
        smooth = np.sum(net[~folded] > 0) < FEWEST_LINES
        net[folded & (smooth | (sizes > np.max(sizes[~folded] * owned[~folded], initial=0)))] = 0
        worth = np.cumsum(net.clip(0, cap)) - ORDER * orders
        # It keeps the bulk of what it had.
        least = np.searchsorted(np.cumsum(owned * net.clip(0)), 0.9 * np.sum(owned * net.clip(0)))
        last = least + int(worth[least:].argmax())
        kept = np.flatnonzero(net[: last + 1] > 0)
        # Any two frequencies are near some ratio, so one more line does not make a slower cycle.
        plain = multiple == 1 or net[0] > 0 or np.sum(~owned[kept]) > 1 or len(members) > 2
        if plain and (total := worth[last] - SLOWER * (multiple > 1)) > best[0]:
            kept = orders[kept[np.argsort(-net[kept])[: most_orders(samples)]]]
            divisor = int(np.gcd.reduce(kept)) if len(kept) and not wave.is_held else 1
            divisor = divisor if base * divisor <= min(samples.band[1], samples.top) else 1
            factor = divisor * base / turn if multiple > 1 else divisor
            comb = replace(
                wave,
                exponent=complex(wave.exponent.real, turn * factor),
                orders=np.union1d(1, kept // divisor),
                rival=wave.rival and wave.rival * factor,
            )
            best = (total, comb, members)
    return best[1], best[2]


def _net_gains(samples: Samples, gains: np.ndarray) -> np.ndarray:
    return gains.sum(axis=0) - amplitude_costs(gains, samples.counts) - harmonic_cost(samples)


def _distinct(samples: Samples, base: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The orders that can be told apart, and where they show. On a grid, high ones fold back."""
    orders = np.arange(1, most + 1)
    if not samples.gridded:
        orders = orders[: max(1, int(samples.top / base))]
        return orders, base * orders
    angles = np.abs((base * orders + np.pi) % (2 * np.pi) - np.pi)
    apart = np.abs(np.subtract.outer(angles, angles)) > 1.5 * samples.resolution
    fresh = (apart | (orders >= orders[:, None])).all(axis=1) & (angles > samples.resolution)
    return orders[fresh | (orders == 1)], angles[fresh | (orders == 1)]


def faster(samples: Samples, wave: Wave) -> Wave | None:
    """The cycle that it repeats two or three times, unless the lines between earn their place."""
    net = _net_gains(samples, wave.harmonic_gains)
    for divisor in (2, 3):
        own = wave.orders % divisor == 0
        saved = SLOWER + ORDER * wave.orders[-1] * (1 - 1 / divisor)
        idle = net[~own].clip(0).sum() < min(saved, net[own].clip(0).sum())
        if idle and divisor * wave.exponent.imag < samples.band[1]:
            part = wave.part(own, divisor)
            return replace(part, orders=np.union1d(1, part.orders))
    return None
