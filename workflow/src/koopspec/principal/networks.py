"""The small network behind each principal eigenfunction, and the losses that train it."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.perceptron import Perceptron
from koopspec.environment.random_streams import Use, stream_for
from koopspec.principal.lags import LaggedPairs
from koopspec.principal.results import RIDGE, Layers
from koopspec.training.networks import train
from koopspec.training.settings import RunOptions, Training

WIDTH = 64
"""The units in a hidden layer. One smooth function needs fewer than a dictionary."""
HIDDEN_LAYERS = 3
"""The layers of units."""
BATCH = 512
"""The pairs, or the labelled states, in one step of training."""
EPOCHS = 10
"""How often the loss is measured on the same batches, to keep the best weights."""
VALIDATION_BATCHES = 8
"""The batches that are averaged for that."""
LEAST_SQUARED_RESIDUAL = 1e-12
"""A squared residual below this is the rounding of single precision."""


class EigenfunctionModule(nn.Module):
    """A GELU network, and one more parameter by which a loss may correct its frequency."""

    def __init__(self, inputs: int, outputs: int, seed: int) -> None:
        super().__init__()
        rng = stream_for(Use.EIGENFUNCTION_NETWORK, seed)
        self.layers = nn.ParameterList()
        for fan_in, fan_out in pairwise([inputs, *[WIDTH] * HIDDEN_LAYERS, outputs]):
            matrix = rng.uniform(-1, 1, (fan_in + 1, fan_out)) / fan_in**0.5
            self.layers.append(torch.from_numpy(matrix).float())
        self.detuning = nn.Parameter(torch.zeros(1, device="cpu"))

    def forward(self, features: Tensor) -> Tensor:
        return Perceptron(self.layers, nn.functional.gelu)(features)

    def tensor(self, array: np.ndarray) -> Tensor:
        """Return the array on the module's device."""
        return torch.from_numpy(array).to(self.detuning.device)


Loss = Callable[[EigenfunctionModule, np.random.Generator], Tensor]
"""Gives a network's loss on a batch that it draws with the generator."""


class _LossTask:
    """The training task of one loss.

    It validates on fixed batches of the training data. The falling learning rate ends the
    training, and held-out data then judge its result.
    """

    measures = ("loss",)

    def __init__(self, loss: Loss, module: Any, device: torch.device) -> None:
        self.loss = loss
        self.module = module

    def on_batch(self, rng: np.random.Generator, progress: float) -> list[Tensor]:
        return [self.loss(self.module, rng)]

    def on_validation(self) -> list[Tensor]:
        rng = np.random.default_rng(0)
        losses = [self.loss(self.module, rng) for _ in range(VALIDATION_BATCHES)]
        return [torch.stack(losses).mean()]


@torch.inference_mode(False)
def trained(
    loss: Loss, arrays: list[np.ndarray], outputs: int, steps: int, seed: int, run: RunOptions
) -> tuple[Layers, float]:
    """Return the layers and the detuning of a new network, after about `steps` steps on the loss.

    `arrays` are the data that the loss reads, by which a checkpoint is recognised. The first holds
    the features, and so gives the number of inputs.
    """
    module = EigenfunctionModule(arrays[0].shape[1], outputs, seed)
    steps_per_epoch = math.ceil(steps / EPOCHS)
    training = Training(max_epochs=EPOCHS, steps_per_epoch=steps_per_epoch, patience=EPOCHS)
    train(module, partial(_LossTask, loss), arrays, training, seed, run)
    layers = [layer.detach().cpu().double().numpy() for layer in module.layers]
    return layers, module.detuning.item()


def residual_loss(
    lags: LaggedPairs, exponent: complex, longest: int, most_correction: float
) -> Loss:
    """Return the loss log(Σ|φ(xₜ₊ₖ) − λᵏφ(xₜ)|² / Σ|φ(xₜ₊ₖ)|²), over random lags k ≤ `longest`.

    `exponent` is log λ. The network's two outputs are the real and the imaginary part of φ, and for
    a real λ only the first is used. For a complex λ, a trained number, the detuning, corrects
    its angle by `most_correction`·sin(detuning) radians over the longest lag.
    """

    def loss(module: EigenfunctionModule, rng: np.random.Generator) -> Tensor:
        # The features are those of all the earlier states, and then those of all the later ones.
        features, steps = map(module.tensor, lags.sample(BATCH, longest, rng))
        values = torch.view_as_complex(module(features))
        before, after = (values if exponent.imag else values.real).chunk(2)
        powers = torch.exp(steps * exponent.real)
        if exponent.imag:
            # Over many turns, single precision would lose the angle.
            angles = (steps.double() * exponent.imag % (2 * np.pi)).float()
            corrections = steps / longest * most_correction * module.detuning.sin()
            powers = torch.polar(powers, angles + corrections)
        squared_defect = (after - powers * before).abs().square().mean()
        return torch.log(squared_defect / after.abs().square().mean() + LEAST_SQUARED_RESIDUAL)

    return loss


def slowness_loss(lags: LaggedPairs, longest: int) -> Loss:
    """Return the loss that the slowest eigenfunctions minimise, over random lags up to `longest`.

    It is trace(C⁻¹D), where C is the outputs' covariance and D the second moment of their changes.
    That is the sum of the mean squared changes of the outputs once they are made orthonormal.
    """

    def loss(module: EigenfunctionModule, rng: np.random.Generator) -> Tensor:
        features, _ = lags.sample(2 * BATCH, longest, rng)
        values = module(module.tensor(features)).double()
        before, after = values.chunk(2)
        covariance = torch.cov(values.T)
        change_moments = (after - before).T @ (after - before) / len(after)
        # With the ridge, an output that repeats others scores 2, as white noise does.
        ridge = torch.diag(RIDGE * covariance.diagonal())
        return torch.linalg.solve(covariance + ridge, change_moments + 2 * ridge).trace()

    return loss


def regression_loss(features: np.ndarray, values: np.ndarray) -> Loss:
    """Return the loss of least squares, from features (M, inputs) to values (M, outputs)."""
    features = features.astype(np.float32)
    values = values.astype(np.float32)

    def loss(module: EigenfunctionModule, rng: np.random.Generator) -> Tensor:
        rows = rng.integers(len(values), size=BATCH)
        outputs = module(module.tensor(features[rows]))
        return nn.functional.mse_loss(outputs, module.tensor(values[rows]))

    return loss


def classifier_loss(features: np.ndarray, labels: np.ndarray) -> Loss:
    """Return the cross-entropy loss, from float32 features (M, inputs) to labels (M,) from 0."""

    def loss(module: EigenfunctionModule, rng: np.random.Generator) -> Tensor:
        rows = rng.integers(len(labels), size=BATCH)
        logits = module(module.tensor(features[rows]))
        return nn.functional.cross_entropy(logits, module.tensor(labels[rows]))

    return loss
