"""Steps that least squares fits: AR and ARX models of any order, and a network's last layer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import CHUNK_ROWS, triangle_of

RCOND, LAYER_RCOND = 1e-9, 1e-7
UNITS, GENTLE = 150, 0.15
"""Of a random layer; and the RMS of a gentle unit's input along the state's main direction."""
WEAKEST = 1e-3
"""Standard deviations below which a direction of the state is not scaled up any further."""


class LeastSquares:
    """Each pair's features, and the change of its fresh coordinates in standard deviations."""

    def __init__(self, data: Pairs, periods: Periods) -> None:
        self.layout = layout = data.layout
        periods = angles_within(periods, layout.measured)
        scaler = Scaler.of(np.hstack([data.x, data.inputs]))
        centre, spread = scaler.centre, scaler.spread
        # A sample keeps its scale as it moves back through the state.
        for values in (centre, spread):
            values[: layout.measured] = np.tile(values[: layout.width], layout.delays + 1)
        centre[list(periods)] = 0
        spread[list(periods)] = np.array([*periods.values()]) / (2 * np.pi)
        self.blank = StepModel(centre, spread, np.array([*periods], int), layout.measured, [])
        self.features = self.blank.features(data.x, data.inputs)
        self.changes = wrap(data.y - data.x, periods)[:, : layout.fresh] / spread[: layout.fresh]
        self.weights = data.weights / data.weights.sum()

    @cached_property
    def ages(self) -> np.ndarray:
        """For each feature, the fewest delays with which a state holds it."""
        layout, samples = self.layout, np.arange(self.layout.measured) // self.layout.width
        past = np.arange(layout.memory).repeat(layout.inputs) + 1 - layout.feedthrough
        ages = np.concatenate([samples, samples[self.blank.angles], past])
        return np.pad(ages, (0, self.features.shape[1] - len(ages)))

    @cached_property
    def triangle(self) -> np.ndarray:
        return self._triangle(lambda rows: self.features[rows], self.weights)

    @cached_property
    def whitening(self) -> np.ndarray:
        """From the features to their principal directions, each with unit mean square."""
        _, singular, right = np.linalg.svd(self.triangle[:, : len(self.ages)], full_matrices=False)
        kept = singular > RCOND * singular[0]
        return right[kept].T / singular[kept].clip(WEAKEST)

    def linear(
        self, delays: int | None = None, separate: bool = False, differenced: bool = False
    ) -> StepModel:
        """With at most so many delays; and if `separate`, from each column's own past alone.

        If `differenced`, it sees only how the older samples differ from the newest, as an ARIMA
        model does. A shift of the history then shifts the whole forecast by as much.
        """
        layout, (design, targets) = self.layout, np.hsplit(self.triangle, [len(self.ages)])
        used = self.ages <= (layout.delays if delays is None else delays)
        places = np.arange(len(self.ages))
        if differenced:
            used &= (places >= layout.width) & (places < layout.measured)
            design = design - design[:, places % layout.width]
        matrix = np.zeros((len(used), layout.fresh))
        for column in range(layout.width if separate else 1):
            others = separate & (places % layout.width != column) & (places < layout.measured)
            own = used & ~others
            outputs = np.arange(column, layout.fresh, layout.width if separate else 1)
            slopes = np.linalg.lstsq(design[:, own], targets[:, outputs], RCOND)[0]
            matrix[np.ix_(own, outputs)] = slopes
        if differenced:
            older = matrix[layout.width : layout.measured]
            matrix[: layout.width] = -older.reshape(-1, layout.width, layout.fresh).sum(axis=0)
        return replace(self.blank, matrices=[matrix[None]])

    def refitted(
        self, step: StepModel, fitted: Sequence[np.ndarray], delays: int | None = None
    ) -> StepModel:
        """Each member with its linear step and its last layer solved for, on its mask of pairs.

        Its errors are then uncorrelated with the state, so a slow decay keeps its rate.
        """
        used = self.ages <= (self.layout.delays if delays is None else delays)
        linear, last = np.zeros_like(step.matrices[0]), np.zeros_like(step.matrices[-1])
        for index, mask in enumerate(fitted):
            hidden = step.member(index).hidden

            def design(rows: slice, hidden: Any = hidden) -> np.ndarray:
                return np.hstack([self.features[rows][:, used], hidden(self.features[rows])[0]])

            triangle = self._triangle(design, self.weights * mask)
            # The layer fits what the linear step leaves, whose own weak directions are then kept.
            own, rest = np.hsplit(triangle, [used.sum()])
            slopes, units = np.linalg.lstsq(own, rest, RCOND)[0], last.shape[1]
            left = rest - own @ slopes
            last[index] = np.linalg.lstsq(left[:, :units], left[:, units:], LAYER_RCOND)[0]
            linear[index, used] = slopes[:, units:] - slopes[:, :units] @ last[index]
        return replace(step, matrices=[linear, *step.matrices[1:-1], last])

    def random_layer(
        self, mixing: np.ndarray, fitted: Sequence[np.ndarray], delays: int | None = None
    ) -> StepModel:
        """One layer of random units, which see the features through `mixing`, solved for."""
        layer = mixing @ np.random.default_rng(0).normal(size=(mixing.shape[1], UNITS))
        linear, last = (np.zeros((len(fitted), n, self.layout.fresh)) for n in layer.shape)
        step = replace(self.blank, matrices=[linear, layer[None], last])
        return self.refitted(step, fitted, delays)

    def weakly_nonlinear(self, fitted: Sequence[np.ndarray]) -> StepModel:
        """Units so gentle that they span low powers of the state, as a stiffening spring needs."""
        _, singular, right = np.linalg.svd(self.triangle[:, : len(self.ages) - 1], False)
        gains = GENTLE * singular / singular[0] ** 2
        return self.random_layer(block_diag(right.T * gains, 0.5), fitted)

    def _triangle(self, design: Callable[[slice], np.ndarray], weights: np.ndarray) -> np.ndarray:
        parts: list[np.ndarray] = []
        for start in range(0, len(weights), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            block = np.hstack([design(rows), self.changes[rows]]) * np.sqrt(weights[rows, None])
            parts = [triangle_of(np.vstack([*parts, block]))]
        return parts[0]


def stabilised(step: StepModel, layout: Layout) -> StepModel:
    """A linear step with its poles drawn in radially, until none lies outside the unit circle."""
    size, matrix = layout.measured, step.matrices[0][0].copy()
    straight = np.setdiff1d(np.arange(size), step.angles)
    ages, identity = 1 + straight[:, None] // layout.width // layout.lag, np.eye(size, layout.fresh)
    for _ in range(50):
        companion = np.hstack([matrix[:size] + identity, np.eye(size, size - layout.fresh)])
        radius = np.abs(np.linalg.eigvals(companion[np.ix_(straight, straight)])).max(initial=0)
        if radius <= 1 + RCOND:
            break
        kept = identity[straight]
        matrix[straight] = (matrix[straight] + kept) / radius**ages - kept
    return replace(step, matrices=[matrix[None]])
