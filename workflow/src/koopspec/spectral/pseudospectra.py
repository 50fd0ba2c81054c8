"""Residual pseudospectra (Algorithm 2), with every value proven to lie within a tolerance.

τ(z)² is the least eigenvalue of M(z) = L − zA* − z̄A + |z|²I. Any unit vector v bounds it from
above by θ = v*M(z)v, and a Cholesky factorisation of M(z) − σI exists only if σ bounds it from
below. The least eigenvector varies smoothly with z, so those of solved neighbours span a good v,
and one factorisation, at a tenth of the cost of an eigensolver, closes the bracket. Points where
it stays open go to the exact solver.
"""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import blas, eigh, lapack
from scipy.spatial import KDTree
from threadpoolctl import threadpool_info, threadpool_limits

from koopspec.checks.arrays import as_array
from koopspec.errors import InputError
from koopspec.spectral.factor import EPSILON, Factor, Frame, factor_of

TOLERANCE = 5e-7
NEIGHBOURS = 10
BATCH = 64
ATTEMPTS = 5
ITERATIONS = 4
ROUND_VALUES = 2**22
"""Entries of eigenvectors that are held at once."""


def pseudospectrum(psi_x: Any, psi_y: Any, points: Any, weights: Any = None) -> np.ndarray:
    """τ(z) = min over g of ‖W^½(Ψy − zΨx)g‖ / ‖W^½Ψx g‖, to 1e-6, in the shape of `points`.

    τ(z) is the least residual that any function of the dictionary has at z.

    Args:
        psi_x: The dictionary's N functions at M earlier states, of shape (M, N).
        psi_y: The same at the later states.
        points: Complex numbers z, in any shape.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.

    >>> x = np.linspace(1, 2, 20)[:, None]
    >>> pseudospectrum(x, 0.5 * x, [0.5, 0.8]).round(6)
    array([0. , 0.3])
    """
    return pseudospectrum_of(factor_of(psi_x, psi_y, weights), points)


def pseudospectrum_of(factor: Factor, points: Any, defects: np.ndarray | None = None) -> np.ndarray:
    """Return τ(z) = min over g of ‖W^½(Ψy − zΨx)g‖ / ‖W^½Ψx g‖, in the shape of `points`.

    τ(z) is the least residual that any function of the dictionary has at z. `factor` is R in
    W^½[Ψx Ψy] = QR. If `defects` is given, it takes the place of the Gram matrix of the one-step
    errors Ψy − ΨxK, for example to leave out the part that is noise.
    """
    grid = as_array(points, "points").astype(complex)
    if not np.isfinite(grid).all():
        raise InputError("points must be finite complex numbers.")
    frame = factor.frame
    if defects is not None:
        values, vectors = np.linalg.eigh(frame.basis.conj().T @ defects @ frame.basis)
        # `outside` is a square root of that Gram matrix, in the frame's orthonormal basis.
        frame = replace(frame, outside=np.sqrt(values.clip(0))[:, None] * vectors.conj().T)
    flat = grid.ravel()
    if np.isrealobj(factor.triangle):
        flat = flat.real + 1j * np.abs(flat.imag)  # τ(z̄) = τ(z)
    # τ is 1-Lipschitz, so points that differ by rounding alone share a value.
    _, first, inverse = np.unique(flat.round(13), return_index=True, return_inverse=True)
    distinct = flat[first]
    tau = np.empty(len(first))
    # Share the points among as many threads as BLAS would use, and keep BLAS itself to one.
    threads = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
    with threadpool_limits(1, "blas"), ThreadPoolExecutor(min(threads, default=1)) as pool:
        pencil = _Pencil(frame)
        points_per_round = ROUND_VALUES // pencil.size
        for start in range(0, len(distinct), points_per_round):
            tau[start : start + points_per_round] = _sweep(
                pencil, distinct[start : start + points_per_round], pool
            )
    return tau[inverse].reshape(grid.shape)


