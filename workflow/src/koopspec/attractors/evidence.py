"""Whether held-out paths bear out an attractor of the learned step."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR, destinations
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

MOST_PATHS = 300
CLEARLY = 3.0
"""The factor by which one distance must exceed another to be more than its error."""
ON_IT = 0.02
"""The distance within which a state counts as on an attractor, however exact the step is."""
STAYING_FRACTION = 0.8
"""The share of the held-out paths that must end near an attractor, if none is seen to approach."""


@dataclass(frozen=True)
class Evidence:
    is_reached: bool
    """Whether held-out states come near it, and paths end no farther off than the step's runs."""
    is_approached: bool
    """Whether the step closes in on it by clearly more than the measured paths differ from that."""
    is_kept_to: bool
    """Whether most paths end near it."""

    @property
    def bears_out(self) -> bool:
        return self.is_reached and (self.is_approached or self.is_kept_to)


def evidence_for(
    attractors: list[Attractor], step: Step, test: Pairs, patience: int
) -> list[Evidence]:
    """That for each attractor, from the held-out paths that the step sends to it."""
    order = test.order
    lag = int(np.quantile(order.ahead, 0.9))
    rows, ends = order.apart_by(lag - 1)
    if not len(rows):
        lag = 1
        rows, ends = order.apart_by(0)
    # The earliest states of each path are those that lie farthest from its attractor.
    earliest = np.argsort(-order.ahead[rows], kind="stable")[: min(order.run.max() + 1, MOST_PATHS)]
    spread = np.linspace(0, len(rows) - 1, MOST_PATHS // 10).astype(int)
    chosen = earliest if len(earliest) >= len(spread) / 3 else np.union1d(earliest, spread)
    starts, measured = test.x[rows[chosen]], test.y[ends[chosen]]
    forecasts = step.run(starts, 1, lag - 1)[:, 0]
    labels = destinations(step, [attractor.states for attractor in attractors], starts, patience)
    states = step.features(test.y)
    step_error = np.median(np.linalg.norm(step.features(step(test.x)) - states, axis=1))

    def evidence(attractor: Attractor, own: np.ndarray) -> Evidence:
        if not own.any():
            return Evidence(False, False, False)
        tree = KDTree(step.features(attractor.states))
        before, after, forecast = (
            tree.query(step.features(part[own]))[0] for part in (starts, measured, forecasts)
        )
        is_visited = np.isfinite(tree.query(states, distance_upper_bound=NEAR)[0]).any()
        allowed = 2 * np.median(forecast) + CLEARLY * step_error + ON_IT
        contraction = attractor.exponents[attractor.exponents < 0].max(initial=-np.inf)
        remaining = max(np.exp(contraction * lag) * np.median(before), np.median(forecast))
        approach = np.median(before) - remaining
        return Evidence(
            is_reached=bool(is_visited and np.median(after) < allowed),
            is_approached=bool(approach > CLEARLY * np.median(np.abs(after - forecast)) + ON_IT),
            is_kept_to=bool(np.mean(after < NEAR) >= STAYING_FRACTION),
        )

    is_finite = np.isfinite(forecasts).all(axis=1)
    return [
        evidence(attractor, is_finite & (labels == number))
        for number, attractor in enumerate(attractors)
    ]
