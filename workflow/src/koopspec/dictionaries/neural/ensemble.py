"""The torch module behind `Ensemble`: N independent networks, one batched product a layer."""

from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural import tiles

CACHE_FLOATS = 2**19
"""Activations of one layer that a CPU works on at a time."""
TILED_POINTS = {False: 4000, True: 6000}
"""The fewest points for which tiles are faster, without and with a gradient."""


class EnsembleModule(nn.Module):
    """Weights have shape (N, outputs, inputs), and biases (N, outputs, 1)."""

    def __init__(
        self,
        size: int,
        hidden: list[int],
        kaiming: bool,
        dimension: int,
        generator: torch.Generator,
    ) -> None:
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
        # Tiles pay only where points lie densely: many of them, in a plane or on a line.
        dense = states.shape[1] <= 2 and len(states) >= TILED_POINTS[torch.is_grad_enabled()]
        if dense and len(self.weights) == 3 and states.is_cpu and not states.requires_grad:
            return tiles.evaluate(states, list(self.weights), list(self.biases))
        return self.batched(states)

    def batched(self, states: Tensor) -> Tensor:
        size, width, _ = self.weights[0].shape
        # All first layers read the same input, so with a row of ones they are one plain product.
        inputs = torch.cat([states, torch.ones_like(states[:, :1])], 1).to(self.weights[0].dtype)
        first = torch.cat([self.weights[0], self.biases[0]], 2).flatten(0, 1)
        *hidden, last = list(zip(self.weights, self.biases, strict=True))[1:]
        rows = max(64, CACHE_FLOATS // (size * width)) if states.is_cpu else 2**14
        outputs = []
        for chunk in inputs.split(rows):
            if len(hidden) == 1 and not states.requires_grad:
                outputs.append(_OneHiddenLayer.apply(chunk.T, first, *hidden[0], last[0]))
                continue
            values = (first @ chunk.T).relu_().view(size, width, -1)
            for weight, bias in hidden:
                values = torch.baddbmm(bias, weight, values).relu_()
            outputs.append((last[0] @ values)[:, 0])
        return (torch.cat(outputs, 1) + last[1][:, 0]).T


class _OneHiddenLayer(torch.autograd.Function):
    """The paper's depth, with a gradient that uses each network's having a single output."""

    @staticmethod
    def forward(
        ctx: Any, inputs: Tensor, first: Tensor, middle: Tensor, bias: Tensor, last: Tensor
    ) -> Tensor:
        one = (first @ inputs).relu_().view(*middle.shape[:2], -1)
        two = torch.baddbmm(bias, middle, one).relu_()
        ctx.save_for_backward(inputs, middle, bias, last, one, two)
        return (last @ two)[:, 0]

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        inputs, middle, bias, last, one, two = ctx.saved_tensors
        where_on = torch.ops.aten.threshold_backward
        # The output weights factor out of the second layer's gradient, and ReLU(u) = u·[u > 0]
        # gives their own gradient from the same two sums.
        gated = where_on(gradients[0].contiguous()[:, None].expand_as(two), two, 0)
        outer, total = gated @ one.mT, gated.sum(2, keepdim=True)
        back = where_on((middle * last.mT).mT @ gated, one, 0)
        for_last = (middle * outer).sum(2, keepdim=True) + bias * total
        for_first = (inputs.contiguous() @ back.flatten(0, 1).T).T
        return None, for_first, outer * last.mT, total * last.mT, for_last.mT
