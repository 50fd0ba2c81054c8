"""The paper's three systems, and two from outside it."""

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
    return flow(system, starts, dt * np.arange(burn_in, burn_in + steps + 1))


def flow(system: str, starts: np.ndarray, times: np.ndarray) -> np.ndarray:
    """The states at `times` of the paths that leave `starts`, of shape (n, d), at time 0."""
    if system == "oscillator":
        phase = (starts[:, :1] + 1j * starts[:, 1:]) * np.exp(-1j * times)
        return np.stack([phase.real, phase.imag], axis=-1)
    field, shape = VECTOR_FIELDS[system], starts.T.shape
    solution = solve_ivp(
        lambda _, state: np.concatenate(field(*state.reshape(shape))),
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
