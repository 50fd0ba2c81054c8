"""The triangular factor of W^½[Ψx Ψy], through which alone ResDMD sees the snapshots."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from koopspec.checks.arrays import as_array, as_weights
from koopspec.errors import InputError

CHUNK_ROWS = 8192
EPSILON = float(np.finfo(np.float64).eps)

Chunk = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Some rows of Ψx and of Ψy, and their weights."""


@dataclass(frozen=True, eq=False)
class Frame:
    """Coordinates for the dictionary's numerical range in which W^½Ψx is orthonormal.

    With an isometry U: W^½Ψx·basis = U[I; 0] and W^½Ψy·basis = U[inside; outside].
    """

    basis: np.ndarray
    inside: np.ndarray
    outside: np.ndarray
    left: np.ndarray
    """Orthonormal columns that span the factor's first N columns."""


@dataclass(frozen=True, eq=False)
class Factor:
    """R in W^½[Ψx Ψy] = QR, of shape (2N, 2N), and the number of pairs behind it."""

    triangle: np.ndarray
    pairs: int
    precision: float = EPSILON
    """The rounding unit of the lifted values."""
    starts: int | None = None
    """How many pairs do not start where the one before ends, if that is known."""

    @property
    def size(self) -> int:
        return self.triangle.shape[1] // 2

    @property
    def x(self) -> np.ndarray:
        """Stands in for W^½Ψx: it has the same inner products with itself and with `y`."""
        return self.triangle[:, : self.size]

    @property
    def y(self) -> np.ndarray:
        return self.triangle[:, self.size :]

    @property
    def condition_number(self) -> float:
        singular = np.linalg.svd(self.x[: self.size], compute_uv=False)
        return float(singular[0] / singular[-1]) if singular[-1] > 0 else np.inf

    @cached_property
    def frame(self) -> Frame:
        """A basis of the dictionary that is orthonormal on the earlier states, and its image.

        `x` and `y` stand in for W^½Ψx and W^½Ψy, the weighted values of the dictionary's functions
        before and after a step. The columns of x·basis are orthonormal. y·basis is split into its
        coordinates within their span, which are the Koopman matrix in this basis, and the
        triangular factor of the part outside it. Directions that are lost in rounding are dropped.
        """
        if self.pairs <= self.size:
            raise InputError(
                f"{self.pairs} snapshot pairs cannot test {self.size} functions: any eigenvalue "
                "would fit them exactly. Give more pairs than functions, or a smaller dictionary."
            )
        # Rank is judged on unit columns, so that a function's scale does not count against it.
        norms = np.linalg.norm(self.x, axis=0)
        norms[norms == 0] = 1
        left, singular, right = np.linalg.svd(self.x / norms)
        # A direction must stand above the rounding in the dictionary's values, and above that of
        # the factorisation, which grows with the numbers of functions and of pairs.
        factorisation_error = EPSILON * max(10 * self.size, np.sqrt(self.pairs))
        rank_tolerance = max(self.precision, factorisation_error)
        rank = int((singular > rank_tolerance * singular[0]).sum())
        if rank == 0:
            raise InputError("The dictionary is zero on every snapshot. Choose other functions.")
        if rank < self.size:
            warnings.warn(
                f"The dictionary has numerical rank {rank} on these data, not {self.size}; "
                "it is reduced to that rank.",
                stacklevel=2,
            )
        basis = right[:rank].conj().T / singular[:rank] / norms[:, None]
        image = left.conj().T @ self.y @ basis
        return Frame(basis, image[:rank], triangle_of(image[rank:]), left[:, :rank])

    def in_basis(self, basis: np.ndarray) -> "Factor":
        """The factor of the functions Ψ·basis."""
        stacked = np.hstack([self.x @ basis, self.y @ basis])
        return Factor(triangle_of(stacked), self.pairs, self.precision, self.starts)

    def residuals(self, eigenvalues: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """‖W^½(Ψy − λΨx)v‖ / ‖W^½Ψx v‖ for each λ and its column v."""
        before, after = self.x @ vectors, self.y @ vectors
        return np.linalg.norm(after - eigenvalues * before, axis=0) / np.linalg.norm(before, axis=0)

    def forecast_error(self, matrix: np.ndarray) -> float:
        """‖W^½(Ψy − Ψx K)‖² / ‖W^½Ψy‖², in the Frobenius norm."""
        return float((np.linalg.norm(self.y - self.x @ matrix) / np.linalg.norm(self.y)) ** 2)


def triangle_of(matrix: np.ndarray) -> np.ndarray:
    """R in the economy QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def factorise(chunks: Iterable[Chunk]) -> Factor:
    """Fold chunks of rows into the factor, in double precision and constant memory."""
    triangle = None
    pairs = 0
    precision = EPSILON
    starts = 0
    for psi_x, psi_y, weights in chunks:
        rows = np.hstack([psi_x, psi_y]) * np.sqrt(weights)[:, None]
        if not np.isfinite(rows).all():
            raise InputError(
                "The lifted snapshots hold NaN or infinity. Drop those pairs, or rescale the "
                "states so that every function of the dictionary is finite."
            )
        if triangle is None:
            triangle = np.zeros((rows.shape[1], rows.shape[1]))
        triangle = triangle_of(np.vstack([triangle, rows]))
        starts += 1 + int((psi_x[1:] != psi_y[:-1]).any(axis=1).sum())
        pairs += int(np.count_nonzero(weights))
        precision = max(precision, float(np.finfo(psi_x.dtype).eps))
    if triangle is None:
        raise InputError("There are no snapshot pairs.")
    return Factor(triangle, pairs, precision, starts)


def factor_of(psi_x: Any, psi_y: Any, weights: Any = None) -> Factor:
    """Check a user's lifted matrices, and factorise them."""
    before, after = as_array(psi_x, "psi_x"), as_array(psi_y, "psi_y")
    if before.ndim != 2 or before.shape != after.shape or before.size == 0:
        raise InputError(
            f"psi_x and psi_y must share a shape (pairs, functions), not {before.shape} and "
            f"{after.shape}."
        )
    count, size = before.shape
    if count <= size:
        raise InputError(
            f"psi_x has {count} rows for {size} functions. ResDMD needs more snapshot pairs "
            "(rows) than functions (columns): transpose it, add pairs or drop functions."
        )
    quadrature = as_weights(weights, count)
    rows = (slice(start, start + CHUNK_ROWS) for start in range(0, count, CHUNK_ROWS))
    return factorise((before[part], after[part], quadrature[part]) for part in rows)
