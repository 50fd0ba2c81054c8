"""A dictionary that a kernel chooses from the data, with nothing to train."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.spatial.distance import pdist

from koopspec.dictionaries.protocol import Dictionary, Weights
from koopspec.dictionaries.settings import KernelSettings
from koopspec.errors import InputError
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import state_scaler

CENTRES = 400
PAIRS_PER_CENTRE = 8
MOST_PAIRS = 20_000
"""That choose the functions. K is then fitted on all."""
CHUNK = 512
KERNELS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "gaussian": lambda squares: np.exp(-0.5 * squares),
    "laplacian": lambda squares: np.exp(-np.sqrt(squares)),
    "matern": lambda squares: (1 + (r := np.sqrt(5 * squares)) + r * r / 3) * np.exp(-r),
}
FLAT = 1e-14
"""The share of the kernels' mean square below which their variance is rounding."""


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
        rng, usable = np.random.default_rng([seed, 0, 5]), np.flatnonzero(data.weights)
        rows = np.sort(rng.choice(usable, min(len(usable), MOST_PAIRS), replace=False))
        scaler = state_scaler(x := data.x[rows])
        distinct = np.unique(scaler(x), axis=0)
        count = max(min(CENTRES, len(x) // PAIRS_PER_CENTRE), min(2 * self.size, len(x) // 2), 2)
        centres = rng.permutation(distinct)[:count]
        scale = self.scale or np.median(pdist(centres)) / 2
        frame = {"mean": scaler.centre, "spread": scaler.spread * scale, "centres": centres / scale}
        _, singular, directions = np.linalg.svd(distinct, full_matrices=False)
        axes = directions[singular > 1e-7 * singular[0]][: (self.size - 1) // 2].T
        mixing = self._best(frame, data.take(rows), self.size - 1 - axes.shape[1])
        return frame | {"axes": axes, "mixing": mixing}

    def evaluator(self, dimension: int, weights: Weights) -> Callable[[np.ndarray], Any]:
        def evaluate(states: np.ndarray) -> np.ndarray:
            parts = np.split(states, range(CHUNK, len(states), CHUNK))
            sums = np.vstack([self._kernels(weights, part) @ weights["mixing"] for part in parts])
            linear = (states - weights["mean"]) / weights["spread"] @ weights["axes"]
            return np.hstack([np.ones((len(states), 1)), linear, sums])

        return evaluate

    def _kernels(self, frame: Weights, states: np.ndarray) -> np.ndarray:
        points, centres = (states - frame["mean"]) / frame["spread"], frame["centres"]
        squares = points @ (-2 * centres.T)
        squares += np.sum(points**2, axis=1, keepdims=True)
        squares += np.sum(centres**2, axis=1)
        return KERNELS[self.kernel](np.maximum(squares, 0, out=squares))

    def _best(self, frame: Weights, data: Pairs, count: int) -> np.ndarray:
        """The real and imaginary parts of the eigenfunctions of least held-out residual."""
        size = len(frame["centres"])
        grams = np.zeros((2, 2 * size + 1, 2 * size + 1))
        for number, rows in enumerate(data.chunks(min(CHUNK, 1 + len(data) // 16))):
            lifts = [self._kernels(frame, each[rows]) for each in (data.x, data.y)]
            joint = np.insert(np.hstack(lifts), 0, 1, axis=1) * np.sqrt(data.weights[rows, None])
            grams[int(number % 4 == 2)] += joint.T @ joint
        fitted, held = (
            g[1:, 1:] - np.outer(g[0, 1:], g[0, 1:]) / (g[0, 0] + 1e-300) for g in grams
        )
        variances, directions = np.linalg.eigh(fitted[:size, :size])
        kept = variances > 1e-10 * variances[-1]
        if not kept.any() or variances[-1] < FLAT * np.trace(grams[0]):
            raise InputError(
                f"With scale={self.scale}, every kernel is constant on these data. Leave it out, "
                "or give a width near 1 standard deviation."
            )
        basis = directions[:, kept] / np.sqrt(variances[kept])
        values, vectors = np.linalg.eig(basis.T @ fitted[:size, size:] @ basis)
        values, vectors = values[values.imag >= 0], basis @ vectors[:, values.imag >= 0]
        defects = np.vstack([-values * vectors, vectors])
        squares = np.sum(defects.conj() * (held @ defects), axis=0).real
        norms = np.sum(vectors.conj() * (held[:size, :size] @ vectors), axis=0).real
        columns: list[np.ndarray] = []
        for index in np.argsort(np.abs(squares) / norms.clip(1e-300)):
            columns += [vectors[:, index].real, vectors[:, index].imag][
                : 1 + bool(values[index].imag)
            ]
        return np.column_stack(columns[:count])
