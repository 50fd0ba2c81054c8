"""Integrate many paths of an ODE or a diffusion, and stop with the cause if that stalls."""

import numpy as np
from scipy.integrate import solve_ivp

from koopspec.errors import InputError
from koopspec.snapshots.vector_fields import Field, Scales

RELATIVE_TOLERANCE = 1e-10
"""The solver's own error should lie far below any residual that a fit can reach."""

ABSOLUTE_TOLERANCE = 1e-12
"""As a fraction of the width of each coordinate's box."""

FINEST_TOLERANCE = 1e-13
"""SciPy allows no relative tolerance below 100 rounding units."""

EXPLICIT_CALLS_PER_SAMPLE = 300
"""A system whose field the explicit solver must call more often than this is stiff."""

SPARE_SAMPLES = 100
"""It gets the calls of so many samples more, so that a short path is not mistaken for stiff."""

CALLS_PER_CHECK = 500
"""The calls of the field between two checks of the solver's progress."""

SLOW_PROGRESS = 1e-2
"""A solver that advances by less than this fraction of dt in a check may be stuck on a jump."""

NO_PROGRESS = 1e-6
"""One that advances by less than this fraction has stalled for that check."""

MAX_STALLED_CHECKS = 100
"""A solver that stalls for so many checks in a row will not end."""

CHATTER_STEPS = 100
"""The Euler steps that are taken to see whether a path is held on a jump of the field."""

CHATTER_STEP = 1e-8
"""Their length, as a fraction of dt. No smooth field changes much within so short a step."""

JUMP_TOLERANCE = 1e-3
"""The fraction by which jumps may differ, and of the field's size below which they are none."""

MIN_JUMPS = 3
"""A path that only crosses a jump does so once."""

STEP_TIMES_SLOPE = 0.2
"""A diffusion's step, times the drift's steepest slope. Heun's variance then errs by 1% there."""

MIN_STEPS_PER_SAMPLE = 4
"""A diffusion takes at least so many steps in dt, however flat its drift has been."""

INITIAL_SLOPE = 1e3
"""The slope that is assumed before any is measured, times dt. It makes the first steps short."""

SLOPE_MEMORY = 0.95
"""What remains of the steepest slope after each step, so that steps lengthen only gradually."""

NEGLIGIBLE = 1e-9
"""A time in units of dt, or a slope in units of 1/dt, that counts as zero."""


class _StiffSystem(Exception):
    """The explicit solver is too slow, and an implicit one should take over."""


class _SolverStalled(InputError):
    """No solver can advance."""


class _MonitoredField:
    """A field that counts its calls, and raises an error where the solver no longer advances."""

    def __init__(self, field: Field, dt: float) -> None:
        self.field = field
        self.dt = dt
        self.calls = 0
        self.last_checked_time = -np.inf
        self.stalled_checks = 0
        """How many checks in a row have found no progress."""

    def __call__(self, t: float, x: np.ndarray) -> np.ndarray:
        self.calls += 1
        if self.calls % CALLS_PER_CHECK == 0:
            self._check_progress(t, x)
        return self.field(t, x)

    def _check_progress(self, t: float, x: np.ndarray) -> None:
        """Raise if a path is held on a jump of the field, or if the time has long stood still."""
        progress = abs(t - self.last_checked_time) / self.dt
        self.last_checked_time = t
        if progress < SLOW_PROGRESS:
            is_stuck = self._is_chattering(t, x)
            if is_stuck.any():
                state = x[:, is_stuck.argmax()].tolist()
                raise _SolverStalled(
                    f"The system's function jumps at the state {state}, at "
                    f"t = {t:.4g}, and holds the path there, as dry friction does. No solver can "
                    "follow that. Smooth the jump: for sign(v), write tanh(v / 0.001)."
                )
        self.stalled_checks = self.stalled_checks + 1 if progress < NO_PROGRESS else 0
        if self.stalled_checks >= MAX_STALLED_CHECKS:
            raise _SolverStalled(
                f"The solver has stalled at t = {t:.4g}. The system's function has a jump or a "
                "singularity there, or it moves far faster than dt. Smooth it, or lower dt."
            )

    def _is_chattering(self, t: float, x: np.ndarray) -> np.ndarray:
        """Return, for each path, whether tiny Euler steps take it to and fro across a jump.

        The field then takes two values in turn, so it changes several times by its whole range.
        """
        velocities = []  # (steps, coordinates, paths)
        try:
            for _ in range(CHATTER_STEPS):
                velocities.append(self.field(t, x))
                x = x + CHATTER_STEP * self.dt * velocities[-1]
        except InputError:  # Euler's method itself blows up on a very stiff system.
            return np.zeros(x.shape[1], bool)

        ranges = np.ptp(velocities, axis=0)
        changes = np.abs(np.diff(velocities, axis=0))
        jump_counts = np.isclose(changes, ranges, rtol=JUMP_TOLERANCE, atol=0).sum(axis=0)
        top_speeds = np.abs(velocities).max(axis=(0, 2))[:, None]
        keeps_jumping = (jump_counts >= MIN_JUMPS) & (ranges > JUMP_TOLERANCE * top_speeds)
        reverses = np.min(velocities, axis=0) * np.max(velocities, axis=0) < 0
        return keeps_jumping.any(axis=0) & reverses.any(axis=0)


