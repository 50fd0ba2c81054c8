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

BAND_LEVEL = 0.95
"""The fraction of the errors that a band is to hold."""
MOST_LANDMARKS = 2000
"""The fitted states that a model keeps, to measure a start's distance from the data."""
MOST_VALUES = 100_000
"""Wide states get fewer landmarks, so that a store stays small."""
FEWEST_LANDMARKS = 200
"""That limit never leaves fewer than this."""
NEIGHBOURS = 8
"""A distance is the mean over this many nearest landmarks, which steadies it."""
FAMILIAR_FRACTIONS = (0.5, 0.75, 0.9)
"""The quantiles of the starts' distances that are tried as the limit of the familiar."""
POWERS = np.linspace(0, 3, 61)
"""The powers of the distance that are tried for the growth of the error."""


@dataclass(frozen=True, eq=False)
class Novelty:
    """The law by which errors grow with a start's distance d from the data: max(d/usual, 1)^power.

    Stores keep the fields under these names.
    """

    landmarks: np.ndarray
    """A sample of the fitted states, with angles as cosine and sine, divided by `spread`."""
    spread: np.ndarray
    usual: np.ndarray
    """The distance from its nearest landmarks up to which a start is familiar, as a 0-d array."""
    powers: np.ndarray
    """For each lead, the power of the distance by which the error grows."""

    @classmethod
    def of(
        cls, train: Pairs, periods: Periods, starts: np.ndarray, errors: np.ndarray
    ) -> "Novelty":
        """Return the law that best fits the upper quantile of the errors of held-out runs.

        The law is that an error grows as max(distance / usual, 1)^power, with the distance of its
        start from a sample of the training states. It is fitted by quantile regression on a grid.

        `errors` are the sizes (runs, leads) of the errors from `starts`, and NaN after a run's end.
        All leads share one `usual` distance, and each has its own power.
        """
        count = np.clip(MOST_VALUES // train.dimension, FEWEST_LANDMARKS, MOST_LANDMARKS)
        rows = np.random.default_rng(0).permutation(np.flatnonzero(train.weights))[:count]
        states = embed(train.x[rows], periods)
        spread = Scaler.of(states).spread
        unfitted = cls(states / spread, spread, usual=np.array(0.0), powers=np.empty(0))

        distances = unfitted._distances(starts, periods)
        log_errors_by_lead = np.log(errors.T + 1e-300)
        limits = np.quantile(distances, FAMILIAR_FRACTIONS)
        losses = np.empty((len(limits), len(log_errors_by_lead), len(POWERS)))
        for index, limit in enumerate(limits):
            for lead, log_errors in enumerate(log_errors_by_lead):
                losses[index, lead] = _quantile_losses(distances / limit, log_errors)
        best = losses.min(axis=2).sum(axis=1).argmin()
        powers = POWERS[losses[best].argmin(axis=1)]
        return replace(unfitted, usual=np.array(limits[best]), powers=powers)

    def factors(self, starts: np.ndarray, periods: Periods, steps: int) -> np.ndarray:
        """Return the factors (starts, steps, 1) by which the bands from these starts widen.

        A familiar start has 1. Beyond the measured leads, the last power holds.
        """
        ratios = np.maximum(self._distances(starts, periods) / self.usual, 1)
        powers = self.powers[np.arange(steps).clip(max=len(self.powers) - 1)]
        return (ratios[:, None] ** powers)[..., None]

    def _distances(self, starts: np.ndarray, periods: Periods) -> np.ndarray:
        """Return each start's mean distance from its nearest landmarks, in standard deviations."""
        ranks = np.arange(1, min(NEIGHBOURS, len(self.landmarks)) + 1)
        distances, _ = KDTree(self.landmarks).query(embed(starts, periods) / self.spread, ranks)
        # The limits keep ratios of distances, and their powers, finite.
        return np.asarray(distances.mean(axis=1)).clip(1e-6, 1e6)


def _quantile_losses(ratios: np.ndarray, log_errors: np.ndarray) -> np.ndarray:
    """Return the pinball loss of log error = power · log max(ratio, 1) + c, for all `POWERS`.

    The intercept c is the best for each power, which is a quantile of the residuals.
    """
    is_known = np.isfinite(log_errors)
    residuals = log_errors[is_known] - POWERS[:, None] * np.log(ratios[is_known].clip(1))
    residuals -= np.quantile(residuals, BAND_LEVEL, axis=1, keepdims=True)
    slopes = np.where(residuals < 0, BAND_LEVEL - 1, BAND_LEVEL)
    return np.asarray(np.sum(residuals * slopes, axis=1))
