"""Trajectories of an ODE, an ODE with diffusion, or a map: built in, or from a user's file."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.environment.user_code import load_function, seed_global_generators
from koopspec.snapshots.integration import diffuse, integrate
from koopspec.snapshots.systems import SYSTEMS
from koopspec.snapshots.vector_fields import (
    LARGEST,
    Field,
    Scales,
    UsersField,
    as_columns,
    bounded,
    check_autonomous,
)

HELD_STEPS = 5
COPIES = 8
"""Of the paths, that the solver, the pairs and the store hold between them."""


def simulate(
    system: str,
    box: Sequence[Sequence[float]],
    trajectories: int,
    steps: int,
    dt: float,
    rng: np.random.Generator,
    burn_in: int = 0,
    parameters: Mapping[str, Any] | None = None,
    diffusion: Any = None,
    noise: float = 0.0,
    kind: str = "ode",
) -> np.ndarray:
    """Paths (trajectories, steps + 1, d) from starts uniform in `box`, and then any inputs.

    The first `burn_in` steps are discarded, to let the paths settle on an attractor.
    """
    count = burn_in + steps
    check_memory(
        COPIES * 8.0 * trajectories * (count + 1) * len(box),
        f"Simulating {trajectories:,} trajectories of {count:,} steps",
        "lower `trajectories` or `steps`",
    )
    low, high = np.transpose(box)
    starts = rng.uniform(low, high, (trajectories, len(box)))
    if system in SYSTEMS:
        field = _built_in_field(system, parameters or {})
    else:
        field = _users_field(system, parameters or {}, starts, kind, dt * count, rng)
    unit = dt if kind == "ode" else 1.0
    scales = Scales.of(np.array(box, float), unit * bounded(field, np.inf)(0.0, starts.T))
    field = bounded(field, LARGEST * np.maximum(scales.size / unit, 1))
    if diffusion is None:
        diffusion = SYSTEMS[system].diffusion if system in SYSTEMS else 0.0

    times = dt * np.arange(burn_in, count + 1)
    if kind == "map":
        path = accumulate(range(count), lambda x, n: field(n, x), initial=starts.T)
        paths = np.array(list(path)).transpose(2, 0, 1)[:, burn_in:]
    elif system == "forced_vanderpol":
        paths = _forced(field, starts, count, dt, scales, rng)[:, burn_in:]
    elif system == "ornstein_uhlenbeck" and not parameters and diffusion == 2**0.5:
        paths = _exact_diffusion(starts, count, dt, rng)[:, burn_in:]
    elif np.any(diffusion):
        strengths = np.reshape(diffusion, (-1, 1))
        paths = diffuse(field, starts, count, dt, strengths, scales, rng)[:, burn_in:]
    elif system == "oscillator" and not parameters:
        paths = flow(system, starts, times)
    else:
        paths = integrate(field, starts, times, scales)
    if noise:
        measured = paths[..., : len(box)]
        measured += noise * measured.std(axis=(0, 1)) * rng.normal(size=measured.shape)
    return paths


def flow(system: str, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at `times` of a built-in system's paths that leave `starts`, (n, d), at time 0."""
    if system == "oscillator":  # The paper takes its exact rotation.
        phase = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp(-1j * times)
        return np.stack([phase.real, phase.imag], axis=-1)
    ones = np.ones((starts.shape[1], 1))
    return integrate(
        bounded(_built_in_field(system, {}), LARGEST), starts, times, Scales(ones, ones)
    )


def _built_in_field(system: str, parameters: Mapping[str, Any]) -> Field:
    function = SYSTEMS[system].field
    return lambda t, x: as_columns(system, function(t, x, **parameters), x.shape)


def _users_field(
    reference: str,
    parameters: Mapping[str, Any],
    starts: np.ndarray,
    kind: str,
    duration: float,
    rng: np.random.Generator,
) -> Field:
    """The user's file and function draw from generators that follow from `rng`."""
    file_seed, function_seed = rng.spawn(1)[0].integers(2**63, size=2).tolist()
    seed_global_generators(file_seed)
    function = load_function(reference)
    seed_global_generators(function_seed)  # The file may have seeded them itself.

    def call(t: float, x: np.ndarray) -> Any:
        return function(t, x, **parameters) if kind == "ode" else function(x, **parameters)

    with np.errstate(all="ignore"):
        field = UsersField(reference, call, starts)
        bounded(field, np.inf)(0.0, starts[:3].T)
        if kind == "ode":
            check_autonomous(field, starts, duration)
    return field


def _exact_diffusion(
    starts: np.ndarray, steps: int, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """The transition density of dx = −x·dt + √2·dW is Gaussian."""
    kicks = np.sqrt(1 - np.exp(-2 * dt)) * rng.normal(size=(steps + 1, *starts.shape))[1:]
    return np.stack(
        list(accumulate(kicks, lambda x, kick: np.exp(-dt) * x + kick, initial=starts)), 1
    )


def _forced(
    field: Field,
    starts: np.ndarray,
    steps: int,
    dt: float,
    scales: Scales,
    rng: np.random.Generator,
) -> np.ndarray:
    """Under a force on the velocity that is uniform in ±1, and held for `HELD_STEPS` steps."""

    def pushed(force: np.ndarray) -> Field:
        return lambda t, x: field(t, x) + force * np.array([[0], [1]])

    forces = rng.uniform(-1, 1, (steps // HELD_STEPS + 1, len(starts)))
    times = dt * np.arange(1, HELD_STEPS + 1)
    path = [starts[:, None]]
    for force in forces:
        path.append(integrate(pushed(force), path[-1][:, -1], times, scales))
    return np.dstack([np.hstack(path)[:, : steps + 1], forces.repeat(HELD_STEPS, 0)[: steps + 1].T])
