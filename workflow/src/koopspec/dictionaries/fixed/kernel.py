"""A dictionary that a kernel chooses from the data, with nothing to train."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import pdist

from koopspec.dictionaries.protocol import Dictionary, Weights
from koopspec.dictionaries.settings import KernelSettings
from koopspec.environment.random_streams import Use, stream_for
from koopspec.errors import InputError
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import state_scaler

CENTRES = 400
"""The most kernels that are placed, unless the size needs more. The cost grows as its cube."""
PAIRS_PER_CENTRE = 8
"""Fewer pairs for each kernel would overfit the kernels' own Koopman matrix."""
MOST_PAIRS = 20_000
"""At most this many pairs choose the functions. K is then fitted on all."""
CHUNK = 512
"""The kernels are evaluated at this many states at a time, which keeps them in the cache."""
FEWEST_CHUNKS = 16
"""A few pairs are cut into about this many chunks, so that some can be held out."""
RANK_TOLERANCE = 1e-7
"""Relative to the largest, the singular value below which the states lack a direction."""
VARIANCE_TOLERANCE = 1e-10
"""Relative to the largest, the variance below which a sum of kernels is dropped."""
FLAT = 1e-14
"""The fraction of the kernels' mean square below which their variance is rounding."""
TINY = 1e-300
"""This keeps a divisor from being zero."""


def _matern(squared_distances: np.ndarray) -> np.ndarray:
    """Return Matérn's kernel of order 5/2: (1 + r + r²/3)·exp(−r), with r = √5 × the distance."""
    r = np.sqrt(5 * squared_distances)
    return (1 + r + r * r / 3) * np.exp(-r)


KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda squared_distances: np.exp(-0.5 * squared_distances),
    "laplacian": lambda squared_distances: np.exp(-np.sqrt(squared_distances)),
    "matern": _matern,
}


