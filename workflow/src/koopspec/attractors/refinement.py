"""Fit the forecaster's step more closely, and draw other steps that fit the data as well.

The step is linear in its last layer. That layer is widened with random units, and Bayesian linear
regression then gives both a correction and draws of how wrong the result may be.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import stdtrit

from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, wild_signs
from koopspec.spectral.factor import triangle_of

NEW_UNITS = 256
"""The random units that are added, over all the members of the step."""
LEAST_GAIN = 0.3
"""The RMS input of the gentlest new unit."""
MOST_GAIN = 3.0
"""The RMS input of the sharpest new unit."""
MOST_PAIRS = 20_000
"""The pairs that the regression uses. More are thinned evenly."""
DRAWS = 12
"""The other steps, whose scatter gives every interval."""
KEPT_UNITS = 0.5
"""The fraction of the new units that a draw may use, so that draws differ in what they can fit."""
FOLDS = 5
"""One in so many groups of pairs is left out, to test the correction."""
MOST_REMAINING_ERROR = 0.5
"""The fraction of the median error that a correction may leave, on pairs that it did not see."""


@dataclass(frozen=True, eq=False)
class Refinement:
    step: StepModel
    """The widened step, with its correction."""
    deviations: Callable[[], np.ndarray]
    """Gives each draw's coefficients less the step's, as (draws, basis functions, fresh
    coordinates). They are worked out when they are first needed."""
    is_corrected: bool
    """Whether the data were clean enough for a closer fit to gain."""

    def errors(self, states: np.ndarray) -> np.ndarray:
        """Return each draw's next state less the step's, as (draws, M, d)."""
        deviations = self.deviations()
        draw_count, _, fresh = deviations.shape
        features = self.step.features(states, np.empty((len(states), 0)))
        errors = np.zeros((draw_count, *states.shape))
        errors[..., :fresh] = _basis(self.step, features) @ deviations
        return errors * self.step.spread


def half_width_from_draws(estimates: np.ndarray) -> np.ndarray:
    """Return half the 95% interval of `estimates[0]`, the step's. The others are the draws'."""
    scatter = np.sqrt(np.mean((estimates[1:] - estimates[0]) ** 2, axis=0))
    return stdtrit(len(estimates) - 1, 0.975) * scatter


def refine_step(step: StepModel, data: Pairs) -> Refinement:
    """Return the learned step fitted more closely to these training pairs, with its draws.

    The step is linear in its last layer. That layer is widened with random units, and a Bayesian
    linear regression of the step's errors then gives a correction, which is 0 unless it gains on
    left-out pairs. The draws are other corrections that fit the data as well, from a wild
    bootstrap. Their scatter measures the step's uncertainty.
    """
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(data.weights)
    data = data.take(rows[:: 1 + len(rows) // MOST_PAIRS])
    groups = bootstrap_groups(data)
    features = step.features(data.x, data.inputs)
    periods = dict.fromkeys(step.angles, 2 * np.pi)
    # Only the `fresh` coordinates are forecast, since the others are delayed copies.
    changes = wrap((data.y - data.x) / step.spread, periods)[:, : data.layout.fresh]
    defects = changes - step.changes(features)

    wide_step, is_new = _widened(step, features, rng)
    basis = _basis(wide_step, features)
    # Under the prior, the step may be wrong by as much as the state changes in a step. The basis
    # is rescaled so that each coefficient's prior has unit variance.
    basis_sizes = np.sqrt(np.mean(basis**2, axis=0).clip(1e-12) * basis.shape[1])
    prior_scales = np.sqrt(np.mean(changes**2)) / basis_sizes[:, None]
    basis = basis * prior_scales.T
    correction = _fit_correction(basis, defects, is_left_out=groups % FOLDS == 0)

    @cache
    def deviations() -> np.ndarray:
        signs = wild_signs(groups.max() + 1, DRAWS, rng)[:, groups]
        residuals = defects - basis @ correction
        draws = _draw_corrections(basis, residuals, correction, signs, is_new, rng)
        return prior_scales * (draws - correction)

    corrected_step = _corrected(wide_step, prior_scales * correction)
    return Refinement(corrected_step, deviations, is_corrected=bool(correction.any()))


def _fit_correction(basis: np.ndarray, defects: np.ndarray, is_left_out: np.ndarray) -> np.ndarray:
    """Return the coefficients that fit the defects, or zeros if they gain little on left-out pairs.

    On noisy data they would fit only the noise, and bring back the bias of a regression on it.
    """

    def fit(weights: np.ndarray) -> np.ndarray:
        triangle = triangle_of(np.hstack([basis, defects]) * weights)
        design, targets = np.hsplit(triangle, [basis.shape[1]])
        return _posterior_mean(design, targets)

    residuals = defects - basis @ fit(_robust_weights(defects) * ~is_left_out[:, None])
    error_before = np.median(np.abs(defects[is_left_out]))
    error_after = np.median(np.abs(residuals[is_left_out]))
    if error_after < MOST_REMAINING_ERROR * error_before:
        return fit(_robust_weights(residuals))
    return np.zeros((basis.shape[1], defects.shape[1]))


def _draw_corrections(
    basis: np.ndarray,
    residuals: np.ndarray,
    correction: np.ndarray,
    signs: np.ndarray,
    is_new: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return corrections that each start from a draw of the prior, and fit a bootstrap's sample.

    A correction holds coefficients of the functions in `basis` (M, size), with a standard normal
    prior. The sample is the fitted values `basis @ correction`, plus the residuals times one set of
    `signs` (draws, M, 1). Each draw uses only some of the added random units, which `is_new` marks.
    Where the data say nothing, as across a thin attractor, it keeps its draw of the prior.
    """
    size = basis.shape[1]
    # One QR factorisation reduces the M rows to `size`, for all of the draws at once.
    triangle = triangle_of(np.hstack([basis, *(signs * residuals)]) * _robust_weights(residuals))
    design, noises = np.hsplit(triangle[:size], [size])
    draws = []
    for noise in np.hsplit(noises, len(signs)):
        is_used = ~is_new | (rng.random(size) < KEPT_UNITS)
        draw = rng.normal(size=correction.shape) * is_used[:, None]
        draw[is_used] += _posterior_mean(design[:, is_used], design @ (correction - draw) + noise)
        draws.append(draw)
    return np.array(draws)


