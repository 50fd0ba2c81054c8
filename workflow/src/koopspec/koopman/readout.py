"""Least squares on the lifted states: to the state, to the next one, and for the inputs' effect.

Each regression folds its weighted columns, a chunk of pairs at a time, into the triangle R of a QR
factorisation. The columns of R have the same inner products as those of the data, and stand in for
them. They come in the order: the constant, the functions, the inputs' terms, the targets.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from koopspec.dictionaries.driven import Effect, is_bilinear
from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import lifted_chunks
from koopspec.snapshots.angles import embed, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import Factor, triangle_of

CONSTANT_DISTANCE = 1e-6
"""The squared distance of the constant from the functions' span, beyond which an intercept is
fitted in its place."""
INPUT_PRECEDENCE = 1e3
"""The inputs' terms are scaled up by this. What either they or the state's past inputs could
explain, as with a constant parameter, then goes to them and not into K."""
FUNCTIONS_RCOND = 1e-9
"""The relative singular value below which a direction of the functions is taken for rounding."""
JOINT_RCOND = 1e-11
"""The same beside the inputs' terms. It is lower, because their scale raises the largest."""
RELATIVE_ROUNDING = 1e-13
"""A coordinate whose standard deviation is under this fraction of its mean does not vary."""


@dataclass(frozen=True, eq=False)
class Readout:
    """The linear maps from Ψ(x) to the next state y, and to the state x itself.

    y ≈ Re(Ψ(x)·matrix + terms·driven) + offset, with angles as cosine and sine. Stores keep the
    fields under these names. Those of versions 0.1 and 0.2 lack `observer` and `mean`.
    """

    matrix: np.ndarray
    offset: np.ndarray
    driven: np.ndarray | None = None
    """The coefficients of the inputs' terms (see `Effect.terms`), if there are inputs."""
    observer: np.ndarray | None = None
    """The coefficients of the constant and of the state: [1, x] ≈ Re(Ψ(x)·observer)."""
    mean: np.ndarray | None = None
    """The mean of Ψ on the training data."""


@dataclass(frozen=True, eq=False)
class Misfit:
    """How far the readout misses the next state on the test part. Stores keep these names."""

    errors: np.ndarray
    """The RMS error in each of the readout's columns."""
    weight: np.ndarray
    """The test part's total weight, as a 0-d array."""


class Coefficients(NamedTuple):
    """The solution of a regression, with a column for each target."""

    intercept: np.ndarray
    of_functions: np.ndarray
    of_terms: np.ndarray


def misfit_of(readout: Readout, functions: Functions, test: Pairs) -> Misfit:
    """Return the readout's errors over one step of the test pairs."""
    squares = np.zeros(len(readout.offset))
    for rows, psi_x, _ in lifted_chunks(functions, test):
        predicted = psi_x @ readout.matrix
        if functions.effect:
            predicted = (
                predicted + functions.effect.terms(psi_x, test.inputs[rows]) @ readout.driven
            )
        actual = embed(test.y[rows], functions.dictionary.periods)
        squares += test.weights[rows] @ (actual - (predicted.real + readout.offset)) ** 2
    weight = np.array(test.weights.sum())
    return Misfit(np.sqrt(squares / weight), weight)


def regress_inputs(functions: Functions, data: Pairs, factor: Factor) -> Effect:
    """Return what the inputs add to Ψy, from a regression of Ψy on Ψx and the inputs' terms.

    Ψx and Ψy are the dictionary at the two states of each pair. The terms are the inputs and, if
    the pairs are enough, their products with each function. `factor` is the QR factor of [Ψx Ψy].
    """
    size = factor.size
    input_count = data.inputs.shape[1]
    term_count = input_count
    if is_bilinear(len(data), size, input_count):
        term_count += input_count * size
    scaler = Scaler.of(data.inputs)
    unfitted = Effect(scaler.centre, scaler.spread, np.zeros(size), np.zeros((term_count, size)))

    # The functions Ψ·basis are orthonormal on the data. The triangle is R in the QR factorisation
    # of the regression's weighted columns, and is updated with each chunk of pairs.
    basis = _unit_rms_basis(factor, data)
    triangle = None
    for rows, psi_x, psi_y in lifted_chunks(functions, data):
        terms = unfitted.terms(psi_x, data.inputs[rows])
        columns = [np.ones(len(psi_x)), psi_x @ basis, terms, psi_y]
        triangle = _fold_in(triangle, columns, data, rows)
    assert triangle is not None
    solution = _solve(triangle, basis.shape[1], term_count, target_count=size)
    return replace(unfitted, intercept=solution.intercept, matrix=solution.of_terms)


