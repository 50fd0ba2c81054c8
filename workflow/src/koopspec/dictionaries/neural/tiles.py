"""Evaluate ReLU networks of few inputs exactly, with a fraction of the arithmetic.

On a small tile of state space most units are on throughout, or off throughout. With s = 1 for a
unit that is on at the tile's centre, and 0 otherwise,

    ReLU(u) = s·u + ReLU((1 − 2s)·u).

The first terms collapse into one affine map for each network and tile. The second, the unit's
kink, vanishes unless u changes sign in the tile. Interval bounds find the few units where it can,
and only those are evaluated point by point. Gradients follow by autograd.

Axes: n networks, T tiles, P points in a tile, h units, and d + 1 coefficients of an affine map.
"""

import math
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag

GROUP_VALUES = 2**19
"""Networks are taken in groups of about this many outputs, to stay within the cache."""
TILES_PER_ROOT = 1.1
"""M points get about this × √M tiles. More leave fewer kinks in each, but each costs a set-up."""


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
    """Return the states (M, d) in tiles, each with the local coordinates of its bounding box.

    A tile is one of T equally large groups of nearby states, and its local coordinates ξ lie in
    [−1, 1]^d. The result holds the `frames` that turn an affine map of x into one of ξ on each
    tile, each point's ξ with a 1 appended, and the `places` of the original states among the tiled
    ones.
    """
    coordinates = np.ascontiguousarray(states.numpy().T)
    dimension, point_count = coordinates.shape
    members = _partition(coordinates)  # The rows of the states in each tile, (T, points).
    tile_count = len(members)

    tiled = coordinates.take(members, axis=1)
    low, high = tiled.min(axis=2), tiled.max(axis=2)
    centre = (high + low) / 2
    radius = (high - low) / 2
    local = (tiled - centre[..., None]) / np.where(radius > 0, radius, 1)[..., None]

    # With x = centre + radius·ξ, w·x + b has the slopes radius·w and the constant w·centre + b.
    frames = np.zeros((dimension + 1, tile_count, dimension + 1))
    frames[range(dimension), :, range(dimension)] = radius
    frames[-1] = np.vstack([centre, np.ones(tile_count)]).T
    places = np.empty(point_count, int)
    places[members.ravel()] = np.arange(members.size)
    return Tiles(
        torch.from_numpy(frames).flatten(0, 1).to(dtype),
        torch.from_numpy(np.vstack([local, np.ones_like(local[:1])])).to(dtype),
        torch.from_numpy(places),
    )


