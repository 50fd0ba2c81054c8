"""Averages along a run: frequencies and Lyapunov exponents."""

import numpy as np
from scipy.optimize import minimize_scalar

PADDING = 8
"""The factor by which a periodogram is refined, so that its highest point lies on the peak."""


def birkhoff_weights(count: int) -> np.ndarray:
    """exp(−1/(t(1 − t))), with unit sum.

    On a cycle or a torus, an average with these weights converges faster than any power of its
    length (Das and Yorke 2018).
    """
    times = (np.arange(count) + 0.5) / count
    weights = np.exp(-1 / (times * (1 - times)))
    return weights / weights.sum()


def strongest_frequency(values: np.ndarray) -> float:
    """The radians in a step of the strongest line in a run (steps, ·)."""
    weights = birkhoff_weights(len(values))
    weighted = weights[:, None] * (values - weights @ values)
    steps = np.arange(len(values))
    power = (np.abs(np.fft.rfft(weighted, PADDING * len(values), axis=0)) ** 2).sum(axis=1)
    spacing = 2 * np.pi / (PADDING * len(values))
    peak = spacing * power.argmax()

    def weakness(offset: float) -> float:
        return -float(np.linalg.norm(np.exp(-1j * (peak + offset) * steps) @ weighted))

    best = minimize_scalar(weakness, bounds=(-spacing, spacing), options={"xatol": 1e-12})
    return float(min(peak + best.x, np.pi))


def lyapunov_exponents(jacobians: np.ndarray, count: int) -> np.ndarray:
    """The largest `count` exponents of one step, for Jacobians (runs, steps, d, d) along runs."""
    return mean_stretches(log_stretches(jacobians, count))


def mean_stretches(stretches: np.ndarray) -> np.ndarray:
    """The exponents that `log_stretches` average to along each run, largest first."""
    return -np.sort(-np.tensordot(birkhoff_weights(len(stretches)), stretches, axes=1), axis=1)


def log_stretches(jacobians: np.ndarray, count: int) -> np.ndarray:
    """The growth of `count` tangent vectors in each step, as (steps, runs, count).

    Repeated QR factorisations keep the tangent vectors apart (Benettin et al. 1980).
    """
    runs, steps, dimension, _ = jacobians.shape
    start = np.random.default_rng(0).normal(size=(dimension, min(count, dimension)))
    vectors = np.broadcast_to(start, (runs, *start.shape))
    stretches = np.empty((steps, runs, start.shape[1]))
    for step in range(steps):
        vectors, triangle = np.linalg.qr(jacobians[:, step] @ vectors)
        stretches[step] = np.abs(np.diagonal(triangle, axis1=1, axis2=2))
    return np.log(stretches + 1e-300)