@dataclass(frozen=True)
class Kernel(KernelSettings, Dictionary):
    """The constant, the state, and the sums of kernels that best keep their shape in one step.

    Kernels sit at some hundreds of the training states. Their own eigenpairs are fitted on three
    quarters of the training pairs, and those of least residual on the other quarter are kept.

    Args:
        size: How many functions. The state takes at most half, by its principal directions.
        kernel: "gaussian", "laplacian", or "matern" for the Matérn kernel of order 5/2.
        scale: The kernel's width, in standard deviations of each coordinate. It is half the
            median distance between states unless given.

    >>> import koopspec as ks
    >>> circle = ks.Snapshots.from_trajectories(np.cos(0.5 * np.arange(400)), delays=1)
    >>> float(ks.fit(circle, Kernel(7)).rates()["period"][0].round(3))
    12.566
    """

    kind: ClassVar[str] = KernelSettings.kind
    orthonormalised: ClassVar[bool] = True

    def weights_for(self, data: Pairs, seed: int) -> Weights:
        """Return the arrays that define the functions, from a sample of the pairs.

        The functions are the constant, r linear functions of the state, and sums of C kernels. A
        state is scaled as (x − `mean`) / `spread`, so that a kernel's width is 1. In those units,
        `centres` (C, d) are the kernels' places and `axes` (d, r) the state's principal directions.
        Each column of `mixing` (C, size − 1 − r) gives one sum of kernels.
        """
        rng = stream_for(Use.KERNEL_CENTRES, seed)
        weighted_rows = np.flatnonzero(data.weights)
        sample_size = min(len(weighted_rows), MOST_PAIRS)
        rows = np.sort(rng.choice(weighted_rows, sample_size, replace=False))
        states = data.x[rows]
        scaler = state_scaler(states)
        distinct_states = np.unique(scaler(states), axis=0)

        centres = rng.permutation(distinct_states)[: self._centre_count(sample_size)]
        # Unless it is given, the width is half the median distance between the centres.
        width = self.scale or np.median(pdist(centres)) / 2
        placement = {
            "mean": scaler.centre,
            "spread": scaler.spread * width,
            "centres": centres / width,
        }

        _, singular_values, directions = np.linalg.svd(distinct_states, full_matrices=False)
        is_spanned = singular_values > RANK_TOLERANCE * singular_values[0]
        # The linear functions take at most half of those beside the constant.
        axes = directions[is_spanned][: (self.size - 1) // 2].T
        sum_count = self.size - 1 - axes.shape[1]
        mixing = self._best_sums(placement, data.take(rows), sum_count)
        return placement | {"axes": axes, "mixing": mixing}

    def evaluator(self, dimension: int, weights: Weights) -> Callable[[np.ndarray], Any]:
        """Return the map from states to the constant, the linear functions and the sums."""

        def evaluate(states: np.ndarray) -> np.ndarray:
            chunks = np.split(states, range(CHUNK, len(states), CHUNK))
            sums = [self._kernels(weights, chunk) @ weights["mixing"] for chunk in chunks]
            linear = (states - weights["mean"]) / weights["spread"] @ weights["axes"]
            return np.hstack([np.ones((len(states), 1)), linear, np.vstack(sums)])

        return evaluate

    def _centre_count(self, pair_count: int) -> int:
        """Return how many kernels to place: at least two, since their distance sets the width."""
        supported_by_data = min(CENTRES, pair_count // PAIRS_PER_CENTRE)
        needed_by_size = min(2 * self.size, pair_count // 2)
        return max(supported_by_data, needed_by_size, 2)

    def _kernels(self, placement: Weights, states: np.ndarray) -> np.ndarray:
        """Return each kernel's value at each state, (M, C), by |p − c|² = |p|² − 2p·c + |c|²."""
        points = (states - placement["mean"]) / placement["spread"]
        centres = placement["centres"]
        squared_distances = points @ (-2 * centres.T)
        squared_distances += np.sum(points**2, axis=1, keepdims=True)
        squared_distances += np.sum(centres**2, axis=1)
        np.maximum(squared_distances, 0, out=squared_distances)  # Rounding can make one negative.
        return KERNELS[self.kernel](squared_distances)

    def _best_sums(self, placement: Weights, data: Pairs, count: int) -> np.ndarray:
        """Return the coefficients (C, `count`) of the sums of kernels with the least residuals.

        The C kernels, less their means, are taken as a dictionary Ψ, and its Koopman matrix K is
        fitted on part of the pairs. The sums are the real and imaginary parts of K's
        eigenfunctions, in the order of their residuals ‖(Ψy − λΨx)v‖ / ‖Ψx·v‖ on the other pairs.
        """
        size = len(placement["centres"])
        # These are Gram matrices of [1, Ψx, Ψy]. Centring removes the row and column of the 1.
        fitted_gram, held_out_gram = self._joint_grams(placement, data)
        covariance = _centred(fitted_gram)
        variances, directions = np.linalg.eigh(covariance[:size, :size])
        kept = variances > VARIANCE_TOLERANCE * variances[-1]
        if not kept.any() or variances[-1] < FLAT * np.trace(fitted_gram):
            raise InputError(
                f"With scale={self.scale}, every kernel is constant on these data. Leave it out, "
                "or give a width near 1 standard deviation."
            )
        # In an orthonormal basis Ψx*Ψx = I, and so K = Ψx*Ψy.
        basis = directions[:, kept] / np.sqrt(variances[kept])
        eigenvalues, eigenvectors = np.linalg.eig(basis.T @ covariance[:size, size:] @ basis)
        one_of_each_pair = eigenvalues.imag >= 0
        eigenvalues = eigenvalues[one_of_each_pair]
        eigenvectors = basis @ eigenvectors[:, one_of_each_pair]

        residuals = _squared_residuals(_centred(held_out_gram), eigenvalues, eigenvectors)
        columns = []
        for index in np.argsort(residuals):
            columns.append(eigenvectors[:, index].real)
            if eigenvalues[index].imag:
                columns.append(eigenvectors[:, index].imag)
        return np.column_stack(columns[:count])

    def _joint_grams(self, placement: Weights, data: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """Return the weighted Gram matrices of [1, k(x), k(y)] on fitted and on held-out pairs.

        The third of every four chunks of pairs is held out.
        """
        side = 2 * len(placement["centres"]) + 1
        fitted, held_out = np.zeros((2, side, side))
        chunk_size = min(CHUNK, 1 + len(data) // FEWEST_CHUNKS)
        for number, rows in enumerate(data.chunks(chunk_size)):
            before = self._kernels(placement, data.x[rows])
            after = self._kernels(placement, data.y[rows])
            with_constant = np.insert(np.hstack([before, after]), 0, 1, axis=1)
            weighted = with_constant * np.sqrt(data.weights[rows, None])
            is_held_out = number % 4 == 2
            gram = held_out if is_held_out else fitted
            gram += weighted.T @ weighted
        return fitted, held_out


def _centred(gram: np.ndarray) -> np.ndarray:
    """Return the Gram matrix of functions less their means, from that of [1, functions]."""
    total_weight = gram[0, 0]
    sums = gram[0, 1:]
    return gram[1:, 1:] - np.outer(sums, sums) / (total_weight + TINY)


def _squared_residuals(
    joint_gram: np.ndarray, eigenvalues: np.ndarray, eigenvectors: np.ndarray
) -> np.ndarray:
    """Return ‖(Ψy − λΨx)v‖² / ‖Ψx·v‖² for each eigenpair, from the Gram matrix of [Ψx Ψy]."""
    size = len(eigenvectors)
    defects = np.vstack([-eigenvalues * eigenvectors, eigenvectors])
    squared_defects = np.sum(defects.conj() * (joint_gram @ defects), axis=0).real
    gram = joint_gram[:size, :size]
    squared_norms = np.sum(eigenvectors.conj() * (gram @ eigenvectors), axis=0).real
    return np.abs(squared_defects) / squared_norms.clip(TINY)
