"""The spectral measure of an observable, smoothed, from its autocorrelations alone."""

import numpy as np
from scipy import fft


def autocorrelations(series: np.ndarray) -> np.ndarray:
    """cₙ = Σ xₜ·xₜ₊ₙ / len(x), for n from 0, of a real series with zero mean."""
    size = fft.next_fast_len(2 * len(series), real=True)
    return fft.irfft(np.abs(fft.rfft(series, size)) ** 2, size)[: len(series)] / len(series)


def smoothed_density(correlations: np.ndarray, points: int) -> tuple[np.ndarray, np.ndarray]:
    """Angles from 0 to π, at least `points` of them, and ν(θ) = Σ φ(n/N)·cₙ·exp(inθ) / 2π.

    The filter φ is the hat 1 − |s|, which keeps ν positive (Colbrook and Townsend, 2024). Over
    −π to π, ν integrates to the variance c₀.
    """
    count = len(correlations)
    size = 2 * fft.next_fast_len(max(points, count))
    filtered = correlations * (1 - np.arange(count) / count)
    density = (2 * fft.rfft(filtered, size).real - filtered[0]) / (2 * np.pi)
    return np.linspace(0, np.pi, len(density)), density
