"""The small network behind each principal eigenfunction, and the losses that train it."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.perceptron import Perceptron
from koopspec.principal.lags import Lags
from koopspec.principal.results import RIDGE, Layers
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

WIDTH, DEPTH, BATCH = 64, 3, 512
EPOCHS = 10
FLOOR = 1e-12
"""A squared residual below this is the rounding of single precision."""

Loss = Callable[..., Tensor]
"""Of a network on a random batch. `put` moves an array to the device."""


class EigenfunctionModule(nn.Module):
    def __init__(self, inputs: int, outputs: int, seed: int) -> None:
        super().__init__()
        rng = np.random.default_rng([seed, 0, 6])
        self.layers = nn.ParameterList(
            torch.from_numpy(rng.uniform(-1, 1, (rows + 1, columns)) / rows**0.5).float()
            for rows, columns in pairwise([inputs, *[WIDTH] * DEPTH, outputs])
        )
        self.detuning = nn.Parameter(torch.zeros(1, device="cpu"))

    def forward(self, values: Tensor) -> Tensor:
        return Perceptron(self.layers, nn.functional.gelu)(values)


class _Task:
    """The falling learning rate ends the training, and held-out data then judge its result."""

    measures = ("loss",)

    def __init__(self, loss: Loss, module: nn.Module, device: torch.device) -> None:
        self.loss = partial(loss, module, put=lambda array: torch.from_numpy(array).to(device))

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        return [self.loss(rng)]

    def on_validation(self) -> list[Tensor]:
        rng = np.random.default_rng(0)
        return [torch.stack([self.loss(rng) for _ in range(8)]).mean()]


@torch.inference_mode(False)
def trained(
    loss: Loss, arrays: list[np.ndarray], outputs: int, steps: int, seed: int, run: RunOptions
) -> tuple[Layers, float]:
    """The layers and the detuning. `arrays` are what the loss reads, with the features first."""
    module = EigenfunctionModule(arrays[0].shape[1], outputs, seed)
    training = Training(max_epochs=EPOCHS, steps_per_epoch=-(-steps // EPOCHS), patience=EPOCHS)
    train(module, partial(_Task, loss), arrays, training, seed, run)
    return [each.detach().cpu().double().numpy() for each in module.layers], module.detuning.item()


def residual_loss(lags: Lags, exponent: complex, longest: int, most: float) -> Loss:
    """log(Σ|φ(xₜ₊ₖ) − λᵏφ(xₜ)|² / Σ|φ(xₜ₊ₖ)|²).

    The sine of the network's detuning corrects λ by up to `most` radians over the longest lag.
    """

    def loss(module: Any, rng: np.random.Generator, put: Any) -> Tensor:
        features, steps = map(put, lags.sample(BATCH, longest, rng))
        values = torch.view_as_complex(module(features))
        before, after = (values if exponent.imag else values.real).chunk(2)
        factors = torch.exp(steps * exponent.real)
        if exponent.imag:
            turns = (steps.double() * exponent.imag % (2 * np.pi)).float()
            factors = torch.polar(factors, turns + steps / longest * most * module.detuning.sin())
        defect = (after - factors * before).abs().square().mean()
        return torch.log(defect / after.abs().square().mean() + FLOOR)

    return loss


def slowness_loss(lags: Lags, longest: int) -> Loss:
    """The mean squared change of orthonormal outputs, which the slowest eigenfunctions minimise."""

    def loss(module: nn.Module, rng: np.random.Generator, put: Any) -> Tensor:
        values = module(put(lags.sample(2 * BATCH, longest, rng)[0])).double()
        before, after = values.chunk(2)
        gram, change = torch.cov(values.T), (after - before).T @ (after - before) / len(after)
        # With the ridge, an output that repeats others scores as noise.
        ridge = torch.diag(RIDGE * gram.diagonal())
        return torch.linalg.solve(gram + ridge, change + 2 * ridge).trace()

    return loss


def regression_loss(features: np.ndarray, values: np.ndarray) -> Loss:
    features, values = features.astype(np.float32), values.astype(np.float32)

    def loss(module: nn.Module, rng: np.random.Generator, put: Any) -> Tensor:
        rows = rng.integers(len(values), size=BATCH)
        return nn.functional.mse_loss(module(put(features[rows])), put(values[rows]))

    return loss


def classifier_loss(features: np.ndarray, labels: np.ndarray) -> Loss:
    def loss(module: nn.Module, rng: np.random.Generator, put: Any) -> Tensor:
        rows = rng.integers(len(labels), size=BATCH)
        return nn.functional.cross_entropy(module(put(features[rows])), put(labels[rows]))

    return loss