def _partition(coordinates: np.ndarray) -> np.ndarray:
    """Return the numbers (T, P) of the points in each tile, given their coordinates (d, M).

    As in a k-d tree, each tile is halved along its widest axis, again and again. A few points
    repeat, so that all tiles are equally full.
    """
    point_count = coordinates.shape[1]
    tile_count = 2 ** round(np.log2(TILES_PER_ROOT * np.sqrt(point_count)))
    points_per_tile = math.ceil(point_count / tile_count)
    members = (np.arange(tile_count * points_per_tile) % point_count)[None]
    while len(members) < tile_count:
        tiled = coordinates.take(members, axis=1)
        widest_axes = np.ptp(tiled, axis=2).argmax(axis=0)
        positions = tiled[widest_axes, np.arange(len(members))]
        halves = np.argpartition(positions, members.shape[1] // 2, axis=1)
        members = np.take_along_axis(members, halves, 1).reshape(2 * len(members), -1)
    return members


def evaluate(states: Tensor, weights: list[Tensor], biases: list[Tensor]) -> Tensor:
    """Return the values (M, N) of networks d → h → h → 1, at CPU states that need no gradient."""
    tiles = tile(states, weights[0].dtype)
    first = torch.cat([weights[0], biases[0]], 2).mT
    parameters = (first, weights[1], biases[1], weights[2], biases[2])
    group_size = max(1, GROUP_VALUES // len(states))
    groups = zip(*(parameter.split(group_size) for parameter in parameters), strict=True)
    outputs = [_evaluate_group(tiles, *group) for group in groups]
    return torch.cat(outputs).index_select(1, tiles.places).T


def _evaluate_group(
    tiles: Tiles, first: Tensor, middle: Tensor, bias: Tensor, last: Tensor, offset: Tensor
) -> Tensor:
    """Return the values (n, T·P) of last·ReLU(middle·ReLU([x, 1]·first) + bias) + offset.

    There are n networks with h units in a layer, and T tiles of P nearby points, each tile with
    local coordinates ξ in [−1, 1]^d. With s = 1 for a unit that is on at a tile's centre, and else
    0, ReLU(u) = s·u + ReLU((1 − 2s)·u). The first terms combine into one affine map for each tile.
    The second term, the unit's kink, is 0 unless u changes sign in the tile. Only the units where
    it may do so are evaluated point by point, and the result is exact.

    The affine maps below have shape (n, d + 1, T, h). Along their second axis come the slopes in ξ
    and then the value at the tile's centre, so a map strays from that value by at most the sum of
    the slopes' moduli.
    """
    terms, tile_count, _ = tiles.points.shape
    networks, width, _ = middle.shape
    shape = (networks, terms, tile_count, width)
    is_constant_term = (torch.arange(terms, device="cpu") == terms - 1).view(terms, 1, 1)

    # Each unit's input as an affine map on each tile, kinks aside, and the units that may switch.
    first_maps = (tiles.frames @ first).view(shape)
    with torch.no_grad():
        slopes, at_centre = first_maps[:, :-1], first_maps[:, -1]
        first_on = at_centre.sign().relu_()
        kink_heights = (slopes.abs().sum(1) - at_centre.abs()).relu_()
    second_maps = ((first_maps * first_on[:, None]).flatten(1, 2) @ middle.mT).view(shape)
    second_maps = second_maps + is_constant_term * bias.mT[:, None]
    with torch.no_grad():
        slopes, at_centre = second_maps[:, :-1], second_maps[:, -1]
        second_on = at_centre.sign().relu_()
        # First-layer kinks can switch a unit that is off by raising it, or one on by lowering it.
        most_raised = kink_heights @ middle.mT.relu()
        most_lowered = kink_heights @ (-middle.mT).relu()
        push = torch.lerp(most_raised, most_lowered, second_on)
        may_switch = slopes.abs().sum(1) + push > at_centre.abs()
    first_units = _SwitchingUnits(kink_heights > 0, first_on)
    second_units = _SwitchingUnits(may_switch, second_on)

    # The kinks of those units, point by point.
    first_kinks = first_units.signed_inputs(first_maps, tiles).relu_()
    from_first_kinks = _coupled_kinks(first_units, second_units, first_kinks, middle)
    second_kinks = second_units.signed_inputs(second_maps, tiles).add_(from_first_kinks).relu_()

    # The output is one affine map for each network and tile, plus the weighted kinks.
    gains = second_on * last
    output_maps = (second_maps * gains[:, None]).sum(3) + is_constant_term.view(terms, 1) * offset
    affine_part = output_maps.permute(2, 0, 1).contiguous() @ tiles.points.transpose(0, 1)
    first_weights = _take(gains @ middle, first_units.flat)
    kink_part = first_units.sum_by_cell(first_kinks, first_weights)
    second_weights = _take(last, second_units.network * width + second_units.unit)
    kink_part.add_(second_units.sum_by_cell(second_kinks, second_weights))
    return (kink_part.view(networks, tile_count, -1) + affine_part.transpose(0, 1)).flatten(1)


class _SwitchingUnits:
    """The units of one layer that may switch, listed by cell: a cell is one network on one tile.

    Attributes:
        flat: Each listed unit's index in an array (n, T, h) that is flattened.
        cell, network, unit: Its cell, its network, and its number within the layer.
        sign: Its 1 − 2s.
        counts, starts: For each cell, how many units are listed, and where they begin.
    """

    def __init__(self, may_switch: Tensor, is_on: Tensor) -> None:
        networks, tile_count, width = may_switch.shape
        self.flat = np.flatnonzero(may_switch.numpy())
        self.cell = self.flat // width
        self.network = self.cell // tile_count
        self.unit = self.flat - self.cell * width
        self.sign = 1 - 2 * is_on.numpy().take(self.flat)
        self.counts = np.bincount(self.cell, minlength=networks * tile_count)
        self.starts = np.cumsum(self.counts) - self.counts

    def signed_inputs(self, maps: Tensor, tiles: Tiles) -> Tensor:
        """Return (1 − 2s) times each listed unit's affine map, at the P points of its tile."""
        _, terms, tile_count, width = maps.shape
        own_tile = self.cell - self.network * tile_count
        # For each term and unit: its row among the points (d + 1)·T, and its entry in `maps`.
        rows = np.add.outer(tile_count * np.arange(terms), own_tile)
        entries = (self.network * (terms * tile_count) + rows) * width + self.unit
        coefficients = _take(maps, entries.T.ravel()) * torch.from_numpy(self.sign.repeat(terms))
        starts = np.arange(0, rows.size, terms)
        return _sums(tiles.points.flatten(0, 1), rows.T.ravel(), starts, coefficients)

    def sum_by_cell(self, kinks: Tensor, weights: Tensor) -> Tensor:
        """Return the weighted sum of each cell's kinks, (n·T, P)."""
        return _sums(kinks, np.arange(len(kinks)), self.starts, weights)


def _coupled_kinks(
    first: _SwitchingUnits, second: _SwitchingUnits, first_kinks: Tensor, middle: Tensor
) -> Tensor:
    """Return what the first layer's kinks add to each listed second unit's input, times its sign.

    A unit reads the kinks of its own cell. `sources` lists those for one unit after another.
    """
    width = middle.shape[1]
    counts = first.counts[second.cell]
    starts = np.cumsum(counts) - counts
    sources = np.repeat(first.starts[second.cell] - starts, counts) + np.arange(counts.sum())
    weight_rows = (second.network * width + second.unit) * width
    entries = np.repeat(weight_rows, counts) + first.unit[sources]
    couplings = _take(middle, entries) * torch.from_numpy(np.repeat(second.sign, counts))
    return _sums(first_kinks, sources, starts, couplings)


def _take(values: Tensor, entries: np.ndarray) -> Tensor:
    return values.reshape(-1).index_select(0, torch.from_numpy(entries))


def _sums(table: Tensor, rows: np.ndarray, starts: np.ndarray, weights: Tensor) -> Tensor:
    """Return weighted sums of the table's `rows`, one for each run that begins at `starts`."""
    indices = torch.from_numpy(rows)
    offsets = torch.from_numpy(starts)
    return embedding_bag(indices, table, offsets, mode="sum", per_sample_weights=weights)
