"""The members of a step model as one torch module, and the pairs that they train on.

Axes: E members, R runs, and the steps of a run.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.perceptron import Perceptron
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.step_model import StepModel
from koopspec.forecasting.validation import Validation
from koopspec.snapshots.angles import wrap


class Size(NamedTuple):
    width: int
    depth: int
    pairs: int
    runs: int
    """The single steps and the free runs of a member's batch."""


LARGE, SMALL = Size(64, 3, 512, 32), Size(24, 2, 128, 16)
"""Of one network, and of each of several."""
FARTHEST = 1e4
"""Standard deviations at which a run that strays in training is held, to keep its error finite."""


class Members(nn.Module):
    """Each member's weights, and in `kept` those with which its own fold was forecast best."""

    linear: Tensor
    whitening: Tensor
    scale: Tensor
    least: Tensor
    noisy: Tensor

    def __init__(
        self, regression: LeastSquares, scale: np.ndarray, size: Size, count: int, seed: int
    ) -> None:
        super().__init__()
        rng = np.random.default_rng([seed, 0, 4])
        self.size = size
        widths = [regression.features.shape[1] - 1, *[self.size.width] * self.size.depth]
        hidden = [
            rng.uniform(-1, 1, (count, a + 1, b)) * (0.75 / a) ** 0.5 for a, b in pairwise(widths)
        ]
        skip = np.zeros((count, regression.whitening.shape[1], len(scale)))
        last = np.zeros((count, widths[-1], len(scale)))
        weights = [torch.from_numpy(matrix).float() for matrix in (skip, *hidden, last)]
        self.weights = nn.ParameterList(weights)
        self.kept = nn.ParameterList(matrix.clone() for matrix in weights).requires_grad_(False)
        buffers = {"linear": regression.linear().matrices[0], "whitening": regression.whitening}
        buffers |= {"scale": scale, "least": np.full(count, np.inf), "noisy": np.zeros(1)}
        for name, values in buffers.items():
            self.register_buffer(name, torch.from_numpy(values).float())

    def matrices(self, weights: Sequence[Tensor]) -> list[Tensor]:
        """Those of a `StepModel`."""
        skip, *hidden, last = weights
        return [self.linear + self.whitening @ skip * self.scale, *hidden, last * self.scale]

    def step_model(self, linear: StepModel, weights: Sequence[Tensor]) -> StepModel:
        """The step with these weights, whose linear part regains its double precision."""
        matrices = self.matrices(weights)
        matrices[0] = matrices[0] - self.linear + torch.from_numpy(linear.matrices[0])
        return replace(linear, matrices=[matrix.detach().numpy() for matrix in matrices])


class StandardPairs:
    """The pairs on a device, in standard deviations, along which the members run freely."""

    def __init__(self, validation: Validation, device: torch.device) -> None:
        data, step = validation.data, validation.regression.blank
        standard = (np.hstack([data.x, data.inputs]) - step.centre) / step.spread
        standard = wrap(standard, dict.fromkeys(step.angles, 2 * np.pi))
        states, inputs = np.hsplit(standard, [step.measured])
        given = np.column_stack([inputs, np.ones(len(data))])
        self.states = torch.from_numpy(states).float().to(device)
        self.given = torch.from_numpy(given).float().to(device)
        self.changes = torch.from_numpy(validation.regression.changes).float().to(device)
        self.angles = torch.from_numpy(step.angles).to(device)

    def errors(
        self, members: Members, chains: np.ndarray, shifts: Tensor | float = 0.0
    ) -> tuple[Tensor, Tensor]:
        """Those of free runs along (E, R, steps) pairs, ending in −1 if cut short; and the lengths.

        Each run starts from its first measured state plus its shift.
        """
        rows, angles = torch.from_numpy(chains).to(self.states.device), self.angles
        linear, *hidden, last = members.matrices(list(members.weights))
        # z·(1 + tanh z) is SiLU(2z).
        network = Perceptron(
            [2 * layer for layer in hidden], nn.functional.silu, inputs_end_in_one=True
        )
        fresh = linear.shape[2]
        states = self.states[rows[..., 0]]
        truth = states[:, :, None, :fresh] + self.changes[rows].cumsum(2)
        states = states + shifts
        newest = states[..., :fresh]
        path = []
        for given in self.given[rows].unbind(2):
            parts = [states, given]
            if len(angles):
                turned = states[..., angles]
                parts = [states.index_copy(2, angles, turned.cos()), turned.sin(), given]
            features = torch.cat(parts, 2)
            values = nn.functional.silu(network(features))
            newest = newest.baddbmm(features, linear).baddbmm(values, last)
            newest = newest.clamp(-FARTHEST, FARTHEST)
            path.append(newest)
            older = states[..., :-fresh]
            states = torch.cat([newest, older], 2) if older.shape[2] else newest
        return (torch.stack(path, 2) - truth) * (rows >= 0)[..., None], (rows >= 0).sum(2)
