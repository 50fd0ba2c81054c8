"""Train the small networks that forecast, on single steps and on free runs.

Each member of a step model leaves out one fold of the pairs, which then chooses its stopping point.
A member adds to the best linear step, and starts from nothing: where the system is linear, or the
data are few, it stays there.
"""

from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from koopspec.forecasting.members import LARGE, SMALL, Members, StandardPairs
from koopspec.forecasting.noise import has_sensor_noise
from koopspec.forecasting.shooting import shoot
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import MARGIN, Validation
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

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


@torch.inference_mode(False)
def train_step(data: Pairs, periods: Periods, steps: int, seed: int, run: RunOptions) -> StepModel:
    """It depends on the data and its number of steps alone."""
    validation = Validation(data := data.take(np.flatnonzero(data.weights)), periods)
    regression = validation.regression
    linear = regression.linear()
    misses = regression.changes - regression.features @ linear.matrices[0][0]
    scale = np.sqrt(regression.weights @ misses**2)
    if scale.max() < EXACT or not validation.possible:
        return linear
    scale = scale.clip(0.01 * scale.max())
    count = len(validation.left_out)
    module = Members(regression, scale, SMALL if count > 1 else LARGE, count, seed)
    training = Training(
        learning_rate=RATE,
        weight_decay=min(DECAY / len(data), 1.0),
        max_epochs=min(EPOCHS, steps),
        steps_per_epoch=-(-steps // EPOCHS),
        patience=EPOCHS,
    )
    train(module, partial(FreeRuns, validation, seed), data.arrays, training, seed, run)
    trained = module.cpu().double().step_model(linear, list(module.kept))
    masks = [validation.folds != fold for fold in validation.left_out]
    rivals = regression.refitted(trained, masks), regression.weakly_nonlinear(masks)
    best = min(trained, *rivals, key=validation.of_network)
    if not has_sensor_noise(best, data, periods):
        return best
    unbiased = shoot(validation, best, scale, training, seed, run.named("-shooting"))
    # From a noisy start, a step that shrinks the noise forecasts a little better than the true one.
    if unbiased and validation.of_network(unbiased) < validation.of_network(best) + MARGIN:
        return unbiased
    return best


class FreeRuns:
    measures = ("loss",)

    def __init__(
        self, validation: Validation, seed: int, module: Any, device: torch.device
    ) -> None:
        data, folds = validation.data, validation.folds
        self.module = module
        self.pairs = StandardPairs(validation, device)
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
        errors = self.pairs.errors(module, starts[..., None])[0] / module.scale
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
        errors, steps = self.pairs.errors(self.module, chains)
        return (errors.square().sum((2, 3)) / steps + EXACT**2).sqrt().mean(1).log()


def _draw(pools: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """(members, count) pairs, each member's from its own pool."""
    return np.array([pool[rng.integers(len(pool), size=count)] for pool in pools])


def _chains(links: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """(members, runs, length): the pairs that follow each start, by each member's own links."""
    rows, member = [starts], np.arange(len(starts))[:, None]
    for _ in range(length - 1):
        rows.append(np.where(rows[-1] >= 0, links[member, rows[-1]], -1))
    return np.stack(rows, axis=2)
