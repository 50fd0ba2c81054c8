"""Windowed averages of observables along the step's runs, at every angle of a grid.

For z = exp(iθ), φ(x) = Σ wₖ·z⁻ᵏ·g(Fᵏx) over k < L has a residual of about π/L wherever the
observable g has spectrum near z.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from koopspec.attractors.step import Step

OBSERVABLES = 24
GENTLEST, SHARPEST = 0.7, 60.0
"""The radians by which an observable turns over a standard deviation. A sharp one has the high
harmonics that a smooth orbit lacks."""
MOST_VALUES = 1_000_000
"""Of the observables along runs, or of their averages, that are held at once."""


def sine_window(length: int) -> np.ndarray:
    """The weights whose change from one step to the next is least for their size."""
    weights = np.sin(np.pi * np.arange(1, length + 1) / (length + 1))
    return weights / weights.sum()


def random_waves(features: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The wave vectors of sines of these features, as columns, with their phases as a last row."""
    directions = rng.normal(size=(features.shape[1], OBSERVABLES))
    gains = np.geomspace(GENTLEST, SHARPEST, OBSERVABLES)
    waves = directions * gains / ((features @ directions).std(axis=0) + 1e-300)
    return np.vstack([waves, rng.uniform(0, 2 * np.pi, OBSERVABLES)])


@dataclass(frozen=True, eq=False)
class Averages:
    """Those of the observables sin(features·wave + phase), at angles evenly spread on [0, π]."""

    step: Step
    waves: np.ndarray
    angle_count: int

    @property
    def angles(self) -> np.ndarray:
        return np.linspace(0, np.pi, self.angle_count)

    def blocks(self, count: int, length: int) -> list[np.ndarray]:
        """The rows of so many states, in blocks whose runs of this length fit in memory."""
        size = MOST_VALUES // (max(length, 2 * self.angle_count) * OBSERVABLES) + 1
        return np.array_split(np.arange(count), -(-count // max(size, 32)))

    @np.errstate(over="ignore", invalid="ignore")
    def observed(self, states: np.ndarray, length: int) -> np.ndarray:
        """The observables along runs, as (length, states, observables). They are 0 once lost."""
        path = np.stack([states, *self.step.states_after(states, length - 1)])
        arguments = self.step.features(path) @ self.waves[:-1] + self.waves[-1]
        return np.nan_to_num(np.sin(arguments.astype(np.float32)), copy=False)

    def on_grid(self, states: np.ndarray, lengths: Sequence[int]) -> Iterator[np.ndarray]:
        """For each window's length, the averages as (angles, states, observables)."""
        observed = self.observed(states, max(lengths))
        period = 2 * (self.angle_count - 1)
        for length in lengths:
            weighted = observed[:length] * sine_window(length).astype(np.float32)[:, None, None]
            if length > period:  # Every z⁻ᵏ of the grid repeats after so many steps.
                weighted = weighted.reshape(-1, period, *weighted.shape[1:]).sum(axis=0)
            yield rfft(weighted, period, axis=0).astype(complex)

    def at_angle(self, states: np.ndarray, length: int, angle: float) -> np.ndarray:
        """The averages at any one angle, as (states, observables)."""
        weights = sine_window(length) * np.exp(-1j * angle * np.arange(length))
        blocks = self.blocks(len(states), length)
        return np.vstack(
            [np.tensordot(weights, self.observed(states[b], length), 1) for b in blocks]
        )
