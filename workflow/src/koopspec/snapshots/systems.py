"""The paper's three systems, two from outside it, and two that noise drives."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import solve_ivp

from koopspec.errors import InputError

VECTOR_FIELDS: dict[str, Callable[..., tuple[np.ndarray, ...]]] = {
    "pendulum": lambda angle, speed: (speed, -9.81 * np.sin(angle)),
    "duffing": lambda x, y: (y, -0.3 * y + x - x**3),
    "vanderpol": lambda x, y: (y, (1 - x**2) * y - x),
    "lorenz": lambda x, y, z: (10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z),
}

DRIFTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "ornstein_uhlenbeck": lambda x: -x,
    # Less the slope of 4·(x⁸ + 0.8·exp(−80x²) + 0.2·exp(−80(x − ½)²) + 0.5·exp(−40(x + ½)²)).
    "four_wells": lambda x: (
        -32 * x**7
        + 512 * x * np.exp(-80 * x**2)
        + 128 * (x - 0.5) * np.exp(-80 * (x - 0.5) ** 2)
        + 160 * (x + 0.5) * np.exp(-40 * (x + 0.5) ** 2)
    ),
}
"""dx = drift(x)·dt + √2·dW. The first decays at the rates 1, 2, 3, …; the second, from Prinz et
al. (2011), at 1.199, 7.889, 15.36 and 82.1."""
DIFFUSION_STEP = 1e-4
HELD_STEPS = 5


def simulate(
    system: str,
    box: Sequence[Sequence[float]],
    trajectories: int,
    steps: int,
    dt: float,
    rng: np.random.Generator,
    burn_in: int = 0,
) -> np.ndarray:
    """Paths of shape (trajectories, steps + 1, d), from initial conditions uniform in `box`.

    The first `burn_in` steps are discarded, to let the paths settle on an attractor.
    """
    low, high = np.transpose(box)
    starts = rng.uniform(low, high, (trajectories, len(low)))
    if system in DRIFTS:
        return diffuse(system, starts, burn_in + steps, dt, rng)[:, burn_in:]
    return flow(system, starts, dt * np.arange(burn_in, burn_in + steps + 1))


def simulate_forced(
    box: Sequence[Sequence[float]],
    trajectories: int,
    steps: int,
    dt: float,
    rng: np.random.Generator,
    burn_in: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Van der Pol's paths under a force, and that force, (trajectories, steps + 1, 1).

    The force is uniform in ±1, and is held for `HELD_STEPS` steps at a time.
    """
    low, high = np.transpose(box)
    path, count = (
        [rng.uniform(low, high, (1, trajectories, 2))],
        (burn_in + steps) // HELD_STEPS + 1,
    )
    forces = rng.uniform(-1, 1, (count, trajectories))
    for force in forces:
        path.append(
            flow("vanderpol", path[-1][-1], dt * np.arange(1, HELD_STEPS + 1), force).swapaxes(0, 1)
        )
    kept = slice(burn_in, burn_in + steps + 1)
    return np.vstack(path)[kept].swapaxes(0, 1), forces.repeat(HELD_STEPS, 0)[kept].T[..., None]


def flow(
    system: str, starts: np.ndarray, times: np.ndarray, force: np.ndarray | float = 0.0
) -> np.ndarray:
    """The states at `times` of the paths that leave `starts`, of shape (n, d), at time 0.

    `force` adds to the rate of change of the last coordinate.
    """
    if system == "oscillator":
        phase = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp(-1j * times)
        return np.stack([phase.real, phase.imag], axis=-1)
    field, shape = VECTOR_FIELDS[system], starts.T.shape
    push = np.zeros(shape)
    push[-1] = force
    solution = solve_ivp(
        lambda _, state: np.concatenate(field(*state.reshape(shape))) + push.ravel(),
        (0, times[-1]),
        starts.T.ravel(),
        method="DOP853",
        t_eval=times,
        rtol=1e-10,
        atol=1e-12,
    )
    if not solution.success:
        raise InputError(f"Integrating {system} failed: {solution.message} Choose a smaller box.")
    return solution.y.reshape(*shape, -1).transpose(1, 2, 0)


def diffuse(
    system: str, starts: np.ndarray, steps: int, dt: float, rng: np.random.Generator
) -> np.ndarray:
    """Random paths (n, steps + 1, 1): exact for a linear drift, or by Leimkuhler and Matthews."""
    path, x, kick = [starts], starts, rng.normal(size=starts.shape)
    parts = int(np.ceil(dt / DIFFUSION_STEP))
    for _ in range(steps):
        if system == "ornstein_uhlenbeck":
            x = np.exp(-dt) * x + np.sqrt(1 - np.exp(-2 * dt)) * rng.normal(size=x.shape)
        else:
            for following in rng.normal(size=(parts, *x.shape)):
                x = (
                    x
                    + DRIFTS[system](x) * dt / parts
                    + np.sqrt(dt / parts / 2) * (kick + following)
                )
                kick = following
        if not np.isfinite(x).all():
            raise InputError(f"Integrating {system} failed. Choose a smaller box.")
        path.append(x)
    return np.stack(path, axis=1)