def regress_state(
    functions: Functions, data: Pairs, factor: Factor, eigenvectors: np.ndarray
) -> tuple[Readout, np.ndarray]:
    """Return the readout, and the share of the state's variance that each eigenfunction explains.

    The readout is the linear maps from the dictionary Ψ(x) to the next state y and to x itself. A
    share is a squared correlation with a coordinate, averaged over those that vary. Both come from
    one pass over the data. `factor` is the QR factor of [Ψx Ψy] on `data`, and the eigenfunctions
    must have unit RMS there.
    """
    periods = functions.dictionary.periods
    weights = data.weights / data.weights.sum()
    basis = _unit_rms_basis(factor, data)
    is_complex = np.iscomplexobj(basis)
    # `embed` gives each angle as a cosine and a sine, and `wrap` keeps it within one period.
    mean_x = weights @ embed(data.x, periods)
    mean_y = weights @ embed(data.y, periods)
    mean_state = weights @ wrap(data.x, periods)

    # The triangle is R in the QR factorisation of the regression's columns, updated by chunks.
    triangle = None
    moments = np.zeros((factor.size, 1 + len(mean_x)))  # The means of conj(Ψ)·[1, x − mean_x].
    variances = np.zeros(len(mean_x))
    for rows, psi_x, _ in lifted_chunks(functions, data):
        centred_x = embed(data.x[rows], periods) - mean_x
        one_and_x = np.insert(centred_x, 0, 1, axis=1)
        moments = moments + (weights[rows, None] * psi_x).conj().T @ one_and_x
        variances += weights[rows] @ centred_x**2

        columns = [np.ones(len(psi_x)), _real_columns(psi_x @ basis, is_complex)]
        if functions.effect:
            terms = functions.effect.terms(psi_x, data.inputs[rows])
            columns.append(_real_columns(terms, is_complex))
        columns.append(embed(data.y[rows], periods) - mean_y)
        columns.append(wrap(data.x[rows], periods) - mean_state)
        triangle = _fold_in(triangle, columns, data, rows)
    assert triangle is not None

    conjugate_mean = moments[:, 0]
    covariances = moments[:, 1:]
    readout = _solve_readout(triangle, basis, functions.effect, mean_y, mean_state)
    is_counted = variances > (RELATIVE_ROUNDING * mean_y) ** 2
    is_counted[data.layout.measured : data.dimension] = False  # These are past inputs.
    shares = _variance_shares(eigenvectors, covariances[:, is_counted], variances[is_counted])
    return replace(readout, mean=conjugate_mean.conj()), shares


def _solve_readout(
    triangle: np.ndarray,
    basis: np.ndarray,
    effect: Effect | None,
    mean_y: np.ndarray,
    mean_state: np.ndarray,
) -> Readout:
    """Return the linear maps from Ψ(x) to the next state and to x itself, without their `mean`.

    `triangle` is the QR factor of the columns: 1, the functions Ψ·basis, the inputs' terms, the
    next state less `mean_y`, and the state less `mean_state`. A complex function or term takes two
    real columns. The map to x itself is the observer: [1, x] ≈ Re(Ψ(x)·observer).
    """
    is_complex = np.iscomplexobj(basis)
    real_parts = 2 if is_complex else 1
    function_count = real_parts * basis.shape[1]
    term_count = real_parts * len(effect.matrix) if effect else 0
    next_state = _solve(triangle, function_count, term_count, target_count=len(mean_y))

    # The observer has no intercept, so the state's mean is carried by the fitted constant.
    one_and_state = np.hstack([triangle[:, :1], triangle[:, -len(mean_state) :]])
    function_columns = triangle[:, 1 : 1 + function_count]
    observer = np.linalg.lstsq(function_columns, one_and_state, FUNCTIONS_RCOND)[0]
    observer[:, 1:] += observer[:, :1] * mean_state
    return Readout(
        matrix=basis @ _joined_coefficients(next_state.of_functions, is_complex),
        offset=mean_y + next_state.intercept,
        driven=_joined_coefficients(next_state.of_terms, is_complex) if effect else None,
        observer=basis @ _joined_coefficients(observer, is_complex),
    )


