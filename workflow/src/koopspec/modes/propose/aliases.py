"""The next line. Where gaps make aliases, the likelihood of a whole waveform chooses among them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE, SMALL
from koopspec.modes.propose.peaks import Band, ResidualSpectrum
from koopspec.snapshots.scaling import standardised

ALIAS_LOG_ODDS = np.log(20)
"""An alias within this log-likelihood of the best has odds of over 1 in 20."""
ORDERS = np.arange(1, 6)
LADDER = (1, 2, 3, 4, 6, 9)
"""The numbers of harmonics from which a sparse record's waveform chooses."""
SHAPES = [
    size * np.arange(1, LADDER[-1] + 1) ** -fall
    for size in (0.3, 4.0, 60.0)
    for fall in (2.5, 12.0)
]
"""Priors on the harmonics' variances, in that of the noise: a sawtooth or so, and a sinusoid."""
COARSE = np.linspace(-0.24, 0.24, 5)
FINALISTS, ALIASES = 12, 10
NODES = 24
TRIED_VALUES = 4_000
"""Samples times the peaks that are tried."""


def propose_line(
    excess: ResidualSpectrum, closed: Sequence[Band], within: Band | None = None
) -> tuple[Wave, float] | None:
    """A wave to try, and its rough gain."""
    fit, samples = excess.fit, excess.fit.samples
    if samples.coverage > NEARLY_FULL_COVERAGE or samples.size > 2 * LONG:
        peaks = excess.highest_peaks(closed, within)
        return (Wave(1j * peaks[0][0]), peaks[0][1]) if peaks else None
    sparse = samples.is_sparse and samples.size < SMALL
    count = max(TRIED_VALUES // samples.size // (1 + 3 * len(fit.waves)), 3) if sparse else 3
    res, tried = samples.resolution, ORDERS if sparse else ORDERS[:1]
    # The noise's model may have bent to a strong line, so the plain residual proposes too.
    sources = [_scores(excess), *_plain(excess, 3 if sparse and not fit.waves else 1)]
    turns = np.array([p for each in sources for p, _ in each.highest_peaks(closed, within, count)])
    if not len(turns):
        return None
    # An eclipse or a transit may be strongest at its second harmonic.
    halves = turns[:count:4] / 2 if sparse and not within else turns[:0]
    turns = np.append(turns, halves[halves > max(samples.band[0], 2 * res)])
    turns, best = _ranked(fit, turns, COARSE if sparse else COARSE[2:3], tried)
    if sparse and not fit.waves:
        # The truth may be a weaker peak than its aliases, but it is one of theirs.
        beats = np.array([p for p, _ in _window(excess).highest_peaks([], (0, np.inf), ALIASES)])
        aliases = np.abs(np.add.outer(turns[:3], np.append(beats, -beats))).ravel()
        allowed = excess.open(closed, within)[np.searchsorted(excess.frequencies[:-1], aliases)]
        turns, best = _ranked(fit, np.append(turns[:FINALISTS], aliases[allowed]), COARSE, tried)
    if sparse:
        turns, best = _ranked(fit, turns[:FINALISTS], COARSE / 4, tried)
    rivals = turns[(np.abs(turns - turns[0]) > res / 2) & (best > best[0] - ALIAS_LOG_ODDS)]
    rival = _alias_among(fit, turns[0], rivals, tried)
    around = (turns[0] - res / 2, turns[0] + res / 2)
    gain = max(
        [
            best[0] + np.log(samples.effective_trials(turns[0])),
            *dict(sources[0].highest_peaks([], around)).values(),
        ]
    )
    ladder = [
        _evidence(fit, turns[:1], np.arange(1, last + 1))[0]
        for last in LADDER[: 1 + sparse * len(LADDER)]
    ]
    enough = np.flatnonzero(np.array(ladder) > max(ladder) - 1)[0]
    orders = np.arange(
        1, min(LADDER[enough], max(samples.size // samples.run_counts.sum() // 8, 1)) + 1
    )
    return Wave(1j * turns[0], orders=orders, alias_frequency=rival), float(gain)


def _alias_among(fit: Fit, turn: float, rivals: np.ndarray, orders: np.ndarray) -> float | None:
    """The first that loses most of its evidence once `turn` is fitted. Others are other cycles."""
    if not len(rivals):
        return None
    rests = [y.copy() for y in fit.whitened]
    for channel, whitener, y in zip(fit.samples.channels, fit.whiteners, rests, strict=True):
        white = whitener.whiten(np.exp(1j * turn * np.outer(channel.times, orders)).view(float))
        for _, rows in channel.runs_by_length:
            y[rows] -= (white[rows] @ (np.linalg.pinv(white[rows]) @ y[rows][..., None]))[..., 0]
    before, after = (_evidence(f, rivals, orders) for f in (fit, replace(fit, whitened=rests)))
    return next(map(float, rivals[after < before / 2]), None)


def _ranked(
    fit: Fit, turns: np.ndarray, offsets: np.ndarray, orders: np.ndarray
) -> list[np.ndarray]:
    """Each frequency at its best offset, and its log odds; the best first."""
    trials = (turns[:, None] + fit.samples.resolution * offsets).clip(max=fit.samples.max_frequency)
    scores = _evidence(fit, trials.ravel(), orders).reshape(trials.shape)
    turns = trials[np.arange(len(turns)), scores.argmax(axis=1)]
    odds = scores.max(axis=1) - np.log([fit.samples.effective_trials(turn) for turn in turns])
    return [each[np.argsort(-odds)] for each in (turns, odds)]


def _window(excess: ResidualSpectrum) -> ResidualSpectrum:
    """The power of the times themselves."""
    fit = replace(excess.fit, samples=replace(excess.fit.samples, band=(0, np.inf)), waves=[])
    return ResidualSpectrum.of(
        fit, [np.ones(len(channel.times)) for channel in fit.samples.channels]
    )


def _scores(excess: ResidualSpectrum) -> ResidualSpectrum:
    """|e*K⁻¹y|² / e*K⁻¹e for each sinusoid e, with the divisor interpolated between `NODES`.

    The whitened residual's power is that only on a full grid: gaps blur a line's phase.
    """
    fit, samples, powers = excess.fit, excess.fit.samples, []
    nodes = np.geomspace(samples.resolution, samples.max_frequency, NODES)
    for channel, whitener, y in zip(samples.channels, fit.whiteners, fit.residuals, strict=True):
        solved = whitener.solve(y[:, None])[:, 0] / (
            1 if whitener.scale is None else whitener.scale
        )
        white = whitener.whiten(np.exp(1j * np.outer(channel.times, nodes)).view(float)).view(
            complex
        )
        shares = 1 / np.bincount(channel.runs)[channel.runs]
        # A node may fall on an alias of the slowest noise.
        logs = median_filter(np.log(shares @ np.abs(white) ** 2), 3, mode="nearest")
        divisor = np.exp(np.interp(np.log(excess.frequencies.clip(nodes[0])), np.log(nodes), logs))
        powers.append(periodogram(samples, channel, solved, excess.padding)[1] / divisor)
    return replace(excess, powers=np.array(powers))


def _plain(excess: ResidualSpectrum, harmonics: int) -> list[ResidualSpectrum]:
    """The residual's power, and its running sums over the harmonics of each frequency."""
    fit, powers = excess.fit, np.zeros((harmonics, *excess.powers.shape))
    for j, (channel, residual) in enumerate(zip(fit.samples.channels, fit.residuals, strict=True)):
        values = (
            residual
            if channel.error_variances is None
            else residual / (channel.error_variances + 1)
        )
        values = values.clip(*np.quantile(values, [0.01, 0.99]))
        values = standardised(values)
        for order, power in enumerate(powers, 1):
            own = periodogram(fit.samples, channel, values, excess.padding, order)[1]
            power[j] = own / channel.run_count
    sums = powers.cumsum(axis=0)
    return [
        ResidualSpectrum(fit, excess.frequencies, sums[k], excess.padding)
        for k in {0, harmonics - 1}
    ]


def _evidence(fit: Fit, turns: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The Bayes factor of a waveform at each frequency, with the noise's level integrated out."""
    width, total = 2 * len(orders), np.zeros((len(SHAPES), len(turns)))
    for channel, whitener, y in zip(fit.samples.channels, fit.whiteners, fit.whitened, strict=True):
        first = np.exp(1j * np.outer(channel.times, turns))[..., None]
        columns = np.cumprod(first.repeat(len(orders), 2), 2).reshape(len(y), -1).view(float)
        white, level = whitener.whiten(columns), whitener.whiten(np.ones((len(y), 1)))
        volumes, explained = np.zeros((2, *total.shape))
        for _, rows in channel.runs_by_length:
            unit = level[rows] / np.linalg.norm(level[rows], axis=1, keepdims=True)
            x = white[rows] - unit @ (unit.mT @ white[rows])
            x = x.reshape(*rows.shape, len(turns), width).swapaxes(1, 2)
            gram, pull = x.mT @ x, x.mT @ y[rows][:, None, :, None]
            squares = np.mean(white[rows] ** 2, axis=1).reshape(len(rows), len(turns), width, 1)
            size = squares[:, :, :2].sum(axis=2, keepdims=True) + 1e-12
            for place, shape in enumerate(SHAPES):
                root = np.sqrt(np.repeat(shape[: len(orders)], 2)[:, None] / size)
                normal = np.eye(width) + root * gram * root.mT
                volumes[place] += np.linalg.slogdet(normal)[1].sum(axis=0)
                beta = np.linalg.solve(normal, root * pull)
                explained[place] += np.sum(root * pull * beta, axis=(0, 2, 3))
        total -= (volumes + len(y) * np.log1p(-explained / (y @ y + 1e-300))) / 2
    return np.asarray(np.logaddexp.reduce(total) - np.log(len(SHAPES)))
