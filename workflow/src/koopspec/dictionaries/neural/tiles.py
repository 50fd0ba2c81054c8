"""Evaluate ReLU networks of few inputs exactly, with a fraction of the arithmetic.

On a small tile of state space most units are on throughout, or off throughout. With s = 1 for a
unit that is on at the tile's centre, and 0 otherwise,

    ReLU(u) = s·u + ReLU((1 − 2s)·u).

The first terms collapse into one affine map for each network and tile. The second, the unit's
kink, vanishes unless u changes sign in the tile. Interval bounds find the few units where it can,
and only those are evaluated point by point. Gradients follow by autograd.

Axes: n networks, T tiles, P points in a tile, h units, and d + 1 coefficients of an affine map.
"""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

GROUP_VALUES = 2**19
"""Networks are taken in groups of about this many outputs, to stay within the cache."""


@dataclass(frozen=True)
class Tiles:
    """Points in T equal tiles, each with local coordinates ξ in [−1, 1]^d."""

    frames: Tensor
    """((d + 1)·T, d + 1): turns an affine map of x into one of ξ."""
    points: Tensor
    """(d + 1, T, P): ξ, and a row of ones."""
    places: Tensor
    """Where each of the original points lies among the T·P."""


def tile(states: Tensor, dtype: torch.dtype) -> Tiles:
    """Halve the points along their widest axis, again and again. A few repeat, to fill tiles."""
    x = np.ascontiguousarray(states.numpy().T)
    dimension, count = x.shape
    # More tiles leave fewer kinks in each, but each costs a fixed set-up.
    tiles = 2 ** round(np.log2(1.1 * np.sqrt(count)))
    order = (np.arange(tiles * -(-count // tiles)) % count)[None]
    while len(order) < tiles:
        values = x.take(order, axis=1)
        keys = values[np.ptp(values, axis=2).argmax(axis=0), np.arange(len(order))]
        halves = np.argpartition(keys, order.shape[1] // 2, axis=1)
        order = np.take_along_axis(order, halves, 1).reshape(2 * len(order), -1)
    values = x.take(order, axis=1)
    low, high = values.min(axis=2), values.max(axis=2)
    centre, radius = (high + low) / 2, (high - low) / 2
    local = (values - centre[..., None]) / np.where(radius > 0, radius, 1)[..., None]
    frames = np.zeros((dimension + 1, tiles, dimension + 1))
    frames[range(dimension), :, range(dimension)] = radius
    frames[-1] = np.vstack([centre, np.ones(tiles)]).T
    places = np.empty(count, int)
    places[order.ravel()] = np.arange(order.size)
    return Tiles(
        torch.from_numpy(frames).flatten(0, 1).to(dtype),
        torch.from_numpy(np.vstack([local, np.ones_like(local[:1])])).to(dtype),
        torch.from_numpy(places),
    )


def evaluate(states: Tensor, weights: list[Tensor], biases: list[Tensor]) -> Tensor:
    """Values (M, N) of networks d → h → h → 1, for CPU states that need no gradient."""
    tiles = tile(states, weights[0].dtype)
    first = torch.cat([weights[0], biases[0]], 2).mT
    group = max(1, GROUP_VALUES // len(states))
    layers = (part.split(group) for part in (first, weights[1], biases[1], weights[2], biases[2]))
    outputs = [_evaluate_group(tiles, *parts) for parts in zip(*layers, strict=True)]
    return torch.cat(outputs).index_select(1, tiles.places).T


def _evaluate_group(
    tiles: Tiles, first: Tensor, middle: Tensor, bias: Tensor, last: Tensor, offset: Tensor
) -> Tensor:
    terms, count, _ = tiles.points.shape
    networks, width, _ = middle.shape
    shape = (networks, terms, count, width)
    constant = (torch.arange(terms, device="cpu") == terms - 1).view(terms, 1, 1)

    # Each unit's input as an affine map on each tile, kinks aside.
    affine1 = (tiles.frames @ first).view(shape)
    with torch.no_grad():
        on1 = affine1[:, -1].sign().relu_()
        reach = (affine1[:, :-1].abs().sum(1) - affine1[:, -1].abs()).relu_()  # A kink's height.
    affine2 = ((affine1 * on1[:, None]).flatten(1, 2) @ middle.mT).view(shape)
    affine2 = affine2 + constant * bias.mT[:, None]
    with torch.no_grad():
        on2 = affine2[:, -1].sign().relu_()
        drift = torch.lerp(reach @ middle.mT.relu(), reach @ (-middle.mT).relu(), on2)
        crossing = affine2[:, :-1].abs().sum(1) + drift > affine2[:, -1].abs()
    one, two = _Kinks(reach > 0, on1), _Kinks(crossing, on2)

    kinks1 = one.affine(affine1, tiles).relu_()
    # A second-layer kink reads the first-layer kinks of its own network and tile.
    counts = one.counts[two.cell]
    starts = np.cumsum(counts) - counts
    source = np.repeat(one.starts[two.cell] - starts, counts) + np.arange(counts.sum())
    entries = np.repeat((two.network * width + two.unit) * width, counts) + one.unit[source]
    couplings = _take(middle, entries) * torch.from_numpy(np.repeat(two.sign, counts))
    kinks2 = two.affine(affine2, tiles).add_(_sums(kinks1, source, starts, couplings)).relu_()

    gains = on2 * last
    linear = (affine2 * gains[:, None]).sum(3) + constant.view(terms, 1) * offset
    values = linear.permute(2, 0, 1).contiguous() @ tiles.points.transpose(0, 1)
    kinked = one.total(kinks1, _take(gains @ middle, one.flat))
    kinked.add_(two.total(kinks2, _take(last, two.network * width + two.unit)))
    return (kinked.view(networks, count, -1) + values.transpose(0, 1)).flatten(1)


class _Kinks:
    """The units that may switch, listed by cell: a cell is one network on one tile."""

    def __init__(self, switching: Tensor, on: Tensor) -> None:
        networks, tiles, width = switching.shape
        self.flat = np.flatnonzero(switching.numpy())
        self.cell = self.flat // width
        self.unit, self.network = self.flat - self.cell * width, self.cell // tiles
        self.counts = np.bincount(self.cell, minlength=networks * tiles)
        self.starts = np.cumsum(self.counts) - self.counts
        self.sign = 1 - 2 * on.numpy().take(self.flat)

    def affine(self, coefficients: Tensor, tiles: Tiles) -> Tensor:
        """(1 − 2s) times each listed unit's affine map, at the points of its tile."""
        _, terms, count, width = coefficients.shape
        rows = np.add.outer(count * np.arange(terms), self.cell - self.network * count)
        entries = (self.network * (terms * count) + rows) * width + self.unit
        signed = _take(coefficients, entries.T.ravel()) * torch.from_numpy(self.sign.repeat(terms))
        starts = np.arange(0, rows.size, terms)
        return _sums(tiles.points.flatten(0, 1), rows.T.ravel(), starts, signed)

    def total(self, kinks: Tensor, weights: Tensor) -> Tensor:
        """The weighted sum of each cell's kinks."""
        return _sums(kinks, np.arange(len(kinks)), self.starts, weights)


def _take(values: Tensor, entries: np.ndarray) -> Tensor:
    return values.reshape(-1).index_select(0, torch.from_numpy(entries))


def _sums(table: Tensor, rows: np.ndarray, starts: np.ndarray, weights: Tensor) -> Tensor:
    """A sparse product: weighted sums of the table's `rows`, one for each run from `starts`."""
    indices, offsets = torch.from_numpy(rows), torch.from_numpy(starts)
    return embedding_bag(indices, table, offsets, mode="sum", per_sample_weights=weights)
