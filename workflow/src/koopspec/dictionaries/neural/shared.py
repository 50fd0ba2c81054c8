"""The torch module behind `SharedNetwork`."""

import warnings
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.perceptron import Perceptron
from koopspec.errors import InputError
from koopspec.snapshots.angles import embed, in_degrees
from koopspec.snapshots.scaling import state_scaler

WIDTH = 128
FIRST_GAIN, LATER_GAIN = 3.0, 1.8
"""Initial weights, as multiples of PyTorch's default, whose outputs start nearly dependent."""


class SharedModule(nn.Module):
    """x ↦ (1, the whitened state, network(the standardised state)).

    Each layer is one matrix, whose last row is the bias.
    """

    centre: Tensor
    spread: Tensor
    whiten: Tensor
    angles: Tensor

    def __init__(
        self,
        scaling: dict[str, np.ndarray],
        generator: torch.Generator,
        size: int | None,
        periodic: Sequence[int],
        width: int | None,
        hidden_layers: int,
    ) -> None:
        super().__init__()
        for name in ("centre", "spread", "whiten"):
            self.register_buffer(name, torch.tensor(scaling[name]))
        angles = torch.tensor(periodic, dtype=torch.long)
        self.register_buffer("angles", angles, persistent=False)
        inputs, rank = self.whiten.shape
        if size is None or size < rank + 2:
            raise InputError(
                f"A SharedNetwork of size {size} has no room to learn: the constant and "
                f"the state take {rank + 1} functions. Raise the size, or leave it out."
            )
        learned = size - 1 - rank
        width = width or max(WIDTH, 5 * size // 4)
        if width < learned:
            raise InputError(
                f"A network of width {width} cannot give {learned} independent functions. Raise "
                "the width, or leave it out."
            )
        hidden = [width] * (hidden_layers + 1)
        gains = [FIRST_GAIN, *[LATER_GAIN] * len(hidden)]
        self.layers = nn.ParameterList(
            (2 * torch.rand(fan_in + 1, fan_out, generator=generator) - 1) * gain / fan_in**0.5
            for gain, (fan_in, fan_out) in zip(
                gains, pairwise([inputs, *hidden, learned]), strict=True
            )
        )

    def forward(self, states: Tensor) -> Tensor:
        # Scale in double precision: an offset of 1e9 would leave nothing of a float32 state.
        angles = states[:, self.angles]
        embedded = torch.cat([states.index_copy(1, self.angles, angles.cos()), angles.sin()], 1)
        standard = (embedded - self.centre) / self.spread
        dtype = self.layers[0].dtype
        learned = Perceptron(self.layers, _gelu, convolve=True)(standard.to(dtype))
        linear = (standard @ self.whiten).to(dtype)
        return torch.cat([learned.new_ones(len(states), 1), linear, learned], 1)


def _gelu(values: Tensor) -> Tensor:
    """Torch's own takes six times as long as this formula in double precision."""
    if values.dtype == torch.float32:
        return nn.functional.gelu(values)
    return values * (0.5 + 0.5 * torch.erf(values * 0.5**0.5))


def measure_scaling(periodic: Sequence[int], states: np.ndarray) -> dict[str, np.ndarray]:
    """The mean and spread of each input, and the map to the state's independent directions."""
    if periodic and max(periodic) >= states.shape[1]:
        raise InputError(
            f"periodic names coordinate {max(periodic)}, but the state's coordinates are "
            f"0 to {states.shape[1] - 1}."
        )
    for caution in in_degrees({f"in coordinate {j}": states[:, j] for j in periodic}):
        warnings.warn(caution, stacklevel=2)
    embedded = embed(states, dict.fromkeys(periodic, 2 * np.pi))
    standard = (scaler := state_scaler(embedded))(embedded)
    variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
    keep = np.flatnonzero(variances > 1e-10 * variances[-1])[::-1]
    whiten = directions[:, keep] / np.sqrt(variances[keep])
    return {"centre": scaler.centre, "spread": scaler.spread, "whiten": whiten}
