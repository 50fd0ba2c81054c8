"""Bootstraps and the jackknife, for data that are correlated in time."""

import math

import numpy as np

from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import has_many_trajectories

MAX_GROUPS = 500
"""More groups than this would only make a bootstrap slower."""


def bootstrap_groups(test: Pairs, max_groups: int = MAX_GROUPS) -> np.ndarray:
    """Return each pair's group, numbered from 0, for a bootstrap that draws whole groups.

    A group is one or more trajectories if those are many, and else one of about √M blocks in time.
    """
    lengths = np.bincount(test.trajectory)
    if has_many_trajectories(lengths):
        group_count = min(len(lengths), max_groups)
        return test.trajectory * group_count // len(lengths)
    block_count = min(int(np.ceil(np.sqrt(len(test)))), max_groups)
    rank_in_time = np.argsort(test.order.in_time)
    return rank_in_time * block_count // len(test)


def group_counts(groups: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return how often each of `count` resamples draws each group, as (count, groups)."""
    return rng.multinomial(groups, np.full(groups, 1 / groups), count).astype(float)


def block_counts(length: int, block: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return how often each of `count` resamples draws each sample, as (count, length).

    This is the circular block bootstrap: it draws `block` consecutive samples at a time, and a
    block that passes the end of the series goes on from its start.
    """
    blocks_per_resample = math.ceil(length / block)
    starts = rng.integers(length, size=(count, blocks_per_resample, 1))
    blocks = (starts + np.arange(block)) % length
    resamples = blocks.reshape(count, -1)[:, :length]
    return np.array([np.bincount(resample, minlength=length) for resample in resamples], float)


def wild_signs(length: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the wild bootstrap's random signs for residuals, as (count, length, 1)."""
    return rng.choice([-1, 1], (count, length, 1))


def jackknife_sums(blocks: np.ndarray, axis: int = 0) -> np.ndarray:
    """Return the total of all blocks, followed by the totals that leave out each in turn."""
    left_out = np.insert(blocks, 0, values=0, axis=axis)  # The first total leaves out nothing.
    return blocks.sum(axis=axis, keepdims=True) - left_out


def jackknife_error(estimates: np.ndarray) -> np.ndarray:
    """Return the standard errors of the real and the imaginary parts of an estimate, stacked.

    `estimates` holds one for each of the totals of `jackknife_sums`, along its first axis.
    """
    leave_one_out = estimates[1:]
    spread = np.std([leave_one_out.real, leave_one_out.imag], axis=1)
    return np.sqrt(len(leave_one_out) - 1) * spread
