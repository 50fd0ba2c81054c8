"""The power of series at every frequency, on a grid with gaps or at uneven times."""

import numpy as np
from scipy import fft

from koopspec.modes.prepare.samples import Channel, Samples


def periodogram(
    samples: Samples, channel: Channel, values: np.ndarray, padding: int = 1, order: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Angular frequencies, and |Σ values·exp(−iωt)|² / n, summed over the runs.

    White noise of variance 1 gives 1 for each run. Uneven times are spread over a fine grid, and
    may be asked for the power at `order` times each frequency.
    """
    fineness = 1.0 if samples.gridded else 2 * samples.max_frequency / np.pi
    places = channel.times * fineness * order
    size = fft.next_fast_len(padding * (int(samples.span * fineness) + 2 - samples.gridded), True)
    angles = np.arange(size // 2 + 1) * (2 * np.pi * fineness / size)
    angles = angles[angles <= samples.max_frequency * (1 + 1e-12)]
    power = np.zeros(len(angles))
    for _, rows in channel.runs_by_length:
        for part in np.array_split(rows, min(len(rows), 1 + len(rows) * size // 2**22)):
            cells = places[part].astype(int)
            starts = size * np.arange(len(part))[:, None]
            beyond = (places[part] - cells).ravel()
            own, total = values[part].ravel(), size * len(part)
            spread = np.bincount((cells % size + starts).ravel(), own * (1 - beyond), total)
            if not samples.gridded:
                spread += np.bincount(((cells + 1) % size + starts).ravel(), own * beyond, total)
                spread = spread.astype(np.float32)
            transform = fft.rfft(spread.reshape(len(part), size))[:, : len(angles)]
            power += (transform.real**2 + transform.imag**2).sum(axis=0) / part.shape[1]
    if not samples.gridded:
        power /= np.sinc(angles / (2 * np.pi * fineness)) ** 4
    return angles, power
