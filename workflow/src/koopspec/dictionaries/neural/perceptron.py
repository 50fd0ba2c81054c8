"""The multilayer perceptron of the shared dictionary, the step model and the eigenfunctions."""

from collections.abc import Callable, Iterable

import torch
from torch import Tensor, nn

CONVOLVED_ROWS = 1024
"""The fewest rows for which a convolution is worth its set-up."""
CONVOLVED_WIDTH = 48
"""The shortest side of a layer's matrix for which it is."""
IMAGES = 16
"""The rows are cut into this many images. On one thread, torch gives oneDNN no fewer."""


class Perceptron:
    """A chain of affine layers, with an activation after all but the last.

    It owns no parameters. A module keeps its matrices under the names that its stores use, and
    makes a `Perceptron` of them for each pass, or for all the steps of a free run.

    Args:
        layers: A matrix (inputs + 1, outputs) for each layer, whose last row is the bias. With a
            leading axis of members, each member maps its own rows.
        activation: The elementwise function between the layers.
        inputs_end_in_one: Whether the inputs have a last column of ones, by which the first layer
            adds its bias.
        convolve: Whether large products on a CPU go as 1×1 convolutions, which are faster and
            round differently.
    """

    def __init__(
        self,
        layers: Iterable[Tensor],
        activation: Callable[[Tensor], Tensor],
        *,
        inputs_end_in_one: bool = False,
        convolve: bool = False,
    ) -> None:
        self.activation = activation
        self.convolve = convolve
        # Slicing once, and not at each call, keeps the graph of a long free run small.
        self.layers: list[tuple[Tensor, Tensor | None]] = []
        for depth, matrix in enumerate(layers):
            if depth == 0 and inputs_end_in_one:
                self.layers.append((matrix, None))
            else:
                self.layers.append(_weights_and_bias(matrix))

    def __call__(self, values: Tensor) -> Tensor:
        """Return the outputs ([members,] rows, outputs) for inputs ([members,] rows, inputs)."""
        *hidden, last = self.layers
        for weights, bias in hidden:
            values = self.activation(self._affine(values, weights, bias))
        return self._affine(values, *last)

    def _affine(self, values: Tensor, weights: Tensor, bias: Tensor | None) -> Tensor:
        """Return values · weights + bias."""
        has_members = weights.ndim == 3
        if bias is None:
            return values.bmm(weights) if has_members else values.mm(weights)
        if has_members:
            return torch.baddbmm(bias, values, weights)
        if self.convolve and _is_faster_as_convolution(values, weights):
            return _affine_by_convolution(values, weights, bias)
        return torch.addmm(bias, values, weights)


def _weights_and_bias(matrix: Tensor) -> tuple[Tensor, Tensor]:
    """Return all rows but the last, and the last in a shape that broadcasts over the outputs."""
    if matrix.ndim == 3:
        return matrix[:, :-1], matrix[:, -1:]
    return matrix[:-1], matrix[-1]


def _is_faster_as_convolution(values: Tensor, weights: Tensor) -> bool:
    """Return whether the product is large, and of a kind that torch hands to oneDNN."""
    rows = len(values)
    inputs, outputs = weights.shape
    is_large = rows >= CONVOLVED_ROWS and min(inputs + 1, outputs) >= CONVOLVED_WIDTH
    return is_large and rows % IMAGES == 0 and values.is_cpu and values.dtype == torch.float32


def _affine_by_convolution(values: Tensor, weights: Tensor, bias: Tensor) -> Tensor:
    """Return values · weights + bias, as a 1×1 convolution in which each row is a pixel.

    Torch hands that to oneDNN, which uses AVX-512 on AMD's processors too. Torch's plain product
    takes twice as long there.
    """
    rows, inputs = values.shape
    images = values.view(IMAGES, 1, -1, inputs).permute(0, 3, 1, 2)
    kernels = weights.T.reshape(-1, inputs, 1, 1)
    return nn.functional.conv2d(images, kernels, bias).permute(0, 2, 3, 1).reshape(rows, -1)
