"""Propose a sharp waveform whole, by harmonic summing: its spectrum is a comb of lines.

No single line of a comb need stand out. Each frequency gets the log-likelihood ratio of a line
there, and a comb's is the sum over its harmonics, less that of any lines halfway between them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaincinv

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import ORDER_PENALTY, PRIOR_LOG_ODDS
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, MIN_CYCLES, TINY, Channel, Samples
from koopspec.modes.propose.harmonics import MIN_COMB_LINES, max_harmonics

LINE_HEIGHTS = np.array([4.0, 16.0, 64.0])
"""The prior on a line's power over the background. Each of these is as likely."""

COMB_SIZES = (4, 8, 16, 32, 64)
"""The numbers of harmonics that are summed."""

LONG_COMB_SIZES = (4, 8, 16)
"""Those in a very long record, where each harmonic takes a pass over all its frequencies."""

PIECE_RATIO = 8
"""Each scan cuts the record into this many times as many pieces as the last."""

MAX_PIECES = 64
"""The most pieces that a record is cut into."""

MIN_PIECE_LENGTH = 64
"""The fewest steps in a piece, which must hold a few cycles of several harmonics."""

MAX_AVERAGED = 16
"""The most periodograms that count as independent. Beyond, the background's own error matters."""

TIE_BREAK = 0.02
"""The weight of a line's log-power beside its capped evidence, which puts a comb on the peaks."""

KNOWN_WAVE_REACH = 2
"""In resolutions. A comb this near to a fitted fundamental is that wave again."""


@dataclass(frozen=True, eq=False)
class _Comb:
    frequency: float
    """The fundamental's."""
    orders: np.ndarray
    """The harmonics at which a line is more likely than not."""
    evidence: float
    """The summed log-likelihood ratio."""


def propose_combs(fit: Fit) -> list[Wave]:
    """Return up to two waveforms: the best comb of the whole record, and any better one of pieces.

    In the mean periodogram of short pieces, a waveform whose phase wanders still has sharp lines.
    """
    samples = fit.samples
    if samples.is_sparse:
        return []
    scans = [_scan(fit, piece_count) for piece_count in _piece_counts(samples)]
    of_whole_record = scans[0]
    best = scans[int(np.argmax([log_odds for _, log_odds in scans]))]
    chosen = [of_whole_record] if best is of_whole_record else [of_whole_record, best]

    reach = KNOWN_WAVE_REACH * samples.resolution
    known = np.array([wave.angular_frequency for wave in fit.waves])
    return [
        wave
        for wave, log_odds in chosen
        if log_odds > 0 and (np.abs(known - wave.angular_frequency) > reach).all()
    ]


def _piece_counts(samples: Samples) -> list[int]:
    """Return the numbers of pieces to try, from 1 up. Only a single run is cut."""
    counts = [1]
    if len(samples.spans) > 1:
        return counts
    while counts[-1] * PIECE_RATIO <= min(MAX_PIECES, samples.span / MIN_PIECE_LENGTH):
        counts.append(counts[-1] * PIECE_RATIO)
    return counts


