"""The torch module behind `Ensemble`: N independent networks, one batched product a layer."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural import tiles

CACHE_FLOATS = 2**19
"""Activations of one layer that a CPU works on at a time."""
FEWEST_CPU_ROWS = 64
"""With fewer states at a time, the calls cost more than the cache saves."""
GPU_ROWS = 2**14
"""The states that a GPU works on at a time, which bounds its memory."""
TILED_POINTS = 4000
"""The fewest points for which tiles are faster."""
TILED_POINTS_WITH_GRADIENT = 6000
"""The same, where a gradient is needed too."""
TILED_DIMENSIONS = 2
"""Tiles pay only where points lie densely: in a plane, or on a line."""
TILED_LAYERS = 3
"""Tiles are written for the paper's networks, d → h → h → 1."""


class EnsembleModule(nn.Module):
    """N ReLU networks with one output each.

    A layer's weights have shape (N, outputs, inputs), and its biases (N, outputs, 1).
    """

    def __init__(
        self,
        size: int,
        hidden: list[int],
        kaiming: bool,
        dimension: int,
        generator: torch.Generator,
    ) -> None:
        """Draw the weights of `size` networks, with layers of the widths in `hidden`."""
        super().__init__()

        def draw(outputs: int, inputs: int, fan_in: int) -> Tensor:
            shape = (size, outputs, inputs)
            if kaiming:
                return torch.randn(shape, generator=generator) * (2 / fan_in) ** 0.5
            return (2 * torch.rand(shape, generator=generator) - 1) / fan_in**0.5

        shapes = list(pairwise([dimension, *hidden, 1]))
        self.weights = nn.ParameterList(draw(out, fan_in, fan_in) for fan_in, out in shapes)
        self.biases = nn.ParameterList(draw(out, 1, fan_in) for fan_in, out in shapes)

    def forward(self, states: Tensor) -> Tensor:
        """Return the values (M, N) at the states (M, d), by whichever method is faster."""
        fewest = TILED_POINTS_WITH_GRADIENT if torch.is_grad_enabled() else TILED_POINTS
        is_dense = states.shape[1] <= TILED_DIMENSIONS and len(states) >= fewest
        can_tile = len(self.weights) == TILED_LAYERS and states.is_cpu and not states.requires_grad
        if is_dense and can_tile:
            return tiles.evaluate(states, list(self.weights), list(self.biases))
        return self.batched(states)

    def batched(self, states: Tensor) -> Tensor:
        """Return the values (M, N), with one batched product for each layer and chunk of states."""
        size, width, _ = self.weights[0].shape
        # All first layers read the same input, so with a row of ones they are one plain product.
        inputs = torch.cat([states, torch.ones_like(states[:, :1])], 1).to(self.weights[0].dtype)
        first = torch.cat([self.weights[0], self.biases[0]], 2).flatten(0, 1)
        _, *hidden, (last_weight, last_bias) = zip(self.weights, self.biases, strict=True)
        cpu_rows = max(FEWEST_CPU_ROWS, CACHE_FLOATS // (size * width))
        outputs = []
        for chunk in inputs.split(cpu_rows if states.is_cpu else GPU_ROWS):
            if len(hidden) == 1 and not states.requires_grad:
                outputs.append(_OneHiddenLayer.apply(chunk.T, first, *hidden[0], last_weight))
                continue
            activations = (first @ chunk.T).relu_().view(size, width, -1)
            for weight, bias in hidden:
                activations = torch.baddbmm(bias, weight, activations).relu_()
            outputs.append((last_weight @ activations)[:, 0])
        return (torch.cat(outputs, 1) + last_bias[:, 0]).T


class _OneHiddenLayer(torch.autograd.Function):
    """The paper's depth, with a gradient that uses each network's having a single output.

    Each network is last · ReLU(middle · ReLU(first · inputs) + bias), without its last bias.
    """

    @staticmethod
    def forward(
        ctx: Any, inputs: Tensor, first: Tensor, middle: Tensor, bias: Tensor, last: Tensor
    ) -> Tensor:
        """Return the outputs (N, M) for the inputs (d + 1, M), whose last row is ones."""
        first_units = (first @ inputs).relu_().view(*middle.shape[:2], -1)
        second_units = torch.baddbmm(bias, middle, first_units).relu_()
        ctx.save_for_backward(inputs, middle, bias, last, first_units, second_units)
        return (last @ second_units)[:, 0]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        """Return the gradient for each argument of `forward`, except for the inputs."""
        inputs, middle, bias, last, first_units, second_units = ctx.saved_tensors
        where_active = torch.ops.aten.threshold_backward  # The gradient where a unit is above 0.
        # The output weights factor out of the second layer's gradient, and ReLU(u) = u·[u > 0]
        # gives their own gradient from the same two sums.
        output_gradient = gradients[0].contiguous()[:, None].expand_as(second_units)
        gated = where_active(output_gradient, second_units, 0)
        weight_sums = gated @ first_units.mT
        bias_sums = gated.sum(2, keepdim=True)
        at_first_units = where_active((middle * last.mT).mT @ gated, first_units, 0)
        for_last = (middle * weight_sums).sum(2, keepdim=True) + bias * bias_sums
        for_first = (inputs.contiguous() @ at_first_units.flatten(0, 1).T).T
        return None, for_first, weight_sums * last.mT, bias_sums * last.mT, for_last.mT
