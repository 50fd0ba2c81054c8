"""Deterministic systems, with their cycles and exponents from the equations themselves."""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_ivp

import koopspec as ks
from tests.principal.truths import PROTOCOLS, plane
from tests.rates.generated import hodgkin_huxley

PHASES = 400


class System(NamedTuple):
    field: object
    box: list
    count: int
    steps: int
    dt: float
    burn_in: float = 0.0


def radial(growth, frequency):
    """ż = z·(growth(r) + i·frequency(r))."""

    def field(x, y):
        r = np.sqrt(x**2 + y**2)
        return growth(r) * x - frequency(r) * y, growth(r) * y + frequency(r) * x

    return field


def kepler(x, y, u, v):
    cube = (x**2 + y**2) ** 1.5
    return u, v, -x / cube, -y / cube


def coupled_oscillators(x, u, y, v):
    return u, 0.5 * (1 - x**2) * u - x + 0.1 * y, v, 0.5 * (1 - y**2) * v - 2.7 * y + 0.1 * x


def henon_heiles(x, y, u, v):
    return u, v, -x - 2 * x * y, -y - x**2 + y**2


TUNED_ON = {
    **{name: System(*PROTOCOLS[name][:5]) for name in ("Van der Pol", "Brusselator")},
    "Hodgkin–Huxley": System(
        lambda *state: hodgkin_huxley(0, state, 12.0),
        [[-3, 3], *[[-0.03, 0.03]] * 3], 100, 450, 0.1
    ),
    "two cycles": System(
        radial(lambda r: -0.8 * (r - 1) * (r - 1.5) * (r - 2), lambda r: 1 + 0.2 * r**2),
        plane(2), 200, 80, 0.2,
    ),
    "a cycle around an equilibrium": System(
        radial(lambda r: -0.5 * (r**2 - 0.6) * (r**2 - 2), lambda r: 1 + 0.3 * r**2),
        plane(1.4), 200, 80, 0.2,
    ),
    "Lorenz": System(
        lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z),
        [[-15, 15], [-15, 15], [10, 40]], 30, 400, 0.05, 10,
    ),
    "Rössler": System(
        lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 5.7)),
        [[-5, 5], [-5, 5], [0, 1]], 30, 400, 0.2, 60,
    ),
    "coupled oscillators": System(coupled_oscillators, [[-2.5, 2.5]] * 4, 60, 250, 0.2),
    "rigid body": System(lambda a, b, c: (b * c, -2 * a * c, a * b), [[-1, 1]] * 3, 150, 100, 0.4),
    "Kepler": System(kepler, [[0.9, 1.2], [-0.2, 0.2], [-0.2, 0.2], [0.85, 1.05]], 150, 100, 0.2),
}  # fmt: skip
SET_ASIDE = {
    "FitzHugh–Nagumo": System(
        lambda v, w: (v - v**3 / 3 - w + 0.5, 0.2 * (v + 0.7 - 0.8 * w)),
        [[-2.5, 2.5], [-1, 2]], 150, 100, 0.4,
    ),
    "Sel'kov": System(
        lambda x, y: (-x + 0.06 * y + x**2 * y, 0.6 - 0.06 * y - x**2 * y),
        [[0.1, 1.5], [0.5, 2.5]], 150, 120, 0.25,
    ),
    "Rössler's doubled cycle": System(
        lambda x, y, z: (-y - z, x + 0.2 * y, 0.2 + z * (x - 3.5)),
        [[-4, 4], [-4, 4], [0, 1]], 60, 300, 0.2,
    ),
    "Halvorsen": System(
        lambda x, y, z: (
            -1.4 * x - 4 * y - 4 * z - y**2,
            -1.4 * y - 4 * z - 4 * x - z**2,
            -1.4 * z - 4 * x - 4 * y - x**2,
        ),
        [[-2, -1], [-1, 0], [1, 2]], 30, 400, 0.05, 20,
    ),
    "Hénon–Heiles": System(henon_heiles, [[-0.2, 0.2]] * 4, 150, 100, 0.5),
    "Lotka–Volterra": System(lambda x, y: (x - x * y, x * y - y), [[0.4, 2]] * 2, 100, 80, 0.2),
}  # fmt: skip
"""No default was chosen with these in view."""
SYSTEMS = TUNED_ON | SET_ASIDE


