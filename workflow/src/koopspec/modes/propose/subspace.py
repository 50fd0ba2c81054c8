"""Close resonances, proposed together by covariance-driven stochastic subspace identification.

The lagged covariances of a linear system that noise drives form a block Hankel matrix, whose rank
is the system's order. The map from its columns to those one lag later has the system's poles.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from koopspec.modes.prepare.samples import TINY, Samples
from koopspec.modes.propose.envelopes import peak_frequency
from koopspec.spectral.subspace import subspace_poles

BLOCK_ROWS = 40
"""The lags down each side of the Hankel matrix. They cover two or three of the main periods."""

LAGS_PER_PERIOD = 12
"""Lags are spaced as widely as still gives this many in the strongest cycle's period."""

MIN_SPAN_IN_LAGS = 8 * BLOCK_ROWS
"""The record must be four times as long as the longest lag, or the covariances are too noisy."""

MAX_CHANNELS = 6
"""Only the leading channels are used, which keeps the SVD small."""

MIN_ORDER = 4
"""The order of two resonances."""

MAX_ORDER = 16
"""The order of eight, which is as many as the search keeps."""

ORDERS_TRIED = 2
"""How many orders are proposed: those at the largest drops of the singular values."""

MIN_SINGULAR_RATIO = 1.5
"""The least ratio of one singular value to the next that counts as a drop."""

MAX_DAMPING_RATIO = 0.1
"""A pole that is damped more than this is left to the ordinary search."""

CLOSE_RATIO = 0.81
"""Above this ratio of two frequencies, adding one pole at a time may fail to part them."""


def propose_resonances(samples: Samples, series: list[np.ndarray]) -> list[np.ndarray]:
    """Return sets of poles in which two resonances are close, by subspace identification.

    The lagged covariances form a block Hankel matrix, and the map from its columns to those one lag
    later has the system's poles. One set is tried for each model order at which the singular values
    drop. Sets with no close pair are left to the search that adds one pole at a time.

    `series` holds each channel's detrended values. The samples must be on a grid.
    """
    grids = _zero_filled(samples, series)  # (channels, runs, steps)
    main_frequency = peak_frequency(grids[0, samples.spans.argmax()])
    lag_step = max(1, int(2 * np.pi / main_frequency / LAGS_PER_PERIOD))
    if samples.span < MIN_SPAN_IN_LAGS * lag_step:  # The longest lags would be too noisy.
        return []
    hankel = _block_hankel(grids, lag_step)
    channel_count = len(grids)
    earlier, later = hankel[:, :-channel_count], hankel[:, channel_count:]

    proposals = []
    for order in _plausible_orders(hankel):
        poles = np.log(subspace_poles(earlier, later, order).eigenvalues + TINY) / lag_step
        is_lightly_damped = -poles.real < MAX_DAMPING_RATIO * poles.imag
        is_below_nyquist = poles.imag < np.pi / lag_step
        is_in_band = (samples.band[0] <= poles.imag) & (poles.imag <= samples.band[1])
        resonances = poles[is_lightly_damped & is_below_nyquist & is_in_band]
        frequencies = np.sort(resonances.imag)
        if (frequencies[:-1] > CLOSE_RATIO * frequencies[1:]).any():
            proposals.append(resonances)
    return proposals


def _zero_filled(samples: Samples, series: list[np.ndarray]) -> np.ndarray:
    """Return the leading series at their relative sizes, as (channels, runs, steps); gaps are 0."""
    channels = samples.channels[:MAX_CHANNELS]
    grids = np.zeros((len(channels), len(samples.spans), int(samples.span) + 1))
    for index, channel in enumerate(channels):
        values = series[index] * np.sqrt(channel.variance_fraction)
        grids[index, channel.runs, channel.times.astype(int)] = values
    return grids


def _block_hankel(grids: np.ndarray, lag_step: int) -> np.ndarray:
    """Return the matrix whose block (i, j) is the covariance at the lag (i + j + 1)·lag_step.

    Lag 0 is left out, so white sensor noise does not enter. The common scale is arbitrary.
    """
    channel_count, _, length = grids.shape
    fft_size = next_fast_len(length + 2 * BLOCK_ROWS * lag_step)  # No lag wraps around.
    transforms = rfft(grids, fft_size)
    cross_spectra = np.einsum("irf,jrf->fij", transforms, transforms.conj())
    covariances = irfft(cross_spectra, fft_size, axis=0)
    lags = lag_step * (1 + np.add.outer(np.arange(BLOCK_ROWS), np.arange(BLOCK_ROWS)))
    return covariances[lags].transpose(0, 2, 1, 3).reshape(BLOCK_ROWS * channel_count, -1)


def _plausible_orders(hankel: np.ndarray) -> np.ndarray:
    """Return the orders after which the singular values drop most, the clearest first."""
    singular_values = np.linalg.svd(hankel, compute_uv=False)
    orders = np.arange(MIN_ORDER, MAX_ORDER + 1)
    drops = singular_values[orders - 1] / singular_values[orders].clip(TINY)
    clearest = np.argsort(-drops)[:ORDERS_TRIED]
    return orders[clearest[drops[clearest] > MIN_SINGULAR_RATIO]]
