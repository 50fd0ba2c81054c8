"""The errors of a committee's free runs, and their gradients by the adjoint recurrence.

The matrices are so small that autograd's bookkeeping would take three times as long as the work.
Axes: E members, R runs, and the steps of a run.
"""

from dataclasses import dataclass

import numpy as np

FLOOR = 1e-14
"""A squared error below this is the rounding of single precision."""
FARTHEST = 1e4
"""Standard deviations at which a run that strays is held, so that its error stays finite."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Pairs in standard deviations, with change ≈ features·linear + scale·network(features)."""

    states: np.ndarray
    """(M, measured): the samples of each state."""
    given: np.ndarray
    """(M, ·): its past inputs, and those of its step."""
    changes: np.ndarray
    """(M, fresh)"""
    angles: np.ndarray
    """The coordinates that are in radians, and enter as their cosine and sine."""
    linear: np.ndarray
    whiten: np.ndarray
    scale: np.ndarray


def features_of(states: np.ndarray, given: np.ndarray, angles: np.ndarray) -> np.ndarray:
    """The states with each angle's cosine in its place; the sines; what is given; and 1."""
    ones = np.ones((*states.shape[:-1], 1), states.dtype)
    if not len(angles):
        return np.concatenate([states, given, ones], axis=-1)
    features = np.concatenate([states, np.sin(states[..., angles]), given, ones], axis=-1)
    features[..., angles] = np.cos(states[..., angles])
    return features


def folded(problem: Problem, weights: list[np.ndarray]) -> list[np.ndarray]:
    """The matrices that act: the linear step, the first layer, and the later ones in pairs."""
    skip, *hidden, last = weights
    return [problem.linear + problem.whiten @ skip * problem.scale, *hidden, last * problem.scale]


def change_of(
    matrices: list[np.ndarray], features: np.ndarray, tape: list[np.ndarray] | None = None
) -> np.ndarray:
    """(E, R, fresh). `tape` takes each layer's values and slopes.

    A unit gives z·(1 + z / √(1 + z²)), which is shaped like GELU and far cheaper.
    """
    change, values = features @ matrices[0], features
    for depth, matrix in enumerate(matrices[1:-1]):
        z = values @ matrix if depth == 0 else values @ matrix[:, :-1] + matrix[:, -1:]
        soft = 1 / np.sqrt(1 + z * z)
        bend = z * soft
        gate = 1 + bend
        values = z * gate
        if tape is not None:
            tape += [values, gate + bend * soft * soft]
    return change + values @ matrices[-1] if len(matrices) > 1 else change


class Runs:
    """Free runs along `chains` (E, R, steps): numbers of pairs, which end in −1 if cut short."""

    def __init__(self, problem: Problem, weights: list[np.ndarray], chains: np.ndarray) -> None:
        self.problem, self.matrices = problem, folded(problem, weights)
        states, given = problem.states[chains[..., 0]], problem.given[chains]
        fresh, kept = len(problem.scale), states.shape[2] - len(problem.scale)
        truth = states[:, :, None, :fresh] + problem.changes[chains].cumsum(axis=2)
        self.tapes, path = [], []
        for step in range(chains.shape[2]):
            self.tapes.append(tape := [features_of(states, given[:, :, step], problem.angles)])
            newest = states[..., :fresh] + change_of(self.matrices, tape[0], tape)
            path.append(np.minimum(np.maximum(newest, -FARTHEST), FARTHEST))
            states = np.concatenate([path[-1], states[..., :kept]], axis=2)
        self.valid = chains >= 0
        self.errors = (np.stack(path, axis=2) - truth) * self.valid[..., None]

    def squared_loss(self) -> tuple[np.ndarray, np.ndarray]:
        """Each member's log squared error, in units of `scale`; and its slope by the errors."""
        relative = self.errors / self.problem.scale
        total = np.sum(relative**2, axis=(1, 2, 3), keepdims=True) + FLOOR
        return np.log(total.ravel()), 2 * relative / self.problem.scale / total

    def robust_loss(self) -> tuple[np.ndarray, np.ndarray]:
        """The same for the mean over runs of their RMS error, which no one run can rule."""
        counts = self.valid.sum(axis=2, dtype=self.errors.dtype)[..., None, None]
        each = np.sqrt(np.sum(self.errors**2, axis=(2, 3), keepdims=True) / counts + FLOOR)
        total = each.sum(axis=1, keepdims=True)
        return np.log(total.ravel()), self.errors / (counts * each * total)

    def gradients(self, slopes: np.ndarray) -> list[np.ndarray]:
        """By the weights, of a loss with these slopes by the errors."""
        problem, (linear, first, *later, last) = self.problem, self.matrices
        measured, fresh, angles = problem.states.shape[1], len(problem.scale), problem.angles
        reach = measured + len(angles)
        back = [each.mT.copy() for each in (*(m[:, :-1] for m in later), last)][::-1]
        to_linear, to_first = linear[:, :reach].mT.copy(), first[:, :reach].mT.copy()
        adjoint, pulls = np.zeros((*slopes.shape[:2], measured), slopes.dtype), []
        for step, tape in reversed(list(enumerate(self.tapes))):
            pulls.append(own := [adjoint[..., :fresh] + slopes[:, :, step]])
            for matrix, slope in zip(back, tape[:0:-2], strict=True):
                own.append(own[-1] @ matrix * slope)
            if step:
                earlier = own[0] @ to_linear + own[-1] @ to_first
                if len(angles):
                    cosines, sines = tape[0][..., angles], tape[0][..., measured:reach]
                    turned = earlier[..., measured:] * cosines - earlier[..., angles] * sines
                    earlier = earlier[..., :measured]
                    earlier[..., angles] = turned
                earlier[..., :fresh] += own[0]
                earlier[..., : measured - fresh] += adjoint[..., fresh:]
                adjoint = earlier
        output, *hidden = (np.concatenate(each[::-1], axis=1) for each in zip(*pulls, strict=True))
        inputs = [
            np.concatenate([tape[place] for tape in self.tapes], axis=1).mT
            for place in (0, *range(1, len(self.tapes[0]), 2))
        ]
        layers = [values @ pull for values, pull in zip(inputs, hidden[::-1], strict=False)]
        layers[1:] = [
            np.concatenate([layer, pull.sum(axis=1, keepdims=True)], axis=1)
            for layer, pull in zip(layers[1:], hidden[-2::-1], strict=True)
        ]
        output = output * problem.scale
        return [problem.whiten.T @ (inputs[0] @ output), *layers, inputs[-1] @ output]
