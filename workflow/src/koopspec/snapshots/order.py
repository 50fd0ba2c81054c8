"""Where each snapshot pair lies in time, so that a split can keep neighbours together."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd


@dataclass(frozen=True, eq=False)
class Order:
    """A pair at `position` spans the samples of its run from position − reach to position + lag."""

    trajectory: np.ndarray
    """From 0. Trajectories are independent, and each holds one run or more."""
    run: np.ndarray
    position: np.ndarray
    lag: int = 1
    reach: int = 0

    def take(self, rows: np.ndarray | slice) -> "Order":
        trajectory, run = (pd.factorize(each[rows])[0] for each in (self.trajectory, self.run))
        return replace(self, trajectory=trajectory, run=run, position=self.position[rows])

    def later(self, steps: np.ndarray | int, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """For each of these pairs, the one that starts `steps` lags after it, or −1."""
        keys, ranked = self._keys
        wanted = keys[rows] + steps * self.lag
        found = ranked[np.searchsorted(keys, wanted, sorter=ranked).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    def apart_by(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that can be followed for so many steps, and those that they lead to."""
        later = self.later(steps)
        return np.flatnonzero(later >= 0), later[later >= 0]

    @cached_property
    def _keys(self) -> tuple[np.ndarray, np.ndarray]:
        keys = self.run.astype(np.int64) * 2**32 + self.position
        return keys, np.argsort(keys, kind="stable")

    def chains(self, starts: np.ndarray, steps: int) -> np.ndarray:
        """(starts, steps): each of these pairs and those that follow it, and then −1."""
        following, rows = np.append(self.later(1), -1), [starts]
        for _ in range(steps - 1):
            rows.append(following[rows[-1]])
        return np.column_stack(rows)

    @cached_property
    def ahead(self) -> np.ndarray:
        """For each pair, the steps from its start to the end of its run."""
        ends = np.zeros(self.run.max() + 1, int)
        np.maximum.at(ends, self.run, self.position)
        return (ends[self.run] - self.position) // self.lag + 1

    @property
    def apart(self) -> int:
        """The fewest steps after which two states share no sample, and so no sensor noise."""
        return self.reach // self.lag + 1

    @property
    def in_time(self) -> np.ndarray:
        """The pairs, trajectory by trajectory and oldest first."""
        return np.lexsort((self.position, self.run, self.trajectory))


def infer_order(x: np.ndarray, y: np.ndarray, delays: int, labels: np.ndarray | None) -> Order:
    """Read the order from the states themselves, at any lag and however the pairs are shuffled."""
    count, width = len(x), x.shape[1] // (delays + 1)
    labels_or_none = np.zeros(count, int) if labels is None else labels
    before, after = _keys(x, labels_or_none), _keys(y, labels_or_none)
    if delays:  # Neighbours in time share all but one sample, whatever the lag.
        older, newer = _keys(x[:, width:], labels_or_none), _keys(x[:, :-width], labels_or_none)
    if delays and (links := _links(older, newer, 1))[links >= 0].size:
        run, position = _chains(links)
        ranked = np.lexsort((position, run))
        lag, reach = _usual_offset(before[ranked], after[ranked]), delays
        if lag == 1:
            run, position = _chains(_links(before, after, 1))
    else:
        lag = _usual_offset(before, after)
        links = _links(before, after, lag)
        linked = links >= 0
        if lag > 1 and (links[linked] - np.flatnonzero(linked) == lag).all():
            # In time order. Each run ends with `lag` pairs that nothing follows.
            run = np.concatenate([[0], np.cumsum(~linked[:-1] & linked[1:])])
            position = np.arange(count) - np.searchsorted(run, run)
            reach = _overlap(x[:-1][linked[:-1]], x[1:][linked[:-1]])
        else:
            (run, position), lag, reach = _chains(links), 1, max(delays, _overlap(x, y))
    if labels is None:
        return Order(_by_start(run, position, before, after), run, position, lag, reach)
    if 2 * (run.max() + 1) > count:  # Labelled pairs that do not link up come in time order.
        rank = pd.Series(labels).groupby(labels).cumcount().to_numpy()
        return Order(labels, labels, 2 * rank, 1, 2 * reach)
    return Order(labels, run, position, lag, reach)


def _keys(states: np.ndarray, labels: np.ndarray) -> np.ndarray:
    frame = pd.DataFrame(states + 0.0).assign(label=labels)  # −0 and 0 are one state.
    return pd.util.hash_pandas_object(frame, index=False).to_numpy()


def _usual_offset(before: np.ndarray, after: np.ndarray) -> int:
    """How many rows on a pair's end is another's start, if that is the same for most; else 1."""
    offsets = set(range(1, min(len(before), 3)))
    for row in np.linspace(0, len(before) // 2, 5).astype(int):
        offsets |= set((np.flatnonzero(before[row + 1 :] == after[row])[:30] + 1).tolist())
    matches = {k: int((after[:-k] == before[k:]).sum()) for k in sorted(offsets)}
    best = max(matches, key=lambda offset: matches[offset], default=1)
    return best if 2 * matches.get(best, 0) > max(np.isin(after, before).sum(), 2) else 1


def _links(before: np.ndarray, after: np.ndarray, offset: int) -> np.ndarray:
    """For each pair, the one that starts where it ends: `offset` rows on, or the only such one."""
    count = len(before)
    links = np.full(count, -1)
    rows = np.flatnonzero(after[:-offset] == before[offset:])
    links[rows] = rows + offset
    ends = pd.Series(after)[links < 0].drop_duplicates(keep=False)
    starts = pd.Series(before)[~np.isin(np.arange(count), links)].drop_duplicates(keep=False)
    found = pd.Index(starts.to_numpy()).get_indexer(ends.to_numpy())
    links[ends.index[found >= 0]] = starts.index[found[found >= 0]]
    return links


def _chains(links: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each pair's chain, numbered by first appearance, and its place along it."""
    count, following = len(links), links.tolist()
    chain, place = [-1] * count, [0] * count
    heads = np.flatnonzero(~np.isin(np.arange(count), links)).tolist()
    for head in [*heads, *range(count)]:  # What no head reaches is a closed loop.
        row, step = head, 0
        while row >= 0 and chain[row] < 0:
            chain[row], place[row] = head, step
            row, step = following[row], step + 1
    return pd.factorize(np.array(chain))[0], np.array(place)


def _overlap(earlier: np.ndarray, later: np.ndarray) -> int:
    """Over how many steps states share samples, if they are delay coordinates made by hand."""
    earlier, later, size = earlier[:200], later[:200], earlier.shape[1]
    for shift in range(1, size if len(earlier) else 0):
        for a, b in ((earlier, later), (later, earlier)):
            if np.array_equal(a[:, shift:], b[:, :-shift]):
                return (size - 1) // shift
    return 0


def _by_start(
    run: np.ndarray, position: np.ndarray, before: np.ndarray, after: np.ndarray
) -> np.ndarray:
    """Runs from one state are one trajectory, unless states repeat anyway, as counts do."""
    if len(np.unique(after)) < 0.9 * len(after):
        return run
    starts = np.empty(run.max() + 1, before.dtype)
    starts[run[position == 0]] = before[position == 0]
    return pd.factorize(starts[run])[0]
