"""Decide whether held-out paths confirm an attractor of the learned step."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR, destinations
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

MOST_PATHS = 300
"""The held-out paths that are compared with the step's runs."""
FEWEST_PATHS = 10
"""With fewer held-out runs than this, paths also start from within the runs."""
ADDED_PATHS = 30
"""The evenly spread starts that are then added."""
CLEAR_RATIO = 3.0
"""The factor by which one distance must exceed another to be more than its error."""
ON_ATTRACTOR = 0.02
"""The distance within which a state counts as on an attractor, however exact the step is."""
STAYING_FRACTION = 0.8
"""The fraction of the paths that must end near an attractor, if none is seen to approach it."""


@dataclass(frozen=True)
class Evidence:
    """What the held-out paths show of one attractor."""

    is_reached: bool
    """Whether held-out states come near it, and paths end no farther off than the step's runs."""
    is_approached: bool
    """Whether the step closes in on it by clearly more than the measured paths differ from that."""
    paths_stay: bool
    """Whether most paths end near it."""

    @property
    def confirms(self) -> bool:
        return self.is_reached and (self.is_approached or self.paths_stay)


def evidence_for(
    attractors: list[Attractor], step: Step, test: Pairs, patience: int
) -> list[Evidence]:
    """Return the evidence for each attractor, from the held-out paths that the step sends to it.

    The distances to it are compared at each path's start, at its measured end, and at the step's
    forecast of that end. `patience` is the steps in which a run may reach its attractor.
    """
    starts, measured_ends, lag = _held_out_paths(test)
    forecast_ends = step.run(starts, 1, skipped=lag - 1)[:, 0]
    labels = destinations(step, [attractor.states for attractor in attractors], starts, patience)
    is_finite = np.isfinite(forecast_ends).all(axis=1)
    # Distances are between features, which are the states scaled to unit RMS length.
    features = step.features(test.y)
    step_error = np.median(np.linalg.norm(step.features(step(test.x)) - features, axis=1))

    def evidence_from(is_own: np.ndarray, attractor: Attractor) -> Evidence:
        """Return the evidence from the paths that `is_own` marks as bound for this attractor."""
        if not is_own.any():
            return Evidence(is_reached=False, is_approached=False, paths_stay=False)
        tree = KDTree(step.features(attractor.states))
        start_distances, _ = tree.query(step.features(starts[is_own]))
        end_distances, _ = tree.query(step.features(measured_ends[is_own]))
        forecast_distances, _ = tree.query(step.features(forecast_ends[is_own]))

        is_visited = np.isfinite(tree.query(features, distance_upper_bound=NEAR)[0]).any()
        # Paths may end twice as far off as the forecasts do, plus a margin for the step's error.
        allowed = 2 * np.median(forecast_distances) + CLEAR_RATIO * step_error + ON_ATTRACTOR
        # The approach is how much nearer the paths should come in `lag` steps. It is the lesser of
        # what the forecasts show and of what the slowest negative Lyapunov exponent gives.
        slowest = attractor.exponents[attractor.exponents < 0].max(initial=-np.inf)
        contracted = np.exp(slowest * lag) * np.median(start_distances)
        approach = np.median(start_distances) - max(contracted, np.median(forecast_distances))
        disagreement = np.median(np.abs(end_distances - forecast_distances))
        return Evidence(
            is_reached=bool(is_visited and np.median(end_distances) < allowed),
            is_approached=bool(approach > CLEAR_RATIO * disagreement + ON_ATTRACTOR),
            paths_stay=bool(np.mean(end_distances < NEAR) >= STAYING_FRACTION),
        )

    return [
        evidence_from(is_finite & (labels == number), attractor)
        for number, attractor in enumerate(attractors)
    ]


def _held_out_paths(test: Pairs) -> tuple[np.ndarray, np.ndarray, int]:
    """Return the first and the last states of some long paths, and the steps between them."""
    order = test.order
    lag = int(np.quantile(order.ahead, 0.9))
    starts, ends = order.apart_by(lag - 1)
    if not len(starts):
        lag = 1
        starts, ends = order.apart_by(0)
    # The earliest states of each run are those that lie farthest from its attractor.
    run_count = order.run.max() + 1
    chosen = np.argsort(-order.ahead[starts], kind="stable")[: min(run_count, MOST_PATHS)]
    if len(chosen) < FEWEST_PATHS:
        chosen = np.union1d(chosen, np.linspace(0, len(starts) - 1, ADDED_PATHS).astype(int))
    return test.x[starts[chosen]], test.y[ends[chosen]], lag
