"""Train the small networks that forecast, on single steps and on free runs.

Each member of a committee leaves out one fold of the pairs, which then chooses its stopping point.
A member adds to the best linear step, and starts from nothing: where the system is linear, or the
data are few, it stays there. Axes: E members, R runs, and the steps of a run.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.forecasting.committee import Committee
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.validation import Validation
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training


class Size(NamedTuple):
    width: int
    depth: int
    pairs: int
    runs: int
    """The single steps and the free runs of a member's batch."""


LARGE, SMALL = Size(64, 3, 512, 32), Size(24, 2, 128, 16)
"""Of one network, and of each of several."""
LONGEST_RUN, CHECKED_RUNS = 32, 300
RUN_WEIGHT, RATE = 4.0, 0.02
DECAY = 100.0
"""Over the number of pairs, as a prior's weight falls."""
NOISY = 0.05
"""The share of the linear step's error that is left, above which free runs are trained on."""
EPOCHS, FIRST_LOOK, FULL_LENGTH = 20, 0.1, 0.6
"""The shares of training at which that is judged, and by which the runs have grown."""
EXACT = 1e-7
"""Standard deviations within which a linear step leaves nothing for single precision to learn."""
FARTHEST = 1e4
"""Standard deviations at which a run that strays in training is held, to keep its error finite."""


