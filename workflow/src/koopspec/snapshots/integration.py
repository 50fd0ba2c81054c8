"""Integrate many paths of an ODE or a diffusion, and stop with the cause if that stalls."""

from contextlib import suppress

import numpy as np
from scipy.integrate import solve_ivp

from koopspec.errors import InputError
from koopspec.snapshots.vector_fields import Field, Scales

RELATIVE_TOLERANCE = 1e-10
ABSOLUTE_TOLERANCE = 1e-12
"""As a share of the width of each coordinate's box."""
FINEST_TOLERANCE = 1e-13
"""SciPy allows no relative tolerance below 100 rounding units."""
EXPLICIT_CALLS = 300
"""For each sample. A system that needs more is stiff."""
CALLS_PER_CHECK = 500
SLOW_PROGRESS = 1e-2
"""Of a sample's time, between two checks. A solver that gets less far may be stuck on a jump."""
NO_PROGRESS = 1e-6
STALLED_CHECKS = 100
"""A solver that makes no progress over so many checks in a row will not end."""
CHATTER_STEPS = 100
CHATTER_STEP = 1e-8
"""Of a sample's time. No smooth field changes much within so short a step."""
JUMP_TOLERANCE = 1e-3
"""The share by which jumps may differ, and of the field's size below which they are none."""
FEWEST_JUMPS = 3
"""A path that only crosses a jump does so once."""
STEP_SIZE = 0.2
"""A diffusion's step, times the drift's steepest slope. Heun's variance then errs by 1% there."""


class _Stiff(Exception):
    pass


class _Stalled(InputError):
    pass


class _Watched:
    """A field that counts its calls, and raises an error where the solver no longer advances."""

    def __init__(self, field: Field, dt: float) -> None:
        self.field = field
        self.dt = dt
        self.calls = 0
        self.checked_time = -np.inf
        self.stalled_checks = 0

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        self.calls += 1
        if self.calls % CALLS_PER_CHECK == 0:
            self._check(t, x)
        return self.field(t, x)

    def _check(self, t: float, x: np.ndarray) -> None:
        progress = abs(t - self.checked_time) / self.dt
        self.checked_time = t
        if progress < SLOW_PROGRESS and (stuck := self._chattering(t, x)).any():
            raise _Stalled(
                f"The system's function jumps at the state {x[:, stuck.argmax()].tolist()}, at "
                f"t = {t:.4g}, and holds the path there, as dry friction does. No solver can "
                "follow that. Smooth the jump: for sign(v), write tanh(v / 0.001)."
            )
        self.stalled_checks = self.stalled_checks + 1 if progress < NO_PROGRESS else 0
        if self.stalled_checks >= STALLED_CHECKS:
            raise _Stalled(
                f"The solver has stalled at t = {t:.4g}. The system's function has a jump or a "
                "singularity there, or it moves far faster than dt. Smooth it, or lower dt."
            )

    def _chattering(self, t: float, x: np.ndarray) -> np.ndarray:
        """For each path, whether tiny Euler steps take it to and fro across a jump of the field.

        The field then takes two values in turn, so it changes several times by its whole range.
        """
        slopes = []
        try:
            for _ in range(CHATTER_STEPS):
                slopes.append(self.field(t, x))
                x = x + CHATTER_STEP * self.dt * slopes[-1]
        except InputError:  # Euler's method itself blows up on a very stiff system.
            return np.zeros(x.shape[1], bool)
        ranges = np.ptp(slopes, axis=0)
        jumps = np.isclose(np.abs(np.diff(slopes, axis=0)), ranges, JUMP_TOLERANCE, 0).sum(axis=0)
        turns_back = np.min(slopes, axis=0) * np.max(slopes, axis=0) < 0
        is_large = ranges > JUMP_TOLERANCE * np.abs(slopes).max(axis=(0, 2))[:, None]
        return ((jumps >= FEWEST_JUMPS) & is_large).any(axis=0) & turns_back.any(axis=0)


def integrate(field: Field, starts: np.ndarray, times: np.ndarray, scales: Scales) -> np.ndarray:
    """The paths (n, times, d), solved as one system: explicitly, or by LSODA if it is stiff."""
    count, dimension = starts.shape
    dt = times[-1] - times[-2] if len(times) > 1 else times[-1]
    allowed_calls = EXPLICIT_CALLS * (times[-1] / dt + 100)
    # A narrow box far from 0 needs a finer relative tolerance to be resolved.
    narrowness = (scales.width / scales.size).clip(max=1)
    relative = max(RELATIVE_TOLERANCE * narrowness.min(), FINEST_TOLERANCE)
    absolute = np.broadcast_to(ABSOLUTE_TOLERANCE * scales.width, (dimension, count))
    options = {"t_span": (0, times[-1]), "t_eval": times, "rtol": relative}
    watched = _Watched(field, dt)

    def explicit(t: float, state: np.ndarray) -> np.ndarray:
        if watched.calls > allowed_calls or watched.stalled_checks > 1:
            raise _Stiff
        return watched(t, state.reshape(dimension, count)).ravel()

    def implicit(t: float, state: np.ndarray) -> np.ndarray:
        return watched(t, state.reshape(count, dimension).T).T.ravel()

    try:
        with suppress(_Stiff):
            first = starts.T.ravel()
            solution = solve_ivp(
                explicit, y0=first, method="DOP853", atol=absolute.ravel(), **options
            )
            if solution.success:
                return solution.y.reshape(dimension, count, -1).transpose(1, 2, 0)
    except _Stalled:
        raise
    except InputError:  # A trial step of a stiff system can overflow. A real fault comes again.
        pass
    options |= {"atol": absolute.T.ravel(), "lband": dimension - 1, "uband": dimension - 1}
    solution = solve_ivp(implicit, y0=starts.ravel(), method="LSODA", **options)
    if not solution.success:
        raise InputError(f"A path blows up ({solution.message}). Choose a smaller box.")
    return solution.y.reshape(count, dimension, -1).transpose(0, 2, 1)


def diffuse(
    field: Field,
    starts: np.ndarray,
    steps: int,
    dt: float,
    diffusion: np.ndarray,
    scales: Scales,
    rng: np.random.Generator,
) -> np.ndarray:
    """dx = f·dt + diffusion·dW, by Heun's method, in steps that suit the slopes met so far."""
    field = _Watched(field, dt)
    x, t = starts.T, 0.0
    path = [x]
    slope = 1e3 / dt
    for end in dt * np.arange(1, steps + 1):
        while t < end - 1e-9 * dt:
            h = min(STEP_SIZE / slope, dt / 4, end - t)
            drift = field(t, x)
            trial = h * drift + diffusion * np.sqrt(h) * rng.normal(size=x.shape)
            change = field(t + h, x + trial) - drift
            moved = np.linalg.norm(trial / scales.width, axis=0)
            slopes = np.linalg.norm(change / scales.width, axis=0) / (moved + 1e-300)
            slope = max(0.95 * slope, slopes.max(), 1e-9 / dt)
            x = x + trial + h / 2 * change
            t += h
        path.append(x)
    return np.array(path).transpose(2, 0, 1)
