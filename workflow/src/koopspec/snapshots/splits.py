"""Splits of snapshot pairs. They depend on the layout of the data and never on its values."""

import numpy as np

from koopspec.errors import InputError
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs

MANY_TRAJECTORIES = 10
"""From this many on, whole trajectories can be held out or resampled."""

MAX_TRAJECTORY_FRACTION = 0.2
"""That is not so if one of them holds more than this fraction of the pairs."""

MIN_PAIRS_IN_PART = 2
"""One pair has no variance, so nothing can be fitted to it or judged by it."""

ROUNDING_SLACK = 1e-9
"""It keeps a product such as 0.7 × 10 from falling on the wrong side of a whole number."""


def hold_out(
    data: Pairs, fraction: float, how: str, rng: np.random.Generator
) -> tuple[Pairs, Pairs]:
    """Return a part to fit, and a held-out part with about `fraction` of the pairs.

    `how` is "trajectories" (whole ones, or the end of each where they are few), or one of the
    paper's: "random" pairs, or "sequential" for the last pairs.
    """
    count = len(data)
    if how != "trajectories":
        rows = rng.permutation(count) if how == "random" else np.arange(count)
        kept_count = int(count * (1 - fraction) + ROUNDING_SLACK)
        kept, held_out = np.sort(rows[:kept_count]), np.sort(rows[kept_count:])
    elif has_many_trajectories(np.bincount(data.trajectory)):
        kept, held_out = _split_off_trajectories(data.trajectory, fraction, rng)
    else:
        kept, held_out = _split_off_ends(data.order, fraction)

    if min(len(kept), len(held_out)) < MIN_PAIRS_IN_PART:
        dropped = count - len(kept) - len(held_out)
        dropping = f", and dropping {dropped} that share samples with those," if dropped else ""
        raise InputError(
            f"{count} snapshot pairs are too few: holding out {len(held_out)} of them{dropping}"
            f" leaves {len(kept)} to fit. Give more data, or use fewer delays."
        )
    return data.take(kept), data.take(held_out)


def interleaved(data: Pairs, count: int, rounds: int) -> np.ndarray:
    """Return each pair's fold, from 0 to `count` − 1.

    Folds take turns, so that each sees every stage of a transient. A turn is a whole trajectory
    where those are many, and else one of `count` × `rounds` equal stretches of time.
    """
    lengths = np.bincount(data.trajectory)
    if has_many_trajectories(lengths) and len(lengths) >= count:
        return data.trajectory % count
    rank_in_time = np.argsort(data.order.in_time)
    stretch = rank_in_time * count * rounds // len(data)
    return stretch % count


def has_many_trajectories(lengths: np.ndarray) -> bool:
    """Return whether trajectories of these lengths are many and even enough to be sampled whole."""
    if len(lengths) < MANY_TRAJECTORIES:
        return False
    return lengths.max() <= MAX_TRAJECTORY_FRACTION * lengths.sum()


def _split_off_trajectories(
    trajectory: np.ndarray, fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to keep, and those of random trajectories that hold `fraction` of the pairs.

    `trajectory` holds each pair's. At least one trajectory is kept.
    """
    lengths = np.bincount(trajectory)
    shuffled = rng.permutation(len(lengths))
    wanted_pairs = fraction * len(trajectory) - ROUNDING_SLACK
    needed_count = np.searchsorted(np.cumsum(lengths[shuffled]), wanted_pairs) + 1
    is_held_out = np.isin(trajectory, shuffled[: min(needed_count, len(lengths) - 1)])
    return np.flatnonzero(~is_held_out), np.flatnonzero(is_held_out)


def _split_off_ends(order: Order, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows to keep, and those in the last `fraction` of each run.

    Pairs just before a cut share samples with those just after it, and go to neither part.
    """
    run_lengths = np.zeros(order.run.max() + 1, int)
    np.maximum.at(run_lengths, order.run, order.position + 1)
    cuts = np.ceil(run_lengths * (1 - fraction) - ROUNDING_SLACK)
    gaps = np.where(cuts < run_lengths, order.reach + order.lag, 0)  # A short run is kept whole.
    is_kept = order.position < (cuts - gaps)[order.run]
    is_held_out = order.position >= cuts[order.run]
    return np.flatnonzero(is_kept), np.flatnonzero(is_held_out)
