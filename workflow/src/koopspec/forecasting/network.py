"""Train the small networks that forecast, on single steps and on free runs.

Each member of the step model leaves out one fold of the pairs, which then chooses its stopping
point. A member starts as the best linear step. Where the system is linear, or the data are few, it
stays there.
"""

import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from koopspec.forecasting.members import LARGE, SMALL, Members, StandardisedPairs
from koopspec.forecasting.noise import has_sensor_noise
from koopspec.forecasting.shooting import fit_by_shooting
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import CLEAR_GAIN, Validation
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.pairs import Pairs
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

EPOCHS = 20
"""How often the members are validated in the course of their training."""
LEARNING_RATE = 0.02
"""The peak rate, for weights in units of the linear step's error."""
PRIOR_PAIRS = 100.0
"""The weight decay is this over the number of pairs, since a prior counts less with more data."""
EXACT = 1e-7
"""Standard deviations within which a linear step leaves nothing for single precision to learn."""
LEAST_ERROR_SCALE = 0.01
"""No coordinate's error is taken as less than this fraction of the largest, lest it dominate."""

LONGEST_RUN = 32
"""The most steps of a free run, in training and in validation."""
VALIDATION_RUNS = 300
"""The free runs within its own fold on which each member is validated."""
LEAST_SURVIVING = 1 / 3
"""Runs go on only for as many steps as this fraction of those runs can be followed."""
RUN_WEIGHT = 4.0
"""The weight of the free runs' loss, beside 1 for that of single steps."""
FULL_LENGTH_AT = 0.6
"""The fraction of the training by which the runs have grown to their full length."""

JUDGED_AT = 0.1
"""The fraction of the training after which the data are judged to be noisy or clean."""
NOISY_ERROR = 0.05
"""They are noisy if more than this fraction of the linear step's error then remains."""
CLEAN_BATCH_FACTOR = 4
"""Clean data need no free runs, and the time goes to batches this many times as large."""
UNDECIDED = 0
"""The value of `Members.regime` until the data are judged."""
NOISY = 1
"""Its value where the members train on free runs as well as on single steps."""
CLEAN = -1
"""Its value where they train on single steps alone."""


@torch.inference_mode(False)
def train_step(data: Pairs, periods: Periods, steps: int, seed: int, run: RunOptions) -> StepModel:
    """Return the step model that `steps` steps of training give. It uses no dictionary.

    That is the linear step, if it is exact or the pairs are too few to validate on. Otherwise it is
    the best of three on validation runs: the trained networks, the same with their output layers
    solved by least squares, and a weakly nonlinear random layer. Where sensor noise biases that
    one, a network from multiple shooting may replace it.
    """
    data = data.take(np.flatnonzero(data.weights))
    validation = Validation(data, periods)
    regression = validation.regression
    linear = regression.linear()
    linear_matrix = linear.matrices[0][0]  # A linear step has one layer and one member.
    linear_errors = regression.changes - regression.features @ linear_matrix
    error_scale = np.sqrt(regression.weights @ linear_errors**2)
    if error_scale.max() < EXACT or not validation.is_possible:
        return linear
    error_scale = error_scale.clip(LEAST_ERROR_SCALE * error_scale.max())

    training = _training_for(len(data), steps)
    # The networks are an ensemble, with a member for each fold that validation leaves out.
    count = len(validation.left_out)
    members = Members(regression, error_scale, SMALL if count > 1 else LARGE, count, seed)
    train(members, partial(ForecastTask, validation, seed), data.arrays, training, seed, run)
    trained = members.cpu().double().step_model(linear, list(members.best_weights))

    masks = [validation.folds != fold for fold in validation.left_out]
    refitted = regression.refit_outputs(trained, masks)
    weakly_nonlinear = regression.weakly_nonlinear(masks)
    best = min(trained, refitted, weakly_nonlinear, key=validation.network_score)
    if not has_sensor_noise(best, data, periods):
        return best

    shooting_run = run.named("-shooting")
    unbiased = fit_by_shooting(validation, best, error_scale, training, seed, shooting_run)
    if unbiased is None:
        return best
    # From a noisy start, a step that shrinks the noise forecasts a little better than the true one.
    # So the unbiased step wins unless its score, a mean log error, is clearly higher.
    if validation.network_score(unbiased) < validation.network_score(best) + CLEAR_GAIN:
        return unbiased
    return best


def _training_for(pairs: int, steps: int) -> Training:
    """Return the settings for about so many steps of training, which never stops early."""
    return Training(
        learning_rate=LEARNING_RATE,
        weight_decay=min(PRIOR_PAIRS / pairs, 1.0),
        max_epochs=min(EPOCHS, steps),
        steps_per_epoch=math.ceil(steps / EPOCHS),
        patience=EPOCHS,
    )