def _scan(fit: Fit, piece_count: int) -> tuple[Wave, float]:
    """Return the likeliest comb with the record cut into so many pieces, and its log odds.

    A comb is the evenly spaced spectral lines of a sharp waveform. Its evidence is the sum of their
    log-likelihood ratios, in the mean periodogram of the pieces. Short pieces keep the lines sharp
    when the phase wanders.
    """
    record = fit.samples
    samples = _cut_into_pieces(record, piece_count)
    # One penalty for the search over frequencies serves every comb: that at one radian a step.
    penalty = np.log(samples.effective_trials(1.0)) + PRIOR_LOG_ODDS
    # These are the bins' spacing, their power over the noise's, and the periodograms averaged.
    spacing, ratios, averaged = _power_over_background(fit, samples)
    # The cap keeps one or two strong lines from paying the penalty by themselves.
    line_evidence = _line_evidence(ratios, averaged, cap=penalty / MIN_COMB_LINES)

    # A piece must hold one cycle more than an uncut record must.
    min_cycles = MIN_CYCLES + 1 if piece_count > 1 else MIN_CYCLES
    slowest = max(min_cycles * samples.resolution, samples.band[0])
    best = _Comb(frequency=0.0, orders=np.ones(1, int), evidence=0.0)
    for size in COMB_SIZES if record.size < 2 * LONG else LONG_COMB_SIZES:
        # At least half of the harmonics must lie below the highest frequency.
        fastest = min(samples.band[1], 2 * samples.max_frequency / (size + 1))
        comb = _best_comb(line_evidence, spacing, size, slowest, fastest)
        if comb and comb.evidence > best.evidence:
            best = comb

    # If only multiples of some order show, that harmonic is the true fundamental.
    divisor = int(np.gcd.reduce(best.orders)) if len(best.orders) else 1
    orders = np.union1d(1, best.orders // divisor)[: max_harmonics(record)]
    return Wave(1j * best.frequency * divisor, orders=orders), best.evidence - penalty


def _cut_into_pieces(record: Samples, piece_count: int) -> Samples:
    """Return the samples with each piece as a run, and with no frequency above π."""
    samples = replace(record, max_frequency=min(record.max_frequency, np.pi))
    if piece_count == 1:
        return samples
    length = np.ceil((record.span + 1) / piece_count)
    channels = [
        Channel(channel.times % length, (channel.times // length).astype(int), channel.values)
        for channel in record.channels
    ]
    return replace(samples, channels=channels, spans=np.full(piece_count, length))


def _power_over_background(fit: Fit, pieces: Samples) -> tuple[float, np.ndarray, float]:
    """Return the pooled periodogram of the whitened residuals, over its local mean in noise.

    The result is the spacing of the frequencies, that ratio at each of them, and the effective
    number n of periodograms in it. In noise, n times the ratio has a gamma distribution of shape n.
    """
    padding = 4 if fit.samples.size < LONG else 2
    weights = np.sqrt([channel.variance_fraction for channel in fit.samples.channels])
    pooled = np.zeros(1)
    for channel, values, weight in zip(pieces.channels, fit.whitened, weights, strict=True):
        frequencies, power = periodogram(pieces, channel, values, padding)
        pooled = pooled + weight * power
    averaged = min(len(pieces.spans) * weights.sum() ** 2 / (weights @ weights), MAX_AVERAGED)
    gamma_median = gammaincinv(averaged, 0.5)
    ratios = pooled / _running_median(pooled, padding) * gamma_median / averaged
    return frequencies[1], ratios, averaged


def _running_median(power: np.ndarray, padding: int) -> np.ndarray:
    """Return the background of a periodogram, as a median, which lines and combs do not move.

    It is interpolated between 24 windows, each as wide as its own frequency, or 32 resolutions.
    """
    centres = np.unique(np.geomspace(1, len(power), 24).astype(int))
    medians = []
    for centre in centres:
        half_width = max(centre // 2, 16 * padding)
        stride = 1 + half_width // 2000  # A few thousand values give the median well enough.
        medians.append(np.median(power[max(centre - half_width, 1) : centre + half_width : stride]))
    return np.interp(np.arange(len(power)), centres, medians) + TINY


def _line_evidence(ratios: np.ndarray, averaged: float, cap: float) -> np.ndarray:
    """Return the log-likelihood ratio of a comb's having a harmonic at each frequency.

    Each harmonic is as likely to be absent as to have one of the `LINE_HEIGHTS`. The `cap` keeps a
    single strong line from passing for a comb. The result is twice as long as `ratios`, and is 0
    beyond the highest frequency.
    """
    # The function is tabulated by amplitude, as there may be millions of frequencies.
    amplitudes = np.linspace(0, 8, 800)
    by_height = averaged * (np.outer(amplitudes**2, 1 - 1 / LINE_HEIGHTS) - np.log(LINE_HEIGHTS))
    if_present = np.logaddexp.reduce(by_height, axis=1) - np.log(len(LINE_HEIGHTS))
    table = np.minimum(np.logaddexp(0, if_present) - ORDER_PENALTY, cap)

    evidence = np.interp(np.sqrt(ratios), amplitudes, table) + TIE_BREAK * np.log(ratios.clip(1))
    return np.append(evidence, np.zeros(len(evidence))).astype(np.float32)


def _best_comb(
    line_evidence: np.ndarray, spacing: float, size: int, slowest: float, fastest: float
) -> _Comb | None:
    """Return the likeliest comb of `size` harmonics with its fundamental in a range, if any.

    `line_evidence` is the log-likelihood ratio of a spectral line in each bin of frequency, and the
    bins are `spacing` apart. A comb scores the sum of that over its harmonics. One comb is tried
    for each bin of the highest harmonic, so that no harmonic skips a bin.
    """
    top_bins = np.arange(int(size * slowest / spacing) + 1, int(size * fastest / spacing))
    if len(top_bins) == 0:
        return None
    # Lines halfway between the harmonics would show that the true fundamental is half as fast.
    counter_evidence = line_evidence.clip(min=0)
    sums = np.zeros(len(top_bins), np.float32)
    for order in range(1, size + 1):
        sums += line_evidence[_rounded_quotient(top_bins * order, size)]
        sums -= counter_evidence[_rounded_quotient(top_bins * (2 * order - 1), 2 * size)]

    top_bin = top_bins[sums.argmax()]
    orders = np.arange(1, size + 1)
    is_present = line_evidence[_rounded_quotient(top_bin * orders, size)] > 0
    return _Comb(top_bin * spacing / size, orders[is_present], float(sums.max()))


def _rounded_quotient(numerators: np.ndarray, denominator: int) -> np.ndarray:
    """Return the nearest integers to numerators / denominator."""
    return (numerators + denominator // 2) // denominator
