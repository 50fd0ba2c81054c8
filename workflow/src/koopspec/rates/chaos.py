"""Decide whether the learned step is chaotic where the data lie."""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import stdtrit

from koopspec.attractors.averages import lyapunov_exponents
from koopspec.attractors.finding import MOST_COORDINATES
from koopspec.attractors.runs import NEAR, TAIL_STEPS
from koopspec.attractors.step import Step

MOST_RUNS = 12
"""The runs that are used, since each takes a Jacobian at every step."""
FALSE_ALARMS = 0.001
"""The chance that sampling error makes regular motion seem chaotic."""


def is_chaotic(step: Step, tails: np.ndarray, states: np.ndarray) -> bool:
    """Return whether the step's runs have a positive Lyapunov exponent, and stay near the data.

    `tails` (runs, steps, d) are the ends of the step's long runs, and `states` (M, d) are the data.
    """
    tails = tails[:: 1 + len(tails) // MOST_RUNS]
    if len(tails) < 2 or states.shape[1] > MOST_COORDINATES:
        return False
    jacobians = np.array([step.jacobians(tail) for tail in tails])
    largest_exponents = lyapunov_exponents(jacobians, 1)[:, 0]
    standard_error = largest_exponents.std(ddof=1) / np.sqrt(len(tails))
    critical_value = stdtrit(len(tails) - 1, 1 - FALSE_ALARMS)
    lower_bound = largest_exponents.mean() - critical_value * standard_error
    if lower_bound < 1 / TAIL_STEPS:  # A run of n steps cannot resolve an exponent below 1/n.
        return False
    distances, _ = KDTree(step.features(states)).query(step.features(tails[:, -1]))
    return bool(np.median(distances) < NEAR)
