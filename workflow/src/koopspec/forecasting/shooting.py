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

from koopspec.forecasting.members import SMALL, Members, StandardPairs
from koopspec.forecasting.runs import ByStepModel, Trials
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

LONGEST_WINDOW = 20
LOST = 0.5
"""The error, in standard deviations, at which a free run has lost its path. Windows end before."""
MOST_WINDOWS = 800
SINGLE_STEPS = 0.25
FULL_LENGTH = 0.6
"""The shares of the training that use single steps, and by which the runs fill their windows."""
WHITE = 0.2
"""The largest correlation between successive residuals that still counts as sensor noise."""


@torch.inference_mode(False)
def shoot(
    validation: Validation,
    biased: StepModel,
    scale: np.ndarray,
    training: Training,
    seed: int,
    run: RunOptions,
) -> StepModel | None:
    """The step with the noise that it found, unless its residuals are not white noise."""
    data, regression = validation.data, validation.regression
    windows = _windows(validation, _window_length(validation, biased))
    if windows.shape[2] < 2:
        return None
    errors = regression.changes - biased.changes(regression.features)
    members = Members(regression, scale, SMALL, len(windows), seed)
    module = ShiftedStarts(members, windows.shape[1], errors.std(axis=0))
    train(module, partial(Shooting, validation, windows), data.arrays, training, seed, run)
    with torch.no_grad():
        task = Shooting(validation, windows, module.cpu(), torch.device("cpu"))
        residuals = task.residuals(windows.shape[2]).double().numpy()
    is_measured = np.insert(windows >= 0, 0, windows[..., 0] >= 0, axis=2)
    # Each window spends one of its states on its start.
    noise = np.sqrt((residuals**2).sum(axis=(0, 1, 2)) / np.sum(windows >= 0))
    whitened = residuals / (noise + 1e-300)
    products = (whitened[:, :, 1:] * whitened[:, :, :-1])[is_measured[:, :, 1:]]
    if not products.mean() < WHITE:
        return None
    step = members.double().step_model(regression.linear(), list(members.weights))
    return replace(step, noise=noise)


class ShiftedStarts(nn.Module):
    """The members, and the unknown way from each window's first measurement to its true state."""

    unit: Tensor

    def __init__(self, members: Members, windows: int, unit: np.ndarray) -> None:
        super().__init__()
        self.members = members
        # As a batch of columns, each start is preconditioned on its own.
        self.shifts = nn.Parameter(
            torch.zeros(len(members.least), windows, len(unit), 1, device="cpu")
        )
        self.register_buffer("unit", torch.from_numpy(unit).float())


class Shooting:
    """The likelihood of all windows, with a noise of unknown size in each coordinate."""

    measures = ("loss",)

    def __init__(
        self, validation: Validation, windows: np.ndarray, module: Any, device: torch.device
    ) -> None:
        self.pairs = StandardPairs(validation, device)
        self.windows = windows
        self.module = module

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        members, (count, _, longest) = self.module.members, self.windows.shape
        if progress < SINGLE_STEPS:
            pairs = self.windows.reshape(count, -1, 1)
            batch = pairs[:, rng.integers(pairs.shape[1], size=1024)]
            return [_log_variances(self.pairs.errors(members, batch)[0])]
        growth = min((progress - SINGLE_STEPS) / (FULL_LENGTH - SINGLE_STEPS), 1)
        return [_log_variances(self.residuals(round(2 * (longest / 2) ** growth)))]

    def on_validation(self) -> list[Tensor]:
        return [_log_variances(self.residuals(self.windows.shape[2]))]

    def residuals(self, steps: int) -> Tensor:
        """At each window's start and at its first `steps` steps, as (E, R, steps + 1, d)."""
        shifts = self.module.shifts[..., 0] * self.module.unit
        errors, _ = self.pairs.errors(self.module.members, self.windows[..., :steps], shifts)
        return torch.cat([shifts[:, :, None], errors], 2)


def _log_variances(residuals: Tensor) -> Tensor:
    return (residuals.square().mean((1, 2)) + 1e-14).log().sum()


def _window_length(validation: Validation, step: StepModel) -> int:
    """The steps for which free runs follow their paths. Chaos leaves them few."""
    trials = Trials.of(validation.data, validation.periods, 200, LONGEST_WINDOW)
    errors = trials.errors(trials.run(ByStepModel(validation.layout, step)), validation.scaler)
    return max(int(np.cumprod(errors < LOST).sum()), 1)


def _windows(validation: Validation, length: int) -> np.ndarray:
    """(members, windows, length) pairs, and −1 for none. Each member leaves out its own fold."""
    order, folds = validation.data.order, validation.folds
    starts = np.flatnonzero(order.position % length == 0)
    chains = order.chains(starts, length)
    most = MOST_WINDOWS * LONGEST_WINDOW // length
    own = []
    for fold in validation.left_out:
        is_kept = np.cumprod((chains >= 0) & (folds[chains] != fold), axis=1) > 0
        kept = np.where(is_kept, chains, -1)[is_kept[:, 0]]
        own.append(kept[:: 1 + len(kept) // most])
    count = max(map(len, own))
    return np.array([np.pad(w, ((0, count - len(w)), (0, 0)), constant_values=-1) for w in own])
