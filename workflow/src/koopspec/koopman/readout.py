"""Least squares on the lifted states: to the state, to the next one, and for the inputs' effect."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from koopspec.dictionaries.driven import Effect, is_bilinear
from koopspec.dictionaries.functions import Functions
from koopspec.koopman.lifting import lifted
from koopspec.snapshots.angles import embed, wrap
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.factor import Factor, triangle_of

LACKING = 1e-6
"""The squared distance of the constant from the span, beyond which an intercept stands in."""
PRECEDENCE = 1e3
"""The inputs' terms are scaled up by this. What either they or the state's past inputs could
explain, as with a constant parameter, then goes to them and not into K."""


@dataclass(frozen=True, eq=False)
class Readout:
    """y ≈ Re(Ψ(x)·matrix + terms·driven) + offset, with angles as cosine and sine."""

    matrix: np.ndarray
    offset: np.ndarray
    driven: np.ndarray | None = None
    """By the terms of `Effect`."""
    observer: np.ndarray | None = None
    """[1, x] ≈ Re(Ψ(x)·observer). Models of versions 0.1 and 0.2 lack it and `mean`."""
    mean: np.ndarray | None = None
    """That of Ψ on the training data."""


@dataclass(frozen=True, eq=False)
class Misfit:
    errors: np.ndarray
    """The readout's RMS error on the test part, for each of its columns."""
    weight: np.ndarray
    """That part's total weight."""


def misfit_of(readout: Readout, functions: Functions, test: Pairs) -> Misfit:
    squares, weight = np.zeros(len(readout.offset)), np.array(test.weights.sum())
    for rows, x, _ in lifted(functions, test):
        effect = functions.effect
        driven = effect.terms(x, test.inputs[rows]) @ readout.driven if effect else 0
        found = (x @ readout.matrix + driven).real + readout.offset
        squares += (
            test.weights[rows] @ (embed(test.y[rows], functions.dictionary.periods) - found) ** 2
        )
    return Misfit(np.sqrt(squares / weight), weight)


def regress_inputs(functions: Functions, data: Pairs, factor: Factor) -> Effect:
    """`factor` is that of `functions` on `data`."""
    basis, count = _orthonormal(factor, data), data.inputs.shape[1]
    terms = count * (1 + factor.size * is_bilinear(len(data), factor.size, count))
    scaler, size = Scaler.of(data.inputs), factor.size
    effect = Effect(scaler.centre, scaler.spread, np.zeros(size), np.zeros((terms, size)))
    triangle = None
    for rows, x, y in lifted(functions, data):
        columns = [np.ones(len(x)), x @ basis, effect.terms(x, data.inputs[rows]), y]
        triangle = _folded(triangle, columns, data, rows)
    assert triangle is not None
    intercept, _, matrix = _solved(triangle, basis.shape[1], terms, slice(-factor.size, None))
    return replace(effect, intercept=intercept, matrix=matrix)


def regress_state(
    functions: Functions, data: Pairs, factor: Factor, eigenvectors: np.ndarray
) -> tuple[Readout, np.ndarray]:
    """The readout, and the share of the state's variance that each eigenfunction explains alone.

    The share is a squared correlation, averaged over the coordinates, so unlike a mode's amplitude
    it cannot be inflated by cancellation. The state is real, so it is regressed on the real and
    imaginary parts of a complex dictionary.
    """
    periods, weights = functions.dictionary.periods, data.weights / data.weights.sum()
    basis, effect = _orthonormal(factor, data), functions.effect
    centre, mean = (weights @ embed(part, periods) for part in (data.x, data.y))
    level = weights @ wrap(data.x, periods)
    split, join = _as_real(np.iscomplexobj(basis))
    triangle, products, variance = None, np.zeros((factor.size, 1 + len(mean))), 0 * mean
    for rows, x, _ in lifted(functions, data):
        now, then = embed(data.x[rows], periods) - centre, embed(data.y[rows], periods) - mean
        products = products + (weights[rows, None] * x).conj().T @ np.insert(now, 0, 1, axis=1)
        variance += weights[rows] @ now**2
        own = split(x @ basis)
        terms = split(effect.terms(x, data.inputs[rows]) if effect else x[:, :0])
        columns = [np.ones(len(x)), own, terms, then, wrap(data.x[rows], periods) - level]
        triangle = _folded(triangle, columns, data, rows)
    assert triangle is not None
    size, first = own.shape[1], 1 + own.shape[1] + terms.shape[1]
    intercept, matrix, driven = _solved(
        triangle, size, terms.shape[1], slice(first, first + len(mean))
    )
    seen = np.linalg.lstsq(
        triangle[:, 1 : 1 + size], triangle[:, [0, *range(-len(level), 0)]], 1e-9
    )[0]
    seen[:, 1:] += seen[:, :1] * level
    readout = Readout(
        basis @ join(matrix),
        mean + intercept,
        join(driven) if effect else None,
        basis @ join(seen),
        products[:, 0].conj(),
    )
    varying = variance > (1e-13 * mean) ** 2
    varying[data.layout.measured : data.dimension] = False
    squares = np.abs(eigenvectors.conj().T @ products[:, 1:][:, varying]) ** 2 / variance[varying]
    return readout, squares.sum(axis=1) / max(varying.sum(), 1)


def _orthonormal(factor: Factor, data: Pairs) -> np.ndarray:
    return factor.frame.basis * np.sqrt(data.weights.sum())


def _as_real(is_complex: bool) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
    """Regressors as real columns; and their coefficients as c, to be used in Re(Ψ·c)."""
    if not is_complex:
        return np.asarray, np.asarray
    return (
        lambda values: np.hstack([values.real, values.imag]),
        lambda rows: rows[: len(rows) // 2] - 1j * rows[len(rows) // 2 :],
    )


def _folded(
    triangle: np.ndarray | None, columns: list[np.ndarray], data: Pairs, rows: slice
) -> np.ndarray:
    block = np.column_stack(columns) * np.sqrt(data.weights[rows, None] / data.weights.sum())
    return triangle_of(block if triangle is None else np.vstack([triangle, block]))


def _solved(triangle: np.ndarray, size: int, terms: int, targets: slice) -> list[np.ndarray]:
    """The coefficients of the columns 1, `size` orthonormal functions, and the inputs' terms."""
    one, own, driven, _ = np.split(triangle, [1, 1 + size, 1 + size + terms], axis=1)
    lacking = np.sum(np.abs(one - own @ np.linalg.lstsq(own, one, 1e-9)[0]) ** 2) > LACKING
    norms = np.linalg.norm(driven, axis=0)
    scale = np.concatenate([[lacking], np.ones(size), PRECEDENCE / np.where(norms, norms, np.inf)])
    found = np.linalg.lstsq(triangle[:, : len(scale)] * scale, triangle[:, targets], 1e-11)[0]
    intercept, *others = np.split(found * scale[:, None], [1, 1 + size])
    return [intercept[0], *others]