def flow(name, starts, times):
    """(starts, times, d)."""
    field, dimension = SYSTEMS[name].field, starts.shape[1]
    solution = solve_ivp(
        lambda _, state: np.concatenate(field(*state.reshape(dimension, -1))),
        (0, times[-1]),
        starts.T.ravel(),
        "DOP853",
        times,
        rtol=1e-10,
        atol=1e-12,
    )
    return solution.y.reshape(dimension, len(starts), -1).transpose(1, 2, 0)


def starts_of(name, count, seed):
    """From the box or, for the neuron, from its cycle plus noise of the box's half-width."""
    rng, box = np.random.default_rng(seed), np.array(SYSTEMS[name].box, float)
    if name != "Hodgkin–Huxley":
        return rng.uniform(*box.T, (count, len(box)))
    starts = rng.choice(cycle_of(name).states, count) + box[:, 1] * rng.normal(size=(count, 4))
    starts[:, 1:] = starts[:, 1:].clip(0, 1)
    return starts


def snapshots_of(name, seed=0, noise=0.0):
    """`noise` is the sensor's, as a share of each coordinate's spread."""
    system = SYSTEMS[name]
    times = system.burn_in + system.dt * np.arange(system.steps + 1)
    paths = flow(name, starts_of(name, system.count, seed), times)
    errors = np.random.default_rng([seed, 1]).normal(size=paths.shape)
    return ks.Snapshots.from_trajectories(paths + noise * paths.std((0, 1)) * errors, system.dt)


def standard_map(seed=0, kick=1.2, count=200, steps=100):
    """Angle and momentum, each within [−π, π). The main island lies around the origin."""
    path = [np.random.default_rng(seed).uniform(-np.pi, np.pi, (count, 2))]
    for _ in range(steps):
        angle, momentum = path[-1].T
        momentum = momentum - kick * np.sin(angle)
        path.append((np.column_stack([angle + momentum, momentum]) + np.pi) % (2 * np.pi) - np.pi)
    return np.stack(path, axis=1)


def jacobian(name, state):
    """By complex-step differentiation."""
    nudged = state[:, None] + 1e-20j * np.eye(len(state))
    return np.array(np.broadcast_arrays(*SYSTEMS[name].field(*nudged))).imag * 1e20


def linearised(name, start, times):
    """The states (times, d) from one start, and the flow's derivatives (times, d, d)."""
    size = len(start)

    def both(_, packed):
        state, derivative = packed[:size], packed[size:].reshape(size, size)
        return np.append(SYSTEMS[name].field(*state), jacobian(name, state) @ derivative)

    start = np.append(start, np.eye(size))
    path = solve_ivp(both, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-12).y.T
    return path[:, :size], path[:, size:].reshape(-1, size, size)


class Cycle(NamedTuple):
    period: float
    exponent: float
    """The slowest Floquet exponent, after the 0."""
    states: np.ndarray
    response: np.ndarray
    """Both (PHASES, d), at phases that are evenly spread from 0."""


@cache
def cycle_of(name, start=None):
    system = SYSTEMS[name]
    start = start or (
        (-65, 0.05, 0.6, 0.32) if name == "Hodgkin–Huxley" else np.array(system.box)[:, 1] / 2
    )
    state = flow(name, np.array([start], float), np.array([0, 12 * system.steps * system.dt]))[
        0, -1
    ]
    velocity = np.array(system.field(*state))
    crossings = solve_ivp(
        lambda _, x: system.field(*x),
        (0, system.steps * system.dt),
        state,
        "DOP853",
        events=lambda _, x: (x - state) @ velocity,
        rtol=1e-11,
        atol=1e-13,
    )
    has_returned = np.linalg.norm(crossings.y_events[0] - state, axis=1) < 1e-4
    period = crossings.t_events[0][has_returned & (crossings.t_events[0] > system.dt)][0]
    states, derivatives = linearised(name, state, np.linspace(0, period, PHASES + 1))
    multipliers, covectors = np.linalg.eig(derivatives[-1].T)
    order = np.argsort(-np.abs(multipliers))
    response = [covectors[:, order[0]].real]
    response[0] *= 2 * np.pi / period / (response[0] @ velocity)
    for earlier in states[-2::-1]:  # Backwards, the adjoint equation is stable.
        response.append(response[-1] @ linearised(name, earlier, [period / PHASES])[1][0])
    exponent = np.log(abs(multipliers[order[1]])) / period
    return Cycle(period, exponent, states[:-1], np.array(response)[:0:-1])


