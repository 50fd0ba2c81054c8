"""Multiple shooting: a step that sensor noise does not bias.

Regression on a noisy state shrinks every slope, so its step contracts too fast. Here the paths are
cut into windows whose first states are unknowns, and the step is fitted together with them, so
that its free runs pass through the measurements. What is left over is the noise.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.forecasting.members import SMALL, Members, StandardisedPairs
from koopspec.forecasting.runs import StepModelRunner, Trials
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

SHORTEST_WINDOW = 2
"""A window of one step cannot tell the noise of its start from that of its end."""
LONGEST_WINDOW = 20
"""The most steps in a window, since the steps of a run cannot be taken in parallel."""
LOST = 0.5
"""The error, in standard deviations, at which a free run has lost its path. Windows end before."""
TRIAL_RUNS = 200
"""The free runs on which that is measured."""
MOST_PAIRS = 16_000
"""The pairs in all of a member's windows, each of which is run at every step of training."""
SINGLE_STEPS_UNTIL = 0.25
"""The fraction of the training that uses single steps, which bring the network near the truth."""
SINGLE_STEP_BATCH = 1024
"""The pairs in a batch of single steps."""
FULL_LENGTH_AT = 0.6
"""The fraction of the training by which the runs have grown to fill their windows."""
WHITE_CORRELATION = 0.2
"""The correlation between successive residuals below which they count as sensor noise."""
LEAST_VARIANCE = 1e-14
"""The square of single precision's rounding, which keeps the loss finite."""


@torch.inference_mode(False)
def fit_by_shooting(
    validation: Validation,
    biased: StepModel,
    error_scale: np.ndarray,
    training: Training,
    seed: int,
    run: RunOptions,
) -> StepModel | None:
    """Return a step model trained by multiple shooting, with the sensor noise that it found.

    The paths are cut into windows, whose true first states are unknown shifts of the measured ones.
    The step and the shifts are fitted together, so that its runs pass through the measurements.

    `biased` is the step from plain regression. It only sets the windows' length and the unit of
    their starts' shifts. The result is None if its runs are lost too soon to make windows, or if
    the residuals are not white noise.
    """
    regression = validation.regression
    # These are rows of pairs, for each network of the ensemble, and −1 after a window's end.
    windows = _windows(validation, _window_length(validation, biased))
    member_count, window_count, length = windows.shape
    if length < SHORTEST_WINDOW:
        return None

    biased_errors = regression.changes - biased.changes(regression.features)
    members = Members(regression, error_scale, SMALL, member_count, seed)
    module = ShootingModule(members, member_count, window_count, biased_errors.std(axis=0))
    tasks = partial(ShootingTask, validation, windows)
    train(module, tasks, validation.data.arrays, training, seed, run)

    with torch.no_grad():
        task = ShootingTask(validation, windows, module.cpu(), torch.device("cpu"))
        residuals = task.residuals(length).double().numpy()
    # The residuals are (members, windows, steps + 1, d), and each coordinate has its own noise.
    # A window of k steps has k + 1 residuals, and spends one degree of freedom on its start.
    noise = np.sqrt((residuals**2).sum(axis=(0, 1, 2)) / np.sum(windows >= 0))
    if not _is_white(residuals / (noise + 1e-300), windows):
        return None
    step = members.double().step_model(regression.linear(), list(members.weights))
    return replace(step, noise=noise)


class ShootingModule(nn.Module):
    """The members, and the unknown shift from each window's first measurement to its true state."""

    shift_unit: Tensor
    """The size of a typical shift in each coordinate, by which `shifts` are multiplied."""

    def __init__(
        self, members: Members, member_count: int, window_count: int, shift_unit: np.ndarray
    ) -> None:
        super().__init__()
        self.members = members
        # As a batch of columns, each start is preconditioned on its own.
        shape = (member_count, window_count, len(shift_unit), 1)
        self.shifts = nn.Parameter(torch.zeros(shape, device="cpu"))
        self.register_buffer("shift_unit", torch.from_numpy(shift_unit).float())


