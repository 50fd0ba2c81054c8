"""The part of a plane that the data cover, outside which a learned function means nothing."""

from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import Delaunay, KDTree

from koopspec.errors import InputError

GRID_POINTS = 200
"""The points along each side of a grid over a state space of two dimensions."""
SLICE_GRID_POINTS = 120
"""Those of a slice through more dimensions, where a function costs more to evaluate."""
COARSE_GRID_POINTS = 30
"""Those that are enough to estimate an area."""
NEAR_DISTANCE = 0.15
"""The RMS distance from the data, in standard deviations, within which a slice is drawn."""
LONGEST_EDGE = 0.15
"""A triangle of states with a longer edge, as a fraction of the data's range, bridges a gap."""
SMALLEST_AREA = 0.1
"""States that cover less of their bounding box lie along curves."""
SMOOTHING_WIDTHS_PER_SIDE = 80
"""The ragged edge of the covered region is smoothed, by a Gaussian of which so many span a side."""
COVERED_FRACTION = 0.3
"""A point counts as covered if more than this fraction of its neighbourhood is."""
TINY = 1e-300
"""It keeps the scale of a constant coordinate from being 0."""

Function = Callable[[np.ndarray], np.ndarray]
"""From states (M, d) to values (M,)."""


def evaluate_on_plane(
    function: Function, states: np.ndarray, coordinates: tuple[int, int], through: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ma.MaskedArray]:
    """Return the axes x and y of a grid, and a function's complex values (y, x) on it.

    Two `coordinates` vary over the grid, and any others are those of the state `through`. Values
    are masked, and never computed, where no `states` are near.
    """
    dimension = states.shape[1]
    is_slice = dimension > len(coordinates)
    if is_slice:
        nearby = _states_near_slice(states, coordinates, through)
        # `NEAR_DISTANCE` is an RMS over the coordinates, so one alone may differ by √d times as
        # much.
        margin = NEAR_DISTANCE * np.sqrt(dimension) * states.std(axis=0)
        low, high = nearby.min(axis=0) - margin, nearby.max(axis=0) + margin
        side = SLICE_GRID_POINTS
    else:
        low, high = states.min(axis=0), states.max(axis=0)
        side = GRID_POINTS
    x, y = np.linspace(low, high, side)[:, coordinates].T
    points = np.tile(through, (side**2, 1))
    points[:, coordinates] = _grid_points(x, y)

    if is_slice:
        is_covered = _are_near(points, nearby, _distance_scale(states))
    else:
        is_covered = _are_among(points, states)
    # Smooth the ragged edge of the covered region.
    on_grid = is_covered.reshape(side, side).astype(float)
    smoothed = gaussian_filter(on_grid, side / SMOOTHING_WIDTHS_PER_SIDE)
    is_covered = smoothed.ravel() > COVERED_FRACTION

    values = np.ma.masked_array(np.zeros(len(points), complex), mask=True)
    values[is_covered] = function(points[is_covered])
    return x, y, values.reshape(side, side)


def cover_an_area(states: np.ndarray) -> bool:
    """Return whether states (M, 2) cover enough of the plane for contours, unlike a curve's."""
    x, y = np.linspace(states.min(axis=0), states.max(axis=0), COARSE_GRID_POINTS).T
    return bool(_are_among(_grid_points(x, y), states).mean() > SMALLEST_AREA)


def _grid_points(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the points (len(y)·len(x), 2) of a grid, row by row."""
    return np.dstack(np.meshgrid(x, y)).reshape(-1, 2)


def _distance_scale(states: np.ndarray) -> np.ndarray:
    """Return the divisors that turn a Euclidean distance into an RMS one in standard deviations."""
    return states.std(axis=0) * np.sqrt(states.shape[1]) + TINY


def _states_near_slice(
    states: np.ndarray, coordinates: tuple[int, int], through: np.ndarray
) -> np.ndarray:
    """Return the states within `NEAR_DISTANCE` of the slice, of which there must be some."""
    offsets = np.delete((states - through) / _distance_scale(states), coordinates, axis=1)
    nearby = states[np.linalg.norm(offsets, axis=1) < NEAR_DISTANCE]
    if not len(nearby):
        raise InputError(
            "No state of the data lies near that slice, so nothing on it is known. Give a state "
            "of the data, or of found.orbit(), as `through`."
        )
    return nearby


def _are_near(points: np.ndarray, states: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Return whether each point lies within `NEAR_DISTANCE` of some state, in units of `scale`."""
    distances, _ = KDTree(states / scale).query(points / scale, distance_upper_bound=NEAR_DISTANCE)
    return np.isfinite(distances)


def _are_among(points: np.ndarray, states: np.ndarray) -> np.ndarray:
    """Return whether each point lies in a Delaunay triangle of states that are near each other."""
    low = states.min(axis=0)
    extent = np.ptp(states, axis=0) + TINY
    # QJ jitters the states, so that repeated or collinear ones can be triangulated too.
    mesh = Delaunay((states - low) / extent, qhull_options="QJ")
    corners = mesh.points[mesh.simplices]
    edge_lengths = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    is_small = edge_lengths.max(axis=1) < LONGEST_EDGE
    triangles = mesh.find_simplex((points - low) / extent)  # −1 for a point outside them all
    return (triangles >= 0) & is_small[triangles]
