"""Train the small networks that forecast, on single steps and on free runs.

Each member of a committee leaves out one fold of the pairs, which then chooses its stopping point.
A member adds to the best linear step, and starts from nothing: where the system is linear, or the
data are few, it stays there.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch

from koopspec.training.optimisers import State, soap_step
from koopspec.training.unrolled import Problem, Runs, folded


class Size(NamedTuple):
    members: int
    folds: int
    width: int
    depth: int
    pairs: int
    runs: int
    """The single steps and the free runs of a member's batch."""


LARGE = Size(1, 8, 64, 3, 512, 32)
SMALL = Size(4, 4, 24, 2, 128, 16)
FEW_PAIRS = 2000
"""With fewer, a mean of small networks errs less than one large one."""
LONGEST_RUN = 32
RUN_WEIGHT = 4.0
RATE = 0.02
DECAY = 100.0
"""Over the number of pairs, as a prior's weight falls."""
NOISY = 0.05
"""The share of the linear step's error that is left, above which free runs are trained on."""
FIRST_LOOK, FULL_LENGTH = 0.1, 0.6
"""The shares of training at which that is judged, and by which the runs have grown."""
SINGLE_COST = 0.5
"""What a step without free runs counts for."""
LOOKS = 20
CHECKED_RUNS = 300


def size_for(pairs: int) -> Size:
    return SMALL if pairs < FEW_PAIRS else LARGE


@np.errstate(over="ignore", invalid="ignore", divide="ignore")
def train_committee(
    problem: Problem, following: np.ndarray, folds: np.ndarray, steps: int, seed: int
) -> list[np.ndarray]:
    """The matrices of `unrolled.change_of`. `following` has each pair's next one, or −1."""
    rng, size = np.random.default_rng([seed, 0, 4]), size_for(len(folds))
    members = np.arange(size.members)
    single = replace(
        problem, **{k: v.astype(np.float32) for k, v in vars(problem).items() if k != "angles"}
    )
    # Each member's runs stay within its own fold, or outside it.
    left_out = (members + size.folds // 2) % size.folds
    links = np.where(folds[following] == folds, following, -1)
    free = np.where(folds[following] == left_out[:, None], -1, following)
    longest, pools = _longest_run(links), [np.flatnonzero(folds != each) for each in left_out]
    held = _draw([np.flatnonzero(folds == each) for each in left_out], CHECKED_RUNS, rng)
    checked = _chains(np.broadcast_to(links, free.shape), held, longest)
    weights = _first_weights(single, size, rng)
    best, least = [each.copy() for each in weights], Runs(single, weights, checked).robust_loss()[0]
    linear = Runs(single, weights, held[..., None]).robust_loss()[0]
    slots: list[State] = [{} for _ in weights]
    usual, decay = np.full(len(members), np.inf), min(DECAY / len(folds), 1.0)
    done, looks, noisy = 0.0, 0, False
    while done < steps:
        starts = _draw(pools, size.pairs, rng)
        runs = Runs(single, weights, starts[..., None])
        gradients = runs.gradients(runs.squared_loss()[1])
        if noisy:
            length = round(longest ** min(done / steps / FULL_LENGTH, 1))
            runs = Runs(single, weights, _chains(free, starts[:, : size.runs], length))
            more = runs.gradients(RUN_WEIGHT * runs.robust_loss()[1])
            gradients = [a + b for a, b in zip(gradients, more, strict=True)]
        usual = _clip(gradients, usual)
        rate = RATE * min((done + 1) / 10, 1 - done / steps)
        for values, gradient, state in zip(weights, gradients, slots, strict=True):
            soap_step(torch.from_numpy(values), torch.from_numpy(gradient), state, rate, decay)
        done += 1 if noisy else SINGLE_COST
        if done * LOOKS >= (looks + 1) * steps:
            looks, now = looks + 1, Runs(single, weights, checked).robust_loss()[0]
            for kept, values in zip(best, weights, strict=True):
                kept[now < least] = values[now < least]
            least = np.fmin(now, least)
            if looks == round(FIRST_LOOK * LOOKS):
                left = Runs(single, weights, held[..., None]).robust_loss()[0] - linear
                noisy = longest > 1 and np.exp(left.mean()) > NOISY
    return folded(problem, [each.astype(float) for each in best])


def _first_weights(problem: Problem, size: Size, rng: np.random.Generator) -> list[np.ndarray]:
    features, fresh = problem.linear.shape
    hidden = [
        rng.uniform(-1, 1, (size.members, inputs + 1, outputs)) * (0.75 / inputs) ** 0.5
        for inputs, outputs in pairwise([features - 1, *[size.width] * size.depth])
    ]
    skip, last = (
        np.zeros((size.members, rows, fresh)) for rows in (problem.whiten.shape[1], size.width)
    )
    return [each.astype(np.float32) for each in (skip, *hidden, last)]


def _clip(gradients: list[np.ndarray], usual: np.ndarray) -> np.ndarray:
    """Clip each member's gradient at twice its running mean norm, and return that anew."""
    norms = np.sqrt(sum(np.sum(each**2, axis=(1, 2), dtype=float) for each in gradients))
    sound = np.isfinite(norms) & (norms > 0)
    clipped = np.minimum(norms, 2 * usual)
    for each in gradients:
        each[~sound] = 0
        each *= np.where(sound, clipped / norms, 0).astype(each.dtype)[:, None, None]
    return np.where(sound, np.where(np.isinf(usual), norms, 0.95 * usual + 0.05 * clipped), usual)


def _longest_run(links: np.ndarray) -> int:
    """As many steps as a third of the pairs can be followed for."""
    rows, links = np.arange(0, len(links), 1 + len(links) // 2000), np.append(links, -1)
    for length in range(1, LONGEST_RUN):
        if np.mean((rows := links[rows]) >= 0) < 1 / 3:
            return length
    return LONGEST_RUN


def _draw(pools: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """(members, count) pairs, each member's from its own pool."""
    return np.array([pool[rng.integers(len(pool), size=count)] for pool in pools])


def _chains(links: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(members, runs, length): the pairs that follow each start, by each member's own links."""
    rows, member = [starts], np.arange(len(starts))[:, None]
    for _ in range(length - 1):
        rows.append(np.where(rows[-1] >= 0, links[member, rows[-1]], -1))
    return np.stack(rows, axis=2)
