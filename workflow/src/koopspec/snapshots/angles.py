"""Periodic coordinates, written as a cosine and a sine so that they have no jump."""

from collections.abc import Mapping

import numpy as np

Periods = Mapping[int, float]
"""The period of each periodic coordinate, by its index in the state."""


def embed(states: np.ndarray, periods: Periods) -> np.ndarray:
    """Put each angle's cosine in its place, and append the sines."""
    index, rate = list(periods), 2 * np.pi / np.array(list(periods.values()))
    angles = states[..., index] * rate
    embedded = np.concatenate([states, np.sin(angles)], axis=-1)
    embedded[..., index] = np.cos(angles)
    return embedded


def recover(embedded: np.ndarray, start: np.ndarray, periods: Periods) -> np.ndarray:
    """Undo `embed` for paths (M, steps, ·). Angles run on from `start`, (M, d), without jumps."""
    dimension = start.shape[1]
    states = embedded[..., :dimension].copy()
    for offset, (index, period) in enumerate(periods.items()):
        turns = np.arctan2(embedded[..., dimension + offset], embedded[..., index]) / (2 * np.pi)
        path = np.column_stack([start[:, index], turns * period])
        states[..., index] = np.unwrap(path, period=period)[:, 1:]
    return states


def wrap(states: np.ndarray, periods: Periods) -> np.ndarray:
    """Bring each angle within half a period of zero."""
    wrapped = states.copy()
    for index, period in periods.items():
        wrapped[..., index] = (states[..., index] + period / 2) % period - period / 2
    return wrapped


def angles_within(periods: Periods, count: int) -> Periods:
    """Those among the first `count` coordinates."""
    return {index: period for index, period in periods.items() if index < count}


def in_degrees(angles: Mapping[str, np.ndarray]) -> list[str]:
    """A caution for each named angle that fills much of −180 to 180, or of 0 to 360."""
    cautions = []
    for name, values in angles.items():
        finite = values[np.isfinite(values)]
        low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
        if high - low > 90 and ((low >= -180 and high <= 180) or (low >= 0 and high <= 360)):
            cautions.append(
                f"The angle {name} runs from {low:.0f} to {high:.0f}, as if in degrees, but a "
                "periodic coordinate is read in radians. If it is in degrees, multiply it by π/180."
            )
    return cautions
