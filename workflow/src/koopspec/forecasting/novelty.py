"""How unfamiliar a start is, and how much larger a forecast's errors are for that.

A deterministic system is learned well only where the data are dense, so one band for every start
would be far too narrow off the attractor. Where noise rules the errors, the powers come out near 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler

LANDMARKS, MOST_VALUES, NEIGHBOURS = 2000, 100_000, 8
KNEES = (0.5, 0.75, 0.9)
"""The shares of the starts that may count as familiar."""
POWERS = np.linspace(0, 3, 61)
LEVEL = 0.95
"""That of the bands."""


@dataclass(frozen=True, eq=False)
class Novelty:
    landmarks: np.ndarray
    """A sample of the fitted states, over `spread`, with angles as cosine and sine."""
    spread: np.ndarray
    usual: np.ndarray
    """The distance from its nearest landmarks up to which a start is familiar."""
    powers: np.ndarray
    """For each lead, the power of that distance by which the error grows."""

    @classmethod
    def of(
        cls, train: Pairs, periods: Periods, starts: np.ndarray, errors: np.ndarray
    ) -> "Novelty":
        """`errors` are those of runs from the held-out `starts`: (runs, leads), or NaN."""
        rows = np.flatnonzero(train.weights)
        size = np.clip(MOST_VALUES // train.dimension, 200, LANDMARKS)
        states = embed(train.x[np.random.default_rng(0).permutation(rows)[:size]], periods)
        spread = Scaler.of(states).spread
        plain = cls(states / spread, spread, np.array(0.0), np.zeros(errors.shape[1]))
        distances, logs = plain._distances(starts, periods), np.log(errors.T + 1e-300)
        knees = np.quantile(distances, KNEES)
        losses = np.array([[_losses(distances / knee, lead) for lead in logs] for knee in knees])
        best = losses.min(axis=2).sum(axis=1).argmin()
        return replace(plain, usual=np.array(knees[best]), powers=POWERS[losses[best].argmin(1)])

    def factors(self, starts: np.ndarray, periods: Periods, steps: int) -> np.ndarray:
        """(starts, steps, 1). A familiar start has 1, and the last power holds on."""
        ratios = np.maximum(self._distances(starts, periods) / self.usual, 1)
        powers = self.powers[np.arange(steps).clip(max=len(self.powers) - 1)]
        return (ratios[:, None] ** powers)[..., None]

    def _distances(self, starts: np.ndarray, periods: Periods) -> np.ndarray:
        nearest = np.arange(1, min(NEIGHBOURS, len(self.landmarks)) + 1)
        found = KDTree(self.landmarks).query(embed(starts, periods) / self.spread, nearest)[0]
        return np.asarray(found.mean(axis=1)).clip(1e-6, 1e6)


def _losses(ratios: np.ndarray, logs: np.ndarray) -> np.ndarray:
    """That of quantile regression for each of the `POWERS`, on the errors' logarithms."""
    x, y = np.log(ratios[np.isfinite(logs)].clip(1)), logs[np.isfinite(logs)]
    left = y - POWERS[:, None] * x
    left -= np.quantile(left, LEVEL, axis=1, keepdims=True)
    return np.asarray(np.sum(left * (LEVEL - (left < 0)), axis=1))
