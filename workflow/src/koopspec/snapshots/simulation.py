"""Trajectories of an ODE, an ODE with diffusion, or a map: built in, or from a user's file."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

from koopspec.errors import InputError
from koopspec.snapshots.systems import SYSTEMS
from koopspec.user_code import load_function

Field = Callable[[float, np.ndarray], np.ndarray]
"""Of a time and many states, (d, n)."""
HELD_STEPS = 5
EXPLICIT_CALLS = 300
"""For each sample. A system that needs more is stiff."""
LARGEST = 1e30
STEP_SIZE = 0.2
"""A diffusion's step, times the drift's steepest slope. Heun's variance then errs by 1% there."""


class _Stiff(Exception):
    pass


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
    low, high = np.transpose(box)
    starts, count = rng.uniform(low, high, (trajectories, len(low))), burn_in + steps
    field = field_of(system, parameters or {}, starts, timed=kind == "ode")
    if diffusion is None:
        diffusion = SYSTEMS[system].diffusion if system in SYSTEMS else 0.0
    if kind == "map":
        path = accumulate(range(count), lambda x, n: _checked(field, n, x), initial=starts.T)
        paths = np.array(list(path)).transpose(2, 0, 1)[:, burn_in:]
    elif system == "forced_vanderpol":
        paths = _forced(field, starts, count, dt, rng)[:, burn_in:]
    elif system == "ornstein_uhlenbeck" and not parameters and diffusion == 2**0.5:
        paths = _exact_diffusion(starts, count, dt, rng)[:, burn_in:]
    elif np.any(diffusion):
        paths = _diffuse(field, starts, count, dt, np.reshape(diffusion, (-1, 1)), rng)[:, burn_in:]
    else:
        times = dt * np.arange(burn_in, count + 1)
        paths = _integrate(field, starts, times) if parameters else flow(system, starts, times)
    if noise:
        measured = paths[..., : len(low)]
        measured += noise * measured.std(axis=(0, 1)) * rng.normal(size=measured.shape)
    return paths


