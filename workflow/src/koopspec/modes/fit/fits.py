"""A whole explanation of the samples, how it is revised, and the score that compares two."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from koopspec.modes.fit.kernels import Whitener, background, cliffs
from koopspec.modes.fit.noise import Noise, needs_exact, refit
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.regression import Regression, by_run, optimise, trend_columns
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, SMALL, Samples

SCEPTICISM = 2.3
"""Log-odds against any new mode, beyond the cost of choosing its frequency and amplitudes."""
FREE_RATE = 5.0
"""The cost of fitting a wave's rate: noise alone gains as much about once in 600."""
DRIVEN = 2.7
"""The further cost of a driven mode's width and shape."""
ORDER = np.log(2)
"""The cost of saying whether a harmonic is there."""
KNOT = np.log(128)
"""The cost, in log-likelihood, of specifying a phase to 1/128 of a cycle."""
JOINT_VALUES = 60_000
"""Up to this many samples times harmonics, every revision fits all waves again."""
NEIGHBOURS, LITTLE = 4, 0.02
"""Beyond that, the turns in a record within which waves are refitted; and the gain for each sample
below which the noise is left as it is."""
DEGREE_LENGTHS = (12, 30)
"""The samples in a run from which its trend may be linear, and quadratic."""
CLIFF_FALL, CLIFF_MISFIT, CLIFF_GAIN = 1e3, 0.05, 20.0
"""Steep spectra are tried where the spectrum falls by this factor and misfits by so much for each
sample, and are kept where they gain that misfit and this much more."""


@dataclass(frozen=True, eq=False)
class Fit:
    """Trend + waves + noise. Waves are deterministic; the noise holds the driven modes."""

    samples: Samples
    waves: list[Wave]
    trends: np.ndarray
    noise: Noise
    loglik: float
    residuals: list[np.ndarray]
    whitened: list[np.ndarray]
    factors: list[Whitener] | None = None
    """The noise's whiteners, unless they would take too much memory."""
    stale: bool = False
    """Whether the noise was fitted before the last changes to the waves."""

    @property
    def whiteners(self) -> list[Whitener]:
        return self.factors or self.noise.whiteners(self.samples)

    @property
    def degree(self) -> int:
        return self.trends.shape[2] - 1

    @cached_property
    def score(self) -> float:
        """The log-likelihood, less what each mode could have gained from noise alone."""
        waves = sum(wave_cost(self.samples, wave) + wave.overlap for wave in self.waves)
        poles = sum(pole_cost(self.samples, pole) for pole in self.noise.poles)
        return self.loglik - waves - poles

    def trend(self, index: int) -> np.ndarray:
        channel = self.samples.channels[index]
        columns = trend_columns(self.samples, channel.t, channel.run, self.degree)
        return np.einsum("nk,nk->n", columns, self.trends[index, channel.run])

    def targets(self, waves: Sequence[Wave]) -> list[np.ndarray]:
        """The data, less all waves but these."""
        return [
            residual + self.trend(index) + sum(wave.values(self.samples, index) for wave in waves)
            for index, residual in enumerate(self.residuals)
        ]


def wave_cost(samples: Samples, wave: Wave) -> float:
    """Occam's factor for its exponent, its harmonics, and its warp or glide."""
    if wave.view_evidence:
        return 0.0
    if not wave.exponent.imag:
        amplitudes = amplitude_costs(wave.harmonic_gains, samples.counts / 2).sum()
        return float(amplitudes + FREE_RATE * wave.free + _scepticism(samples))
    harmonics = (len(wave.orders) - 1) * harmonic_cost(samples) + (wave.orders[-1] - 1) * ORDER
    warp = 0 if wave.warp is None else KNOT * wave.warp.shape[1]
    if wave.glide:  # The first coefficient is the amplitude's, and half the second the frequency's.
        warp += KNOT * (2 * len(wave.glide.coefficients) - 3)
    search = np.log(samples.choices(wave.exponent.imag)) + FREE_RATE * wave.free
    amplitudes = amplitude_costs(wave.harmonic_gains, samples.counts).sum()
    return float(amplitudes + harmonics + warp + search + _scepticism(samples))