class _Pencil:
    """M(z) = B(z)*B(z), where B(z) = [A − zI; C]. Vectors are rows."""

    def __init__(self, frame: Frame) -> None:
        self.size = len(frame.inside)
        # τ is the same in every orthonormal basis, so take the one in which L is diagonal.
        _, self.singular, turn = np.linalg.svd(np.vstack([frame.inside, frame.outside]), False)
        inside = turn @ frame.inside @ turn.conj().T
        outside = frame.outside @ turn.conj().T
        self.image = np.vstack([inside, outside]).astype(complex)
        # M(z) = L + |z|²I − Re z·(A + A*) − Im z·i(A* − A): a diagonal, and one real product.
        adjoint = inside.conj().T
        terms = [inside + adjoint, 1j * (adjoint - inside)]
        self.terms = np.stack([term.ravel(order="F") for term in terms]).view(float)

    def with_images(self, vectors: np.ndarray) -> np.ndarray:
        """Each v followed by B(0)v, from which B(z)v takes no further matrix product."""
        return np.hstack([vectors, vectors @ self.image.T])

    def apply(self, points: np.ndarray, extended: np.ndarray) -> np.ndarray:
        """B(z)v, from `with_images`, for each point and its vectors."""
        mapped = extended[..., self.size :].copy()
        mapped[..., : self.size] -= points[..., None] * extended[..., : self.size]
        return mapped

    def defects(self, points: np.ndarray, values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """‖M(z)v − θv‖."""
        z = points[:, None]
        inside = self.image[: self.size]
        diagonal = self.singular**2 + np.abs(z) ** 2 - values[:, None]
        products = z * (vectors.conj() @ inside).conj() + z.conj() * (vectors @ inside.T)
        return np.linalg.norm(diagonal * vectors - products, axis=1)

    def inverse_iteration(
        self, points: np.ndarray, shifts: np.ndarray, vectors: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Whether each M(z) − σI is definite and, if so, the last two of `counts` iterates."""
        matrix = np.empty((self.size, self.size), complex, order="F")
        entries = matrix.ravel(order="F").view(float)
        diagonal = entries[:: 2 * self.size + 2]
        mixtures = np.column_stack([-points.real, -points.imag])
        offsets = np.add.outer(np.abs(points) ** 2 - shifts, self.singular**2)
        definite = np.zeros(len(points), bool)
        before = vectors.copy()
        after = vectors.copy()
        for row, offset in enumerate(offsets):
            np.dot(mixtures[row], self.terms, out=entries)
            diagonal += offset
            definite[row] = lapack.zpotrf(matrix, lower=1, clean=0, overwrite_a=1)[1] == 0
            for _ in range(counts[row] if definite[row] else 0):
                before[row] = after[row]
                half = blas.ztrsv(matrix, after[row], lower=1)
                after[row] = blas.ztrsv(matrix, half, lower=1, trans=2)
        return definite, before, after

    def rounding(self, points: np.ndarray | complex) -> np.ndarray:
        """How far rounding may move an eigenvalue of M(z)."""
        return 4 * np.sqrt(self.size) * EPSILON * (self.singular[0] + np.abs(points)) ** 2

    def exact(self, point: complex) -> np.ndarray:
        """The least eigenvector of M(z); from the SVD of B(z) where rounding in M would matter."""
        matrix = (np.array([-point.real, -point.imag]) @ self.terms).view(complex)
        matrix[:: self.size + 1] += self.singular**2 + abs(point) ** 2
        value, vector = eigh(matrix.reshape(self.size, -1).T, subset_by_index=(0, 0))
        if TOLERANCE * math.sqrt(max(value[0], 0)) > 2 * self.rounding(point):
            return vector[:, 0]
        matrix = self.image - point * np.eye(*self.image.shape)
        return np.linalg.svd(matrix, full_matrices=False)[2][-1].conj()


def _sweep(pencil: _Pencil, points: np.ndarray, pool: ThreadPoolExecutor) -> np.ndarray:
    """Return τ(z) at each point: the least singular value of the pencil's matrix B(z).

    The points are taken in random order, so that those solved so far cover the region ever more
    densely. The first few are solved exactly. Each later one starts from the singular vectors of
    its nearest solved neighbours, since those vary smoothly with z.
    """
    order = np.random.default_rng(0).permutation(len(points))
    points = points[order]
    plane = np.column_stack([points.real, points.imag])
    # Each row is a point's unit singular vector v, followed by B(0)v.
    vectors = np.empty((len(points), pencil.size + len(pencil.image)), complex)
    done = min(NEIGHBOURS, len(points))
    vectors[:done] = pencil.with_images(np.array(list(pool.map(pencil.exact, points[:done]))))
    while done < len(points):
        # Each pass adds a third to the points that are solved, so its points have near neighbours.
        stop = min(len(points), done + max(NEIGHBOURS, done // 3))
        _, nearest = KDTree(plane[:done]).query(plane[done:stop], NEIGHBOURS)
        # An even number of batches of at most `BATCH` points, unless one would be empty.
        batches = min(2 * math.ceil((stop - done) / (2 * BATCH)), stop - done)
        solved = pool.map(
            partial(_solve, pencil, vectors),
            np.array_split(points[done:stop], batches),
            np.array_split(nearest, batches),
        )
        vectors[done:stop] = np.concatenate(list(solved))
        done = stop
    tau = np.empty(len(points))
    tau[order] = np.linalg.norm(pencil.apply(points, vectors), axis=1)
    return tau


def _solve(
    pencil: _Pencil, known: np.ndarray, points: np.ndarray, nearest: np.ndarray
) -> np.ndarray:
    """For each point, a unit vector whose residual is within TOLERANCE of τ, with its image."""
    vectors = _best_combination(pencil, points, known[nearest])
    for row in _prove(pencil, points, vectors):
        vectors[row] = pencil.exact(points[row])
    return pencil.with_images(vectors)


def _best_combination(pencil: _Pencil, points: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """The unit vector of least residual in the span of each point's neighbours: Rayleigh–Ritz."""
    mapped = pencil.apply(points[:, None], spans)
    # Neighbours are nearly parallel, so maximise ‖v‖² / (‖Bv‖² + a little): that is well posed.
    stiffness = mapped.conj() @ mapped.mT
    little = 1e-13 * np.trace(stiffness, axis1=1, axis2=2).real + 1e-30
    stiffness += little[:, None, None] * np.eye(NEIGHBOURS)
    whitened = np.linalg.inv(np.linalg.cholesky(stiffness)).conj() @ spans[..., : pencil.size]
    top = np.linalg.eigh(whitened.conj() @ whitened.mT)[1][:, :, -1]
    vectors = (top[:, None] @ whitened)[:, 0]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _prove(pencil: _Pencil, points: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Return the indices of the points whose vector is not proven to give τ within `TOLERANCE`.

    τ(z)² is the least eigenvalue of the pencil's Hermitian matrix M(z). The Rayleigh quotient of a
    unit vector bounds it from above, and a shift σ bounds it from below if M(z) − σI is positive
    definite. A Cholesky factorisation tests that, and also serves for inverse iteration, which
    improves the unit `vectors` in place.
    """
    mapped = pencil.apply(points, pencil.with_images(vectors))
    upper_bounds = np.vecdot(mapped, mapped).real
    rounding = pencil.rounding(points)
    # `retreat` is how far below the needed shift to try next. Only a try at 0 can be a proof.
    retreat = np.zeros(len(points))
    # Since τ ≥ 0, an upper bound within the tolerance needs no proof.
    unproven = upper_bounds > TOLERANCE**2
    for _ in range(ATTEMPTS):
        # The lower bound on τ² that would close the bracket, with room for rounding.
        needed_shifts = (np.sqrt(upper_bounds) - TOLERANCE).clip(0) ** 2 + 2 * rounding
        rows = np.flatnonzero(unproven & (needed_shifts < upper_bounds))
        if rows.size == 0:
            break
        # M is semidefinite, so a shift this far below 0 always gives a factorisation.
        shifts = np.maximum(needed_shifts - retreat, -100 * rounding)[rows]
        is_proof = retreat[rows] == 0
        # A proof needs only the factorisation. After a retreat, the aim is a better vector.
        iteration_counts = np.where(is_proof, 1, ITERATIONS)
        definite, before, after = pencil.inverse_iteration(
            points[rows], shifts, vectors[rows], iteration_counts
        )
        # (M − σ)w = v gives w*Mw / w*w = σ + w*v / w*w.
        squared_norms = np.vecdot(after, after).real
        quotients = shifts + np.vecdot(after, before).real / squared_norms
        upper_bounds[rows[definite]] = quotients[definite].clip(0)
        vectors[rows] = after / np.sqrt(squared_norms)[:, None]
        unproven[rows[definite & is_proof]] = False
        # A failure shows that τ lies lower: retreat, iterate from there, and try to close again.
        # A retreat that fails in its turn is made ten times as long.
        retreat[rows] *= np.where(definite, 0, 10)
        failed = rows[is_proof & ~definite]
        if failed.size:
            # A Rayleigh quotient θ errs by the order of ‖Mv − θv‖², which sizes the first retreat.
            residual_norms = pencil.defects(points[failed], upper_bounds[failed], vectors[failed])
            # The factors 30 and 10 are margins, on which the proof does not depend.
            retreat[failed] = 30 * residual_norms**2 + 10 * (upper_bounds - needed_shifts)[failed]
    return np.flatnonzero(unproven)