def _variance_shares(
    eigenvectors: np.ndarray, covariances: np.ndarray, variances: np.ndarray
) -> np.ndarray:
    """Return each eigenfunction's squared correlation with a coordinate, averaged over those.

    `covariances` are those of Ψ with the coordinates. Unlike a mode's amplitude, a correlation
    cannot be inflated by cancellation between eigenfunctions.
    """
    squared_correlations = np.abs(eigenvectors.conj().T @ covariances) ** 2 / variances
    return squared_correlations.sum(axis=1) / max(len(variances), 1)


def _unit_rms_basis(factor: Factor, data: Pairs) -> np.ndarray:
    """Return B such that the functions Ψ·B are orthogonal on the data, each with an RMS of 1."""
    return factor.frame.basis * np.sqrt(data.weights.sum())


def _real_columns(values: np.ndarray, is_complex: bool) -> np.ndarray:
    """Return the regressors for a real target: of a complex dictionary, [Re values, Im values]."""
    return np.hstack([values.real, values.imag]) if is_complex else values


def _joined_coefficients(coefficients: np.ndarray, is_complex: bool) -> np.ndarray:
    """Return c such that Re(values·c) is `_real_columns(values)` times these coefficients."""
    if not is_complex:
        return coefficients
    of_real, of_imaginary = np.split(coefficients, 2)
    return of_real - 1j * of_imaginary


def _fold_in(
    triangle: np.ndarray | None, columns: list[np.ndarray], data: Pairs, rows: slice
) -> np.ndarray:
    """Return the triangle with one more chunk of rows in it, whose weights are those of `data`."""
    block = np.column_stack(columns) * np.sqrt(data.weights[rows, None] / data.weights.sum())
    return triangle_of(block if triangle is None else np.vstack([triangle, block]))


def _solve(
    triangle: np.ndarray, function_count: int, term_count: int, target_count: int
) -> Coefficients:
    """Return the regression of the targets on the constant, the functions and the inputs' terms.

    `triangle` is the QR factor of those columns, in that order and with the targets after them.

    The intercept is 0 where the functions span the constant. Where regressors are dependent, least
    squares takes the solution of least norm, which favours the columns that are scaled up.
    """
    edges = np.cumsum([1, function_count, term_count, target_count])
    one, function_columns, term_columns, targets, _ = np.split(triangle, edges, axis=1)

    fitted_one = function_columns @ np.linalg.lstsq(function_columns, one, FUNCTIONS_RCOND)[0]
    needs_intercept = np.sum(np.abs(one - fitted_one) ** 2) > CONSTANT_DISTANCE
    intercept_scale = 1.0 if needs_intercept else 0.0
    # The terms are scaled up, so that they get whatever they and the functions could both explain.
    term_norms = np.linalg.norm(term_columns, axis=0)
    term_scales = INPUT_PRECEDENCE / np.where(term_norms > 0, term_norms, np.inf)
    scales = np.concatenate([[intercept_scale], np.ones(function_count), term_scales])

    regressors = triangle[:, : len(scales)] * scales
    solution = np.linalg.lstsq(regressors, targets, JOINT_RCOND)[0] * scales[:, None]
    of_functions, of_terms = np.split(solution[1:], [function_count])
    return Coefficients(solution[0], of_functions, of_terms)
