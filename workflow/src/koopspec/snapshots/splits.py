"""Splits of snapshot pairs. They depend on the layout of the data and never on its values."""

import numpy as np

from koopspec.errors import InputError
from koopspec.snapshots.pairs import Pairs

MANY_TRAJECTORIES = 10


def hold_out(
    data: Pairs, fraction: float, how: str, rng: np.random.Generator
) -> tuple[Pairs, Pairs]:
    """Split into a kept part and a held-out part with about `fraction` of the pairs.

    `how` is "trajectories" (whole ones, or the end of each where they are few), or one of the
    paper's: "random" pairs, or "sequential" for the last pairs.
    """
    count = len(data)
    if how == "trajectories":
        kept, held = _by_trajectory(data, fraction, rng)
    else:
        order = rng.permutation(count) if how == "random" else np.arange(count)
        kept, held = map(np.sort, np.split(order, [int(count * (1 - fraction) + 1e-9)]))
    if min(len(kept), len(held)) < 2:
        shared = count - len(kept) - len(held)
        raise InputError(
            f"{count} snapshot pairs are too few: holding out {len(held)} of them"
            + (f", and dropping {shared} that share samples with those," if shared else "")
            + f" leaves {len(kept)} to fit. Give more data, or use fewer delays."
        )
    return data.take(kept), data.take(held)


def interleaved(data: Pairs, count: int, rounds: int) -> np.ndarray:
    """Each pair's fold, of `count`. Folds take turns, so that each sees every stage of a transient.

    A turn is a whole trajectory where those are many, and else one of `count` × `rounds` stretches.
    """
    lengths = np.bincount(data.trajectory)
    if has_many_trajectories(lengths) and len(lengths) >= count:
        return data.trajectory % count
    return np.argsort(data.order.in_time) * count * rounds // len(data) % count


def has_many_trajectories(lengths: np.ndarray) -> bool:
    """Whether trajectories of these lengths are enough, and even enough, to be sampled whole."""
    return len(lengths) >= MANY_TRAJECTORIES and lengths.max() <= 0.2 * lengths.sum()


def _by_trajectory(
    data: Pairs, fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    order = data.order
    lengths = np.bincount(order.trajectory)
    if has_many_trajectories(lengths):
        shuffled = rng.permutation(len(lengths))
        enough = np.searchsorted(np.cumsum(lengths[shuffled]), fraction * len(data) - 1e-9) + 1
        held = np.isin(order.trajectory, shuffled[: min(enough, len(lengths) - 1)])
        return np.flatnonzero(~held), np.flatnonzero(held)
    ends = np.zeros(order.run.max() + 1, int)
    np.maximum.at(ends, order.run, order.position + 1)
    first_held = np.ceil(ends * (1 - fraction) - 1e-9)[order.run]
    # Pairs just before the cut share samples with those just after it, and go to neither part.
    gap = np.where(first_held < ends[order.run], order.reach + order.lag, 0)
    kept, held = order.position < first_held - gap, order.position >= first_held
    return np.flatnonzero(kept), np.flatnonzero(held)
