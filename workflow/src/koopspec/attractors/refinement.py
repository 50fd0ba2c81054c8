"""The forecaster's step fitted more closely, and other steps that fit the data as well as it does.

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
GENTLEST, SHARPEST = 0.3, 3.0
"""The range of the RMS input of a new unit."""
MOST_PAIRS = 20_000
DRAWS = 12
KEPT_UNITS = 0.5
"""The share of the new units that a draw may use, so that draws differ in what they can fit."""
FOLDS = 5
LEAST_GAIN = 0.5
"""The share of the median error that a correction may leave, on one fold that it did not see."""


@dataclass(frozen=True, eq=False)
class Refinement:
    step: StepModel
    deviations: Callable[[], np.ndarray]
    """Gives each draw's coefficients less the step's, as (draws, basis functions, fresh
    coordinates). They are worked out when they are first needed."""
    is_corrected: bool
    """Whether the data were clean enough for a closer fit to gain."""

    def errors(self, states: np.ndarray) -> np.ndarray:
        """By how much each draw's next state differs from the step's, as (draws, M, d)."""
        deviations = self.deviations()
        features = self.step.features(states, np.empty((len(states), 0)))
        errors = np.zeros((len(deviations), *states.shape))
        errors[..., : deviations.shape[2]] = _basis(self.step, features) @ deviations
        return errors * self.step.spread


def half_width(estimates: np.ndarray) -> np.ndarray:
    """Half the 95% interval of `estimates[0]`, which is the step's. The others are the draws'."""
    scatter = np.sqrt(np.mean((estimates[1:] - estimates[0]) ** 2, axis=0))
    return stdtrit(len(estimates) - 1, 0.975) * scatter


def refine(step: StepModel, data: Pairs) -> Refinement:
    """The corrected step and its draws, from the training pairs."""
    rng = np.random.default_rng(0)
    rows = np.flatnonzero(data.weights)
    data = data.take(rows[:: 1 + len(rows) // MOST_PAIRS])
    groups = bootstrap_groups(data)
    features = step.features(data.x, data.inputs)
    radians = dict.fromkeys(step.angles, 2 * np.pi)
    changes = wrap((data.y - data.x) / step.spread, radians)[:, : data.layout.fresh]
    wide, is_new = _widened(step, features, rng)
    basis = _basis(wide, features)
    # Under the prior, the step may be wrong by as much as the state changes in a step.
    sizes = np.sqrt(np.mean(basis**2, axis=0).clip(1e-12) * basis.shape[1])
    prior = np.sqrt(np.mean(changes**2)) / sizes[:, None]
    basis = basis * prior.T
    defects = changes - step.changes(features)
    correction = _correction(basis, defects, groups % FOLDS == 0)

    @cache
    def deviations() -> np.ndarray:
        signs = wild_signs(groups.max() + 1, DRAWS, rng)[:, groups]
        draws = _draws(basis, defects - basis @ correction, correction, signs, is_new, rng)
        return prior * (draws - correction)

    return Refinement(_corrected(wide, prior * correction), deviations, bool(correction.any()))


def _correction(basis: np.ndarray, defects: np.ndarray, is_left_out: np.ndarray) -> np.ndarray:
    """The coefficients that fit the defects, or zeros if they gain little on left-out pairs.

    On noisy data they would fit only the noise, and bring back the bias of a regression on it.
    """

    def fitted(weights: np.ndarray) -> np.ndarray:
        triangle = triangle_of(np.hstack([basis, defects]) * weights)
        return _posterior_mean(*np.hsplit(triangle, [basis.shape[1]]))

    residuals = defects - basis @ fitted(_precisions(defects) * ~is_left_out[:, None])
    before, after = (np.median(np.abs(errors[is_left_out])) for errors in (defects, residuals))
    if after < LEAST_GAIN * before:
        return fitted(_precisions(residuals))
    return np.zeros((basis.shape[1], defects.shape[1]))


def _draws(
    basis: np.ndarray,
    residuals: np.ndarray,
    correction: np.ndarray,
    signs: np.ndarray,
    is_new: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Corrections that each start from a draw of the prior, and fit a wild bootstrap's sample.

    Where the data say nothing, as across a thin attractor, each keeps its draw of the prior.
    """
    count = basis.shape[1]
    triangle = triangle_of(np.hstack([basis, *(signs * residuals)]) * _precisions(residuals))
    design, noises = np.hsplit(triangle[:count], [count])
    draws = []
    for noise in np.hsplit(noises, len(signs)):
        used = ~is_new | (rng.random(count) < KEPT_UNITS)
        draw = rng.normal(size=correction.shape) * used[:, None]
        draw[used] += _posterior_mean(design[:, used], design @ (correction - draw) + noise)
        draws.append(draw)
    return np.array(draws)


def _precisions(residuals: np.ndarray) -> np.ndarray:
    """One over each pair's likely error, as (M, 1). Large errors then cannot rule the fit."""
    sizes = np.sqrt(np.mean(residuals**2, axis=1, keepdims=True))
    return 1 / np.hypot(sizes, np.median(sizes) + 1e-14)


def _posterior_mean(design: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For noise and a prior on the coefficients that both have unit variance."""
    count = design.shape[1]
    prior = np.eye(count, count + targets.shape[1])
    triangle = triangle_of(np.vstack([np.hstack([design, targets]), prior]))[:count]
    return solve_triangular(triangle[:, :count], triangle[:, count:])


def _basis(step: StepModel, features: np.ndarray) -> np.ndarray:
    """What the step is linear in: the features, and every member's last hidden layer."""
    return np.hstack([features, *step.hidden(features)]) if step.matrices[1:] else features


def _widened(
    step: StepModel, features: np.ndarray, rng: np.random.Generator
) -> tuple[StepModel, np.ndarray]:
    """The same step with new units, which each bend at a state of the data; and which are new."""
    if not step.matrices[1:]:
        return step, np.zeros(features.shape[1], bool)
    linear, *earlier, layer, last = step.matrices
    members, units, _ = last.shape
    inputs = np.broadcast_to(features[:, :-1], (members, *features[:, :-1].shape))
    if earlier:
        inputs = replace(step, matrices=[linear, *earlier, layer]).hidden(features)
    count = NEW_UNITS // members
    slopes = rng.normal(size=(members, inputs.shape[2], count))
    sums = inputs @ slopes
    gains = np.geomspace(GENTLEST, SHARPEST, count) / (sums.std(axis=1, keepdims=True) + 1e-300)
    biases = -sums[:, None, rng.integers(len(features), size=count), np.arange(count)]
    layer = np.broadcast_to(layer, (members, *layer.shape[1:]))
    layer = np.dstack([layer, np.hstack([slopes, biases]) * gains])
    last = np.pad(last, ((0, 0), (0, count), (0, 0)))
    is_new = np.tile(np.arange(units + count) >= units, members)
    wide = replace(step, matrices=[linear, *earlier, layer, last])
    return wide, np.pad(is_new, (features.shape[1], 0))


def _corrected(step: StepModel, coefficients: np.ndarray) -> StepModel:
    """The step plus this combination of its basis."""
    linear, *later = step.matrices
    own, units = np.split(coefficients, [linear.shape[1]])
    if later:
        later[-1] = later[-1] + len(later[-1]) * units.reshape(later[-1].shape)
    return replace(step, matrices=[linear + own, *later])
