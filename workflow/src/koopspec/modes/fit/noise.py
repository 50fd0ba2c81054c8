"""Fit what is random in a record: a background with no peak, and modes that noise drives.

Fisher scoring serves two likelihoods. Whittle's, on the periodogram of the whitened residual, is
quick on long grids, and has no leakage since the residual is all but white. The exact one takes
short, sparse and uneven records.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from celerite2.driver import LinAlgError
from scipy.optimize import nnls

from koopspec.modes.fit.kernels import Kernels, Whitener, driven
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.variances import VarianceProfile, fit_variance_profile
from koopspec.modes.prepare.samples import NOISE_FLOOR, SMALL, Channel, Samples

EXACT_SAMPLES = 1500
"""The exact fit looks at no more samples of a channel than this."""
NUDGE = 1e-4
MIN_DRIVEN_DAMPING = 2.5
"""The least rate of a driven cycle, times the span. What keeps its phase for longer is a wave."""


@dataclass(frozen=True, eq=False)
class Noise:
    background: Kernels
    poles: np.ndarray
    """The exponents of the driven modes. One that is real is red noise."""
    kernel_weights: np.ndarray
    """(channels, shapes): the background's, then two for each pole."""
    standard_errors: np.ndarray
    """(poles, 2): standard errors of the angular frequency, and of the rate's logarithm."""
    fixed_poles: tuple[complex, ...] = ()
    """The poles that are known better than a spectrum can tell, and do not move."""
    variance_profile: tuple[VarianceProfile | None, ...] = ()
    """For each channel, once it has been measured."""

    @cached_property
    def kernels(self) -> Kernels:
        return self.background + driven(self.poles)

    @property
    def penalty(self) -> float:
        return sum(each.penalty for each in self.variance_profile if each)

    def kernels_of_pole(self, pole: int) -> slice:
        return slice(len(self.background) + 2 * pole, len(self.background) + 2 * pole + 2)

    def with_pole(self, exponent: complex) -> "Noise":
        kernel_weights = np.pad(self.kernel_weights, [(0, 0), (0, 2)])
        errors = np.vstack([self.standard_errors, [np.inf, np.inf]])
        return replace(
            self,
            poles=np.append(self.poles, exponent),
            kernel_weights=kernel_weights,
            standard_errors=errors,
        )

    def without_pole(self, pole: int) -> "Noise":
        kernel_weights = np.delete(self.kernel_weights, self.kernels_of_pole(pole), axis=1)
        poles, errors = np.delete(self.poles, pole), np.delete(self.standard_errors, pole, axis=0)
        return replace(self, poles=poles, kernel_weights=kernel_weights, standard_errors=errors)

    def without_poles(self, chosen: np.ndarray) -> "Noise":
        """Those of a mask. It is this very noise if the mask holds none."""
        return reduce(Noise.without_pole, np.flatnonzero(chosen)[::-1], self)

    def spectra(self, angles: np.ndarray, gridded: bool) -> np.ndarray:
        """(angles, channels)"""
        return self.kernels.spectra(angles, gridded) @ self.kernel_weights.T

    def whiteners(self, samples: Samples) -> list[Whitener]:
        return [self.whitener(samples, j, each) for j, each in enumerate(samples.channels)]

    def whitener(self, samples: Samples, index: int, channel: Channel) -> Whitener:
        steady = not (self.variance_profile and self.variance_profile[index])
        scale = None if steady else self.scale(samples, index, channel.times, channel.runs)
        return Whitener(channel, self.kernels, self.kernel_weights[index], scale)

    def scale(
        self, samples: Samples, index: int, t: np.ndarray, run: np.ndarray | int
    ) -> np.ndarray:
        own = self.variance_profile[index] if self.variance_profile else None
        return own.at(samples, t, run) if own else np.ones(len(t))


Linearised = tuple[np.ndarray, np.ndarray, np.ndarray]
"""A channel's misfit, and its slopes by the amounts and by the poles, in least-squares form."""
Likelihood = tuple[Callable[[Noise], float], Callable[[Noise], list[Linearised]]]


