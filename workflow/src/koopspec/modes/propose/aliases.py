"""Propose the next line. Where gaps make aliases, a whole waveform's Bayes factor picks one.

Periodograms give a short list of frequencies cheaply. Bayes factors then rank that list, and a few
frequencies to either side of each entry.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE
from koopspec.modes.propose.bayes_factors import log_bayes_factors
from koopspec.modes.propose.peaks import Band, ResidualSpectrum
from koopspec.snapshots.scaling import standardised

ALIAS_LOG_ODDS = np.log(20)
"""An alias within this log-likelihood of the best frequency has odds of over 1 in 20."""

MIN_PEAKS = 3
"""The fewest peaks that are taken from each periodogram."""

PEAK_BUDGET = 4_000
"""The samples of a sparse record times the peaks from each periodogram, to bound the time."""

SUMMED_HARMONICS = 3
"""The harmonics whose power is summed to find the first cycle of a sparse record."""

RANKING_HARMONICS = 5
"""The harmonics of the waveform that ranks the frequencies of a sparse record."""

COARSE_OFFSETS = np.linspace(-0.24, 0.24, 5)
"""In resolutions, the offsets tried around a peak. A waveform's own peak is narrower than it."""

FINE_OFFSETS = COARSE_OFFSETS / 4
"""The offsets then tried around the best of those."""

FINALISTS = 12
"""The frequencies that go on from one ranking to the next."""

ALIASED_FINALISTS = 3
"""The best frequencies, whose aliases are ranked too."""

WINDOW_PEAKS = 10
"""The peaks of the spectral window that give those aliases."""

HARMONIC_COUNTS = (1, 2, 3, 4, 6, 9)
"""The numbers of harmonics from which a sparse record's waveform chooses."""

SAMPLES_PER_HARMONIC = 8
"""The samples that a run needs for each of them."""

NORMALISATION_NODES = 24
"""The frequencies at which the score statistic's smooth denominator is worked out exactly."""


@dataclass(frozen=True, eq=False)
class _Ranking:
    """Frequencies, the likeliest first, with their log odds against there being no new cycle."""

    frequencies: np.ndarray
    log_odds: np.ndarray


def propose_line(
    spectrum: ResidualSpectrum, excluded: Sequence[Band], within: Band | None = None
) -> tuple[Wave, float] | None:
    """Return a wave to try and its rough gain in log-likelihood, or None if no peak is left.

    Its peak lies outside the `excluded` bands, and `within` that band if one is given. On a nearly
    full grid, or in a very long record, it is the residual's highest peak. Otherwise gaps make
    aliases, so several peaks are ranked by Bayes factors, and a close rival is noted as the alias.
    """
    fit = spectrum.fit
    samples = fit.samples
    if samples.coverage > NEARLY_FULL_COVERAGE or samples.size > 2 * LONG:
        peaks = spectrum.highest_peaks(excluded, within)
        return (Wave(1j * peaks[0].frequency), peaks[0].gain) if peaks else None

    # A sparse record has so many aliases that it takes a whole waveform to tell them apart.
    by_waveform = samples.is_sparse and samples.is_short
    scores = _score_spectrum(spectrum)  # Unlike the periodogram, this allows for the gaps.
    candidates = _candidates(spectrum, scores, excluded, within, by_waveform)
    if len(candidates) == 0:
        return None
    if by_waveform:
        ranking = _rank_waveforms(spectrum, candidates, excluded, within)
        alias = _closest_alias(fit, ranking, RANKING_HARMONICS)
        harmonic_count = _best_harmonic_count(fit, ranking.frequencies[0])
    else:  # Each candidate is judged as one sinusoid, at its own frequency with no offset.
        ranking = _rank(fit, candidates, offsets=np.zeros(1), harmonic_count=1)
        alias = _closest_alias(fit, ranking, harmonic_count=1)
        harmonic_count = 1

    frequency = ranking.frequencies[0]
    # The odds include the prior on the frequency, one over the trials, which a gain leaves out.
    log_bayes_factor = ranking.log_odds[0] + np.log(samples.effective_trials(frequency))
    # The gain only decides whether the wave is worth a fit, so the higher of two estimates is used.
    own_band = (frequency - samples.resolution / 2, frequency + samples.resolution / 2)
    peak_gains = [peak.gain for peak in scores.highest_peaks([], own_band)]
    wave = Wave(1j * frequency, orders=np.arange(1, harmonic_count + 1), alias_frequency=alias)
    return wave, float(max([log_bayes_factor, *peak_gains]))


