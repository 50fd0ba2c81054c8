"""A limit cycle that the measured paths settle on, where the learned step finds none.

The paths of a wide state often fill only a thin sheet. The step is then free to be neutral across
that sheet, so its runs drift, though the data plainly gather on a cycle.
"""

import numpy as np
from scipy.spatial import KDTree

from koopspec.attractors.averages import strongest_frequency
from koopspec.attractors.curves import closing_frequency
from koopspec.attractors.cycles import cycle_without_responses
from koopspec.attractors.evidence import CLEAR_RATIO, STAYING_FRACTION
from koopspec.attractors.kinds import MOST_EXPONENTS
from koopspec.attractors.results import Attractor
from koopspec.attractors.runs import NEAR
from koopspec.attractors.step import Step
from koopspec.snapshots.pairs import Pairs

TAIL_FRACTION = 0.2
"""The last part of the longest path, which is taken to lie on the cycle."""
ROUGH_CLOSING_TOLERANCE = NEAR / 2
"""How nearly that tail must close. This is loose, since the path may still be settling."""
FEWEST_TURNS = 3
"""The turns that the tail must make, so that each half of it gives a frequency."""
FEWEST_STEPS = 50
"""The states that the tail must hold, to trace a curve."""


def measured_cycle(step: Step, train: Pairs, test: Pairs, most_steps: int) -> Attractor | None:
    """Return the cycle on which the longest training path ends, if paths come to it from afar.

    The held-out paths must end on it too. Its exponents are NaN, but for the 0 along it. Its
    frequency's half-width is the difference between the frequencies of the tail's two halves.
    """
    tail = _tail_of_longest_path(train, most_steps)
    features = step.features(tail)
    # A tail whose RMS size is under `NEAR` cannot be told from an equilibrium.
    if len(tail) < FEWEST_STEPS or np.sqrt(features.var(axis=0).sum()) < NEAR:
        return None
    frequency = closing_frequency(features, ROUGH_CLOSING_TOLERANCE)
    if not frequency or frequency * len(tail) < 2 * np.pi * FEWEST_TURNS:
        return None

    tree = KDTree(features)
    # These are the first state of each training run, and the last of each held-out run.
    start_distances, _ = tree.query(step.features(train.x[train.order.position == 0]))
    end_distances, _ = tree.query(step.features(test.y[test.order.ahead == 1]))
    if not len(start_distances) or np.median(start_distances) < CLEAR_RATIO * NEAR:
        return None
    if np.mean(end_distances < NEAR) < STAYING_FRACTION:
        return None

    first_half, second_half = np.array_split(features, 2)
    exponents = np.full(min(len(step.varying), MOST_EXPONENTS), np.nan)
    exponents[0] = 0
    return Attractor(
        kind="cycle",
        states=tail,
        exponents=exponents,
        half_widths=exponents.copy(),
        frequency=frequency,
        frequency_half_width=abs(
            strongest_frequency(second_half) - strongest_frequency(first_half)
        ),
        cycle=cycle_without_responses(step, tail, frequency),
    )


def _tail_of_longest_path(data: Pairs, most_steps: int) -> np.ndarray:
    """Return the last `TAIL_FRACTION` of the longest path's states, but `most_steps` at most."""
    ahead = data.order.ahead
    rows = data.order.chains(ahead.argmax(0, keepdims=True), ahead.max())[0]
    length = min(int(TAIL_FRACTION * len(rows)) + 1, most_steps)
    return data.y[rows[rows >= 0]][-length:]