def flow(system: str, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at `times` of the paths that leave `starts`, of shape (n, d), at time 0."""
    if system == "oscillator":  # The paper takes its exact rotation.
        phase = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp(-1j * times)
        return np.stack([phase.real, phase.imag], axis=-1)
    return _integrate(field_of(system, {}, starts), starts, times)


def field_of(
    system: str, parameters: Mapping[str, Any], starts: np.ndarray, timed: bool = True
) -> Field:
    """The system's function, on many states at once if it gives the same values that way."""
    function = SYSTEMS[system].field if system in SYSTEMS else load_function(system)

    vectorised, calls = True, itertools.count()

    def together(t: float, x: np.ndarray) -> np.ndarray:
        values = function(*([t] if timed else []), x.copy(), **parameters)
        if isinstance(values, list | tuple):  # Some may be constants.
            values = np.broadcast_arrays(*values) if x.ndim > 1 else np.hstack(values)
        values = np.asarray(values)
        values = values.reshape(x.shape) if len(x) == 1 and values.size == x.size else values
        if values.shape != x.shape or values.dtype.kind not in "fiub":
            raise InputError(
                f"{system} must return {len(x)} real numbers, one for each interval of `box`, but "
                f"it returned {values.dtype} of shape {values.shape}."
            )
        return values.astype(float, copy=False)

    def in_turn(t: float, x: np.ndarray) -> np.ndarray:
        return np.column_stack([together(t, state) for state in x.T])

    def verified(t: float, x: np.ndarray) -> np.ndarray:
        """A branch may be taken only later, so another state is checked at every call."""
        nonlocal vectorised
        if vectorised and len(x.T) > 1:
            with suppress(Exception):  # Whatever it is, `in_turn` meets it again if it is real.
                values, column = together(t, x), next(calls) % len(x.T)
                if np.allclose(values[:, column], together(t, x[:, column]), 1e-9, 1e-12, True):
                    return values
            vectorised = False
        return in_turn(t, x)

    if system in SYSTEMS:
        return together
    probes = starts[:100].T
    vectorised = (
        np.allclose(verified(0.0, probes), _checked(in_turn, 0.0, probes), 1e-9, 1e-12)
        and vectorised
    )
    return verified


def _checked(field: Field, t: float, x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = field(t, x)
    if (wrong := ~(np.abs(values) < LARGEST).all(axis=0)).any():
        state, value = (each[:, wrong.argmax()] for each in (x, values))
        fault = "returns NaN" if np.isnan(value).any() else "blows up"
        raise InputError(
            f"The system {fault} at t = {t:.4g}, in the state {state.tolist()}. Check its "
            "function, or choose a smaller box or fewer steps."
        )
    return values


def _integrate(field: Field, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """All paths as one system: explicitly, or by LSODA if that proves it stiff."""
    (count, dimension), calls = starts.shape, itertools.count()
    options = {"t_span": (0, times[-1]), "t_eval": times, "rtol": 1e-10, "atol": 1e-12}

    def explicit(t: float, state: np.ndarray) -> np.ndarray:
        if next(calls) > EXPLICIT_CALLS * (len(times) + 100):
            raise _Stiff
        return _checked(field, t, state.reshape(dimension, count)).ravel()

    def implicit(t: float, state: np.ndarray) -> np.ndarray:
        return _checked(field, t, state.reshape(count, dimension).T).T.ravel()

    with suppress(_Stiff, InputError):  # A trial step of a stiff system can overflow.
        solution = solve_ivp(explicit, y0=starts.T.ravel(), method="DOP853", **options)
        if solution.success:
            return solution.y.reshape(dimension, count, -1).transpose(1, 2, 0)
    band = {"lband": dimension - 1, "uband": dimension - 1}
    solution = solve_ivp(implicit, y0=starts.ravel(), method="LSODA", **options, **band)
    if not solution.success:
        raise InputError(f"A path blows up ({solution.message}). Choose a smaller box.")
    return solution.y.reshape(count, dimension, -1).transpose(0, 2, 1)


def _diffuse(
    field: Field,
    starts: np.ndarray,
    steps: int,
    dt: float,
    diffusion: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """dx = f·dt + diffusion·dW, by Heun's method, in steps that suit the slopes met so far."""
    path, x, t, slope = [starts.T], starts.T, 0.0, 1e3 / dt
    for end in dt * np.arange(1, steps + 1):
        while t < end - 1e-9 * dt:
            h = min(STEP_SIZE / slope, dt / 4, end - t)
            kick, drift = diffusion * np.sqrt(h) * rng.normal(size=x.shape), _checked(field, t, x)
            change = _checked(field, t + h, x + (trial := h * drift + kick)) - drift
            ratios = np.linalg.norm(change, axis=0) / (np.linalg.norm(trial, axis=0) + 1e-300)
            x, t, slope = x + trial + h / 2 * change, t + h, max(0.95 * slope, ratios.max(), 1e-9)
        path.append(x)
    return np.array(path).transpose(2, 0, 1)


def _exact_diffusion(
    starts: np.ndarray, steps: int, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """The transition density of dx = −x·dt + √2·dW is Gaussian."""
    kicks = np.sqrt(1 - np.exp(-2 * dt)) * rng.normal(size=(steps + 1, *starts.shape))[1:]
    return np.stack(
        list(accumulate(kicks, lambda x, kick: np.exp(-dt) * x + kick, initial=starts)), 1
    )


def _forced(
    field: Field, starts: np.ndarray, steps: int, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """Under a force on the velocity that is uniform in ±1, and held for `HELD_STEPS` steps."""
    forces, path = rng.uniform(-1, 1, (steps // HELD_STEPS + 1, len(starts))), [starts[:, None]]
    for push in forces[:, None] * [[0], [1]]:
        times = dt * np.arange(1, HELD_STEPS + 1)
        path.append(_integrate(lambda t, x, push=push: field(t, x) + push, path[-1][:, -1], times))  # type: ignore[misc]
    return np.dstack([np.hstack(path)[:, : steps + 1], forces.repeat(HELD_STEPS, 0)[: steps + 1].T])
