"""The design matrix of the regression: the trend, and then each harmonic's cosine and sine."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Channel, Samples

MEAN_PRECISION = 1e-2
"""The precision of the Gaussian prior on a run's mean, for a channel of variance 1."""

TREND_PRECISION = 0.3
"""The same for each higher Legendre coefficient. A trend cannot much exceed its channel."""

WAVE_PRECISION = 1e-3
"""The same for a cosine or a sine. It only keeps the problem well posed in a short run."""

MAX_BLOCK_VALUES = 2**22
"""The most values in a temporary array: 32 MB."""


@dataclass(frozen=True, eq=False)
class Design:
    """One channel's regression, as matrices (samples, coefficients + 1) that end with the data."""

    channel: Channel
    whitener: Whitener
    plain: np.ndarray
    """Channels with the same times share this array, so its last column may be another's data."""
    whitened: np.ndarray
    problems: slice
    """Where this channel's runs lie among those of its batch. Each is a problem of its own."""


def trend_columns(
    samples: Samples, times: np.ndarray, run: np.ndarray | int, degree: int
) -> np.ndarray:
    """Return Legendre polynomials, as (times, degree + 1), with each run mapped onto [−1, 1]."""
    return legvander(2 * times / np.maximum(samples.spans[run], 1.0) - 1, degree)


def prior_precisions(degree: int, waves: list[Wave]) -> np.ndarray:
    """Return the precision of the prior on each column's coefficient."""
    harmonic_count = sum(len(wave.orders) for wave in waves)
    of_trend = [MEAN_PRECISION] + [TREND_PRECISION] * degree
    of_waves = [WAVE_PRECISION] * (2 * harmonic_count)
    return np.array(of_trend + of_waves)


def multiply_by_run(columns: np.ndarray, matrices: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return each row of `columns` (n, k) times its run's matrix, of `matrices` (runs, k, j)."""
    if len(matrices) == 1:
        return columns @ matrices[0]
    if matrices[0].size * len(runs) < MAX_BLOCK_VALUES:  # A matrix for each row fits in memory.
        return np.einsum("nk,nkj->nj", columns, matrices[runs])
    blocks = np.split(columns, np.searchsorted(runs, np.arange(1, len(matrices))))
    return np.concatenate([block @ matrix for block, matrix in zip(blocks, matrices, strict=True)])


def design_batches(
    samples: Samples,
    whiteners: list[Whitener],
    targets: list[np.ndarray],
    waves: list[Wave],
    degree: int,
) -> Iterator[list[Design]]:
    """Yield each channel's regression matrix [trend, sinusoids, target], in batches to be solved.

    Short channels come in one batch, which is faster. Long ones come singly, to save memory. Each
    run (trajectory) of each channel is a least-squares problem of its own, and `problems` says
    which of the batch's problems belong to a channel.
    """
    run_count = len(samples.spans)
    batch: list[Design] = []
    shared_times = None
    for channel, whitener, target in zip(samples.channels, whiteners, targets, strict=True):
        # Channels with the same times share the regressors, and differ only in the last column.
        if channel.times is not shared_times:
            shared_times = channel.times
            columns = _design_matrix(samples, channel, waves, degree, target)
        columns[:, -1] = target
        problems = slice(len(batch) * run_count, (len(batch) + 1) * run_count)
        batch.append(Design(channel, whitener, columns, whitener.whiten(columns), problems))
        if not samples.is_short or channel is samples.channels[-1]:
            yield batch
            batch = []


def _design_matrix(
    samples: Samples, channel: Channel, waves: list[Wave], degree: int, target: np.ndarray
) -> np.ndarray:
    """Return the columns of the trend, of the waves and of the data, at a channel's times."""
    trend = trend_columns(samples, channel.times, channel.runs, degree)
    sinusoids = [wave.basis(samples, channel.times).view(float) for wave in waves]
    return np.hstack([trend, *sinusoids, target[:, None]])
