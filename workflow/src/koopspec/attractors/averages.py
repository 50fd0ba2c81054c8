"""Averages along a run: frequencies and Lyapunov exponents."""

import numpy as np
from scipy.optimize import minimize_scalar

PADDING = 8
"""The factor by which a periodogram is refined, so that its highest point lies on the peak."""


def birkhoff_weights(count: int) -> np.ndarray:
    """Return the weights exp(−1/(t(1 − t))) at `count` times t in (0, 1), with unit sum.

    On a cycle or a torus, an average with these weights converges faster than any power of its
    length (Das and Yorke 2018).
    """
    times = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (times * (1 - times)))
    return weights / weights.sum()


def strongest_frequency(values: np.ndarray) -> float:
    """Return the angular frequency of the strongest line in a run (steps, ·), in radians a step.

    A periodogram with Birkhoff's weights as its taper finds the peak, and a search refines it.
    """
    weights = birkhoff_weights(len(values))
    tapered = weights[:, None] * (values - weights @ values)
    power = (np.abs(np.fft.rfft(tapered, PADDING * len(values), axis=0)) ** 2).sum(axis=1)
    spacing = 2 * np.pi / (PADDING * len(values))
    peak = spacing * power.argmax()
    steps = np.arange(len(values))

    def negative_amplitude(offset: float) -> float:
        return -float(np.linalg.norm(np.exp(-1j * (peak + offset) * steps) @ tapered))

    best = minimize_scalar(negative_amplitude, bounds=(-spacing, spacing), options={"xatol": 1e-12})
    return float(min(peak + best.x, np.pi))


def lyapunov_exponents(jacobians: np.ndarray, count: int) -> np.ndarray:
    """Return each run's largest `count` exponents, from its Jacobians (runs, steps, d, d)."""
    return mean_stretches(log_stretches(jacobians, count))


def mean_stretches(stretches: np.ndarray) -> np.ndarray:
    """Return the averages of `log_stretches` along each run, as (runs, count), largest first."""
    means = np.tensordot(birkhoff_weights(len(stretches)), stretches, axes=1)
    return -np.sort(-means, axis=1)


def log_stretches(jacobians: np.ndarray, count: int) -> np.ndarray:
    """Return the log growth of `count` tangent vectors in each step, as (steps, runs, count).

    `jacobians` are (runs, steps, d, d), and there are at most d vectors. Repeated QR factorisations
    keep them apart (Benettin et al. 1980).
    """
    run_count, step_count, dimension, _ = jacobians.shape
    count = min(count, dimension)
    start = np.random.default_rng(0).normal(size=(dimension, count))
    vectors = np.broadcast_to(start, (run_count, dimension, count))
    stretches = np.empty((step_count, run_count, count))
    for step in range(step_count):
        vectors, triangle = np.linalg.qr(jacobians[:, step] @ vectors)
        stretches[step] = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
    return np.log(stretches + 1e-300)
