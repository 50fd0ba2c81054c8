"""Recover the order in time of pairs that came without one, from the states that they share.

One pair is the successor of another if its x is the other's y. States are compared by their hashes.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.snapshots.order import NO_PAIR, Order

MIN_MEAN_RUN_LENGTH = 2
"""If the runs hold fewer pairs than this on average, most of the pairs do not link up."""

LAG_PROBES = 5
"""The rows whose y is sought among all later x, to propose lags. Any one may end its run."""

LAGS_PER_PROBE = 30
"""The most lags that one of those rows proposes, as a state that repeats matches very often."""

DELAY_PROBES = 200
"""The rows that are compared to recognise delay coordinates. So many never agree by chance."""

MIN_DISTINCT_FRACTION = 0.9
"""If fewer of the states are distinct, two runs may well start in the same one by chance."""


def infer_order(x: np.ndarray, y: np.ndarray, delays: int, labels: np.ndarray | None) -> Order:
    """Return each pair's place in time, as the states show it even if the pairs are shuffled.

    Pairs link up into runs, which are stretches without a gap, where they share states or samples.
    The result gives each pair's trajectory, run and position in the run, the `lag` in samples from
    x to y, and the `reach`: how many samples back a state goes.

    Args:
        x: The first state of each pair, (pairs, dimension).
        y: The second, likewise.
        delays: How many earlier samples each state is known to hold, after its newest.
        labels: Each pair's trajectory, numbered from 0, if that is known.
    """
    groups = np.zeros(len(x), int) if labels is None else labels
    x_hashes, y_hashes = _hash_states(x, groups), _hash_states(y, groups)
    order = _order_by_shared_samples(x, delays, groups, x_hashes, y_hashes)
    if order is None:
        order = _order_by_shared_states(x, y, delays, x_hashes, y_hashes)

    if labels is None:
        return replace(order, trajectory=_trajectories_by_first_state(order, x_hashes, y_hashes))
    run_count = order.run.max() + 1
    if len(x) >= MIN_MEAN_RUN_LENGTH * run_count:
        return replace(order, trajectory=labels)
    # Labelled pairs that do not link up are taken to come in time order. They get every second
    # position, so that none counts as the successor of another.
    rank = pd.Series(labels).groupby(labels).cumcount().to_numpy()
    return Order(trajectory=labels, run=labels, position=2 * rank, lag=1, reach=2 * order.reach)


def _order_by_shared_samples(
    x: np.ndarray, delays: int, groups: np.ndarray, x_hashes: np.ndarray, y_hashes: np.ndarray
) -> Order | None:
    """Return the order of delay states, with each run as a trajectory; None if none overlap.

    A state is `delays` + 1 samples, newest first, so the next state in time without its newest
    sample equals this one without its oldest, whatever the lag from x to y. A run is a chain of
    states that are linked so. The hashes stand for whole states, and match only within one of the
    `groups`.
    """
    if not delays:
        return None
    width = x.shape[1] // (delays + 1)
    without_newest = _hash_states(x[:, width:], groups)
    without_oldest = _hash_states(x[:, :-width], groups)
    successors = _successors(starts=without_newest, ends=without_oldest, offset=1)
    if (successors == NO_PAIR).all():
        return None
    run, position = _follow_runs(successors)
    in_time = np.lexsort((position, run))
    lag = _usual_offset(x_hashes[in_time], y_hashes[in_time])
    if lag == 1:  # Whole states then link up too, and are less often equal by chance.
        run, position = _follow_runs(_successors(x_hashes, y_hashes, offset=1))
    return Order(trajectory=run, run=run, position=position, lag=lag, reach=delays)


def _order_by_shared_states(
    x: np.ndarray, y: np.ndarray, delays: int, x_hashes: np.ndarray, y_hashes: np.ndarray
) -> Order:
    """Return the order in which each y is a later pair's x, with each run as a trajectory."""
    lag = _usual_offset(x_hashes, y_hashes)
    successors = _successors(x_hashes, y_hashes, offset=lag)
    is_followed = successors != NO_PAIR
    offsets = successors[is_followed] - np.flatnonzero(is_followed)
    if lag > 1 and (offsets == lag).all():
        # The rows are consecutive samples. Each run ends with `lag` pairs that nothing follows.
        starts_run = ~is_followed[:-1] & is_followed[1:]
        run = np.concatenate([[0], np.cumsum(starts_run)])
        position = np.arange(len(x)) - np.searchsorted(run, run)
        rows = np.flatnonzero(is_followed[:-1])
        reach = _undeclared_delays(x[rows], x[rows + 1])
        return Order(trajectory=run, run=run, position=position, lag=lag, reach=reach)
    run, position = _follow_runs(successors)
    reach = max(delays, _undeclared_delays(x, y))
    return Order(trajectory=run, run=run, position=position, lag=1, reach=reach)


