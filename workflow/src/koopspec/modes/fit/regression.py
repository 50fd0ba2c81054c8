"""Fit exponentials to all samples at once: generalised least squares, by variable projection.

Every run of every channel has its own trend and amplitudes, and all share the exponents.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.polynomial.legendre import legvander

from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.prepare.samples import LONG, SMALL, Channel, Samples, exponential

MEAN_PRECISION, TREND_PRECISION, WAVE_PRECISION = 1e-2, 0.3, 1e-3
"""Broad Gaussian priors, for channels of unit variance. They keep short runs well posed."""


@dataclass(frozen=True, eq=False)
class Wave:
    """Re(amplitude·exp(exponent·(t − origin))), where origin is a growing wave's end."""

    exponent: complex
    free: bool = False
    """Whether its rate is fitted, and not held at 0."""
    amplitudes: np.ndarray = field(default_factory=lambda: np.empty((0, 0), complex))
    """(channels, runs)"""
    gains: np.ndarray = field(default_factory=lambda: np.empty(0))
    """For each channel, the log-likelihood that would be lost without it, at this noise."""
    errors: tuple[float, float] = (np.inf, np.inf)
    """Standard errors of the angular frequency and of the rate."""
    urge: float = 0.0
    """The log-likelihood that freeing its rate promises."""
    rival: float | None = None
    """An alias of its frequency that fits almost as well."""

    def origin(self, samples: Samples) -> float:
        return samples.span if self.exponent.real > 0 else 0.0

    def at(self, samples: Samples, t: np.ndarray) -> np.ndarray:
        return exponential(self.exponent, t - self.origin(samples))

    def values(self, samples: Samples, index: int) -> np.ndarray:
        channel = samples.channels[index]
        return (self.amplitudes[index, channel.run] * self.at(samples, channel.t)).real


@dataclass(frozen=True, eq=False)
class Regression:
    waves: list[Wave]
    trends: np.ndarray
    """(channels, runs, degree + 1): Legendre coefficients."""
    spreads: np.ndarray
    """(channels, runs, degree + 1, degree + 1): roots of their covariances."""
    loglik: float
    """With the trend integrated out, and the waves at their best."""
    step: np.ndarray
    """The Gauss–Newton change of the exponents."""
    promise: float
    whitened: list[np.ndarray]
    """Each channel's whitened residual, beside the trend's uncertainty unless it is long."""


def trend_columns(
    samples: Samples, t: np.ndarray, run: np.ndarray | int, degree: int
) -> np.ndarray:
    return legvander(2 * t / np.maximum(samples.spans[run], 1.0) - 1, degree)


def by_run(columns: np.ndarray, matrices: np.ndarray, run: np.ndarray) -> np.ndarray:
    """Each row of `columns` times the matrix of its run."""
    if len(matrices) == 1:
        return columns @ matrices[0]
    return np.einsum("nk,nkj->nj", columns, matrices[run])


