"""The step near an equilibrium: the pairs around it, its linearisation, and their proposals."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.angles import Periods, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

MOST_COORDINATES = 4
"""In more coordinates than these, inputs included, no data are dense enough for a local fit."""
MOST_OFF_CENTRE = 0.3
"""Points surround a centre if their mean lies within this fraction of their radius from it."""


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The pairs nearest to a centre, rescaled so that they fill the unit ball."""

    offsets: np.ndarray
    """(pairs, d + inputs): each point less the centre, over the radius."""
    changes: np.ndarray
    """(pairs, d): each state's change in one step, over the radius."""
    radius: float
    """The distance of the farthest point, in standard deviations."""

    @property
    def surrounds_centre(self) -> bool:
        return bool(np.linalg.norm(self.offsets.mean(axis=0)) < MOST_OFF_CENTRE)


@dataclass(frozen=True, eq=False)
class Flow:
    """Snapshot pairs as samples of a vector field, in standard deviations."""

    points: np.ndarray
    """(M, d + inputs): each state, followed by the inputs of its step."""
    changes: np.ndarray
    """(M, d): each state's change in one step."""
    periods: Periods

    def neighbourhood(self, centre: np.ndarray, count: int) -> Neighbourhood:
        """Return the `count` pairs that lie nearest to `centre`."""
        offsets = wrap(self.points - centre, self.periods)
        distances = np.linalg.norm(offsets, axis=1)
        rows = np.argpartition(distances, count - 1)[:count]
        radius = distances[rows].max() + 1e-300
        return Neighbourhood(offsets[rows] / radius, self.changes[rows] / radius, radius)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """The step near an equilibrium, in standard deviations of the state and the inputs."""

    centre: np.ndarray
    """The equilibrium, followed by the inputs at which it holds."""
    radius: float
    """The radius of the neighbourhood that was fitted."""
    slopes: np.ndarray
    """(d + inputs, d): the change of the state in a step, for a unit of each coordinate."""
    half_widths: np.ndarray
    """Half the 95% interval of each of its `exponents`."""
    change: Callable[[np.ndarray], np.ndarray]
    """The nonlinear local model: the state's change at offsets (M, d + inputs) from the centre."""

    @property
    def exponents(self) -> np.ndarray:
        return exponents_of(self.slopes)

    def proposals(self, scaler: Scaler, periods: Periods, is_wanted: np.ndarray) -> list[Proposal]:
        """Return a proposal for each wanted exponent, with its linear eigenfunction.

        `is_wanted` is a mask of `self.exponents`, which are log λ. The function is φ(x) = x·v, for
        the offset x from the equilibrium and an eigenvector v of the linearised step. It is tested
        only within the neighbourhood, and over lags of up to 1/|log λ| steps. `scaler` is the one
        that standardised the states and inputs.
        """
        dimension = self.slopes.shape[1]
        equilibrium = wrap(scaler.centre + scaler.spread * self.centre, periods)[:dimension]
        state_slopes = self.slopes[:dimension]
        linear_step = np.eye(dimension) + state_slopes
        _, eigenvectors = np.linalg.eig(linear_step)

        def offsets(states: np.ndarray) -> np.ndarray:
            return wrap(states - equilibrium, periods) / scaler.spread[:dimension]

        def is_near(states: np.ndarray) -> np.ndarray:
            return np.linalg.norm(offsets(states), axis=1) < self.radius

        def signal(paths: Paths, eigenvector: np.ndarray) -> Signal:
            x, y = offsets(paths.data.x), offsets(paths.data.y)
            inputs = (paths.data.inputs - scaler.centre[dimension:]) / scaler.spread[dimension:]
            near = is_near(paths.data.x)
            # The inputs and the fitted nonlinear terms are no part of the defect φ(y) − λφ(x).
            y[near] -= self.change(np.hstack([x, inputs])[near]) - x[near] @ state_slopes
            # Outside the neighbourhood nothing is asserted, so the defect there is made 0.
            y[~near] = x[~near] @ linear_step
            before = x @ eigenvector
            return Signal(before, y @ eigenvector, before)

        def proposal(index: int) -> Proposal:
            value = complex(self.exponents[index])
            candidate = Candidate(
                lambda paths: signal(paths, eigenvectors[:, index]), value, variance_fraction=1.0
            )
            return Proposal(
                Exponent(value, (1 + 1j) * self.half_widths[index], equilibrium),
                candidate,
                must_recur=False,  # Held-out data need not show it, but must not contradict it.
                domain=is_near,
                longest_lag=1 / abs(value),
            )

        return [proposal(index) for index in np.flatnonzero(is_wanted).tolist()]


def exponents_of(slopes: np.ndarray) -> np.ndarray:
    """Return log λ for each eigenvalue λ of the step x ↦ x + x·slopes, at fixed inputs."""
    dimension = slopes.shape[1]
    eigenvalues, _ = np.linalg.eig(np.eye(dimension) + slopes[:dimension])
    return np.log(eigenvalues.astype(complex))


def distances_to_nearest(exponents: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs(exponents[:, None] - others).min(axis=1)


def has_no_delays(data: Pairs) -> bool:
    """Return whether each state is one sample, and shares nothing with the states before it."""
    return data.layout.dimension == data.layout.width and not data.order.reach
