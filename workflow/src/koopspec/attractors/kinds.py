"""Classify the set that a long run of the step has settled on, by its Lyapunov exponents."""

import numpy as np
from scipy.optimize import root

from koopspec.attractors.averages import lyapunov_exponents, strongest_frequency
from koopspec.attractors.curves import closing_frequency
from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR
from koopspec.attractors.step import Step

MOST_EXPONENTS = 6
"""The largest Lyapunov exponents, which are the ones that are measured."""
MOST_TORUS_DIMENSIONS = 3
"""The neutral directions that a torus may have."""
LEAST_E_FOLDINGS = 4.0
"""The e-foldings in a run that chaos must exceed. Orbits of different periods part in proportion
to time, which the weighted average reads as 2.3."""
LEAST_DISSIPATION = 0.1
"""The fraction of its stretching by which a chaotic attractor must shrink volumes. A chaotic sea of
a conservative system shrinks none."""
SMALLEST_ORBIT = 0.01
"""The RMS size, in standard deviations, below which a run is no cycle and no torus."""
FIXED_POINT_TOLERANCE = 1e-8
"""The standard deviations by which a step may move an equilibrium."""
RETURN_TOLERANCE = 1e-6
"""The distance within which the cycle of a map must return to its state."""


def classify_attractor(step: Step, start: np.ndarray, run_length: int) -> Attractor | None:
    """Return the attractor that a settled state (d,) lies on, or None if it is of no known kind.

    One run gives the Lyapunov exponents for one step, largest first and still without intervals.
    Those within 1/`run_length` of 0 are neutral: an equilibrium or a map's cycle has none, a limit
    cycle one, and a torus more.
    """
    run = step.run(start[None], run_length, skipped=run_length // 4)[0]
    if not np.isfinite(run).all():
        return None
    jacobians = step.jacobians(run)
    exponents = lyapunov_exponents(jacobians[None], MOST_EXPONENTS)[0]
    no_intervals = np.zeros(len(exponents))

    if exponents[0] > LEAST_E_FOLDINGS / run_length:
        # Chaos that keeps volumes is a conservative system's, and no attractor. A map of one
        # dimension can be chaotic only by folding, so it need not shrink lengths.
        if len(exponents) == 1 or _shrinks_volumes(jacobians, exponents[0]):
            return Attractor("chaotic", run, exponents, no_intervals)
        return None

    features = step.features(run)
    neutral_count = np.sum(exponents > -1 / run_length)
    if not neutral_count:
        equilibrium = _stable_equilibrium_near(step, run[-1])
        if equilibrium is not None:
            return Attractor("equilibrium", equilibrium, exponents, no_intervals)
        if period := _period_in_whole_steps(features):
            return Attractor("cycle", run, exponents, no_intervals, 2 * np.pi / period)
        return None

    # The largest exponent may be too large for 0 yet too small for chaos, or the run nearly rest.
    if exponents[0] > 1 / run_length or np.sqrt(features.var(axis=0).sum()) < SMALLEST_ORBIT:
        return None
    exponents[:neutral_count] = 0
    frequency = closing_frequency(features)  # There is none unless the run is a closed curve.
    if frequency and neutral_count == 1:
        return Attractor("cycle", run, exponents, no_intervals, frequency)
    if not frequency and 1 < neutral_count <= MOST_TORUS_DIMENSIONS:
        return Attractor("torus", run, exponents, no_intervals, strongest_frequency(features))
    return None


def _shrinks_volumes(jacobians: np.ndarray, largest_exponent: float) -> bool:
    """Return whether volumes clearly shrink along a run with these Jacobians (steps, d, d)."""
    volume_growth_rate = np.linalg.slogdet(jacobians).logabsdet.mean()
    least_rate = max(LEAST_DISSIPATION * largest_exponent, LEAST_E_FOLDINGS / len(jacobians))
    return bool(volume_growth_rate < -least_rate)


def _stable_equilibrium_near(step: Step, state: np.ndarray) -> np.ndarray | None:
    """Return the stable fixed point (1, d) beside a state that may still be on its way, or None."""
    to_data_units = np.diag(step.spread)[step.varying]

    def state_at(offset: np.ndarray) -> np.ndarray:
        return (state + offset @ to_data_units)[None]

    def change(offset: np.ndarray) -> np.ndarray:
        return step.offsets(step(state_at(offset)), state_at(offset))[0]

    offset = root(change, np.zeros(len(step.varying))).x
    is_fixed = np.linalg.norm(change(offset)) < FIXED_POINT_TOLERANCE
    is_near = np.sqrt(np.mean(offset**2)) < NEAR
    if not (is_fixed and is_near):
        return None
    equilibrium = state_at(offset)
    is_stable = np.abs(np.linalg.eigvals(step.jacobians(equilibrium))).max() < 1
    return equilibrium if is_stable else None


def _period_in_whole_steps(features: np.ndarray) -> int | None:
    """Return the steps since a run last held its final state, or None if it never did or rests."""
    earlier = features[-2::-1]
    distances = np.linalg.norm(earlier - features[-1], axis=1)
    returns = np.flatnonzero(distances < RETURN_TOLERANCE) + 1
    return returns[0] if len(returns) and returns[0] > 1 else None