def _robust_weights(residuals: np.ndarray) -> np.ndarray:
    """Return one over each pair's likely error, as (M, 1), so that no large error rules the fit."""
    sizes = np.sqrt(np.mean(residuals**2, axis=1, keepdims=True))
    return 1 / np.hypot(sizes, np.median(sizes) + 1e-14)


def _posterior_mean(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Return the ridge regression's coefficients, for noise and a prior of unit variance."""
    size = design.shape[1]
    prior = np.eye(size, size + targets.shape[1])
    triangle = triangle_of(np.vstack([np.hstack([design, targets]), prior]))[:size]
    return solve_triangular(triangle[:, :size], triangle[:, size:])


def _is_linear(step: StepModel) -> bool:
    return len(step.matrices) == 1


def _basis(step: StepModel, features: np.ndarray) -> np.ndarray:
    """Return what the step is linear in: the features, and every member's last hidden layer."""
    return features if _is_linear(step) else np.hstack([features, *step.hidden(features)])


def _widened(
    step: StepModel, features: np.ndarray, rng: np.random.Generator
) -> tuple[StepModel, np.ndarray]:
    """Return the same map with new units in its last hidden layer, and which of its basis are new.

    The step is the mean of several networks, its members. Its basis is what it is linear in: the
    features, and then each member's last hidden layer. The new units' output weights are 0. A
    linear step is returned as it is.
    """
    if _is_linear(step):
        return step, np.zeros(features.shape[1], bool)
    linear, *earlier_layers, last_hidden, output = step.matrices
    members, old_count, _ = output.shape
    new_count = NEW_UNITS // members
    # The new units take the same inputs as the last hidden layer.
    if earlier_layers:
        # `hidden` takes the last matrix for the output layer, and so stops before `last_hidden`.
        shallower = replace(step, matrices=[linear, *earlier_layers, last_hidden])
        inputs = shallower.hidden(features)
    else:
        without_constant = features[:, :-1]
        inputs = np.broadcast_to(without_constant, (members, *without_constant.shape))

    last_hidden = np.broadcast_to(last_hidden, (members, *last_hidden.shape[1:]))
    last_hidden = np.dstack([last_hidden, _random_units(inputs, new_count, rng)])
    output = np.pad(output, ((0, 0), (0, new_count), (0, 0)))
    wide_step = replace(step, matrices=[linear, *earlier_layers, last_hidden, output])
    is_new_unit = np.tile(np.arange(old_count + new_count) >= old_count, members)
    return wide_step, np.pad(is_new_unit, (features.shape[1], 0))


def _random_units(inputs: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Return the weights of `count` units for each member, which each bend at a state of the data.

    `inputs` are (members, states, n). The result is (members, n + 1, count), with the biases last.
    """
    members, state_count, input_count = inputs.shape
    weights = rng.normal(size=(members, input_count, count))
    sums = inputs @ weights
    gains = np.geomspace(LEAST_GAIN, MOST_GAIN, count) / (sums.std(axis=1, keepdims=True) + 1e-300)
    bending_states = rng.integers(state_count, size=count)
    biases = -sums[:, None, bending_states, np.arange(count)]
    return np.hstack([weights, biases]) * gains


def _corrected(step: StepModel, coefficients: np.ndarray) -> StepModel:
    """Return the step plus this combination of its `_basis`."""
    linear, *layers = step.matrices
    of_features, of_units = np.split(coefficients, [linear.shape[1]])
    if layers:
        # The step is the mean of its members, so each must change by their number times as much.
        output = layers[-1]
        layers[-1] = output + len(output) * of_units.reshape(output.shape)
    return replace(step, matrices=[linear + of_features, *layers])
