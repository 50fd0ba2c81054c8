"""The number of delays with which held-out free runs do best."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from koopspec.checks.limits import MOST_DELAYS
from koopspec.environment.random_streams import Use, stream_for
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import Runner, StepModelRunner
from koopspec.forecasting.validation import FEWEST_PAIRS, TIE, Validation
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up
from koopspec.snapshots.splits import hold_out

MOST_COORDINATES = 400
"""The largest state that is tried, since a fit's work grows as its square."""
MOST_VALUES = 20_000_000
"""The numbers that all the states together may hold, which bounds the memory."""
MOST_PAIRS = 20_000
"""The pairs on which orders are compared. More would cost time, and hardly change the choice."""
PAIRS_PER_COORDINATE = 10
"""A regression needs about this many pairs for each of its coefficients."""
STATES_PER_STRETCH = 3
"""A typical unbroken stretch of the data must be this many times as long as a state."""
TEST_FRACTION = 0.2
"""The part of the data that `fit` tests on by default, and which has no say here."""
GOOD_ENOUGH = 0.01
"""The error at any lead, in standard deviations, below which more delays are not worth it."""


def most_delays(paths: Sequence[np.ndarray], layout: Layout, most: int = MOST_DELAYS) -> int:
    """Return the most delays that these paths have room for, and no more than `most`.

    Each path is (time, width + inputs), with NaN in its gaps.
    """
    lengths = _unbroken_lengths(paths)
    samples = lengths.sum()
    # Each stretch counts by its length. The small term keeps the weights from all being 0.
    typical_length = np.average(lengths, weights=lengths + 1e-9)
    coordinates = min(MOST_COORDINATES, samples / PAIRS_PER_COORDINATE, MOST_VALUES / (samples + 1))
    by_size = coordinates / paths[0].shape[1] - 1
    by_length = typical_length / STATES_PER_STRETCH - layout.lag + 1
    return int(max(0, min(most, by_size, by_length)))


def choose_delays(
    paths: Sequence[np.ndarray], layout: Layout, periods: Periods, most: int = MOST_DELAYS
) -> int:
    """Return the fewest delays whose held-out forecasts are as good as those of any number.

    Where the data are too few to compare forecasts, one column gets as many delays as it has room
    for, since it is seldom a whole state, and several columns get none.
    """
    layout = replace(layout, delays=most_delays(paths, layout, most))
    if not layout.delays:
        return 0
    validation = _validation_for(paths, layout, periods)
    if validation is None:
        return layout.delays if layout.width == 1 else 0

    # A score is the mean logarithm of the forecast errors, so a cost is an error in standard
    # deviations. A large state is slow to learn from, so the delays are charged for: a state of
    # MOST_COORDINATES must lower the error by GOOD_ENOUGH.
    cost_per_delay = GOOD_ENOUGH * paths[0].shape[1] / MOST_COORDINATES
    costs = {
        delays: np.exp(score) + cost_per_delay * delays
        for delays, score in _scores_by_delays(validation).items()
    }
    acceptable = (1 + TIE) * min(costs.values())
    return min(delays for delays, cost in costs.items() if cost < acceptable)


def with_delays(data: Pairs, most: int) -> Pairs | None:
    """Return pairs of the same samples with more delays, up to `most`.

    The result is None if the paths cannot be rebuilt from the pairs, or have no room for more.
    """
    layout = data.layout
    if layout.lag > 1 or not layout.shifts:
        return None
    followed, _ = data.order.apart_by(1)
    if len(followed) < len(data) / 2:
        return None
    paths = _paths_of(data)
    delays = most_delays(paths, layout, most)
    if delays <= layout.delays:
        return None
    return _pair_up_quietly(paths, data.dt, replace(layout, delays=delays))


def _unbroken_lengths(paths: Sequence[np.ndarray]) -> np.ndarray:
    """Return the number of complete samples between each gap, or end of a path, and the next."""
    is_break = [np.append(~np.isfinite(path).all(axis=1), True) for path in paths]
    breaks = np.flatnonzero(np.concatenate([[True], *is_break]))
    return np.diff(breaks) - 1


def _paths_of(data: Pairs) -> list[np.ndarray]:
    """Return the unbroken paths (time, width + inputs) of pairs whose lag is one sample."""
    layout = data.layout
    rows = data.order.in_time
    # With feedthrough, a pair's input belongs to the time of its second state.
    states = data.y if layout.feedthrough else data.x
    table = np.hstack([states[rows, : layout.width], data.inputs[rows]])
    is_break = data.order.later(1, rows[:-1]) != rows[1:]
    return np.split(table, np.flatnonzero(is_break) + 1)


def _pair_up_quietly(paths: Sequence[np.ndarray], dt: float, layout: Layout) -> Pairs:
    """Return the paths' pairs without warnings, which the user's own pairs give as well."""
    with warnings.catch_warnings(action="ignore"):
        data, _ = pair_up(paths, dt, layout)
    return data


def _validation_for(
    paths: Sequence[np.ndarray], layout: Layout, periods: Periods
) -> Validation | None:
    """Return the folds of the paths' training part in this layout, or None if it is too small."""
    data = _pair_up_quietly(paths, 1.0, layout)
    if len(data) < STATES_PER_STRETCH * layout.delays + 2 * FEWEST_PAIRS:
        return None
    # This is the split that `fit` makes by default.
    train, _ = hold_out(data, TEST_FRACTION, "trajectories", stream_for(Use.TEST_SPLIT, seed=0))
    train = train.take(train.order.in_time[:MOST_PAIRS])
    delayed_periods = {
        column + delay * layout.width: period
        for column, period in periods.items()
        for delay in range(layout.delays + 1)
    }
    validation = Validation(train, delayed_periods, thoroughly=True, floor=GOOD_ENOUGH)
    return validation if validation.is_possible else None


def _scores_by_delays(validation: Validation) -> dict[int, float]:
    """Return, for each number of delays, the best score of a linear model or a random layer."""
    scores: dict[int, float] = {}
    for form, linear_score in validation.linear_scores().items():
        assert form.delays is not None
        if form.delays not in scores:
            scores[form.delays] = _random_layer_score(validation, form.delays)
        scores[form.delays] = min(scores[form.delays], linear_score)
    return scores


def _random_layer_score(validation: Validation, delays: int) -> float:
    """Return the held-out score of a layer of random units, a quick stand-in for a network."""

    def fold_runner(_: int, regression: LeastSquares) -> Runner:
        used = regression.features_within(delays)
        # A unit's input has a variance near 1 for any number of features, and so has its bias.
        gains = np.append(used[:-1] / np.sqrt(used.sum()), 1)
        all_pairs = np.array(True)
        step = regression.random_layer(np.diag(gains), [all_pairs], delays)
        return StepModelRunner(regression.layout, step)

    return validation.held_out_score(fold_runner)
