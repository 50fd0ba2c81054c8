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
"""The units in a hidden layer, unless the user gives a width or the dictionary is large."""
WIDTH_PER_FUNCTION = 1.25
"""A large dictionary gets this many units for each function, so that they can be independent."""
FIRST_GAIN = 3.0
"""The first layer's initial weights, as a multiple of PyTorch's default. With that default, the
outputs start nearly dependent."""
LATER_GAIN = 1.8
"""The same multiple for the later layers."""
NEGLIGIBLE_VARIANCE = 1e-10
"""A direction of the state with less than this fraction of the largest variance is rounding."""


class SharedModule(nn.Module):
    """The map x ↦ (1, the whitened state, network(the standardised state)).

    Stores keep the buffers and the `layers` under these names.

    Args:
        scaling: The arrays from `measure_scaling`.
        generator: The source of the first weights.
        size: The number of functions in all. It and the rest are the fields of `SharedNetwork`.
    """

    centre: Tensor
    spread: Tensor
    whiten: Tensor
    angles: Tensor
    layers: nn.ParameterList

    def __init__(
        self,
        scaling: dict[str, np.ndarray],
        generator: torch.Generator,
        size: int | None,
        periodic: Sequence[int],
        width: int | None,
        hidden_layers: int,
    ) -> None:
        """Set up one network whose outputs, with the constant and the state, make `size` functions.

        `scaling` holds the arrays that standardise and whiten the state, and `periodic` lists the
        coordinates that are angles. `generator` draws the first weights.
        """
        super().__init__()
        for name in ("centre", "spread", "whiten"):
            self.register_buffer(name, torch.tensor(scaling[name]))
        self.register_buffer("angles", torch.tensor(periodic, dtype=torch.long), persistent=False)

        inputs, state_functions = self.whiten.shape
        fixed_functions = 1 + state_functions
        if size is None or size <= fixed_functions:
            raise InputError(
                f"A SharedNetwork of size {size} has no room to learn: the constant and "
                f"the state take {fixed_functions} functions. Raise the size, or leave it out."
            )
        learned_functions = size - fixed_functions
        width = width or max(WIDTH, int(WIDTH_PER_FUNCTION * size))
        if width < learned_functions:
            raise InputError(
                f"A network of width {width} cannot give {learned_functions} independent "
                "functions. Raise the width, or leave it out."
            )
        # `hidden_layers` counts the width × width matrices, so there is one more layer of units.
        widths = [inputs, *[width] * (hidden_layers + 1), learned_functions]
        self.layers = nn.ParameterList(_initial_layers(widths, generator))

    def forward(self, states: Tensor) -> Tensor:
        """Return the functions' values (M, size) at states (M, d), in the weights' precision."""
        angles = states[:, self.angles]
        embedded = torch.cat([states.index_copy(1, self.angles, angles.cos()), angles.sin()], 1)
        # Scale in double precision: an offset of 1e9 would leave nothing of a float32 state.
        standard = (embedded - self.centre) / self.spread
        dtype = self.layers[0].dtype
        learned = Perceptron(self.layers, _gelu, convolve=True)(standard.to(dtype))
        whitened = (standard @ self.whiten).to(dtype)
        return torch.cat([learned.new_ones(len(states), 1), whitened, learned], 1)


def measure_scaling(periodic: Sequence[int], states: np.ndarray) -> dict[str, np.ndarray]:
    """Return the arrays by which the module scales these states, with angles as cosine and sine.

    They are each input's mean `centre` and standard deviation `spread`, and the matrix `whiten`
    from the standardised inputs to their principal components, each of unit variance.
    """
    if periodic and max(periodic) >= states.shape[1]:
        raise InputError(
            f"periodic names coordinate {max(periodic)}, but the state's coordinates are "
            f"0 to {states.shape[1] - 1}."
        )
    angles = {f"in coordinate {index}": states[:, index] for index in periodic}
    for caution in in_degrees(angles):
        warnings.warn(caution, stacklevel=2)

    embedded = embed(states, dict.fromkeys(periodic, 2 * np.pi))
    scaler = state_scaler(embedded)
    standard = scaler(embedded)
    variances, directions = np.linalg.eigh(standard.T @ standard / len(standard))
    largest_first = np.flatnonzero(variances > NEGLIGIBLE_VARIANCE * variances[-1])[::-1]
    whiten = directions[:, largest_first] / np.sqrt(variances[largest_first])
    return {"centre": scaler.centre, "spread": scaler.spread, "whiten": whiten}


def _initial_layers(widths: list[int], generator: torch.Generator) -> list[Tensor]:
    """Return the matrices of a `Perceptron`, uniform within ±gain / √inputs."""
    layers = []
    for depth, (fan_in, fan_out) in enumerate(pairwise(widths)):
        gain = FIRST_GAIN if depth == 0 else LATER_GAIN
        uniform = 2 * torch.rand(fan_in + 1, fan_out, generator=generator) - 1
        layers.append(uniform * gain / fan_in**0.5)
    return layers


def _gelu(values: Tensor) -> Tensor:
    """Return GELU. In double precision, torch's own takes six times as long as this formula."""
    if values.dtype == torch.float32:
        return nn.functional.gelu(values)
    return values * (0.5 + 0.5 * torch.erf(values * 0.5**0.5))
