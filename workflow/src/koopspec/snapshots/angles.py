"""Periodic coordinates, written as a cosine and a sine so that they have no jump."""

from collections.abc import Mapping

import numpy as np

Periods = Mapping[int, float]
"""The period of each periodic coordinate, by its index in the state."""

MIN_SPAN_IN_DEGREES = 90
"""An angle that spans more than this within one turn of 360 is probably not in radians."""


def embed(states: np.ndarray, periods: Periods) -> np.ndarray:
    """Return the states with each angle's cosine in its place, and the sines appended."""
    columns = list(periods)
    radians_per_unit = 2 * np.pi / np.array(list(periods.values()))
    angles = states[..., columns] * radians_per_unit
    embedded = np.concatenate([states, np.sin(angles)], axis=-1)
    embedded[..., columns] = np.cos(angles)
    return embedded


def recover(embedded: np.ndarray, start: np.ndarray, periods: Periods) -> np.ndarray:
    """Return the paths (M, steps, d) that `embed` turns into `embedded`.

    Their angles run on without jumps from `start`, (M, d), the states just before the paths.
    """
    dimension = start.shape[1]
    states = embedded[..., :dimension].copy()
    for offset, (index, period) in enumerate(periods.items()):
        cosine = embedded[..., index]
        sine = embedded[..., dimension + offset]
        turns = np.arctan2(sine, cosine) / (2 * np.pi)
        from_start = np.column_stack([start[:, index], turns * period])
        states[..., index] = np.unwrap(from_start, period=period)[:, 1:]
    return states


def wrap(states: np.ndarray, periods: Periods) -> np.ndarray:
    """Return the states with each angle brought within half a period of zero."""
    wrapped = states.copy()
    for index, period in periods.items():
        wrapped[..., index] = (states[..., index] + period / 2) % period - period / 2
    return wrapped


def angles_within(periods: Periods, count: int) -> Periods:
    """Return the periods of the angles among the first `count` coordinates."""
    return {index: period for index, period in periods.items() if index < count}


def in_degrees(angles: Mapping[str, np.ndarray]) -> list[str]:
    """Return a warning for each named angle that fills much of −180 to 180, or of 0 to 360."""
    cautions = []
    for name, values in angles.items():
        finite = values[np.isfinite(values)]
        low, high = finite.min(initial=np.inf), finite.max(initial=-np.inf)
        within_one_turn = (low >= -180 and high <= 180) or (low >= 0 and high <= 360)
        if within_one_turn and high - low > MIN_SPAN_IN_DEGREES:
            cautions.append(
                f"The angle {name} runs from {low:.0f} to {high:.0f}, as if in degrees, but a "
                "periodic coordinate is read in radians. If it is in degrees, multiply it by π/180."
            )
    return cautions
