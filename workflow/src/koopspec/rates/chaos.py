"""Whether the learned step is chaotic where the data lie."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from koopspec.attractors.averages import lyapunov_exponents
from koopspec.attractors.finding import MOST_COORDINATES
from koopspec.attractors.runs import NEAR, TAIL_STEPS
from koopspec.attractors.step import Step

RUNS = 12
FALSE_ALARMS = 0.001


def is_chaotic(step: Step, tails: np.ndarray, states: np.ndarray) -> bool:
    """Whether these settled runs stay near the states, and surely part from their neighbours."""
    tails = tails[:: 1 + len(tails) // RUNS]
    if len(tails) < 2 or states.shape[1] > MOST_COORDINATES:
        return False
    exponents = lyapunov_exponents(np.array([step.jacobians(tail) for tail in tails]), 1)[:, 0]
    error = exponents.std(ddof=1) / np.sqrt(len(tails))
    if exponents.mean() - stdtrit(len(tails) - 1, 1 - FALSE_ALARMS) * error < 1 / TAIL_STEPS:
        return False
    distances = KDTree(step.features(states)).query(step.features(tails[:, -1]))[0]
    return bool(np.median(distances) < NEAR)
