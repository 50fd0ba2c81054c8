"""Bootstraps and the jackknife, for data that are correlated in time."""

import numpy as np

from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import has_many_trajectories

MOST_GROUPS = 500


def bootstrap_groups(test: Pairs, most: int = MOST_GROUPS) -> np.ndarray:
    """Each pair's unit of resampling: whole trajectories, or else about √M blocks in time."""
    trajectory = test.trajectory
    lengths = np.bincount(trajectory)
    if has_many_trajectories(lengths):
        return trajectory * min(len(lengths), most) // len(lengths)
    blocks = min(int(np.ceil(np.sqrt(len(test)))), most)
    return np.argsort(test.order.in_time) * blocks // len(test)


def group_counts(groups: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of `count` resamples draws each group."""
    return rng.multinomial(groups, np.full(groups, 1 / groups), count).astype(float)


def block_counts(length: int, block: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """How often each of `count` resamples of circular blocks draws each of `length` samples."""
    starts = rng.integers(length, size=(count, -(-length // block), 1))
    drawn = (starts + np.arange(block)).reshape(count, -1)[:, :length] % length
    return np.array([np.bincount(row, minlength=length) for row in drawn], float)


def wild_signs(length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """The wild bootstrap's factors on a regression's residuals, as (count, length, 1)."""
    return rng.choice([-1, 1], (count, length, 1))


def jackknife_sums(blocks: np.ndarray, axis: int = 0) -> np.ndarray:
    """The total of all blocks, followed by the totals that leave out each in turn."""
    return blocks.sum(axis=axis, keepdims=True) - np.insert(blocks, 0, 0, axis=axis)


def jackknife_error(estimates: np.ndarray) -> np.ndarray:
    """The standard errors of the real and imaginary parts of estimates from `jackknife_sums`."""
    return np.sqrt(len(estimates) - 2) * np.std([estimates[1:].real, estimates[1:].imag], axis=1)
