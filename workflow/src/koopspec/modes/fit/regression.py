"""Fit exponentials to all samples at once: generalised least squares, by variable projection.

Every run of every channel has its own trend and amplitudes, and all share the exponents.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.design import by_run, trend_columns
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, SMALL, Channel, Samples

MEAN_PRECISION, TREND_PRECISION, WAVE_PRECISION = 1e-2, 0.3, 1e-3
"""Broad Gaussian priors, for channels of unit variance. They keep short runs well posed."""


@dataclass(frozen=True, eq=False)
class Regression:
    waves: list[Wave]
    trends: np.ndarray
    """(channels, runs, degree + 1): Legendre coefficients."""
    spreads: np.ndarray
    """(channels, runs, degree + 1, degree + 1): roots of their covariances."""
    log_likelihood: float
    """With the trend integrated out, and the waves at their best."""
    step: np.ndarray
    """The Gauss–Newton change of the exponents."""
    promise: float
    whitened: list[np.ndarray]
    """Each channel's whitened residual, beside the trend's uncertainty unless it is long."""


def priors(degree: int, harmonics: int) -> np.ndarray:
    return np.array(
        [MEAN_PRECISION, *[TREND_PRECISION] * degree, *[WAVE_PRECISION] * 2 * harmonics]
    )


def optimise(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
    steps: int = 20,
    rough: bool = False,
) -> Regression:
    """Gauss–Newton on the exponents, with the amplitudes projected out.

    A `rough` fit is good enough to choose between explanations, and not to be reported.
    """
    enough = 0.3 if rough else 0.005
    best = regress(samples, whiteners, targets, waves, degree)
    for _ in range(steps):
        if best.promise < enough:
            break
        for share in (1, 0.3, 0.08):
            moved = [
                replace(wave, exponent=_allowed(samples, wave, wave.exponent + share * change))
                for wave, change in zip(best.waves, best.step, strict=True)
            ]
            trial = regress(samples, whiteners, targets, moved, degree)
            if trial.log_likelihood > best.log_likelihood:
                break
        else:
            break
        best, gain = trial, trial.log_likelihood - best.log_likelihood
        if gain < enough:
            break
    return best


def regress(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
) -> Regression:
    """The best amplitudes for these exponents, and the likelihood's slope and curvature there."""
    count, first, runs = len(waves), degree + 1, len(samples.spans)
    edges = np.cumsum([0, *(len(wave.orders) for wave in waves)])
    size = first + 2 * edges[-1]
    information, gradient = np.zeros((2 * count, 2 * count)), np.zeros(2 * count)
    coefficients, gains, spreads, whitened, overlap = [], [], [], [], 0.0
    log_likelihood = -sum(each.log_determinant for each in whiteners) / 2
    pairs, prior = np.arange(first, size).reshape(-1, 2), np.diag(priors(degree, edges[-1]))
    origins = np.repeat([wave.origin(samples) for wave in waves], 2)
    for batch in _whitened_designs(samples, whiteners, targets, waves, degree):
        gram = np.concatenate(
            [channel.gram_matrices(white, runs) for channel, _, _, white in batch]
        )
        normal = gram[:, :size, :size] + prior
        covariance = np.linalg.inv(normal)
        beta = np.linalg.solve(normal, gram[:, :size, -1:])
        root = np.linalg.cholesky(normal[:, :first, :first])
        log_likelihood -= (gram[:, -1, -1].sum() - np.sum(beta * gram[:, :size, -1:])) / 2
        log_likelihood -= np.log(np.diagonal(root, 0, 1, 2) / np.sqrt(np.diag(prior)[:first])).sum()
        own = beta[:, pairs]
        blocks = covariance[:, pairs[:, :, None], pairs[:, None, :]]
        gain = np.sum(own * np.linalg.solve(blocks, own), axis=(2, 3)) / 2
        overlap += _overlap(normal, own[..., 0], runs) if count > 1 else 0.0
        spread, mixing, crossed = np.linalg.inv(root).mT, _mixing(waves, own[..., 0], first), []
        for place, (channel, whitener, plain, white) in enumerate(batch):
            rows = slice(place * runs, (place + 1) * runs)
            coefficients.append(beta[rows, :, 0])
            gains.append(gain[rows].sum(axis=0))
            spreads.append(spread[rows])
            parts = [white[:, -1:] - by_run(white[:, :size], beta[rows], channel.runs)]
            if len(white) < LONG:
                parts.append(by_run(white[:, :first], spread[rows], channel.runs))
            whitened.append(np.concatenate(parts, axis=1))
            if count:
                since = (channel.times[:, None] - origins) / samples.span
                slopes = whitener.whiten(by_run(plain, mixing[rows], channel.runs) * since)
                crossed.append(channel.gram_matrices(slopes, runs, white))
                information += slopes.T @ slopes
        if count:
            across, pull = np.split(np.concatenate(crossed), [size], axis=2)
            information -= (across @ covariance @ across.mT).sum(axis=0)
            gradient += (pull - across @ beta).sum(axis=0)[:, 0]
    fitted, gain = np.array(coefficients), np.array(gains)
    step, errors, rate_gains, promise = _newton(samples, waves, information, gradient)
    amplitudes = fitted[..., first::2] - 1j * fitted[..., first + 1 :: 2]
    found = [
        replace(
            wave,
            amplitudes=amplitudes[..., start:end],
            harmonic_gains=gain[:, start:end],
            standard_errors=(errors[2 * j], errors[2 * j + 1]),
            rate_gain=rate_gains[j],
            overlap_penalty=overlap / count,
        )
        for j, (wave, start, end) in enumerate(zip(waves, edges, edges[1:], strict=False))
    ]
    return Regression(
        found, fitted[..., :first], np.array(spreads), log_likelihood, step, promise, whitened
    )


