"""The built-in systems, each written as a user would write it for `solve_ivp`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np


def pendulum(t: float, x: np.ndarray, gravity: float = 9.81, damping: float = 0.0) -> Any:
    angle, velocity = x[0], x[1]
    return velocity, -gravity * np.sin(angle) - damping * velocity


def oscillator(t: float, x: np.ndarray, stiffness: float = 1.0, damping: float = 0.0) -> Any:
    position, velocity = x[0], x[1]
    return velocity, -stiffness * position - damping * velocity


def duffing(
    t: float, x: np.ndarray, damping: float = 0.3, linear: float = 1.0, cubic: float = 1.0
) -> Any:
    position, velocity = x[0], x[1]
    return velocity, -damping * velocity + linear * position - cubic * position**3


def vanderpol(t: float, x: np.ndarray, mu: float = 1.0) -> Any:
    position, velocity = x[0], x[1]
    return velocity, mu * (1 - position**2) * velocity - position


def lorenz(
    t: float, x: np.ndarray, sigma: float = 10.0, rho: float = 28.0, beta: float = 8 / 3
) -> Any:
    return sigma * (x[1] - x[0]), x[0] * (rho - x[2]) - x[1], x[0] * x[1] - beta * x[2]


def ornstein_uhlenbeck(t: float, x: np.ndarray, rate: float = 1.0) -> Any:
    """Return the drift of a process whose eigenfunctions decay at 1, 2, 3, … times the rate."""
    return -rate * x


def four_wells(t: float, x: np.ndarray, depth: float = 4.0) -> Any:
    """Return the force of Prinz et al.'s (2011) potential, with rates 1.199, 7.889, 15.36 and 82.1.

    The potential is depth·(x⁸ + 0.8·exp(−80x²) + 0.2·exp(−80(x − ½)²) + 0.5·exp(−40(x + ½)²)).
    """
    middle_barrier = 128 * x * np.exp(-80 * x**2)
    right_barrier = 32 * (x - 0.5) * np.exp(-80 * (x - 0.5) ** 2)
    left_barrier = 40 * (x + 0.5) * np.exp(-40 * (x + 0.5) ** 2)
    return depth * (middle_barrier + right_barrier + left_barrier - 8 * x**7)


class System(NamedTuple):
    """The equation dx = field(t, x)·dt + diffusion·dW."""

    field: Callable[..., Any]
    coordinates: str
    """A letter for each coordinate."""
    diffusion: float = 0.0


SYSTEMS = {
    "pendulum": System(pendulum, "θp"),
    "oscillator": System(oscillator, "xv"),
    "duffing": System(duffing, "xy"),
    "vanderpol": System(vanderpol, "xy"),
    "forced_vanderpol": System(vanderpol, "xy"),
    "lorenz": System(lorenz, "xyz"),
    "ornstein_uhlenbeck": System(ornstein_uhlenbeck, "x", 2**0.5),
    "four_wells": System(four_wells, "x", 2**0.5),
}