def amplitude_costs(gains: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """For gains (channels, ·) by so many complex amplitudes, at the prior that suits them."""
    ratios = gains / counts[:, None]
    return counts @ np.where(ratios > 1, 1 + np.log(ratios.clip(1)), ratios)


def harmonic_cost(samples: Samples) -> float:
    """Above what noise gains in that many channels. One passes for a harmonic once in 50."""
    others = len(samples.channels) - 1
    return 1 + 0.3 * others + np.sqrt(others)


def pole_cost(samples: Samples, pole: complex) -> float:
    places = samples.choices(pole.imag) / (1 - pole.real * samples.span / np.pi)
    return float(np.log(max(places, 3.0)) + DRIVEN + _scepticism(samples))


def _scepticism(samples: Samples) -> float:
    return SCEPTICISM + harmonic_cost(samples) - 1 + 30 * len(samples.channels) / samples.size


def first_fit(samples: Samples) -> Fit:
    """A trend and a background, and no mode."""
    shapes = background(samples, coarse=needs_exact(samples))
    amounts = np.zeros((len(samples.channels), len(shapes)))
    amounts[:, 0] = 1
    noise = Noise(shapes, np.empty(0, complex), amounts, np.empty((0, 2)))
    length = np.median(np.bincount(samples.channels[0].run))
    degree = int(np.searchsorted(DEGREE_LENGTHS, length, "right"))
    data = [channel.y for channel in samples.channels]
    fit = _alternate(samples, data, [], [], degree, noise, noise)
    if needs_exact(samples) or not _may_have_cliff(fit):
        return fit
    head = samples.first(SMALL // 2 if samples.size > SMALL else SMALL)
    short = fit
    if head is not samples:
        values = [each.y for each in head.channels]
        short = replace(fit, samples=head, residuals=values, trends=0 * fit.trends, factors=None)
        short = revise(short, lazy=False)
    steeper = _with_cliffs(short, slice(None), samples)
    if steeper.loglik < short.loglik + CLIFF_GAIN + CLIFF_MISFIT * head.size:
        return fit
    # Each cliff slows every later fit, so a long record keeps a few of those that it uses.
    used = np.flatnonzero(steeper.noise.amounts[:, len(shapes) :].any(axis=0))
    most = 9 if head is samples else 3
    used = used[::-1][:: 1 + len(used) * len(samples.channels) // most][::-1]
    return _with_cliffs(fit, used, samples) if samples.size > SMALL else steeper


def _may_have_cliff(fit: Fit) -> bool:
    """Whether the spectrum falls far, and the whitened residual is still far from flat."""
    slow, fast = fit.noise.spectra(np.array([0.03, np.pi]), True)
    misfits = []
    for channel, values in zip(fit.samples.channels, fit.whitened, strict=True):
        bands = np.array_split(periodogram(fit.samples, channel, values)[1], 16)
        means = np.array([band.mean() for band in bands if band.size]) + 1e-300
        misfits.append(np.log(means.mean()) - np.log(means).mean())
    return bool((slow > CLIFF_FALL * fast).any() and np.mean(misfits) > CLIFF_MISFIT)


def _with_cliffs(fit: Fit, chosen: np.ndarray | slice, whole: Samples) -> Fit:
    steep = cliffs(whole, chosen)
    amounts = np.pad(fit.noise.amounts, [(0, 0), (0, len(steep))])
    noise = replace(fit.noise, background=fit.noise.background + steep, amounts=amounts)
    return revise(fit, noise=noise)


def revise(
    fit: Fit,
    add: Sequence[Wave] = (),
    drop: Sequence[Wave] = (),
    noise: Noise | None = None,
    degree: int | None = None,
    lazy: bool = True,
) -> Fit:
    """The best fit with these changes.

    In a long record, waves far from them stay as they are, and if `lazy` so does the noise where
    they change little.
    """
    samples, noise = fit.samples, noise or fit.noise
    others = [wave for wave in fit.waves if wave not in drop]
    changed = [wave.exponent.imag for wave in (*add, *drop)]
    joint = samples.size * sum(len(wave.orders) for wave in (*others, *add)) <= JOINT_VALUES
    reach = NEIGHBOURS * samples.resolution
    near = [w for w in others if joint or any(abs(w.exponent.imag - t) < reach for t in changed)]
    frozen = [wave for wave in others if wave not in near]
    targets = fit.targets([*near, *drop])
    degree = fit.degree if degree is None else degree
    waves, known = [*near, *add], fit.whiteners if noise is fit.noise else None
    rough = lazy and samples.size > SMALL
    if known and rough:
        found = optimise(samples, known, targets, waves, degree, rough=rough)
        found = replace(found, loglik=found.loglik - noise.cost)
        if abs(found.loglik - fit.loglik) < LITTLE * samples.size:
            parts = _residuals(samples, targets, found), found.whitened
            return replace(_fit(samples, found, frozen, noise, known, *parts), stale=True)
        waves = found.waves
    known = known if samples.size < LONG else None
    return _alternate(samples, targets, waves, frozen, degree, noise, fit.noise, known, rough)


def _alternate(
    samples: Samples,
    targets: list[np.ndarray],
    waves: list[Wave],
    frozen: list[Wave],
    degree: int,
    noise: Noise,
    start: Noise,
    known: list[Whitener] | None = None,
    rough: bool = False,
) -> Fit:
    """Fit the waves given the noise, and the noise given the waves, until neither gains."""
    # A pole that has been dropped must not hide the wave that is to take its place.
    current = start if noise.background is not start.background else noise
    best, previous = None, -np.inf
    for turn in range(12):
        whiteners, known = known or current.whiteners(samples), None
        found = optimise(samples, whiteners, targets, waves, degree, rough=rough)
        residuals, whitened = _residuals(samples, targets, found), found.whitened
        counts = turn > 0 or current is noise
        found = replace(found, loglik=found.loglik - current.cost)
        if counts and (best is None or found.loglik > best.loglik):
            best = _fit(samples, found, frozen, current, whiteners, residuals, whitened)
        del whiteners
        enough = 0.5 * np.sqrt(len(targets)) + 2e-4 * samples.size * (samples.size > SMALL)
        if turn > (not start.variance_profile) and found.loglik - previous < enough:
            break
        waves, previous = found.waves, found.loglik if counts else -np.inf
        current = refit(samples, current if counts else noise, residuals, whitened, current)
    assert best is not None
    return best


def _fit(
    samples: Samples,
    found: Regression,
    frozen: list[Wave],
    noise: Noise,
    whiteners: list[Whitener],
    *parts: list[np.ndarray],
) -> Fit:
    residuals, whitened = ([each[:, 0].copy() for each in part] for part in parts)
    waves = [*frozen, *found.waves]
    kept = whiteners if samples.size < LONG or len(whiteners) == 1 else None
    return Fit(samples, waves, found.trends, noise, found.loglik, residuals, whitened, kept)


def _residuals(samples: Samples, targets: list[np.ndarray], found: Regression) -> list[np.ndarray]:
    """Each channel's residual, beside the trend's uncertainty unless it is long."""
    plain = []
    for index, (channel, target) in enumerate(zip(samples.channels, targets, strict=True)):
        columns = trend_columns(samples, channel.t, channel.run, found.trends.shape[2] - 1)
        waves = sum(wave.values(samples, index) for wave in found.waves)
        trend = by_run(columns, found.trends[index, :, :, None], channel.run)
        parts = [(target - waves)[:, None] - trend]
        parts += [by_run(columns, found.spreads[index], channel.run)] if len(target) < LONG else []
        plain.append(np.hstack(parts))
    return plain