def _overlap(normal: np.ndarray, amplitudes: np.ndarray, runs: int) -> float:
    """The total correlation of the harmonics' amplitudes, (channels × runs, harmonics, 2).

    Occam's factor for them all is that of each given the others, and this. Without it, lines that
    crowd into a narrow band could fit any smooth record, and would cost next to nothing.
    """
    harmonics = amplitudes.shape[1]
    sizes = np.mean(amplitudes.reshape(-1, runs, harmonics, 2) ** 2, axis=(1, 3))
    scale = np.sqrt(sizes).repeat(runs, axis=0).repeat(2, axis=1)
    first = normal.shape[1] - 2 * harmonics
    pairs = np.arange(2 * harmonics).reshape(-1, 2)
    trend, cross = normal[:, :first, :first], normal[:, :first, first:]
    beyond = normal[:, first:, first:] - cross.mT @ np.linalg.solve(trend, cross)
    precision = np.eye(2 * harmonics) + scale[:, :, None] * beyond * scale[:, None]
    blocks = np.linalg.inv(precision)[:, pairs[:, :, None], pairs[:, None, :]]
    return float(np.linalg.slogdet(precision)[1].sum() + np.linalg.slogdet(blocks)[1].sum()) / 2


def _mixing(waves: list[Wave], pairs: np.ndarray, first: int) -> np.ndarray:
    """From the design's columns to each wave's derivative by its phase, and its own values."""
    orders = np.concatenate([np.empty(0), *(wave.orders for wave in waves)])
    owners = np.repeat(np.arange(len(waves)), [len(wave.orders) for wave in waves])
    rows, cosine, sine = first + 2 * np.arange(len(orders)), pairs[..., 0], pairs[..., 1]
    mixing = np.zeros((len(pairs), first + 2 * len(orders) + 1, 2 * len(waves)))
    mixing[:, rows, 2 * owners], mixing[:, rows + 1, 2 * owners] = orders * sine, -orders * cosine
    mixing[:, rows, 2 * owners + 1], mixing[:, rows + 1, 2 * owners + 1] = cosine, sine
    return mixing


def _whitened_designs(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
) -> Iterator[list[tuple[Channel, Whitener, np.ndarray, np.ndarray]]]:
    """The trend, each harmonic's cosine and sine, and the data: as they are, and whitened.

    Short channels come all together, which is faster, and long ones singly, to save memory.
    """
    previous, batch = None, []
    for channel, whitener, target in zip(samples.channels, whiteners, targets, strict=True):
        if previous is None or previous.times is not channel.times:
            trend = trend_columns(samples, channel.times, channel.runs, degree)
            cycles = (wave.basis(samples, channel.times).view(float) for wave in waves)
            columns, previous = np.hstack([trend, *cycles, target[:, None]]), channel
        columns[:, -1] = target
        batch.append((channel, whitener, columns, whitener.whiten(columns)))
        if samples.size > SMALL or channel is samples.channels[-1]:
            yield batch
            batch = []


def _newton(
    samples: Samples, waves: list[Wave], information: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The step, the standard errors, the gain from freeing each rate, and the step's promise."""
    reach = np.array([max(1.0, abs(wave.exponent.real) * samples.span / 2) for wave in waves])
    information = information + np.diag(np.repeat(0.1 / reach**2, 2))
    moving = np.array(
        [
            (wave.exponent.imag > 0 and not wave.has_fixed_frequency, wave.has_free_rate)
            for wave in waves
        ],
        bool,
    ).ravel()
    step, variances = np.zeros(len(gradient)), 1 / np.abs(np.diag(information))
    inverse = np.linalg.inv(information[np.ix_(moving, moving)])
    step[moving], variances[moving] = inverse @ gradient[moving], np.abs(np.diag(inverse))
    rate_gains = gradient[1::2] ** 2 * variances[1::2] / 2
    limited = step.reshape(-1, 2).clip(-2 * reach[:, None], 2 * reach[:, None]) / samples.span
    errors = np.sqrt(variances) / samples.span
    return limited[:, 1] + 1j * limited[:, 0], errors, rate_gains, float(step @ gradient / 2)


def _allowed(samples: Samples, wave: Wave, exponent: complex) -> complex:
    rate = float(np.clip(exponent.real, -1.0, min(1.0, 40 / samples.span)))
    turn = float(np.clip(exponent.imag, samples.resolution / 2, samples.max_frequency))
    return complex(rate, turn if wave.exponent.imag else 0)
