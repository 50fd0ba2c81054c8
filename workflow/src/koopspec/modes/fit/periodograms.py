"""The periodogram of a channel, on a grid with gaps or at uneven times."""

import numpy as np
from scipy import fft

from koopspec.modes.fit.design import MAX_BLOCK_VALUES
from koopspec.modes.prepare.samples import Channel, Samples

MANY_FREQUENCIES = 30_000
"""The independent frequencies from which a finely padded periodogram takes too long."""


def fine_padding(samples: Samples) -> int:
    """Return the padding with which a periodogram shows the top of each peak."""
    return 4 if samples.independent_frequencies < MANY_FREQUENCIES else 2


def tapered(samples: Samples, channel: Channel, values: np.ndarray) -> np.ndarray:
    """Return the values under a Hann window in each run, which keeps strong peaks from leaking."""
    return values * np.sin(np.pi * channel.times / samples.spans[channel.runs].clip(1)) ** 2


def periodogram(
    samples: Samples, channel: Channel, values: np.ndarray, padding: int = 1, order: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return frequencies ω from 0 up, and the power |Σ values·exp(−iωt)|² / n, summed over runs.

    White noise of variance 1 has the power 1 in each run. Uneven samples are spread linearly onto
    a fine grid, so that an FFT serves for them too.

    Args:
        samples: The record, which sets the range and the spacing of the frequencies.
        channel: The times and runs of the values.
        values: One for each of the channel's samples.
        padding: About how many frequencies there are to each resolution, 2π / span.
        order: The power is that at this multiple of each frequency.
    """
    if samples.gridded:
        cells_per_step = 1.0
        cell_count = int(samples.span) + 1
    else:
        cells_per_step = 2 * samples.max_frequency / np.pi  # Twice what Nyquist's rate needs.
        cell_count = int(samples.span * cells_per_step) + 2
    fft_size = fft.next_fast_len(padding * cell_count, real=True)
    frequencies = np.arange(fft_size // 2 + 1) * (2 * np.pi * cells_per_step / fft_size)
    frequencies = frequencies[frequencies <= samples.max_frequency * (1 + 1e-12)]

    # Stretching time by `order` puts the power of order·ω at ω. The grid wraps around.
    positions = channel.times * cells_per_step * order
    power = np.zeros(len(frequencies))
    # Runs of equal length are transformed together, in blocks that bound the memory.
    for _, rows_by_run in channel.runs_by_length:
        run_count, run_length = rows_by_run.shape
        block_count = min(run_count, 1 + run_count * fft_size // MAX_BLOCK_VALUES)
        for rows in np.array_split(rows_by_run, block_count):
            grids = _spread_onto_grids(positions[rows], values[rows], fft_size, samples.gridded)
            transform = fft.rfft(grids)[:, : len(frequencies)]
            power += (transform.real**2 + transform.imag**2).sum(axis=0) / run_length
    if not samples.gridded:
        # Linear spreading multiplies each amplitude by sinc².
        power /= np.sinc(frequencies / (2 * np.pi * cells_per_step)) ** 4
    return frequencies, power


def _spread_onto_grids(
    positions: np.ndarray, values: np.ndarray, size: int, gridded: bool
) -> np.ndarray:
    """Return the values (runs, samples) on periodic grids (runs, size), with 0 in the gaps.

    `positions` are in cells, and are whole numbers if `gridded`. Otherwise a value between two
    cells is shared between them, and the nearer one gets more.
    """
    run_count = len(positions)
    cells = positions.astype(int)
    grid_starts = size * np.arange(run_count)[:, None]

    def accumulate(target_cells: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        flat_cells = (target_cells % size + grid_starts).ravel()
        return np.bincount(flat_cells, amounts.ravel(), size * run_count).reshape(run_count, size)

    fractions = positions - cells
    grids = accumulate(cells, values * (1 - fractions))
    if gridded:
        return grids
    grids += accumulate(cells + 1, values * fractions)
    return grids.astype(np.float32)  # The spreading errs by far more than single precision does.