def _candidates(
    spectrum: ResidualSpectrum,
    scores: ResidualSpectrum,
    excluded: Sequence[Band],
    within: Band | None,
    by_waveform: bool,
) -> np.ndarray:
    """Return the frequencies of the highest peaks of several periodograms, `scores` first.

    `spectrum` is that of the whitened residual, and `scores` is the score statistic for a sinusoid.
    The peaks lie outside the `excluded` bands, and `within` that band if one is given. With
    `by_waveform` they will be ranked with their harmonics, and more of them are gathered.
    """
    fit = spectrum.fit
    samples = fit.samples
    count = MIN_PEAKS
    if by_waveform:  # The first cycle gets the whole budget, the next a quarter, then a seventh.
        count = max(PEAK_BUDGET // samples.size // (1 + 3 * len(fit.waves)), MIN_PEAKS)

    # The noise's model may have bent to a strong line, so the unwhitened residual proposes too.
    unwhitened = _unwhitened_powers(spectrum, order=1)
    sources = [scores, replace(spectrum, powers=unwhitened)]
    if by_waveform and not fit.waves:
        # A sharp waveform may show only in the summed power of its first harmonics.
        harmonic_sum = unwhitened
        for order in range(2, SUMMED_HARMONICS + 1):
            harmonic_sum = harmonic_sum + _unwhitened_powers(spectrum, order)
        sources.append(replace(spectrum, powers=harmonic_sum))
    peaks = [peak for source in sources for peak in source.highest_peaks(excluded, within, count)]
    frequencies = np.array([peak.frequency for peak in peaks])

    if by_waveform and not within:
        # A waveform such as a binary star's eclipses may be strongest at its second harmonic, so
        # every fourth peak of `scores` is also tried at half its frequency.
        halves = frequencies[:count:4] / 2
        slowest = max(samples.band[0], 2 * samples.resolution)
        frequencies = np.append(frequencies, halves[halves > slowest])
    return frequencies


def _rank_waveforms(
    spectrum: ResidualSpectrum,
    candidates: np.ndarray,
    excluded: Sequence[Band],
    within: Band | None,
) -> _Ranking:
    """Return the best candidates, refined; for the record's first cycle, with their aliases."""
    fit = spectrum.fit
    ranking = _rank(fit, candidates, COARSE_OFFSETS, RANKING_HARMONICS)
    if not fit.waves:
        # The true frequency may be a weaker peak than its aliases, but it is an alias of theirs.
        shifts = _window_peaks(fit)
        best = ranking.frequencies[:ALIASED_FINALISTS]
        aliases = np.abs(np.add.outer(best, np.append(shifts, -shifts))).ravel()
        bins = np.searchsorted(spectrum.frequencies[:-1], aliases)
        aliases = aliases[spectrum.searchable(excluded, within)[bins]]
        candidates = np.append(ranking.frequencies[:FINALISTS], aliases)
        ranking = _rank(fit, candidates, COARSE_OFFSETS, RANKING_HARMONICS)
    return _rank(fit, ranking.frequencies[:FINALISTS], FINE_OFFSETS, RANKING_HARMONICS)


def _rank(fit: Fit, candidates: np.ndarray, offsets: np.ndarray, harmonic_count: int) -> _Ranking:
    """Return the candidates, each moved by the best of the `offsets`, by falling posterior odds."""
    samples = fit.samples
    trials = (candidates[:, None] + samples.resolution * offsets).clip(max=samples.max_frequency)
    log_factors = log_bayes_factors(fit, trials.ravel(), harmonic_count).reshape(trials.shape)
    frequencies = trials[np.arange(len(candidates)), log_factors.argmax(axis=1)]
    trial_counts = [samples.effective_trials(frequency) for frequency in frequencies]
    log_odds = log_factors.max(axis=1) - np.log(trial_counts)
    order = np.argsort(-log_odds)
    return _Ranking(frequencies[order], log_odds[order])


def _best_harmonic_count(fit: Fit, frequency: float) -> int:
    """Return the fewest harmonics whose Bayes factor is within a factor e of the best."""
    log_factors = np.array(
        [log_bayes_factors(fit, np.array([frequency]), count)[0] for count in HARMONIC_COUNTS]
    )
    first_good_enough = np.flatnonzero(log_factors > log_factors.max() - 1)[0]
    run_length = fit.samples.size // fit.samples.run_counts.sum()
    affordable = max(run_length // SAMPLES_PER_HARMONIC, 1)
    return min(HARMONIC_COUNTS[first_good_enough], affordable)


def _closest_alias(fit: Fit, ranking: _Ranking, harmonic_count: int) -> float | None:
    """Return the likeliest alias of the best frequency, if one is nearly as likely as that.

    A runner-up is an alias if it loses most of its evidence once the best frequency is fitted.
    Otherwise it is another cycle.
    """
    best = ranking.frequencies[0]
    is_distinct = np.abs(ranking.frequencies - best) > fit.samples.resolution / 2
    is_nearly_as_likely = ranking.log_odds > ranking.log_odds[0] - ALIAS_LOG_ODDS
    runners_up = ranking.frequencies[is_distinct & is_nearly_as_likely]
    if len(runners_up) == 0:
        return None
    without_best = replace(fit, whitened=_without_waveform(fit, best, harmonic_count))
    before = log_bayes_factors(fit, runners_up, harmonic_count)
    after = log_bayes_factors(without_best, runners_up, harmonic_count)
    aliases = runners_up[after < before / 2]
    return float(aliases[0]) if len(aliases) else None


def _without_waveform(fit: Fit, frequency: float, harmonic_count: int) -> list[np.ndarray]:
    """Return the whitened residuals, less each run's least-squares waveform at that frequency."""
    orders = np.arange(1, harmonic_count + 1)
    remainders = []
    channels = zip(fit.samples.channels, fit.whiteners, fit.whitened, strict=True)
    for channel, whitener, residual in channels:
        sinusoids = np.exp(1j * frequency * np.outer(channel.times, orders)).view(float)
        design = whitener.whiten(sinusoids)
        remainder = residual.copy()
        for _, rows in channel.runs_by_length:
            coefficients = np.linalg.pinv(design[rows]) @ residual[rows][..., None]
            remainder[rows] -= (design[rows] @ coefficients)[..., 0]
        remainders.append(remainder)
    return remainders


def _window_peaks(fit: Fit) -> np.ndarray:
    """Return the highest peaks of the spectral window: the frequencies by which aliases differ."""
    everything = (0, np.inf)
    unrestricted = replace(fit, samples=replace(fit.samples, band=everything), waves=[])
    ones = [np.ones(len(channel.times)) for channel in fit.samples.channels]
    peaks = ResidualSpectrum.of(unrestricted, ones).highest_peaks([], everything, WINDOW_PEAKS)
    return np.array([peak.frequency for peak in peaks])


def _score_spectrum(spectrum: ResidualSpectrum) -> ResidualSpectrum:
    """Return the score statistic |e*K⁻¹y|² / e*K⁻¹e, for the complex sinusoid e of each frequency.

    y is a channel's residual, and K is its noise's covariance. On a full grid this is the whitened
    residual's periodogram. With gaps it is not, as whitening then shifts a line's phase by a
    different amount at each sample. The denominator is smooth, so it is worked out at a few
    frequencies, the `nodes`, and interpolated.
    """
    fit = spectrum.fit
    samples = fit.samples
    nodes = np.geomspace(samples.resolution, samples.max_frequency, NORMALISATION_NODES)
    log_frequencies = np.log(spectrum.frequencies.clip(min=nodes[0]))
    powers = []
    channels = zip(samples.channels, fit.whiteners, fit.residuals, strict=True)
    for channel, whitener, residual in channels:
        solved = whitener.solve(residual[:, None])[:, 0]
        # If the noise's variance changes, K has that scale on both sides. `solve` divides by one.
        if whitener.scale is not None:
            solved = solved / whitener.scale
        _, numerator = periodogram(samples, channel, solved, spectrum.padding)

        sinusoids = np.exp(1j * np.outer(channel.times, nodes))
        whitened_sinusoids = whitener.whiten(sinusoids.view(float)).view(complex)
        run_weights = 1 / np.bincount(channel.runs)[channel.runs]  # As the periodogram weighs them.
        log_at_nodes = np.log(run_weights @ np.abs(whitened_sinusoids) ** 2)
        # A node may fall on an alias of the slowest noise, and must then not count.
        log_at_nodes = median_filter(log_at_nodes, 3, mode="nearest")
        denominator = np.exp(np.interp(log_frequencies, np.log(nodes), log_at_nodes))
        powers.append(numerator / denominator)
    return replace(spectrum, powers=np.array(powers))


def _unwhitened_powers(spectrum: ResidualSpectrum, order: int) -> np.ndarray:
    """Return each residual's power at `order` times each frequency, as (channels, frequencies).

    Samples with large error bars count less, and the most extreme 1% at each end are clipped.
    """
    samples = spectrum.fit.samples
    powers = []
    for channel, values in zip(samples.channels, spectrum.fit.residuals, strict=True):
        if channel.error_variances is not None:
            values = values / (channel.error_variances + 1)
        winsorised = values.clip(*np.quantile(values, [0.01, 0.99]))
        _, power = periodogram(samples, channel, standardised(winsorised), spectrum.padding, order)
        powers.append(power / channel.run_count)
    return np.array(powers)
