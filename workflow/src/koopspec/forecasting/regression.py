"""Steps that least squares fits: AR and ARX models of any order, and a network's output layer."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods, angles_within, wrap
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import CHUNK_ROWS, triangle_of

RCOND = 1e-9
"""Singular values of the features below this fraction of the largest are taken for rounding."""
LAYER_RCOND = 1e-7
"""The same for hidden units. They are nearly dependent, so their weights need more restraint."""
WEAKEST_DIRECTION = 1e-3
"""Whitening scales up no direction by more than one with this standard deviation."""
RANDOM_UNITS = 150
"""The width of a layer of random units."""
WEAK_GAIN = 0.15
"""The RMS input of a weakly nonlinear unit, from the main direction of the features."""
WEAK_BIAS = 0.5
"""The standard deviation of such units' biases, which give each another mixture of powers."""
LARGEST_STABLE_RADIUS = 1 + 1e-9
"""A pole that is no farther out lies on the unit circle, up to rounding."""
MOST_CONTRACTIONS = 50
"""The attempts at drawing poles inside the circle. One is usually enough."""


class LeastSquares:
    """The weighted regression of each pair's change over one step on its features.

    Attributes:
        template: A step model with the data's scaling and no matrices, which each fit fills in.
        features: The regressors, as (pairs, features); see `StepModel.features`.
        changes: The targets, as (pairs, fresh coordinates), in standard deviations.
        weights: The pairs' weights, which sum to 1.
    """

    def __init__(self, data: Pairs, periods: Periods) -> None:
        self.layout = data.layout
        angles = angles_within(periods, self.layout.measured)
        fresh = self.layout.fresh
        self.template = _unfitted_step(data, angles)
        self.features = self.template.features(data.x, data.inputs)
        self.changes = wrap(data.y - data.x, angles)[:, :fresh] / self.template.spread[:fresh]
        self.weights = data.weights / data.weights.sum()

    @property
    def feature_count(self) -> int:
        return self.features.shape[1]

    @cached_property
    def triangle(self) -> np.ndarray:
        """R in the QR factorisation of the weighted [features, changes]. It stands in for them."""
        return self._triangle_with(lambda rows: self.features[rows], self.weights)

    @cached_property
    def whitening(self) -> np.ndarray:
        """The map from the features to their principal directions, each with unit mean square."""
        design = self.triangle[:, : self.feature_count]
        _, singular, right = np.linalg.svd(design, full_matrices=False)
        kept = singular > RCOND * singular[0]
        return right[kept].T / singular[kept].clip(WEAKEST_DIRECTION)

    def features_within(self, delays: int | None) -> np.ndarray:
        """Return a mask of the features that a state with so many delays has. None means all."""
        layout = self.layout
        of_samples = np.arange(layout.measured) // layout.width
        of_sines = of_samples[self.template.angles]
        newest_past_input = 0 if layout.feedthrough else 1
        of_past_inputs = np.arange(layout.memory).repeat(layout.inputs) + newest_past_input
        needed = np.concatenate([of_samples, of_sines, of_past_inputs])
        # The step's own inputs and the constant need no delay.
        needed = np.pad(needed, (0, self.feature_count - len(needed)))
        return needed <= (layout.delays if delays is None else delays)

    def linear(
        self, delays: int | None = None, separate: bool = False, differenced: bool = False
    ) -> StepModel:
        """Return the linear step of least squares.

        Args:
            delays: The most delays that it may use. None means all that the state has.
            separate: Whether each column is forecast without the samples of the other columns.
            differenced: Whether it sees only how the older samples differ from the newest, as an
                ARIMA model does. A shift of the history then shifts the whole forecast by as much.
        """
        layout = self.layout
        # The triangle is R in the QR factorisation of [features, changes], and stands in for them.
        # The features begin with the samples, newest first and `width` columns to each. The targets
        # are the changes in one step of the `fresh` coordinates, those that are no delayed copies.
        design, targets = np.hsplit(self.triangle, [self.feature_count])
        used = self.features_within(delays)
        index = np.arange(self.feature_count)
        is_sample = index < layout.measured
        column_of_sample = index % layout.width
        if differenced:
            used &= is_sample & (index >= layout.width)
            design = design - design[:, column_of_sample]

        matrix = np.zeros((self.feature_count, layout.fresh))

        def solve(regressors: np.ndarray, outputs: np.ndarray) -> None:
            slopes = np.linalg.lstsq(design[:, regressors], targets[:, outputs], RCOND)[0]
            matrix[np.ix_(regressors, outputs)] = slopes

        if separate:
            for column in range(layout.width):
                of_other_columns = is_sample & (column_of_sample != column)
                solve(used & ~of_other_columns, np.arange(column, layout.fresh, layout.width))
        else:
            solve(used, np.arange(layout.fresh))

        if differenced:
            # Σ aₖ·(xₜ₋ₖ − xₜ) gives the newest sample xₜ the coefficient −Σ aₖ.
            older = matrix[layout.width : layout.measured]
            matrix[: layout.width] = -older.reshape(-1, layout.width, layout.fresh).sum(axis=0)
        return replace(self.template, matrices=[matrix[None]])

    def refit_outputs(
        self, step: StepModel, masks: Sequence[np.ndarray], delays: int | None = None
    ) -> StepModel:
        """Return the step with each member's linear part and output layer solved by least squares.

        The hidden layers stay. Each member is fitted on its own mask of the pairs, and its linear
        part uses at most `delays` delays. Its errors are then uncorrelated with the state, so a
        slow decay keeps its rate.
        """
        used = self.features_within(delays)
        linear = np.zeros_like(step.matrices[0])
        output = np.zeros_like(step.matrices[-1])
        for index, mask in enumerate(masks):
            linear[index, used], output[index] = self._solve_member(step.member(index), mask, used)
        return replace(step, matrices=[linear, *step.matrices[1:-1], output])

    def random_layer(
        self, mixing: np.ndarray, masks: Sequence[np.ndarray], delays: int | None = None
    ) -> StepModel:
        """Return a step with one hidden layer of random units, fitted as by `refit_outputs`.

        The layer's weights are `mixing` times standard normal numbers. All members share it.
        """
        layer = mixing @ np.random.default_rng(0).normal(size=(mixing.shape[1], RANDOM_UNITS))
        linear = np.zeros((len(masks), self.feature_count, self.layout.fresh))
        output = np.zeros((len(masks), RANDOM_UNITS, self.layout.fresh))
        unfitted = replace(self.template, matrices=[linear, layer[None], output])
        return self.refit_outputs(unfitted, masks, delays)

    def weakly_nonlinear(self, masks: Sequence[np.ndarray]) -> StepModel:
        """Return a step with random units whose inputs are small.

        Such units span the low powers of the state's main directions, as a stiffening spring needs.
        """
        without_constant = self.triangle[:, : self.feature_count - 1]
        _, singular, right = np.linalg.svd(without_constant, full_matrices=False)
        gains = WEAK_GAIN * singular / singular[0] ** 2
        return self.random_layer(block_diag(right.T * gains, WEAK_BIAS), masks)

    def _solve_member(
        self, member: StepModel, mask: np.ndarray, used: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the coefficients of the `used` features, and those of the member's last units.

        The features are regressed out first (Frisch and Waugh), so that the units' coarser cut-off
        does not remove the weak directions of the linear step.
        """

        def features_and_units(rows: slice) -> np.ndarray:
            return np.hstack([self.features[rows][:, used], member.hidden(self.features[rows])[0]])

        triangle = self._triangle_with(features_and_units, self.weights * mask)
        features, units_and_changes = np.hsplit(triangle, [used.sum()])
        slopes = np.linalg.lstsq(features, units_and_changes, RCOND)[0]
        unexplained = units_and_changes - features @ slopes

        units = member.matrices[-1].shape[1]
        output = np.linalg.lstsq(unexplained[:, :units], unexplained[:, units:], LAYER_RCOND)[0]
        return slopes[:, units:] - slopes[:, :units] @ output, output

    def _triangle_with(
        self, regressors: Callable[[slice], np.ndarray], weights: np.ndarray
    ) -> np.ndarray:
        """Return R of the weighted [regressors, changes], taking a chunk of rows at a time."""
        triangle = None
        for start in range(0, len(weights), CHUNK_ROWS):
            rows = slice(start, start + CHUNK_ROWS)
            block = np.hstack([regressors(rows), self.changes[rows]]) * np.sqrt(weights[rows, None])
            triangle = triangle_of(block if triangle is None else np.vstack([triangle, block]))
        assert triangle is not None
        return triangle


def _unfitted_step(data: Pairs, angles: Periods) -> StepModel:
    """Return a step model without matrices, which standardises these states and inputs."""
    layout = data.layout
    scaler = Scaler.of(np.hstack([data.x, data.inputs]))
    centre, spread = scaler.centre, scaler.spread
    # A sample keeps its scale as it moves back through the state.
    for values in (centre, spread):
        values[: layout.measured] = np.tile(values[: layout.width], layout.delays + 1)
    # Angles are only turned into radians.
    centre[list(angles)] = 0
    spread[list(angles)] = np.array(list(angles.values())) / (2 * np.pi)
    return StepModel(centre, spread, np.array(list(angles), int), layout.measured, matrices=[])


def stabilised(step: StepModel, layout: Layout) -> StepModel:
    """Return the linear step with its poles drawn in radially, until none is outside the circle.

    Dividing the coefficient of a sample from k steps before the forecast by rᵏ divides each pole
    by r. Angles are left alone, since they enter by their bounded cosines and sines.
    """
    size = layout.measured
    matrix = step.matrices[0][0].copy()  # A linear step has one layer and one member.
    non_angles = np.setdiff1d(np.arange(size), step.angles)
    # A state holds its samples newest first, `width` numbers to each and `lag` samples to a step.
    steps_before = 1 + non_angles[:, None] // layout.width // layout.lag
    # The matrix gives a change, so the next sample has the coefficients matrix + identity. Only the
    # `fresh` coordinates are forecast, and `shift` copies the others one step back.
    identity = np.eye(size, layout.fresh)
    shift = np.eye(size, size - layout.fresh)
    for _ in range(MOST_CONTRACTIONS):
        coefficients = matrix[:size] + identity
        companion = np.hstack([coefficients, shift])
        poles = np.linalg.eigvals(companion[np.ix_(non_angles, non_angles)])
        radius = np.abs(poles).max(initial=0)
        if radius <= LARGEST_STABLE_RADIUS:
            break
        matrix[non_angles] = coefficients[non_angles] / radius**steps_before - identity[non_angles]
    return replace(step, matrices=[matrix[None]])
