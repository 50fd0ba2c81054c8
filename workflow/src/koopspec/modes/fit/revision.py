"""Fit the samples again after a change to the model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopspec.modes.fit.design import by_run, trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import Noise, refit
from koopspec.modes.fit.regression import Regression, optimise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, SMALL, Samples

JOINT_VALUES = 60_000
"""Up to this many samples times harmonics, every revision fits all waves again."""
NEIGHBOURS, LITTLE = 4, 0.02
"""Beyond that, the turns in a record within which waves are refitted; and the gain for each sample
below which the noise is left as it is."""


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
    targets = fit.partial_residuals([*near, *drop])
    degree = fit.degree if degree is None else degree
    waves, known = [*near, *add], fit.whiteners if noise is fit.noise else None
    rough = lazy and samples.size > SMALL
    if known and rough:
        found = optimise(samples, known, targets, waves, degree, rough=rough)
        found = replace(found, log_likelihood=found.log_likelihood - noise.penalty)
        if abs(found.log_likelihood - fit.log_likelihood) < LITTLE * samples.size:
            parts = _residuals(samples, targets, found), found.whitened
            return replace(_fit(samples, found, frozen, noise, known, *parts), noise_is_stale=True)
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
        found = replace(found, log_likelihood=found.log_likelihood - current.penalty)
        if counts and (best is None or found.log_likelihood > best.log_likelihood):
            best = _fit(samples, found, frozen, current, whiteners, residuals, whitened)
        del whiteners
        enough = 0.5 * np.sqrt(len(targets)) + 2e-4 * samples.size * (samples.size > SMALL)
        if turn > (not start.variance_profile) and found.log_likelihood - previous < enough:
            break
        waves, previous = found.waves, found.log_likelihood if counts else -np.inf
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
    return Fit(samples, waves, found.trends, noise, found.log_likelihood, residuals, whitened, kept)


def _residuals(samples: Samples, targets: list[np.ndarray], found: Regression) -> list[np.ndarray]:
    """Each channel's residual, beside the trend's uncertainty unless it is long."""
    plain = []
    for index, (channel, target) in enumerate(zip(samples.channels, targets, strict=True)):
        columns = trend_columns(samples, channel.times, channel.runs, found.trends.shape[2] - 1)
        waves = sum(wave.values(samples, index) for wave in found.waves)
        trend = by_run(columns, found.trends[index, :, :, None], channel.runs)
        parts = [(target - waves)[:, None] - trend]
        parts += [by_run(columns, found.spreads[index], channel.runs)] if len(target) < LONG else []
        plain.append(np.hstack(parts))
    return plain
