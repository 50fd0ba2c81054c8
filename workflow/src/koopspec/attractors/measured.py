"""A limit cycle that the measured paths settle on, where the learned step finds none.

The paths of a wide state often fill only a thin sheet. The step is then free to be neutral across
that sheet, so its runs drift, though the data plainly gather on a cycle.
"""

import numpy as np
from scipy.spatial import KDTree

from koopspec.attractors.averages import strongest_frequency
from koopspec.attractors.cycles import bare_cycle, closing_frequency
from koopspec.attractors.evidence import CLEARLY, STAYING_FRACTION
from koopspec.attractors.kinds import MOST_EXPONENTS
from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

SETTLED = 0.2
ROUGHLY = NEAR / 2
"""The last share of the longest path, and how nearly it must close. It may still be settling."""
FEWEST_TURNS = 3
FEWEST_STEPS = 50


def measured_cycle(step: Step, train: Pairs, test: Pairs, longest: int) -> Attractor | None:
    """The cycle on which the longest training path ends, if paths come from afar and stay on it.

    Its frequency's half-width is the difference between those of the two halves of that end.
    """
    order = train.order
    path = order.chains(order.ahead.argmax(0, keepdims=True), order.ahead.max())[0]
    run = train.y[path[path >= 0]][-min(int(SETTLED * len(path)) + 1, longest) :]
    features = step.features(run)
    if len(run) < FEWEST_STEPS or np.sqrt(features.var(axis=0).sum()) < NEAR:
        return None
    frequency = closing_frequency(features, ROUGHLY)
    if not frequency or frequency * len(run) < 2 * np.pi * FEWEST_TURNS:
        return None
    tree = KDTree(features)
    firsts = tree.query(step.features(train.x[order.position == 0]))[0]
    lasts = tree.query(step.features(test.y[test.order.ahead == 1]))[0]
    if (
        not len(firsts)
        or np.median(firsts) < CLEARLY * NEAR
        or np.mean(lasts < NEAR) < STAYING_FRACTION
    ):
        return None
    earlier, later = map(strongest_frequency, np.array_split(features, 2))
    exponents = np.full(min(len(step.varying), MOST_EXPONENTS), np.nan)
    exponents[0] = 0
    cycle = bare_cycle(step, run, frequency)
    return Attractor(
        "cycle", run, exponents, 0 * exponents, frequency, abs(later - earlier), 1, cycle
    )
