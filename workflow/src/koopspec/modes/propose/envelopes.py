"""First values of a cycle's envelope and phase, by complex demodulation."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft, fftfreq, ifft, next_fast_len
from scipy.ndimage import uniform_filter1d

from koopspec.modes.fit.glides import Glide
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import MIN_CYCLES, TINY

SPLINE_SIZES = (3, 4, 6, 9, 13, 19, 28)
"""The numbers of spline coefficients that are tried, each about half as many again as the last."""

BANDWIDTH_RATIO = 4.0
"""The ratio between the widths of successive bands. Each step halves the noise's amplitude."""

MIN_BAND_RESOLUTIONS = 4.0
"""The least half-width of a band. A narrower one could follow no change within the record."""

MIN_SIGNAL_TO_NOISE = 3.0
"""A cycle is followed while its amplitude is this many times the noise's, so no turn is lost."""

MIN_FRACTION_OF_PEAK = 1e-3
"""It is followed to this fraction of its peak at most. Below that, the filter's ringing shows."""

VALLEY_MULTIPLE = 4.0
"""A peak's height counts from this multiple of the least power at any slower frequency."""


@dataclass(frozen=True, eq=False)
class Demodulated:
    """The analytic signal of one band, less its carrier, for as long as it is clear of noise."""

    carrier_frequency: float
    times: np.ndarray
    values: np.ndarray
    """Complex, and of half the cycle's amplitude."""

    def wave(self, spline_size: int) -> Wave:
        """Return a gliding wave whose spline of so many coefficients fits the signal's logarithm.

        The error of a logarithm falls as the amplitude rises, so the amplitude is the weight. The
        phase's mean slope goes into the wave's frequency.
        """
        amplitudes = np.abs(self.values)
        phases = np.unwrap(np.angle(self.values))
        frequency_offset = np.polyfit(self.times, phases, 1, w=amplitudes)[0]
        logarithms = np.log(amplitudes + TINY) + 1j * (phases - frequency_offset * self.times)

        glide = Glide((float(self.times[0]), float(self.times[-1])), np.zeros(spline_size))
        weighted_basis = glide.basis(self.times) * amplitudes[:, None]
        coefficients = np.linalg.lstsq(weighted_basis, logarithms * amplitudes)[0]
        glide = replace(glide, coefficients=coefficients).normalised()
        return Wave(1j * (self.carrier_frequency + frequency_offset), glide=glide)


def peak_frequency(values: np.ndarray) -> float:
    """Return the frequency of an evenly sampled series' highest peak. Red noise has none."""
    power = np.abs(np.fft.rfft(values)) ** 2
    smoothed = uniform_filter1d(power[1:], 3)  # Entry k has k + 1 cycles in the record.
    valleys = np.minimum.accumulate(smoothed)
    heights = smoothed - VALLEY_MULTIPLE * valleys
    too_slow = int(MIN_CYCLES)
    cycles = 1 + too_slow + heights[too_slow:].argmax()
    return float(2 * np.pi * cycles / len(values))


def demodulate(values: np.ndarray, carrier_frequency: float) -> list[Demodulated]:
    """Return an evenly sampled series demodulated in ever narrower bands around the carrier.

    Each band is a complex envelope: the series filtered around `carrier_frequency`, in radians a
    sample, and shifted down to 0. It covers only the stretch around its peak that is clear of the
    noise, and is left out if that holds too few cycles. A wide band follows faster changes, and is
    noisier.
    """
    count = len(values)
    times = np.arange(count)
    fft_size = next_fast_len(2 * count)  # The padding keeps the filter from wrapping around.
    transform = fft(values, fft_size)
    offsets = 2 * np.pi * fftfreq(fft_size) - carrier_frequency
    # The widest band reaches two thirds of the way to frequency 0, or to the carrier's alias beyond
    # π if that is nearer.
    half_width = min(carrier_frequency, 2 * (np.pi - carrier_frequency)) * 2 / 3
    # The noise is measured over that band, and over at least half of all frequencies.
    nearby = transform[np.abs(offsets) < max(half_width, np.pi / 2)]
    # The noise's power in a bin is exponential, so its median is log 2 times its mean.
    noise_power = np.median(np.abs(nearby) ** 2) / np.log(2)

    bands = []
    while half_width > 2 * np.pi * MIN_BAND_RESOLUTIONS / count:
        response = np.exp(-((offsets / half_width) ** 6))  # Flat on top, with smooth edges.
        signal = ifft(transform * response)[:count] * np.exp(-1j * carrier_frequency * times)
        # By Parseval's theorem, this is the RMS of the noise that passes the filter.
        noise_amplitude = np.sqrt(noise_power * np.sum(response**2) / (count * fft_size))
        last_faint, next_faint = _faint_around_peak(np.abs(signal), noise_amplitude)
        if (next_faint - last_faint) * carrier_frequency > 2 * np.pi * MIN_CYCLES:
            clear = slice(last_faint + 1, next_faint)
            bands.append(Demodulated(carrier_frequency, times[clear], signal[clear]))
        half_width /= BANDWIDTH_RATIO
    return bands


def _faint_around_peak(amplitudes: np.ndarray, noise_amplitude: float) -> tuple[int, int]:
    """Return the last faint sample before the peak, and the first one from the peak on.

    Where there is none, it is the index just outside the series.
    """
    threshold = max(MIN_SIGNAL_TO_NOISE * noise_amplitude, MIN_FRACTION_OF_PEAK * amplitudes.max())
    faint = np.flatnonzero(amplitudes < threshold)
    peak = amplitudes.argmax()
    return faint[faint < peak].max(initial=-1), faint[faint >= peak].min(initial=len(amplitudes))