def _hash_states(states: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return an integer for each row, which is the same for equal states of one group."""
    frame = pd.DataFrame(states + 0.0).assign(label=groups)  # Adding 0 turns −0 into 0.
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _usual_offset(starts: np.ndarray, ends: np.ndarray) -> int:
    """Return how many rows later a pair's successor stands, if that is the same for most; else 1.

    `starts` and `ends` are the hashes of each pair's two states.
    """
    count = len(starts)
    candidates = {offset for offset in (1, 2) if offset < count}
    for row in np.linspace(0, count // 2, LAG_PROBES).astype(int):
        offsets = np.flatnonzero(starts[row + 1 :] == ends[row]) + 1
        candidates.update(offsets[:LAGS_PER_PROBE].tolist())
    if not candidates:
        return 1
    matches = {offset: (ends[:-offset] == starts[offset:]).sum() for offset in sorted(candidates)}
    best = max(matches, key=lambda offset: matches[offset])
    followed_count = np.isin(ends, starts).sum()
    is_usual = matches[best] > 1 and matches[best] > followed_count / 2
    return best if is_usual else 1


def _successors(starts: np.ndarray, ends: np.ndarray, offset: int) -> np.ndarray:
    """Return, for each pair, the row of the one that starts where it ends, or `NO_PAIR`.

    The pair `offset` rows later is preferred. The rest are linked only where that is unambiguous.
    """
    count = len(starts)
    successors = np.full(count, NO_PAIR)
    regular_rows = np.flatnonzero(ends[:-offset] == starts[offset:])
    successors[regular_rows] = regular_rows + offset

    # These series are indexed by row, and hold the hashes that are unlinked and occur only once.
    has_predecessor = np.isin(np.arange(count), successors)
    loose_ends = pd.Series(ends)[successors == NO_PAIR].drop_duplicates(keep=False)
    loose_starts = pd.Series(starts)[~has_predecessor].drop_duplicates(keep=False)
    matches = pd.Index(loose_starts.to_numpy()).get_indexer(loose_ends.to_numpy())
    is_matched = matches >= 0
    successors[loose_ends.index[is_matched]] = loose_starts.index[matches[is_matched]]
    return successors


def _follow_runs(successors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each pair's run, numbered by first appearance, and its position along that run."""
    count = len(successors)
    successor_of = successors.tolist()  # Lists are much faster than arrays, item by item.
    unvisited = -1
    head_of = [unvisited] * count
    position_of = [0] * count
    heads = np.flatnonzero(~np.isin(np.arange(count), successors)).tolist()
    # What no head leads to is a closed loop, which is entered at its first row.
    for head in [*heads, *range(count)]:
        row = head
        position = 0
        while row != NO_PAIR and head_of[row] == unvisited:
            head_of[row] = head
            position_of[row] = position
            row = successor_of[row]
            position += 1
    run, _ = pd.factorize(np.array(head_of))
    return run, np.array(position_of)


def _undeclared_delays(earlier: np.ndarray, later: np.ndarray) -> int:
    """Return over how many steps states share samples, if a user made them of delay coordinates.

    Each row of `later` is one step after that of `earlier`. Delay coordinates then reappear
    shifted, to the right or the left as the newest sample comes first or last.
    """
    if not len(earlier):
        return 0
    earlier, later = earlier[:DELAY_PROBES], later[:DELAY_PROBES]
    dimension = earlier.shape[1]
    for shift in range(1, dimension):
        moved_left = np.array_equal(earlier[:, shift:], later[:, :-shift])
        if moved_left or np.array_equal(later[:, shift:], earlier[:, :-shift]):
            return (dimension - 1) // shift
    return 0


def _trajectories_by_first_state(
    order: Order, x_hashes: np.ndarray, y_hashes: np.ndarray
) -> np.ndarray:
    """Return each pair's trajectory, counting the runs that start in the same state as one.

    Where states repeat anyway, as counts do, every run is a trajectory of its own.
    """
    if len(np.unique(y_hashes)) < MIN_DISTINCT_FRACTION * len(y_hashes):
        return order.run
    is_first = order.position == 0
    first_states = np.empty(order.run.max() + 1, x_hashes.dtype)
    first_states[order.run[is_first]] = x_hashes[is_first]
    trajectory, _ = pd.factorize(first_states[order.run])
    return trajectory