class ShootingTask:
    """Maximise the likelihood of all windows, with a noise of unknown size in each coordinate."""

    measures = ("loss",)

    def __init__(
        self, validation: Validation, windows: np.ndarray, module: Any, device: torch.device
    ) -> None:
        self.pairs = StandardisedPairs(validation, device)
        self.windows = windows
        self.module = module

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        """Return the loss: at first on random single steps, and then on all the windows.

        The runs in the windows grow geometrically, from the shortest to the full length.
        """
        member_count, _, full_length = self.windows.shape
        if progress < SINGLE_STEPS_UNTIL:
            single_steps = self.windows.reshape(member_count, -1, 1)
            batch = single_steps[:, rng.integers(single_steps.shape[1], size=SINGLE_STEP_BATCH)]
            errors, _ = self.pairs.run_errors(self.module.members, batch)
            return [_gaussian_loss(errors)]
        growth = min((progress - SINGLE_STEPS_UNTIL) / (FULL_LENGTH_AT - SINGLE_STEPS_UNTIL), 1)
        length = round(SHORTEST_WINDOW * (full_length / SHORTEST_WINDOW) ** growth)
        return [_gaussian_loss(self.residuals(length))]

    def on_validation(self) -> list[Tensor]:
        """Return the loss on the whole windows. Held-out ones would have no fitted starts."""
        return [_gaussian_loss(self.residuals(self.windows.shape[2]))]

    def residuals(self, steps: int) -> Tensor:
        """Return the runs less the measurements, at each window's start and first `steps` steps.

        The shape is (members, windows, steps + 1, d).
        """
        shifts = self.module.shifts[..., 0] * self.module.shift_unit
        errors, _ = self.pairs.run_errors(self.module.members, self.windows[..., :steps], shifts)
        return torch.cat([shifts[:, :, None], errors], 2)


def _gaussian_loss(residuals: Tensor) -> Tensor:
    """Return the sum, over members and coordinates, of the logarithm of the residuals' variance.

    Up to constants, that is the negative log-likelihood of Gaussian noise of unknown variances.
    """
    return (residuals.square().mean((1, 2)) + LEAST_VARIANCE).log().sum()


def _is_white(standard_residuals: np.ndarray, windows: np.ndarray) -> bool:
    """Return whether residuals of unit variance have little correlation from step to step."""
    products = standard_residuals[:, :, 1:] * standard_residuals[:, :, :-1]
    return bool(products[windows >= 0].mean() < WHITE_CORRELATION)


def _window_length(validation: Validation, step: StepModel) -> int:
    """Return the steps for which free runs follow their paths, and at least 1. Chaos leaves few."""
    trials = Trials.of(validation.data, validation.periods, TRIAL_RUNS, LONGEST_WINDOW)
    errors = trials.errors(trials.run(StepModelRunner(validation.layout, step)), validation.scaler)
    steps_on_path = np.count_nonzero(np.logical_and.accumulate(errors < LOST))
    return max(int(steps_on_path), 1)


def _windows(validation: Validation, length: int) -> np.ndarray:
    """Return the successive pairs of each window, as (members, windows, length).

    A window ends early where its path does, or where it enters the member's own fold. It is then
    filled with −1, and so are the rows of a member that has fewer windows than another.
    """
    order = validation.data.order
    steps_from_start = order.position // order.lag
    chains = order.chains(np.flatnonzero(steps_from_start % length == 0), length)
    most_windows = MOST_PAIRS // length
    by_member = []
    for fold in validation.left_out:
        is_usable = (chains >= 0) & (validation.folds[chains] != fold)
        is_kept = np.logical_and.accumulate(is_usable, axis=1)
        windows = np.where(is_kept, chains, -1)[is_kept[:, 0]]
        by_member.append(windows[:: 1 + len(windows) // most_windows])

    padded = np.full((len(by_member), max(map(len, by_member)), length), -1)
    for member, windows in enumerate(by_member):
        padded[member, : len(windows)] = windows
    return padded
