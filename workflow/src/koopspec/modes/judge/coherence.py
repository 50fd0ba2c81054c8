"""Guards against counting one thing twice. The likelihood takes channels to be independent.

Where one process moves several of them together, as El Niño does, a chance peak of it gains in
each, and mixing them can make peaks of its own.
"""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.penalties import wave_penalty
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.guards import LEAST_PROMINENCE
from koopspec.modes.prepare.samples import NEARLY_FULL_COVERAGE, Channel, exponential

NEIGHBOURS = 12
SHARED = 1.2
"""The times that one noise is counted, from which channels plainly share it."""


def survives_shared_noise(fit: Fit, wave: Wave, whiteners: list[Whitener]) -> bool:
    """Whether a line earns its place against the nearby noise that has its own shape."""
    samples, whole = fit.samples, wave
    wave = wave.harmonic(int(wave.harmonic_gains.sum(axis=0).argmax()))
    turn = wave.exponent.imag
    if len(samples.channels) < 2 or abs(wave.exponent.real) * samples.span > 6:
        return True
    nearby, lines = _nearby(fit, turn, samples.resolution), []
    for index, (channel, whitener) in enumerate(zip(samples.channels, whiteners, strict=True)):
        white = whitener.whiten(wave.values(samples, index)[:, None])[:, 0]
        lines.append(_coefficients(channel, white, turn, len(samples.spans)))
    along = np.abs(np.einsum("cr,crk->rk", np.conj(lines), nearby)) ** 2
    chance = np.sum(np.abs(lines) ** 2) * along.shape[1] + 1e-300
    level = len(samples.spans) * along.sum() / chance
    fainter = replace(whole, harmonic_gains=whole.harmonic_gains / max(level, 1))
    return bool(level < SHARED or fainter.channel_gains.sum() > wave_penalty(samples, fainter))


def times_counted(fit: Fit, index: int) -> float:
    """How many channels show a driven mode by way of the same noise: from 1 to all."""
    samples, pole = fit.samples, fit.noise.poles[index]
    if len(samples.channels) < 2:
        return 1.0
    at = np.array([pole.imag])
    rest, whole = (
        n.spectra(at, samples.gridded)[0] for n in (fit.noise.without_pole(index), fit.noise)
    )
    shares = 1 - rest / whole
    step = max(samples.resolution, -2 * pole.real / NEIGHBOURS)
    nearby = _nearby(fit, pole.imag, step).reshape(len(shares), -1)
    nearby = nearby / (np.linalg.norm(nearby, axis=1, keepdims=True) + 1e-300)
    chance = 1 / max(nearby.shape[1], 2)
    coherence = (np.abs(nearby @ nearby.conj().T) ** 2 - chance) / (1 - chance)
    return max(float(shares @ coherence @ shares / (shares @ shares + 1e-300)), 1.0)


def peaks_in_a_column(fit: Fit, pole: complex, loadings: np.ndarray | None) -> bool:
    """Whether a peak shows in something that was measured.

    The sum of a series and its own delayed copy has a comb of peaks, though neither has any.
    """
    if loadings is None or len(loadings) == 1:
        return True
    angles = np.append(np.linspace(pole.imag / 4, pole.imag, 200), pole.imag + pole.real / 2)
    spectra = fit.noise.spectra(angles, fit.samples.gridded) @ np.nan_to_num(loadings) ** 2
    peaked = spectra[-2:].max(axis=0) > LEAST_PROMINENCE * spectra.min(axis=0)
    if fit.samples.coverage < NEARLY_FULL_COVERAGE:
        return bool(peaked.any())
    # The fitted spectra know nothing of what channels share, so the measured one must agree.
    samples, common = fit.samples, fit.samples.channels[0]
    series = [
        np.interp(common.separated_times, c.separated_times, y)
        for c, y in zip(samples.channels, fit.residuals, strict=True)
    ]
    width = max(-pole.real, samples.resolution)
    for weights in loadings.T[peaked]:
        angles, power = periodogram(samples, common, weights @ np.array(series), 2)
        offsets = (pole.imag - angles) / width
        below = power[
            (offsets > min(2, pole.imag / width / 2)) & (offsets < 8) & (angles > pole.imag / 4)
        ]
        if not below.size or power[np.abs(offsets) < 1].mean() > 1.5 * np.median(below) / np.log(2):
            return True
    return False


def _nearby(fit: Fit, turn: float, step: float) -> np.ndarray:
    """The whitened residuals' Fourier coefficients beside a frequency: (channels, runs, k)."""
    samples = fit.samples
    angles = turn + step * np.array([*range(-NEIGHBOURS, 0), *range(1, NEIGHBOURS + 1)])
    angles = angles[(angles > 0) & (angles < samples.max_frequency)]
    result = np.empty((len(samples.channels), len(samples.spans), len(angles)), complex)
    for index, (channel, white) in enumerate(zip(samples.channels, fit.whitened, strict=True)):
        for place, angle in enumerate(angles):
            result[index, :, place] = _coefficients(channel, white, angle, len(samples.spans))
    return result


def _coefficients(channel: Channel, values: np.ndarray, angle: float, runs: int) -> np.ndarray:
    terms = values * exponential(-1j * angle, channel.times) / np.sqrt(len(values))
    real, imaginary = (np.bincount(channel.runs, part, runs) for part in (terms.real, terms.imag))
    return real + 1j * imaginary
