"""Windowed averages of observables along the step's runs, at every angle of a grid.

For z = exp(iθ), φ(x) = Σ wₖ·z⁻ᵏ·g(Fᵏx) over k < L has a residual of about π/L wherever the
observable g has spectrum near z.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from koopspec.attractors.step import Step

OBSERVABLES = 24
"""The random sines of the state, whose averages are combined."""
LEAST_WAVENUMBER = 0.7
"""The radians by which the smoothest observable turns over a standard deviation."""
MOST_WAVENUMBER = 60.0
"""The same for the sharpest, which has the high harmonics that a smooth orbit lacks."""
MOST_VALUES = 1_000_000
"""The values of the observables along runs, or of their averages, that are held at once."""
SMALLEST_BLOCK = 32
"""The states that may always be run together, since fewer would leave the step mostly overhead."""


def sine_window(length: int) -> np.ndarray:
    """Return the weights whose change from step to step is least for their size. They sum to 1."""
    weights = np.sin(np.pi * np.arange(1, length + 1) / (length + 1))
    return weights / weights.sum()


def random_waves(features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return random wave vectors for these features as columns, with phases as the last row."""
    directions = rng.normal(size=(features.shape[1], OBSERVABLES))
    wavenumbers = np.geomspace(LEAST_WAVENUMBER, MOST_WAVENUMBER, OBSERVABLES)
    wave_vectors = directions * wavenumbers / ((features @ directions).std(axis=0) + 1e-300)
    phases = rng.uniform(0, 2 * np.pi, OBSERVABLES)
    return np.vstack([wave_vectors, phases])


@dataclass(frozen=True, eq=False)
class WindowedAverages:
    """The averages of the observables sin(features·wave + phase), at angles spread over [0, π]."""

    step: Step
    waves: np.ndarray
    """As `random_waves` returns them."""
    angle_count: int

    @property
    def angles(self) -> np.ndarray:
        return np.linspace(0, np.pi, self.angle_count)

    @property
    def eigenvalues(self) -> np.ndarray:
        """The points z = exp(iθ) of the unit circle, at those angles."""
        return np.exp(1j * self.angles)

    def blocks(self, state_count: int, length: int) -> list[np.ndarray]:
        """Return the rows of so many states, in blocks whose runs of this length fit in memory."""
        values_per_state = max(length, 2 * self.angle_count) * OBSERVABLES
        block_size = max(MOST_VALUES // values_per_state + 1, SMALLEST_BLOCK)
        return np.array_split(np.arange(state_count), math.ceil(state_count / block_size))

    def on_grid(self, states: np.ndarray, lengths: Sequence[int]) -> Iterator[np.ndarray]:
        """Yield the averages as (angles, states, observables), for each length of window."""
        observables = self._along_runs(states, max(lengths))
        period = 2 * (self.angle_count - 1)  # Every z⁻ᵏ of the grid repeats after so many steps.
        for length in lengths:
            weighted = observables[:length] * sine_window(length).astype(np.float32)[:, None, None]
            if length > period:  # Both are powers of 2, so the window folds evenly.
                weighted = weighted.reshape(-1, period, *weighted.shape[1:]).sum(axis=0)
            yield rfft(weighted, period, axis=0).astype(complex)

    def at_angle(self, states: np.ndarray, length: int, angle: float) -> np.ndarray:
        """Return the averages at any one angle, as (states, observables)."""
        weights = sine_window(length) * np.exp(-1j * angle * np.arange(length))
        averages = [
            np.tensordot(weights, self._along_runs(states[rows], length), 1)
            for rows in self.blocks(len(states), length)
        ]
        return np.vstack(averages)

    @np.errstate(over="ignore", invalid="ignore")
    def _along_runs(self, states: np.ndarray, length: int) -> np.ndarray:
        """Return the observables as (length, states, observables), with 0 once a run diverges."""
        runs = np.stack([states, *self.step.states_after(states, length - 1)])
        arguments = self.step.features(runs) @ self.waves[:-1] + self.waves[-1]
        return np.nan_to_num(np.sin(arguments.astype(np.float32)), copy=False)
