"""How much a cycle's wandering phase adds to the doubt about its period.

A phase that walks at random mostly looks like a slightly different period, and the likelihood of a
steady line cannot see that part. It does see the bends that come with it. So the phase is measured
stretch by stretch, and the interval widens by the walk, or the scatter, that explains it best.
"""

from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.families import Mode

STRETCHES, FEWEST_STRETCHES = 12, 4
WALK, SCATTER = 2.0, 4.0
"""The log-likelihood that a walk must gain, and a mere scatter, which claims more precision."""
COMPARED = 4
FARTHEST = 3.0
"""Radians of walk in a record. A cycle that strays further is fitted as a driven one."""
CLEAR = 10.0
"""The precision of a stretch's phase, in 1/radians², from which it can be unwrapped."""


def with_drift(fit: Fit, modes: list[Mode]) -> list[Mode]:
    """The modes, with intervals that allow for the wandering that the record shows."""
    if not any(mode.waves for mode in modes):
        return modes
    whiteners = fit.whiteners
    return [_widened(fit, mode, whiteners) for mode in modes]


def _widened(fit: Fit, mode: Mode, whiteners: list[Whitener]) -> Mode:
    cycles = mode.exponent.imag / fit.samples.resolution
    count = int(min(STRETCHES, cycles, np.bincount(fit.samples.channels[0].runs).max() / 6))
    if not mode.waves or mode.waves[0].has_fixed_frequency or count < FEWEST_STRETCHES:
        return mode
    wave, whiteners = mode.waves[0], _plain(fit, mode) or whiteners
    if len(wave.orders) == 1:
        wave = replace(wave, exponent=complex(wave.exponent.real, mode.exponent.imag))
    further = _walk_of(*_local_phases(fit, wave, mode.waves, count, whiteners))[1]
    # A waveform that changes its shape gives each harmonic a period of its own.
    sizes = wave.harmonic_variances(np.ones(len(whiteners))) * (
        wave.harmonic_gains.sum(axis=0) > CLEAR
    )
    if len(places := np.argsort(-sizes)[: min(np.count_nonzero(sizes), COMPARED)]) > 1:
        harmonics = (wave.harmonic(place) for place in places)
        walks = np.array(
            [_walk_of(*_local_phases(fit, t, [t], count, whiteners)) for t in harmonics]
        )
        slopes, margins = walks.T / wave.orders[places]
        scatter = np.average(slopes**2 + margins**2 / len(places), weights=sizes[places] ** 0.5)
        further = np.hypot(further, np.sqrt(scatter))
    margin = np.hypot(
        mode.frequency_half_width, min(further / fit.samples.span, fit.samples.resolution)
    )
    return replace(mode, frequency_half_width=float(margin))


def _walk_of(times: np.ndarray, phases: np.ndarray, precisions: np.ndarray) -> tuple[float, float]:
    """The phase's slope over the span, and the 95% margin that its wandering adds to that."""
    faintest = min(10 / precisions.sum(axis=1).max(), FARTHEST**2 / 10)
    strengths = np.append(0, np.geomspace(faintest, FARTHEST**2, 24))
    fits = np.array([_walks(times, phases, precisions, each, strengths) for each in strengths[::4]])
    scores = fits[..., 0] - np.maximum(WALK * (strengths > 0), SCATTER * (strengths[::4, None] > 0))
    _, shift, added = fits.reshape(-1, 3)[scores.argmax()] - fits[0, 0]
    spread = stdtrit(max(np.count_nonzero(precisions > 1) - len(times) - 1, 3), 0.975) ** 2 * added
    return float(fits[0, 0, 1]), float(np.sqrt(max(spread, 0) + 4 * shift**2))


def _plain(fit: Fit, mode: Mode) -> list[Whitener] | None:
    """Whiteners without a line's narrow skirts, which are its wandering; None if it has none."""
    noise = fit.noise
    near = np.abs(noise.poles - 1j * mode.exponent.imag) < STRETCHES / 2 * fit.samples.resolution
    noise = noise.without_poles(near & (noise.poles.imag > 0))
    return None if noise is fit.noise else noise.whiteners(fit.samples)


def _local_phases(
    fit: Fit, wave: Wave, parts: list[Wave], count: int, whiteners: list[Whitener]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each run and stretch: its time as a share of the span, its phase, and the precision."""
    samples, runs = fit.samples, len(fit.samples.spans)
    sums = np.zeros((6, runs * count))
    for index, (channel, whitener) in enumerate(zip(samples.channels, whiteners, strict=True)):
        carrier = [wave.values(samples, index, each) for each in (1, 1j * wave.orders)]
        seen = fit.residuals[index] + sum(each.values(samples, index) for each in parts)
        along, across, y = whitener.whiten(np.column_stack([*carrier, seen])).T
        share = channel.times / samples.span
        place = channel.runs * count + (share * count).astype(int).clip(0, count - 1)
        pairs = [(along, along), (along, across), (across, across), (along, y), (across, y)]
        pairs.append((across, across * share))
        sums += [np.bincount(place, a * b, runs * count) for a, b in pairs]
    aa, ab, bb, ay, by, timed = sums.reshape(-1, runs, count)
    ridge = 1e-6 * (aa + bb).max()
    determinant = (aa + ridge) * (bb + ridge) - ab**2
    gains = ((bb + ridge) * ay - ab * by + 1j * ((aa + ridge) * by - ab * ay)) / determinant
    times, precisions = timed / (bb + ridge), determinant / (aa + ridge)
    if np.median(precisions) < CLEAR:
        return times, gains.imag, precisions
    precisions *= np.abs(gains) ** 2
    mean = np.sum(precisions * gains, axis=1, keepdims=True)
    return times, np.angle(gains * mean.conj()), precisions + ridge


def _walks(
    times: np.ndarray, phases: np.ndarray, precisions: np.ndarray, jitter: float, walks: np.ndarray
) -> np.ndarray:
    """For each variance of walk: the log-likelihood, the phase's slope, and its variance."""
    scale = np.sqrt(precisions / (1 + jitter * precisions))[:, :, None]
    spreads, axes = np.linalg.eigh(np.minimum(times[:, :, None], times[:, None]) * scale * scale.mT)
    data = axes.mT @ (np.stack([np.ones_like(times), times, phases], axis=2) * scale)
    levels = 1 + walks[:, None, None] * spreads.clip(0)
    gram = data.mT @ (data / levels[..., None])
    # Each run has its own first phase, and all share the slope.
    pooled = (gram - gram[..., :1] * gram[..., :1, :] / gram[..., :1, :1]).sum(axis=1)
    information, pull = pooled[:, 1, 1].clip(1e-12), pooled[:, 1, 2]
    volume = np.log(levels / scale[..., 0] ** 2).sum(axis=(1, 2))
    volume += np.log(gram[..., 0, 0]).sum(axis=1)
    misfit = pooled[:, 2, 2] - pull**2 / information + volume + np.log(information)
    return np.column_stack([-misfit / 2, pull / information, 1 / information])