def needs_exact(samples: Samples) -> bool:
    longest = max(len(channel.times) for channel in samples.channels)
    if (
        not samples.gridded
        or samples.channels[0].error_variances is not None
        or samples.size <= 150
    ):
        return True
    short_runs = len(samples.spans) > 1 and np.median(samples.spans) < 50
    return bool(short_runs or samples.interior_coverage < (0.9 if longest < 400 else 0.5))


def refit(
    samples: Samples,
    noise: Noise,
    residuals: list[np.ndarray],
    whitened: list[np.ndarray],
    old: Noise,
) -> Noise:
    """The noise that best explains `residuals`, from `noise` on. `old` made them `whitened`.

    Their further columns span what the trend could have taken up, which makes the fit REML.
    """
    # The variance is measured once the noise has its colour, and where there is any noise.
    variance_profile, residuals, whitened = [], list(residuals), list(whitened)
    for j, channel in enumerate(samples.channels):
        own = (samples, j, channel.times, channel.runs)
        silent = residuals[j][:, 0].var() < 100 * NOISE_FLOOR
        steady = samples.constant_variance or not old.variance_profile or silent
        whitened[j] = whitened[j] * old.scale(*own)[:, None]
        found = None if steady else fit_variance_profile(samples, channel, whitened[j][:, 0])
        variance_profile.append(found)
        if found:
            scale = found.at(samples, channel.times, channel.runs)[:, None]
            residuals[j], whitened[j] = residuals[j] / scale, whitened[j] / scale
    noise = replace(noise, variance_profile=tuple(variance_profile))
    if needs_exact(samples):
        levels = [np.mean(np.sum(each**2, axis=1)) for each in whitened]
        noise = _floored(
            samples, replace(noise, kernel_weights=noise.kernel_weights * np.array(levels)[:, None])
        )
        return _climb(samples, noise, *_exact(samples, residuals))
    value, linearise = _whittle(samples, noise, whitened, old)
    noise = _climb(samples, noise, value, linearise)
    return _sparser(noise, value, linearise) if samples.size > SMALL else noise


def _sparser(
    noise: Noise, value: Callable[[Noise], float], linearise: Callable[[Noise], list[Linearised]]
) -> Noise:
    """Drop the background shapes that their neighbours can stand in for. Each costs time."""
    rows = []
    for kernel_weights, (misfit, basis, _) in zip(
        noise.kernel_weights, linearise(noise), strict=True
    ):
        norms = np.linalg.norm(basis, axis=0) + 1e-300
        target = misfit + basis @ kernel_weights
        triangle: Any = np.linalg.qr(np.column_stack([basis / norms, target]), "r")
        kept, best = kernel_weights > 0, kernel_weights * norms
        least = np.sum((triangle[:, :-1] @ best - triangle[:, -1]) ** 2)
        for shape in 1 + np.flatnonzero(kept[1 : len(noise.background)]):
            others = kept & (np.arange(len(kept)) != shape)
            trial, miss = nnls(triangle[:, :-1] * others, triangle[:, -1], maxiter=50 * len(norms))
            if miss**2 < least + 2:
                kept, best = others, trial
        rows.append(np.append(max(best[0] / norms[0], 0.1 * kernel_weights[0]), (best / norms)[1:]))
    sparse = replace(noise, kernel_weights=np.array(rows))
    return sparse if value(sparse) > value(noise) - 2 * len(rows) else noise