def response_error(cycle, states, response):
    """The relative L² error of each coordinate's curve, at the true cycle's nearest points."""
    phases = np.arange(16 * PHASES) / 16
    fine_states, fine_response = (
        np.column_stack([np.interp(phases, range(PHASES), c, period=PHASES) for c in curve.T])
        for curve in (cycle.states, cycle.response)
    )
    offsets = (states[:, None] - fine_states) / fine_states.std(axis=0)
    truth = fine_response[np.linalg.norm(offsets, axis=2).argmin(axis=1)]
    return np.linalg.norm(response - truth, axis=0) / np.linalg.norm(truth, axis=0)


def phase_error(name, function, starts, cycle):
    """The median error in radians, less a constant."""
    settled = np.ceil(12 / -cycle.exponent / cycle.period)
    turns = np.arange(256) / 256
    late = flow(name, starts, cycle.period * (settled + turns))[..., 0]
    ratios = np.exp(1j * np.angle(function(starts) / (late @ np.exp(-2j * np.pi * turns))))
    return float(np.median(np.abs(np.angle(ratios / ratios.mean()))))


def amplitude_error(name, function, starts, cycle):
    """The median relative error, up to a factor. Late in a run, whole turns shrink the distance."""
    turns = np.ceil(5 / -cycle.exponent / cycle.period)
    late, later = flow(name, starts, cycle.period * (turns + np.array([0, 1]))).swapaxes(0, 1)
    offsets = later[:, None] - cycle.states
    place = np.linalg.norm(offsets, axis=2).argmin(axis=1)
    # In the plane, the left Floquet vector is the velocity's normal over the growth of areas.
    divergence = np.array([np.trace(jacobian(name, state)) for state in cycle.states])
    excess = divergence - cycle.exponent
    areas = np.exp(cumulative_trapezoid(excess, dx=cycle.period / PHASES, initial=0))
    u, v = SYSTEMS[name].field(*later.T)
    truth = (u * (late - later)[:, 1] - v * (late - later)[:, 0]) / areas[place]
    ratios = function(starts).real / truth
    return float(np.median(np.abs(ratios / np.median(ratios) - 1)))


def largest_exponent(name, runs=200, time=200.0):
    """Lyapunov's, from the parting of pairs of true paths that are drawn together again."""
    states = flow(name, starts_of(name, runs, 99), [SYSTEMS[name].burn_in])[:, 0]
    gaps, stretches = np.ones_like(states), []
    for _ in range(int(time / 5) + 2):
        gaps *= 1e-6 / np.linalg.norm(gaps, axis=1, keepdims=True)
        states, others = np.split(flow(name, np.vstack([states, states + gaps]), [5.0])[:, 0], 2)
        gaps = others - states
        stretches.append(np.log(np.linalg.norm(gaps, axis=1) / 1e-6))
    return np.mean(stretches[2:]) / 5


def energy_of(name, states):
    if name == "rigid body":
        return states**2 @ [1, 2, 3]
    if name == "Lotka–Volterra":
        return (states - np.log(states)).sum(axis=1)
    x, y, u, v = states.T
    potential = {
        "Kepler": -1 / np.hypot(x, y),
        "Hénon–Heiles": (x**2 + y**2) / 2 + x**2 * y - y**3 / 3,
    }
    return (u**2 + v**2) / 2 + potential[name]


def unexplained(values, target):
    """The share of the target's spread that cubics in the values (M, n) leave."""
    factors = np.column_stack([np.ones(len(values)), values]).T
    terms = np.prod(list(combinations_with_replacement(factors, 3)), axis=1).T
    return (target - terms @ np.linalg.lstsq(terms, target)[0]).std() / target.std()