class ForecastTask:
    """The training task of `Members`: single steps, and for noisy data free runs too.

    Attributes:
        training_pairs: For each member, the pairs outside its own fold.
        training_successors: As (members, pairs), the pair that follows each pair, or −1 if there
            is none or it lies in the member's own fold.
        validation_chains: As (members, runs, steps), fixed runs within each member's own fold.
        linear_losses: The linear step's loss on the first step of those runs.
    """

    measures = ("loss",)

    def __init__(
        self, validation: Validation, seed: int, members: Any, device: torch.device
    ) -> None:
        self.members = members
        self.pairs = StandardisedPairs(validation, device)
        folds = validation.folds
        successors = validation.data.order.later(1)
        enters_own_fold = folds[successors] == np.array(validation.left_out)[:, None]
        self.training_pairs = [np.flatnonzero(folds != fold) for fold in validation.left_out]
        self.training_successors = np.where(enters_own_fold, -1, successors)
        self.validation_chains = _validation_chains(validation, seed)
        self.longest_run = self.validation_chains.shape[2]
        # The members are still the linear step, which thus is also the first best.
        with torch.no_grad():
            self.linear_losses = self._one_step_losses()
            self.on_validation()

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        """Return the sum of the members' losses, each on its own random batch.

        The members are the networks of an ensemble, and `progress` is the fraction of the training
        that is done. Early on, the data are judged once: they are noisy if much of the linear
        step's error remains.

        A member's loss is the logarithm of its squared errors over single steps. For noisy data,
        the loss of free runs is added, and those grow geometrically to their full length.
        """
        members = self.members
        is_time_to_judge = 0 <= progress - JUDGED_AT < 1 / EPOCHS
        if is_time_to_judge and members.regime == UNDECIDED:
            members.regime.fill_(NOISY if self._needs_free_runs() else CLEAN)

        batch_pairs = members.size.batch_pairs
        if members.regime == CLEAN:
            batch_pairs *= CLEAN_BATCH_FACTOR
        starts = _draw_pairs(self.training_pairs, batch_pairs, rng)
        errors, _ = self.pairs.run_errors(members, starts[..., None])
        # The errors are (members, pairs, 1, coordinates). `EXACT` keeps the logarithm finite.
        losses = ((errors / members.error_scale).square().sum((1, 2, 3)) + EXACT**2).log()

        if members.regime == NOISY:
            length = round(self.longest_run ** min(progress / FULL_LENGTH_AT, 1))
            chains = _chains(self.training_successors, starts[:, : members.size.batch_runs], length)
            losses = losses + RUN_WEIGHT * self._run_losses(chains)
        return [losses.sum()]

    def on_validation(self) -> list[Tensor]:
        """Keep the weights of each member that has improved, and return the best losses' sum."""
        members = self.members
        losses = self._run_losses(self.validation_chains)
        has_improved = (losses < members.best_losses)[:, None, None]
        for best, current in zip(members.best_weights, members.weights, strict=True):
            best.copy_(torch.where(has_improved, current, best))
        members.best_losses.copy_(members.best_losses.fmin(losses))
        return [members.best_losses.sum()]

    @torch.no_grad()
    def _needs_free_runs(self) -> bool:
        """Return whether much of the linear step's error remains, and the data hold runs."""
        remaining_fraction = (self._one_step_losses() - self.linear_losses).mean().exp()
        return bool(remaining_fraction > NOISY_ERROR) and self.longest_run > 1

    def _one_step_losses(self) -> Tensor:
        return self._run_losses(self.validation_chains[..., :1])

    def _run_losses(self, chains: np.ndarray) -> Tensor:
        """Return, for each member, the logarithm of the mean of its runs' RMS errors.

        The root comes before the mean, so that one run that strays does not outweigh the rest.
        """
        errors, lengths = self.pairs.run_errors(self.members, chains)
        return (errors.square().sum((2, 3)) / lengths + EXACT**2).sqrt().mean(1).log()


def _validation_chains(validation: Validation, seed: int) -> np.ndarray:
    """Return random runs (members, runs, steps) that stay within each member's own fold."""
    folds = validation.folds
    successors = validation.data.order.later(1)
    successors = np.where(folds[successors] == folds, successors, -1)
    own_pairs = [np.flatnonzero(folds == fold) for fold in validation.left_out]
    starts = _draw_pairs(own_pairs, VALIDATION_RUNS, np.random.default_rng(seed))
    for_every_member = np.broadcast_to(successors, (len(own_pairs), len(successors)))
    chains = _chains(for_every_member, starts, LONGEST_RUN)
    surviving = (chains >= 0).mean(axis=(0, 1))
    return chains[..., : np.count_nonzero(surviving >= LEAST_SURVIVING)]


def _draw_pairs(pools: list[np.ndarray], count: int, rng: np.random.Generator) -> np.ndarray:
    """Return (members, count) random pairs, each member's from its own pool."""
    return np.array([pool[rng.integers(len(pool), size=count)] for pool in pools])


def _chains(successors: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """Return each start and the pairs that follow it, as (members, runs, length), and then −1.

    `successors` is (members, pairs), and `starts` is (members, runs).
    """
    member = np.arange(len(starts))[:, None]
    rows = [starts]
    for _ in range(length - 1):
        rows.append(np.where(rows[-1] >= 0, successors[member, rows[-1]], -1))
    return np.stack(rows, axis=2)