def _whittle(samples: Samples, noise: Noise, whitened: list[np.ndarray], old: Noise) -> Likelihood:
    powers = []
    for channel, columns in zip(samples.channels, whitened, strict=True):
        pairs = [periodogram(samples, channel, column) for column in columns.T]
        powers.append(sum(power for _, power in pairs) / channel.run_count)
    angles = pairs[0][0]
    starts = _bins(angles, np.append(noise.poles, old.poles))
    halves = np.where((angles == 0) | np.isclose(angles, np.pi, 0, 1e-9), 0.5, 1)
    counts = np.add.reduceat(halves, starts)
    centres = np.add.reduceat(halves * angles, starts) / counts
    means = np.add.reduceat(halves[:, None] * np.array(powers).T, starts) / counts[:, None]
    observed = means * old.spectra(centres, True)
    weights = np.outer(counts / counts.sum(), [len(each.times) / 2 for each in samples.channels])
    fixed = noise.background.spectra(centres)

    def spectra(trial: Noise) -> np.ndarray:
        return np.hstack([fixed, driven(trial.poles).spectra(centres)])

    def value(trial: Noise) -> float:
        expected = spectra(trial) @ trial.kernel_weights.T
        return -float(np.sum(weights * (np.log(expected) + observed / expected)))

    def linearise(trial: Noise) -> list[Linearised]:
        basis, first = spectra(trial), len(trial.background)
        moved = np.stack([driven(poles).spectra(centres) for poles in _nudged(trial.poles)], axis=2)
        changes = (moved - basis[:, first:, None]) / NUDGE
        result = []
        for kernel_weights, seen, root in zip(
            trial.kernel_weights, observed.T, np.sqrt(weights.T), strict=True
        ):
            scale = root / (basis @ kernel_weights)
            by_shape = changes * kernel_weights[first:, None]
            slopes = (by_shape[:, ::2] + by_shape[:, 1::2]).reshape(len(seen), 2 * len(trial.poles))
            result.append((seen * scale - root, basis * scale[:, None], slopes * scale[:, None]))
        return result

    return value, linearise