@torch.inference_mode(False)
def train_step(data: Pairs, periods: Periods, steps: int, seed: int, run: RunOptions) -> Committee:
    """It depends on the data and its number of steps alone."""
    validation = Validation(data := data.take(np.flatnonzero(data.weights)), periods)
    regression = validation.regression
    linear = regression.linear()
    misses = regression.changes - regression.features @ linear.matrices[0][0]
    scale = np.sqrt(regression.weights @ misses**2)
    if scale.max() < EXACT or not validation.possible:
        return linear
    module = Members(regression, scale.clip(0.01 * scale.max()), len(validation.left_out), seed)
    training = Training(
        learning_rate=RATE,
        weight_decay=min(DECAY / len(data), 1.0),
        max_epochs=min(EPOCHS, steps),
        steps_per_epoch=-(-steps // EPOCHS),
        patience=EPOCHS,
    )
    train(module, partial(FreeRuns, validation, seed), data.arrays, training, seed, run)
    matrices = module.cpu().double().matrices(list(module.kept))
    matrices[0] = matrices[0] - module.linear + torch.from_numpy(linear.matrices[0])
    trained = replace(linear, matrices=[each.detach().numpy() for each in matrices])
    masks = [validation.folds != fold for fold in validation.left_out]
    rivals = regression.refitted(trained, masks), regression.weakly_nonlinear(masks)
    return min(trained, *rivals, key=validation.of_network)


class Members(nn.Module):
    """Each member's weights, and in `kept` those with which its own fold was forecast best."""

    linear: Tensor
    whitening: Tensor
    scale: Tensor
    least: Tensor
    noisy: Tensor

    def __init__(self, regression: LeastSquares, scale: np.ndarray, count: int, seed: int) -> None:
        super().__init__()
        rng, self.size = np.random.default_rng([seed, 0, 4]), SMALL if count > 1 else LARGE
        widths = [regression.features.shape[1] - 1, *[self.size.width] * self.size.depth]
        hidden = [
            rng.uniform(-1, 1, (count, a + 1, b)) * (0.75 / a) ** 0.5 for a, b in pairwise(widths)
        ]
        skip = np.zeros((count, regression.whitening.shape[1], len(scale)))
        last = np.zeros((count, widths[-1], len(scale)))
        weights = [torch.from_numpy(each).float() for each in (skip, *hidden, last)]
        self.weights = nn.ParameterList(weights)
        self.kept = nn.ParameterList(each.clone() for each in weights).requires_grad_(False)
        buffers = {"linear": regression.linear().matrices[0], "whitening": regression.whitening}
        buffers |= {"scale": scale, "least": np.full(count, np.inf), "noisy": np.zeros(1)}
        for name, values in buffers.items():
            self.register_buffer(name, torch.from_numpy(values).float())

    def matrices(self, weights: Sequence[Tensor]) -> list[Tensor]:
        """Those of a `Committee`."""
        skip, *hidden, last = weights
        return [self.linear + self.whitening @ skip * self.scale, *hidden, last * self.scale]


class FreeRuns:
    measures = ("loss",)

    def __init__(
        self, validation: Validation, seed: int, module: Any, device: torch.device
    ) -> None:
        data, folds, step = validation.data, validation.folds, validation.regression.blank
        standard = (np.hstack([data.x, data.inputs]) - step.centre) / step.spread
        standard = wrap(standard, dict.fromkeys(step.angles, 2 * np.pi))
        parts = (*np.hsplit(standard, [step.measured]), validation.regression.changes)
        parts = (parts[0], np.column_stack([parts[1], np.ones(len(data))]), parts[2])
        self.states, self.given, self.changes = (
            torch.from_numpy(each).float().to(device) for each in parts
        )
        self.module, self.angles = module, torch.from_numpy(step.angles).to(device)
        # Each member's runs stay within its own fold, or outside it.
        following, left_out = data.order.later(1), np.array(validation.left_out)
        links = np.where(folds[following] == folds, following, -1)
        self.free = np.where(folds[following] == left_out[:, None], -1, following)
        self.pools = [np.flatnonzero(folds != each) for each in left_out]
        own = [np.flatnonzero(folds == each) for each in left_out]
        held = _draw(own, CHECKED_RUNS, np.random.default_rng(seed))
        checked = _chains(np.broadcast_to(links, self.free.shape), held, LONGEST_RUN)
        self.longest = int(((checked >= 0).mean(axis=(0, 1)) >= 1 / 3).sum())
        self.checked = checked[..., : self.longest]
        with torch.no_grad():
            self.linear_loss = self._run_loss(self.checked[..., :1])
            self.on_validation()

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        module, size = self.module, self.module.size
        if 0 <= progress - FIRST_LOOK < 1 / EPOCHS and not module.noisy:
            with torch.no_grad():
                left = (self._run_loss(self.checked[..., :1]) - self.linear_loss).mean().exp()
                module.noisy += 1 if left > NOISY and self.longest > 1 else -1
        starts = _draw(self.pools, size.pairs * (4 if module.noisy < 0 else 1), rng)
        errors = self._errors(starts[..., None])[0] / module.scale
        loss = (errors.square().sum((1, 2, 3)) + EXACT**2).log()
        if module.noisy > 0:
            length = round(self.longest ** min(progress / FULL_LENGTH, 1))
            chains = _chains(self.free, starts[:, : size.runs], length)
            loss = loss + RUN_WEIGHT * self._run_loss(chains)
        return [loss.sum()]

    def on_validation(self) -> list[Tensor]:
        module, now = self.module, self._run_loss(self.checked)
        for kept, weights in zip(module.kept, module.weights, strict=True):
            kept.copy_(torch.where((now < module.least)[:, None, None], weights, kept))
        return [module.least.copy_(module.least.fmin(now)).sum()]

    def _run_loss(self, chains: np.ndarray) -> Tensor:
        """For each member, the log of the mean of its runs' RMS errors, which no run can rule."""
        errors, steps = self._errors(chains)
        return (errors.square().sum((2, 3)) / steps + EXACT**2).sqrt().mean(1).log()

    def _errors(self, chains: np.ndarray) -> tuple[Tensor, Tensor]:
        """Of free runs along (E, R, steps) pairs, ending in −1 if cut short; and their lengths."""
        rows, angles = torch.from_numpy(chains).to(self.states.device), self.angles
        linear, first, *later, last = self.module.matrices(self.module.weights)
        # z·(1 + tanh z) is SiLU(2z).
        first, later = 2 * first, [(2 * each[:, -1:], 2 * each[:, :-1]) for each in later]
        states, fresh, path = self.states[rows[..., 0]], linear.shape[2], []
        newest = states[..., :fresh]
        truth = newest[:, :, None] + self.changes[rows].cumsum(2)
        for given in self.given[rows].unbind(2):
            parts = [states, given]
            if len(angles):
                turned = states[..., angles]
                parts = [states.index_copy(2, angles, turned.cos()), turned.sin(), given]
            values = nn.functional.silu((features := torch.cat(parts, 2)).bmm(first))
            for bias, matrix in later:
                values = nn.functional.silu(bias.baddbmm(values, matrix))
            newest = newest.baddbmm(features, linear).baddbmm(values, last)
            path.append(newest := newest.clamp(-FARTHEST, FARTHEST))
            older = states[..., :-fresh]
            states = torch.cat([newest, older], 2) if older.shape[2] else newest
        return (torch.stack(path, 2) - truth) * (rows >= 0)[..., None], (rows >= 0).sum(2)


def _draw(pools: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """(members, count) pairs, each member's from its own pool."""
    return np.array([pool[rng.integers(len(pool), size=count)] for pool in pools])


def _chains(links: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(members, runs, length): the pairs that follow each start, by each member's own links."""
    rows, member = [starts], np.arange(len(starts))[:, None]
    for _ in range(length - 1):
        rows.append(np.where(rows[-1] >= 0, links[member, rows[-1]], -1))
    return np.stack(rows, axis=2)
