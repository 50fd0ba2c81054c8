"""A step model's members as one torch module, and their free runs along the training pairs."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.perceptron import Perceptron
from koopspec.environment.random_streams import Use, stream_for
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.snapshots.angles import wrap


class MemberSize(NamedTuple):
    """The size of one member's network, and of its batches."""

    width: int
    hidden_layers: int
    batch_pairs: int
    batch_runs: int


LARGE = MemberSize(width=64, hidden_layers=3, batch_pairs=512, batch_runs=32)
"""For a step model with one member, as many pairs give."""
SMALL = MemberSize(width=24, hidden_layers=2, batch_pairs=128, batch_runs=16)
"""For each of several members, and for multiple shooting."""
INITIAL_VARIANCE = 0.25
"""The variance of a hidden layer's first weights, times its number of inputs."""
FARTHEST = 1e4
"""Standard deviations at which a run that strays in training is held, to keep its error finite."""


class Members(nn.Module):
    """The trainable form of a `StepModel`, whose members all start as the best linear step.

    Each member learns a correction to that step: a linear one, on whitened features, and a
    network's. Both are in units of the linear step's error, so one learning rate suits all data.
    Every weight has a leading axis of members.
    """

    weights: nn.ParameterList
    """The linear correction, the hidden layers and the output layer."""
    best_weights: nn.ParameterList
    """For each member, the weights with which its own fold was forecast best."""
    best_losses: Tensor
    """Each member's loss with those weights."""
    linear: Tensor
    whitening: Tensor
    error_scale: Tensor
    """The linear step's RMS error in each fresh coordinate, in standard deviations."""
    regime: Tensor
    """What the training has found of the data's noise. As a buffer, it survives a checkpoint."""

    def __init__(
        self,
        regression: LeastSquares,
        error_scale: np.ndarray,
        size: MemberSize,
        count: int,
        seed: int,
    ) -> None:
        """Make `count` networks, the members, which each start as the regression's linear step.

        Each will learn a linear correction and a network's output, which both start at 0. They are
        in units of `error_scale`, the linear step's RMS error in each forecast coordinate.
        """
        super().__init__()
        self.size = size
        rng = stream_for(Use.STEP_NETWORK, seed)
        outputs = len(error_scale)
        # The last feature is the constant, whose weights are the first layer's bias.
        widths = [regression.feature_count - 1] + [size.width] * size.hidden_layers
        hidden = []
        for fan_in, fan_out in pairwise(widths):
            # A uniform distribution on ±b has the variance b²/3.
            bound = (3 * INITIAL_VARIANCE / fan_in) ** 0.5
            hidden.append(rng.uniform(-1, 1, (count, fan_in + 1, fan_out)) * bound)
        correction = np.zeros((count, regression.whitening.shape[1], outputs))
        output = np.zeros((count, size.width, outputs))
        weights = [_single_precision(matrix) for matrix in (correction, *hidden, output)]

        self.weights = nn.ParameterList(weights)
        self.best_weights = nn.ParameterList(matrix.clone() for matrix in weights)
        self.best_weights.requires_grad_(False)
        self.register_buffer("best_losses", _single_precision(np.full(count, np.inf)))
        self.register_buffer("linear", _single_precision(regression.linear().matrices[0]))
        self.register_buffer("whitening", _single_precision(regression.whitening))
        self.register_buffer("error_scale", _single_precision(error_scale))
        # Training records here whether the data are noisy or clean. It starts undecided, at 0.
        self.register_buffer("regime", _single_precision(np.zeros(1)))

    def matrices(self, weights: Sequence[Tensor]) -> list[Tensor]:
        """Return what `StepModel.matrices` would be with these weights."""
        correction, *hidden, output = weights
        linear = self.linear + self.whitening @ correction * self.error_scale
        return [linear, *hidden, output * self.error_scale]

    def step_model(self, linear: StepModel, weights: Sequence[Tensor]) -> StepModel:
        """Return the step model with these weights, from a module in double precision on the CPU.

        `linear` is the step that the members started from. It replaces the module's own copy,
        which was rounded to single precision.
        """
        matrices = self.matrices(weights)
        matrices[0] = matrices[0] - self.linear + torch.from_numpy(linear.matrices[0])
        return replace(linear, matrices=[matrix.detach().numpy() for matrix in matrices])


class StandardisedPairs:
    """The training pairs on a device, in standard deviations, along which the members run."""

    def __init__(self, validation: Validation, device: torch.device) -> None:
        data = validation.data
        template = validation.regression.template
        standard = (np.hstack([data.x, data.inputs]) - template.centre) / template.spread
        standard = wrap(standard, dict.fromkeys(template.angles, 2 * np.pi))
        samples, inputs = np.hsplit(standard, [template.measured])
        inputs_and_one = np.column_stack([inputs, np.ones(len(data))])
        self.samples = _single_precision(samples).to(device)
        self.inputs_and_one = _single_precision(inputs_and_one).to(device)
        self.changes = _single_precision(validation.regression.changes).to(device)
        self.angles = torch.from_numpy(template.angles).to(device)

    def run_errors(
        self, members: Members, chains: np.ndarray, shifts: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """Return the errors of the members' free runs, and the number of steps in each run.

        The members are the networks of an ensemble. In a free run, each forecast becomes the next
        state. Only the state's leading, fresh coordinates are forecast, and the rest are delayed
        copies.

        Args:
            members: The module whose current weights take the steps.
            chains: The successive pairs of each run, as (members, runs, steps), and −1 after a run
                that is cut short.
            shifts: What is added to each run's first measured state.

        Returns:
            The errors (members, runs, steps, fresh coordinates), which are 0 after a run's end, and
            the lengths (members, runs).
        """
        rows = torch.from_numpy(chains).to(self.samples.device)
        linear, *hidden, output = members.matrices(list(members.weights))
        # The step model's activation z·(1 + tanh z) is SiLU(2z).
        silu = nn.functional.silu
        network = Perceptron([2 * layer for layer in hidden], silu, inputs_end_in_one=True)
        fresh = linear.shape[2]
        keeps_samples = self.samples.shape[1] > fresh

        states = self.samples[rows[..., 0]]
        # Summing the changes lets a true angle run on past ±π, as a forecast one does.
        truth = states[:, :, None, :fresh] + self.changes[rows].cumsum(2)
        states = states + shifts
        newest = states[..., :fresh]
        path = []
        for inputs_and_one in self.inputs_and_one[rows].unbind(2):
            features = self._features(states, inputs_and_one)
            units = silu(network(features))
            # This is newest + features·linear + units·output, in two fused products.
            newest = newest.baddbmm(features, linear).baddbmm(units, output)
            newest = newest.clamp(-FARTHEST, FARTHEST)
            path.append(newest)
            states = torch.cat([newest, states[..., :-fresh]], 2) if keeps_samples else newest
        is_measured = rows >= 0
        return (torch.stack(path, 2) - truth) * is_measured[..., None], is_measured.sum(2)

    def _features(self, states: Tensor, inputs_and_one: Tensor) -> Tensor:
        """Return what `StepModel.features` does, for standardised states (members, runs, ·)."""
        if not len(self.angles):
            return torch.cat([states, inputs_and_one], 2)
        angles = states[..., self.angles]
        with_cosines = states.index_copy(2, self.angles, angles.cos())
        return torch.cat([with_cosines, angles.sin(), inputs_and_one], 2)


def _single_precision(values: np.ndarray) -> Tensor:
    return torch.from_numpy(values).float()
