"""Systems whose phases, amplitudes and basins are known from long integrations."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import linear_sum_assignment


class Protocol(NamedTuple):
    field: object
    box: list
    count: int
    steps: int
    dt: float
    period: float = 0.0


def plane(edge):
    return [[-edge, edge]] * 2


PROTOCOLS = {
    "Van der Pol": Protocol(
        lambda x, y: (y, (1 - x**2) * y - x), plane(3), 300, 40, 0.2, 6.6632869
    ),
    "Brusselator": Protocol(
        lambda x, y: (1 + x**2 * y - 4 * x, 3 * x - x**2 * y),
        *([[0.3, 3.5], [0.5, 4.5]], 200, 100, 0.15, 7.1569192),
    ),
    "hardening": Protocol(lambda x, y: (y, -0.3 * y - x - x**3), plane(2), 300, 60, 0.2),
    "damped Duffing": Protocol(lambda x, y: (y, x - 0.5 * y - x**3), plane(2), 1000, 10, 0.25),
    "the paper's Duffing": Protocol(lambda x, y: (y, x - 0.3 * y - x**3), plane(3), 1500, 40, 0.05),
    "three wells": Protocol(
        lambda x, y: (y, -0.6 * y - x * (x**2 - 1) * (x**2 - 4) / 4), plane(2.5), 600, 30, 0.15
    ),
}


def flow(name, starts, times):
    field = PROTOCOLS[name].field
    solution = solve_ivp(
        lambda _, state: np.concatenate(field(*state.reshape(2, -1))),
        *((0, times[-1]), starts.T.ravel(), "DOP853", times),
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.reshape(2, len(starts), -1).transpose(1, 2, 0)


def starts_in(name, count, seed=99):
    return np.random.default_rng(seed).uniform(*np.transpose(PROTOCOLS[name].box), (count, 2))


def paths_of(name, seed=0):
    _, _, count, steps, dt, _ = PROTOCOLS[name]
    return flow(name, starts_in(name, count, seed), dt * np.arange(steps + 1))


def phase_error(name, function, delays=0):
    """The median error in radians, less a constant, at new starts or `delays` steps after them."""
    dt, period = PROTOCOLS[name][-2:]
    path = flow(name, starts_in(name, 500), dt * np.arange(delays + 1e-9 + 1)[: max(delays + 1, 2)])
    states = path[:, delays::-1, 0] if delays else path[:, 0]
    turns = np.arange(256) / 256
    late = flow(name, path[:, delays], period * (6 + turns))[..., 0]
    ratios = np.exp(1j * np.angle(function(states) / (late @ np.exp(-2j * np.pi * turns))))
    return float(np.median(np.abs(np.angle(ratios / ratios.mean()))))


def amplitude_error(function):
    """The hardening oscillator's relative L² error, up to a factor."""
    exponent, starts = complex(-0.15, np.sqrt(1 - 0.15**2)), starts_in("hardening", 500)
    x, y = flow("hardening", starts, np.array([0, 70.0]))[:, -1].T
    truth, values = (y - exponent.conjugate() * x) * np.exp(-70 * exponent), function(starts)
    fitted = values * np.vdot(values, truth) / np.vdot(values, values)
    return float(np.linalg.norm(fitted - truth) / np.linalg.norm(truth))


def basins_of(name, states):
    ends = flow(name, states, np.array([0, 80.0]))[:, -1, 0]
    return np.unique(ends.round(), return_inverse=True)[1]


def agreement(labels, truth):
    """The share of states with the right label, once labels are matched one to one."""
    counts = np.zeros((labels.max() + 1, truth.max() + 1))
    np.add.at(counts, (labels, truth), 1)
    return counts[linear_sum_assignment(counts, maximize=True)].sum() / len(truth)