def priors(degree: int, waves: int) -> np.ndarray:
    return np.array([MEAN_PRECISION, *[TREND_PRECISION] * degree, *[WAVE_PRECISION] * 2 * waves])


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
            if trial.loglik > best.loglik:
                break
        else:
            break
        best, gain = trial, trial.loglik - best.loglik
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
    size = first + 2 * count
    information, gradient = np.zeros((2 * count, 2 * count)), np.zeros(2 * count)
    coefficients, gains, spreads, whitened = [], [], [], []
    loglik = -sum(each.log_determinant for each in whiteners) / 2
    pairs, prior = np.arange(first, size).reshape(-1, 2), np.diag(priors(degree, count))
    for batch in _whitened_designs(samples, whiteners, targets, waves, degree):
        gram = np.concatenate([channel.grams(white, runs) for channel, white in batch])
        normal = gram[:, :size, :size] + prior
        covariance = np.linalg.inv(normal)
        beta = np.linalg.solve(normal, gram[:, :size, -1:])
        root = np.linalg.cholesky(normal[:, :first, :first])
        loglik -= (gram[:, -1, -1].sum() - np.sum(beta * gram[:, :size, -1:])) / 2
        loglik -= np.log(np.diagonal(root, 0, 1, 2) / np.sqrt(np.diag(prior)[:first])).sum()
        own = beta[:, pairs]
        blocks = covariance[:, pairs[:, :, None], pairs[:, None, :]]
        gain = np.sum(own * np.linalg.solve(blocks, own), axis=(2, 3)) / 2
        spread = np.linalg.inv(root).mT
        for place, (channel, white) in enumerate(batch):
            rows = slice(place * runs, (place + 1) * runs)
            coefficients.append(beta[rows, :, 0])
            gains.append(gain[rows].sum(axis=0))
            spreads.append(spread[rows])
            parts = [white[:, -1:] - by_run(white[:, :size], beta[rows], channel.run)]
            if len(white) < LONG:
                parts.append(by_run(white[:, :first], spread[rows], channel.run))
            whitened.append(np.concatenate(parts, axis=1))

        # A wave's derivatives, by frequency and by rate, mix its two columns that are times t.
        mixing = np.zeros((len(gram), 2 * count, 2 * count))
        even, odd, cosine, sine = pairs[:, 0] - first, pairs[:, 1] - first, *own[..., 0].T.mT
        mixing[:, even, even], mixing[:, odd, even] = sine, -cosine
        mixing[:, even, odd], mixing[:, odd, odd] = cosine, sine
        across = gram[:, size:-1, :size]
        curvature = gram[:, size:-1, size:-1] - across @ covariance @ across.mT
        information += (mixing.mT @ curvature @ mixing).sum(axis=0)
        gradient += (mixing.mT @ (gram[:, size:-1, -1:] - across @ beta)).sum(axis=0)[:, 0]

    fitted, gain = np.array(coefficients), np.array(gains)
    step, errors, urges, promise = _newton(samples, waves, information, gradient)
    found = [
        replace(
            wave,
            amplitudes=fitted[..., cosine] - 1j * fitted[..., sine],
            gains=gain[:, j],
            errors=(errors[2 * j], errors[2 * j + 1]),
            urge=urges[j],
        )
        for j, (wave, (cosine, sine)) in enumerate(zip(waves, pairs, strict=True))
    ]
    return Regression(
        found, fitted[..., :first], np.array(spreads), loglik, step, promise, whitened
    )


def _whitened_designs(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
) -> Iterator[list[tuple[Channel, np.ndarray]]]:
    """Short channels come all together, which is faster, and long ones singly, to save memory."""
    previous, batch = None, []
    for channel, whitener, target in zip(samples.channels, whiteners, targets, strict=True):
        if previous is None or previous.t is not channel.t:
            columns, previous = _design(samples, channel, waves, degree), channel
        columns[:, -1] = target
        batch.append((channel, whitener.whiten(columns)))
        if samples.size > SMALL or channel is samples.channels[-1]:
            yield batch
            batch = []


def _design(samples: Samples, channel: Channel, waves: list[Wave], degree: int) -> np.ndarray:
    """The trend, each wave's cosine and sine, the same times t / span, and room for the data."""
    first, count = degree + 1, 2 * len(waves)
    columns = np.empty((len(channel.t), first + 2 * count + 1))
    columns[:, :first] = trend_columns(samples, channel.t, channel.run, degree)
    for place, wave in zip(range(first, first + count, 2), waves, strict=True):
        both = wave.at(samples, channel.t)[:, None].view(float)
        columns[:, place : place + 2] = both
        since = (channel.t - wave.origin(samples)) / samples.span
        columns[:, place + count : place + count + 2] = both * since[:, None]
    return columns


def _newton(
    samples: Samples, waves: list[Wave], information: np.ndarray, gradient: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The step, the standard errors, each rate's urge to be free, and the step's promise."""
    reach = np.array([max(1.0, abs(wave.exponent.real) * samples.span / 2) for wave in waves])
    information = information + np.diag(np.repeat(0.1 / reach**2, 2))
    moving = np.array([(wave.exponent.imag > 0, wave.free) for wave in waves], bool).ravel()
    step, variances = np.zeros(len(gradient)), 1 / np.abs(np.diag(information))
    inverse = np.linalg.inv(information[np.ix_(moving, moving)])
    step[moving], variances[moving] = inverse @ gradient[moving], np.abs(np.diag(inverse))
    urges = gradient[1::2] ** 2 * variances[1::2] / 2
    limited = step.reshape(-1, 2).clip(-2 * reach[:, None], 2 * reach[:, None]) / samples.span
    errors = np.sqrt(variances) / samples.span
    return limited[:, 1] + 1j * limited[:, 0], errors, urges, float(step @ gradient / 2)


def _allowed(samples: Samples, wave: Wave, exponent: complex) -> complex:
    rate = float(np.clip(exponent.real, -1.0, min(1.0, 40 / samples.span)))
    turn = float(np.clip(exponent.imag, samples.resolution / 2, samples.top))
    return complex(rate, turn if wave.exponent.imag else 0)
