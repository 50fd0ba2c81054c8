"""Trajectories of an ODE, an ODE with diffusion, or a map: built in, or from a user's file."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.environment.user_code import load_function, seed_global_generators
from koopspec.snapshots.integration import diffuse, integrate
from koopspec.snapshots.systems import SYSTEMS
from koopspec.snapshots.vector_fields import (
    BLOW_UP_FACTOR,
    FEW_STATES,
    Field,
    Scales,
    UsersField,
    as_columns,
    bounded,
    check_autonomous,
)

STEPS_PER_FORCE = 5
"""The steps for which the random force on the forced Van der Pol oscillator is held constant."""

PATH_COPIES = 8
"""The copies of the paths that the solver, the pairs and the store hold between them."""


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
    """Return paths (trajectories, steps + 1, d). A forced system has its input as a last column.

    Args:
        system: A key of `SYSTEMS`, or a user's FILE:FUNCTION.
        box: The interval of each coordinate, within which the starts are uniform.
        trajectories: The number of paths.
        steps: The steps of each path that are kept.
        dt: The time of one step.
        rng: The source of the starts, and of every kind of noise.
        burn_in: The steps that are discarded first, to let the paths settle on an attractor.
        parameters: Keyword arguments of the system's function.
        diffusion: The factor of dW, for all coordinates or for each; by default the system's own.
        noise: The measurement noise, as a fraction of each coordinate's standard deviation.
        kind: "ode" if the function gives dx/dt, or "map" if it gives the next state.
    """
    total_steps = burn_in + steps
    check_memory(
        PATH_COPIES * 8.0 * trajectories * (total_steps + 1) * len(box),
        f"Simulating {trajectories:,} trajectories of {total_steps:,} steps",
        "lower `trajectories` or `steps`",
    )
    low, high = np.transpose(box)
    starts = rng.uniform(low, high, (trajectories, len(box)))
    if system in SYSTEMS:
        field = _built_in_field(system, parameters or {})
    else:
        field = _users_field(system, parameters or {}, starts, kind, dt * total_steps, rng)
    field, scales = _guard_against_blow_up(field, box, starts, dt if kind == "ode" else 1.0)
    if diffusion is None:
        diffusion = SYSTEMS[system].diffusion if system in SYSTEMS else 0.0
    strengths = np.reshape(diffusion, (-1, 1))

    # Two built-in systems are solved exactly, as long as they keep their default parameters.
    times = dt * np.arange(burn_in, total_steps + 1)
    if kind == "map":
        paths = _iterate_map(field, starts, total_steps)[:, burn_in:]
    elif system == "forced_vanderpol":
        paths = _forced_paths(field, starts, total_steps, dt, strengths, scales, rng)[:, burn_in:]
    elif system == "ornstein_uhlenbeck" and not parameters and diffusion == 2**0.5:
        paths = _exact_ornstein_uhlenbeck(starts, total_steps, dt, rng)[:, burn_in:]
    elif np.any(diffusion):
        paths = diffuse(field, starts, total_steps, dt, strengths, scales, rng)[:, burn_in:]
    elif system == "oscillator" and not parameters:
        paths = flow(system, starts, times)
    else:
        paths = integrate(field, starts, times, scales)

    if noise:
        measured = paths[..., : len(box)]  # A view, which leaves out any input.
        measured += noise * measured.std(axis=(0, 1)) * rng.normal(size=measured.shape)
    return paths


def flow(system: str, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return the paths (n, times, d) of a built-in system that leave `starts`, (n, d), at 0."""
    if system == "oscillator":  # The paper takes its exact rotation.
        rotated = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp(-1j * times)
        return np.stack([rotated.real, rotated.imag], axis=-1)
    field = bounded(_built_in_field(system, {}), BLOW_UP_FACTOR)
    ones = np.ones((starts.shape[1], 1))
    return integrate(field, starts, times, Scales(size=ones, width=ones))


def _guard_against_blow_up(
    field: Field, box: Sequence[Sequence[float]], starts: np.ndarray, step_time: float
) -> tuple[Field, Scales]:
    """Return the field with a bound on its values, and the scales from which that follows.

    The field's values times `step_time` have the units of the state.
    """
    first_changes = step_time * bounded(field, np.inf)(0.0, starts.T)
    scales = Scales.of(np.array(box, float), first_changes)
    largest = BLOW_UP_FACTOR * np.maximum(scales.size / step_time, 1)
    return bounded(field, largest), scales


def _built_in_field(system: str, parameters: Mapping[str, Any]) -> Field:
    """Return the field of one of `SYSTEMS`, with these parameters."""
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
    """Return the field of a user's FILE:FUNCTION, after trying it on the starts.

    The global random generators, which the user's code may draw from, are seeded from `rng`.
    """
    file_seed, function_seed = rng.spawn(1)[0].integers(2**63, size=2).tolist()
    seed_global_generators(file_seed)
    function = load_function(reference)
    seed_global_generators(function_seed)  # The file may have seeded them itself.

    def call(t: float, x: np.ndarray) -> Any:
        return function(t, x, **parameters) if kind == "ode" else function(x, **parameters)

    with np.errstate(all="ignore"):
        field = UsersField(reference, call, starts)
        bounded(field, np.inf)(0.0, starts[:FEW_STATES].T)  # It raises if f is not finite.
        if kind == "ode":
            check_autonomous(field, starts, duration)
    return field


def _iterate_map(field: Field, starts: np.ndarray, steps: int) -> np.ndarray:
    """Return the paths (n, steps + 1, d) of a map, whose time is the number of the step."""
    states = [starts.T]
    for step in range(steps):
        states.append(field(step, states[-1]))
    return np.array(states).transpose(2, 0, 1)


def _exact_ornstein_uhlenbeck(
    starts: np.ndarray, steps: int, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """Return paths (n, steps + 1, d) of dx = −x·dt + √2·dW, by its Gaussian transition density."""
    # The first draw is unused. Without it, every seed would give other paths than it has so far.
    normals = rng.normal(size=(steps + 1, *starts.shape))[1:]
    innovations = np.sqrt(1 - np.exp(-2 * dt)) * normals
    states = [starts]
    for innovation in innovations:
        states.append(np.exp(-dt) * states[-1] + innovation)
    return np.stack(states, axis=1)


def _forced_paths(
    field: Field,
    starts: np.ndarray,
    steps: int,
    dt: float,
    diffusion: np.ndarray,
    scales: Scales,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return paths (n, steps + 1, 3) of the position, the velocity and a random force on it.

    The force is uniform in ±1, and is drawn afresh every `STEPS_PER_FORCE` steps. That of a sample
    acts until the next one.
    """
    velocity_only = np.array([[0], [1]])

    def states_under(force: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Return the `STEPS_PER_FORCE` states that follow each of these, (n, ·, 2)."""

        def forced(t: float, x: np.ndarray) -> np.ndarray:
            return field(t, x) + force * velocity_only

        if diffusion.any():
            return diffuse(forced, states, STEPS_PER_FORCE, dt, diffusion, scales, rng)[:, 1:]
        return integrate(forced, states, dt * np.arange(1, STEPS_PER_FORCE + 1), scales)

    forces = rng.uniform(-1, 1, (steps // STEPS_PER_FORCE + 1, len(starts)))
    segments = [starts[:, None]]
    for force in forces:
        latest_states = segments[-1][:, -1]
        segments.append(states_under(force, latest_states))
    states = np.hstack(segments)[:, : steps + 1]
    inputs = forces.repeat(STEPS_PER_FORCE, axis=0)[: steps + 1].T
    return np.dstack([states, inputs])
