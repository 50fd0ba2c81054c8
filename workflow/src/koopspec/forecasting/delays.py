"""The number of delays with which held-out free runs do best."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from koopspec.checks.limits import MOST_DELAYS
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.runs import ByStepModel, Runner
from koopspec.forecasting.validation import ROUNDS, TIE, Validation
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up
from koopspec.snapshots.splits import hold_out

MOST_COORDINATES = 400
MOST_PAIRS, MOST_VALUES = 20_000, 20_000_000
"""That are tried, and that all the states together may hold."""
PAIRS_PER_COORDINATE = 10
GOOD_ENOUGH = 0.01
"""The error at any lead, as a share of the spread, below which more delays are not worth it."""


def most_delays(paths: Sequence[np.ndarray], layout: Layout, most: int = MOST_DELAYS) -> int:
    """As many as these paths, (time, width + inputs) with NaN in gaps, have the room for."""
    whole = np.concatenate([np.append(np.isfinite(path).all(axis=1), False) for path in paths])
    lengths = np.diff(np.flatnonzero(~np.append(False, whole))) - 1
    total, typical = lengths.sum(), np.average(lengths, weights=lengths + 1e-9)
    coordinates = min(MOST_COORDINATES, total / PAIRS_PER_COORDINATE, MOST_VALUES / (total + 1))
    return int(max(0, min(most, coordinates / paths[0].shape[1] - 1, typical / 3 - layout.lag + 1)))


def choose_delays(
    paths: Sequence[np.ndarray], layout: Layout, periods: Periods, most: int = MOST_DELAYS
) -> int:
    """The fewest whose forecasts, linear or by a random layer, are as good as any.

    The last fifth of the data, which `fit` tests on, has no say.
    """
    layout = replace(layout, delays=most_delays(paths, layout, most))
    if not layout.delays:
        return 0
    with warnings.catch_warnings(action="ignore"):  # The final pairs warn of the same.
        data = pair_up(paths, 1.0, layout)[0]
    untested = layout.delays * (layout.width == 1)  # One column is seldom a whole state.
    if len(data) < 3 * layout.delays + 16 * ROUNDS:
        return untested
    data = hold_out(data, 0.2, "trajectories", np.random.default_rng([0, 0, 1]))[0]
    angles = {j + k * layout.width: p for j, p in periods.items() for k in range(layout.delays + 1)}
    data = data.take(data.order.in_time[:MOST_PAIRS])
    validation = Validation(data, angles, thoroughly=True, floor=GOOD_ENOUGH)
    if not validation.possible:
        return untested
    scores: dict[int, float] = {}
    for (delays, _), score in validation.linear_scores().items():
        if delays not in scores:
            scores[delays] = validation.held_out(partial(_random_layer, delays))
        scores[delays] = min(scores[delays], score)
    # A large state is slow to learn from, so the largest must lower the error by GOOD_ENOUGH.
    price = GOOD_ENOUGH * paths[0].shape[1] / MOST_COORDINATES
    costs = {delays: np.exp(score) + price * delays for delays, score in scores.items()}
    return min(delays for delays, cost in costs.items() if cost < (1 + TIE) * min(costs.values()))


def with_delays(data: Pairs, most: int) -> Pairs | None:
    """The same samples in states of up to `most` delays, if their runs can be rebuilt."""
    layout, order = data.layout, data.order
    if layout.lag > 1 or not layout.shifts or len(order.apart_by(1)[0]) < len(data) / 2:
        return None
    rows = order.in_time
    inputs = data.inputs[rows]
    table = np.hstack([(data.y if layout.feedthrough else data.x)[rows, : layout.width], inputs])
    paths = np.split(table, np.flatnonzero(order.later(1, rows[:-1]) != rows[1:]) + 1)
    if (delays := most_delays(paths, layout, most)) <= layout.delays:
        return None
    with warnings.catch_warnings(action="ignore"):
        return pair_up(paths, data.dt, replace(layout, delays=delays))[0]


def _random_layer(delays: int, _: int, regression: LeastSquares) -> Runner:
    """It stands in for a network."""
    used = regression.ages <= delays
    mixing = np.diag(np.append(used[:-1] / np.sqrt(used.sum()), 1))
    return ByStepModel(regression.layout, regression.random_layer(mixing, [np.array(True)], delays))
