"""A sharp waveform whose phase wanders, as a heartbeat's does: one knot of phase for each beat.

The knots and the waveform are found in turn, the knots by Viterbi's recurrence.
"""

import numpy as np

from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples

MOST_KNOTS, MIN_KNOTS = 600, 8
MOST_ORDERS = 48
STRETCHES = 12
WHOLE = np.linspace(-np.pi, np.pi, 96, endpoint=False)
SHIFTS = (WHOLE, WHOLE, WHOLE[::2] / 6, WHOLE[::2] / 24)
"""Those that each pass may choose from."""


def fit_warped_wave(samples: Samples, series: list[np.ndarray], turn: float) -> tuple[Wave, float]:
    """The warped wave that whitened series hold near `turn`, and the log-likelihood of its warp."""
    beats = int(np.ceil(samples.span * turn / (2 * np.pi) / MOST_KNOTS))
    orders = np.arange(1, min(MOST_ORDERS, int(np.pi / turn)) + 1)
    times, phases = np.array([0, samples.span]), np.array([0, turn * samples.span])
    sums, _ = _by_beat(samples, series, times, phases, 0, beats, orders)
    steady = np.sum(np.abs(sums.sum(axis=1)) ** 2)
    shape = sums[:, np.argsort(np.sum(np.abs(sums) ** 2, axis=(0, 2)))[3 * sums.shape[1] // 4]]
    spread, peak, length = 0.5 * beats**0.5, 0.0, samples.size / len(series) / sums.shape[1]
    for shifts in SHIFTS:
        sums, centres = _by_beat(samples, series, times, phases, peak, beats, orders)
        fits = np.einsum("ck,cbk->bk", shape.conj(), sums) @ np.exp(-1j * np.outer(orders, shifts))
        ahead = centres - turn * _extended(centres, phases, times, 1 / turn)
        path = _viterbi(2 * fits.real / length, shifts, np.diff(ahead), spread)
        shape = np.mean(sums * np.exp(-1j * np.outer(path, orders)), axis=1)
        times, phases = _extended(centres - path, phases, times, 1 / turn), centres
        times = np.maximum.accumulate(times) + 1e-9 * np.arange(len(times))
        spread = max(float(np.std(np.diff(phases - turn * times))), 0.01)
        profile = np.sum((shape @ np.exp(1j * np.outer(orders, WHOLE))).real ** 2, axis=0)
        peak = WHOLE[profile.argmax()]
    turn = float(np.polyfit(times, phases, 1)[0])
    powers = np.sum(np.abs(shape * len(times)) ** 2, axis=0) / (samples.size / len(series))
    left = 1 - 2 * np.array([steady / (samples.size / len(series)), powers.sum()]) / samples.size
    last = np.cumsum(powers / len(series) - 3).argmax()
    wave = Wave(1j * turn, orders=orders[: last + 1], warp=np.array([times, phases - turn * times]))
    return wave, float(samples.size / 2 * -np.diff(np.log(left.clip(1e-3)))[0])


def phase_diffusion(warp: np.ndarray) -> tuple[float, int]:
    """The variance that the phase gains in a step, over long stretches; and how many those are."""
    count = min(STRETCHES, warp.shape[1] - 1)
    lengths, gains = np.diff(warp[:, np.linspace(0, warp.shape[1] - 1, count + 1).astype(int)])
    gains = gains - lengths * gains.sum() / lengths.sum()
    return float(np.sum(gains**2 / lengths) / (count - 1)), count


def _extended(at: np.ndarray, x: np.ndarray, y: np.ndarray, slope: float) -> np.ndarray:
    return np.interp(at, x, y) + slope * (at - at.clip(x[0], x[-1]))


def _by_beat(
    samples: Samples,
    series: list[np.ndarray],
    times: np.ndarray,
    phases: np.ndarray,
    peak: float,
    beats: int,
    orders: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Σ y·exp(−ikθ) as (channels, blocks, orders), and the phases on which the blocks centre."""
    turn, width = np.ptp(phases) / np.ptp(times), 2 * np.pi * beats
    ends = _extended(np.array([0, samples.span]), times, phases, turn)
    first, last = np.ceil((ends[0] - peak) / width), np.floor((ends[1] - peak) / width)
    count = int(last - first) + 1
    sums = np.zeros((len(series), count, len(orders)), complex)
    for own, channel, values in zip(sums, samples.channels, series, strict=True):
        phase = _extended(channel.times, times, phases, turn)
        blocks = (np.rint((phase - peak) / width) - first).clip(0, count - 1).astype(int)
        (present, starts), step = np.unique(blocks, return_index=True), np.exp(-1j * phase)
        for column in own.T:
            column[present] = np.add.reduceat(values := values * step, starts)
    return sums, peak + width * (first + np.arange(count))


def _viterbi(fits: np.ndarray, shifts: np.ndarray, steps: np.ndarray, spread: float) -> np.ndarray:
    """The likeliest shifts, unwrapped, where `steps` and their changes walk by `spread`."""
    best, sources, moves = fits[0], [], shifts[:, None] - shifts
    for fit, step in zip(fits[1:], steps, strict=True):
        options = best - ((moves + step + np.pi) % (2 * np.pi) - np.pi) ** 2 / (2 * spread**2)
        sources.append(options.argmax(axis=1))
        best = options.max(axis=1) + fit
    path = [int(best.argmax())]
    for source in sources[::-1]:
        path.append(source[path[-1]])
    ahead = np.append(0, np.cumsum(steps))
    return np.unwrap(shifts[path[::-1]] + ahead) - ahead