def _bins(angles: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Where bins start. They are narrow near 0 and near peaks, where a spectrum changes fast."""
    if len(angles) <= 150:
        return np.arange(len(angles))
    ladder = np.cumsum(np.maximum(1, 0.06 * 1.06 ** np.arange(300))) * angles[1]
    edges = [[0], ladder, np.linspace(0, np.pi, 40)]
    for pole in poles[poles.imag > 0]:
        offsets = -pole.real * np.sinh(np.arange(-24, 25) / 6)
        edges.append(pole.imag + offsets)
    starts = np.searchsorted(angles, np.concatenate(edges) - 1e-12)
    return np.unique(starts[starts < len(angles)])


def _exact(samples: Samples, residuals: list[np.ndarray]) -> Likelihood:
    data = []
    for channel, columns in zip(samples.channels, residuals, strict=True):
        rows = _affordable(channel)
        data.append((channel.take(rows), columns[rows]))

    def errors(
        index: int, shapes: Kernels, kernel_weights: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        whitener = Whitener(data[index][0], shapes, kernel_weights)
        return whitener.innovations(data[index][1]), whitener.variances

    def value(trial: Noise) -> float:
        try:
            fits = [
                errors(index, trial.kernels, row) for index, row in enumerate(trial.kernel_weights)
            ]
        except LinAlgError:
            return -np.inf
        return -sum(float(np.sum(np.log(d) + np.sum(e**2, axis=1) / d)) for e, d in fits) / 2

    def linearise(trial: Noise) -> list[Linearised]:
        moved = [
            replace(
                trial, poles=np.where(np.arange(len(poles)) == pole, poles, trial.poles)
            ).kernels
            for pole in range(len(trial.poles))
            for poles in _nudged(trial.poles)
        ]
        result = []
        for index, kernel_weights in enumerate(trial.kernel_weights):
            e, d = errors(index, trial.kernels, kernel_weights)
            steps = NUDGE * (kernel_weights + d.min())
            trials = [
                errors(index, trial.kernels, kernel_weights + change) for change in np.diag(steps)
            ]
            trials += [errors(index, shapes, kernel_weights) for shapes in moved]
            root = np.sqrt(d)[:, None]
            rises = [np.append((e2 - e) / root, np.log(d2 / d) / np.sqrt(2)) for e2, d2 in trials]
            slopes, z = np.array(rises).T / np.append(steps, [NUDGE] * len(moved)), e / root
            misfit = np.append(-z, (np.sum(z**2, axis=1) - 1) / np.sqrt(2))
            result.append((misfit, slopes[:, : len(steps)], slopes[:, len(steps) :]))
        return result

    return value, linearise


def _affordable(channel: Channel) -> np.ndarray:
    """All rows, or else a thin sample for the slow noise and unbroken stretches for the fast."""
    count, rows = len(channel.times), np.arange(len(channel.times))
    if count <= EXACT_SAMPLES:
        return rows
    share = EXACT_SAMPLES / count
    thin = np.random.default_rng(0).random(count) < share / 3
    return rows[thin | (rows * 4 / count % 1 < 2 * share / 3)]


def _nudged(poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Poles moved a little in frequency, in units of their rate; and in the rate's logarithm."""
    return poles - 1j * NUDGE * poles.real * (poles.imag > 0), poles + NUDGE * poles.real


def _climb(
    samples: Samples,
    noise: Noise,
    value: Callable[[Noise], float],
    linearise: Callable[[Noise], list[Linearised]],
) -> Noise:
    """Fisher scoring, with amounts that stay non-negative and steps that halve until they help."""
    best = value(noise)
    for _ in range(30):
        target = _newton(samples, noise, linearise(noise))
        for share in 0.5 ** np.arange(7):
            trial = replace(
                target,
                poles=noise.poles + share * (target.poles - noise.poles),
                kernel_weights=noise.kernel_weights
                + share * (target.kernel_weights - noise.kernel_weights),
            )
            if (reached := value(trial)) > best:
                break
        else:
            return replace(noise, standard_errors=target.standard_errors)
        noise, gain, best = trial, reached - best, reached
        if gain < 0.03 * np.sqrt(len(samples.channels)):
            break
    return noise


def _newton(samples: Samples, noise: Noise, channels: list[Linearised]) -> Noise:
    """The maximum of the quadratic model: first the poles, with the amounts projected out."""
    count = 2 * len(noise.poles)
    information, gradient = 1e-3 * np.eye(count), np.zeros(count)
    for kernel_weights, (misfit, basis, slopes) in zip(noise.kernel_weights, channels, strict=True):
        if count:
            used = np.linalg.qr(basis[:, kernel_weights > 0])[0]
            projected = slopes - used @ (used.T @ slopes)
            information += projected.T @ projected
            gradient += projected.T @ misfit
    move = np.linalg.solve(information + 0.3 * np.eye(count), gradient).clip(-0.7, 0.7)
    old = noise.poles
    slowest = np.where(old.imag > 0, MIN_DRIVEN_DAMPING, 0.3) / samples.span
    rates = (-old.real * np.exp(move[1::2])).clip(slowest, samples.max_frequency)
    turns = (old.imag - old.real * move[::2]).clip(
        samples.resolution, samples.max_frequency * (1 - 1e-6)
    )
    poles = np.where(np.isin(old, noise.fixed_poles), old, -rates + 1j * turns * (old.imag > 0))
    move = np.column_stack([(old.imag - poles.imag) / old.real, np.log(poles.real / old.real)])
    rows = []
    for kernel_weights, (misfit, basis, slopes) in zip(noise.kernel_weights, channels, strict=True):
        norms = np.linalg.norm(basis, axis=0) + 1e-300
        target = misfit + basis @ kernel_weights - slopes @ move.ravel()
        triangle: Any = np.linalg.qr(np.column_stack([basis / norms, target]), mode="r")
        rows.append(nnls(triangle[:, :-1], triangle[:, -1], maxiter=50 * len(norms))[0] / norms)
    errors = np.sqrt(np.diag(np.linalg.inv(information))).reshape(-1, 2)
    errors[:, 0] *= -old.real
    return _floored(
        samples, replace(noise, poles=poles, kernel_weights=np.array(rows), standard_errors=errors)
    )


def _floored(samples: Samples, noise: Noise) -> Noise:
    kernel_weights = noise.kernel_weights.copy()
    kernel_weights[:, 0] = np.maximum(
        kernel_weights[:, 0], [channel.noise_floor for channel in samples.channels]
    )
    return replace(noise, kernel_weights=kernel_weights)