def integrate(field: Field, starts: np.ndarray, times: np.ndarray, scales: Scales) -> np.ndarray:
    """Return the paths (n, times, d) of dx/dt = field(t, x) that leave `starts`, (n, d), at time 0.

    All are solved as one system: explicitly, or by LSODA if that fails or is too slow.
    """
    dt = times[-1] - times[-2] if len(times) > 1 else times[-1]
    # A narrow box far from 0 needs a finer relative tolerance to be resolved.
    relative_width = (scales.width / scales.size).clip(max=1)
    rtol = max(RELATIVE_TOLERANCE * relative_width.min(), FINEST_TOLERANCE)
    atol = np.broadcast_to(ABSOLUTE_TOLERANCE * scales.width.T, starts.shape)
    monitored = _MonitoredField(field, dt)
    paths = _solve_explicitly(monitored, starts, times, rtol, atol)
    if paths is None:
        paths = _solve_stiff(monitored, starts, times, rtol, atol)
    return paths


def _solve_explicitly(
    field: _MonitoredField, starts: np.ndarray, times: np.ndarray, rtol: float, atol: np.ndarray
) -> np.ndarray | None:
    """Return the paths (n, times, d) by a Runge–Kutta method, or None if the system seems stiff.

    The n `starts` are integrated as one system, and `atol` has their shape. It seems stiff if the
    solver fails, calls the field too often for each sample, or makes no progress in two checks in a
    row.
    """
    count, dimension = starts.shape
    max_calls = EXPLICIT_CALLS_PER_SAMPLE * (times[-1] / field.dt + SPARE_SAMPLES)

    def derivative(t: float, flat_states: np.ndarray) -> np.ndarray:
        if field.calls > max_calls or field.stalled_checks > 1:
            raise _StiffSystem
        return field(t, flat_states.reshape(dimension, count)).ravel()

    try:
        solution = solve_ivp(
            derivative,
            t_span=(0, times[-1]),
            y0=starts.T.ravel(),
            method="DOP853",
            t_eval=times,
            rtol=rtol,
            atol=atol.T.ravel(),
        )
    except _SolverStalled:  # No solver could advance, so this `InputError` is passed on.
        raise
    except (_StiffSystem, InputError):
        # A trial step of a stiff system can overflow. A real fault recurs in the other solver.
        return None
    if not solution.success:
        return None
    return solution.y.reshape(dimension, count, -1).transpose(1, 2, 0)


def _solve_stiff(
    field: _MonitoredField, starts: np.ndarray, times: np.ndarray, rtol: float, atol: np.ndarray
) -> np.ndarray:
    """Return the paths (n, times, d) by LSODA. `atol` has the shape of `starts`.

    Each path's coordinates are kept together, which makes the Jacobian banded.
    """
    count, dimension = starts.shape

    def derivative(t: float, flat_states: np.ndarray) -> np.ndarray:
        return field(t, flat_states.reshape(count, dimension).T).T.ravel()

    solution = solve_ivp(
        derivative,
        t_span=(0, times[-1]),
        y0=starts.ravel(),
        method="LSODA",
        t_eval=times,
        rtol=rtol,
        atol=atol.ravel(),
        lband=dimension - 1,
        uband=dimension - 1,
    )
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
    """Return paths (n, steps + 1, d) of dx = field(t, x)·dt + diffusion·dW, sampled every `dt`.

    This is Heun's stochastic method, with one step length for all paths. The step is inversely
    proportional to `slope`, the steepest |change of drift| / |change of x| that any path met
    lately, with the coordinates measured in their `scales`.
    """
    field = _MonitoredField(field, dt)
    x = starts.T
    t = 0.0
    samples = [x]
    slope = INITIAL_SLOPE / dt
    for sample_time in dt * np.arange(1, steps + 1):
        while t < sample_time - NEGLIGIBLE * dt:
            step = min(STEP_TIMES_SLOPE / slope, dt / MIN_STEPS_PER_SAMPLE, sample_time - t)
            drift = field(t, x)
            euler_move = step * drift + diffusion * np.sqrt(step) * rng.normal(size=x.shape)
            drift_change = field(t + step, x + euler_move) - drift
            x = x + euler_move + step / 2 * drift_change
            t += step
            measured_slope = _steepest_slope(drift_change, euler_move, scales)
            slope = max(SLOPE_MEMORY * slope, measured_slope, NEGLIGIBLE / dt)
        samples.append(x)
    return np.array(samples).transpose(2, 0, 1)


def _steepest_slope(drift_change: np.ndarray, move: np.ndarray, scales: Scales) -> float:
    """Return the largest ‖drift_change‖ / ‖move‖ of any path, with both in widths of the box."""
    distances = np.linalg.norm(move / scales.width, axis=0)
    changes = np.linalg.norm(drift_change / scales.width, axis=0)
    return (changes / (distances + 1e-300)).max()  # A path at rest gives 0, and not 0/0.
