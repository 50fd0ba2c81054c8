"""A sharp waveform is a comb of lines. It is proposed whole, and then given all its lines."""

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import (
    ORDER_PENALTY,
    PRIOR_LOG_ODDS,
)
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, MIN_CYCLES, SMALL, Channel
from koopspec.modes.propose.harmonics import (
    FEWEST_LINES,
    max_harmonics,
)

HEIGHTS = np.array([4.0, 16.0, 64.0])
"""Of a line over the background, each as likely. Half of a comb's lines may be absent."""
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
    samples = replace(whole, max_frequency=min(whole.max_frequency, np.pi))
    if pieces > 1:
        length = np.ceil((whole.span + 1) / pieces)
        cut = [
            Channel(each.times % length, (each.times // length).astype(int), each.values)
            for each in whole.channels
        ]
        samples = replace(samples, channels=cut, spans=np.full(pieces, length))
    padding, total = 4 if whole.size < LONG else 2, np.zeros(1)
    weights = np.sqrt([channel.variance_fraction for channel in whole.channels])
    for channel, values, weight in zip(samples.channels, fit.whitened, weights, strict=True):
        angles, power = periodogram(samples, channel, values, padding)
        total = total + weight * power
    count = min(len(samples.spans) * weights.sum() ** 2 / (weights @ weights), 16)
    ratio = total / _running_median(total, padding) * gammaincinv(count, 0.5) / count
    bar, grid = np.log(samples.effective_trials(1.0)) + PRIOR_LOG_ODDS, np.linspace(0, 8, 800)
    line = np.logaddexp.reduce(
        count * (np.outer(grid**2, 1 - 1 / HEIGHTS) - np.log(HEIGHTS)), axis=1
    )
    # Beyond the cap a little is left, which puts the lines on their peaks.
    line = np.minimum(
        np.logaddexp(0, line - np.log(len(HEIGHTS))) - ORDER_PENALTY, bar / FEWEST_LINES
    )
    evidence = np.interp(np.sqrt(ratio), grid, line) + 0.02 * np.log(ratio.clip(1))
    evidence = np.append(evidence, np.zeros(len(evidence))).astype(np.float32)
    between, best, turn, kept = evidence.clip(0), 0.0, 0.0, np.ones(1, int)
    slowest = max((MIN_CYCLES + (pieces > 1)) * samples.resolution, samples.band[0])
    for last in 2 ** np.arange(2, 7 if whole.size < 2 * LONG else 5):
        fastest = min(samples.band[1], 2 * samples.max_frequency / (last + 1))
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
        1j * turn * divisor, orders=np.union1d(1, kept // divisor)[: max_harmonics(whole)]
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
