"""First values of a cycle's envelope and phase, by complex demodulation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.ndimage import uniform_filter1d

from koopspec.modes.fit.glides import Glide
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import MIN_CYCLES

SPLINE_SIZES = (3, 4, 6, 9, 13, 19, 28)
"""The numbers of spline coefficients that are tried."""
CLEAR, FAINTEST = 3.0, 1e-3
"""A cycle is followed while it is so many times its band's noise, and this much of its peak."""
BANDWIDTH_RATIO = 4.0
"""The ratio between the bands that are tried."""


@dataclass(frozen=True, eq=False)
class Demodulated:
    """The analytic signal of one band, less its carrier `turn`, while it is clear of the noise."""

    carrier_frequency: float
    times: np.ndarray
    values: np.ndarray

    def wave(self, size: int) -> Wave:
        blank = Glide((float(self.times[0]), float(self.times[-1])), np.zeros(size))
        weights, phase = np.abs(self.values), np.unwrap(np.angle(self.values))
        slope = np.polyfit(self.times, phase, 1, w=weights)[0]
        logs = np.log(weights + 1e-300) + 1j * (phase - slope * self.times)
        found = np.linalg.lstsq(blank.basis(self.times) * weights[:, None], logs * weights)[0]
        return Wave(
            1j * (self.carrier_frequency + slope),
            glide=replace(blank, coefficients=found).normalised(),
        )


def peak_frequency(values: np.ndarray) -> float:
    """Where an even series peaks most, once a spectrum that only falls has been levelled."""
    power = np.abs(np.fft.rfft(values)) ** 2
    valley = np.minimum.accumulate(uniform_filter1d(power[1:], 3))
    heights = (uniform_filter1d(power[1:], 3) - BANDWIDTH_RATIO * valley)[int(MIN_CYCLES) :]
    return float(2 * np.pi * (1 + int(MIN_CYCLES) + heights.argmax()) / len(values))


def demodulate(values: np.ndarray, turn: float) -> list[Demodulated]:
    """Of an even series, in ever narrower bands. A wide one follows more, and is noisier."""
    count, found = len(values), []
    spectrum, t = fft(values, size := next_fast_len(2 * count)), np.arange(count)
    offsets, width = 2 * np.pi * fftfreq(size) - turn, min(turn, 2 * (np.pi - turn)) * 2 / 3
    # The median of an exponential variable is log 2 times its mean.
    noise = np.median(np.abs(spectrum[np.abs(offsets) < max(width, np.pi / 2)]) ** 2) / np.log(2)
    while width > 2 * np.pi * BANDWIDTH_RATIO / count:
        passed = np.exp(-((offsets / width) ** 6))
        signal = ifft(spectrum * passed)[:count] * np.exp(-1j * turn * t)
        sizes, level = np.abs(signal), np.sqrt(noise * np.sum(passed**2) / (count * size))
        faint = np.flatnonzero(sizes < max(CLEAR * level, FAINTEST * sizes.max()))
        place = np.searchsorted(faint, sizes.argmax())
        before, after = np.r_[-1, faint, count][place : place + 2]
        if (after - before) * turn > 2 * np.pi * MIN_CYCLES:
            found.append(Demodulated(turn, t[before + 1 : after], signal[before + 1 : after]))
        width /= BANDWIDTH_RATIO
    return found
