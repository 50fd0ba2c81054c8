"""A whole explanation of the samples, how it is revised, and the score that compares two."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.penalties import (
    pole_penalty,
    wave_penalty,
)
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples


@dataclass(frozen=True, eq=False)
class Fit:
    """Trend + waves + noise. Waves are deterministic; the noise holds the driven modes."""

    samples: Samples
    waves: list[Wave]
    trends: np.ndarray
    noise: Noise
    log_likelihood: float
    residuals: list[np.ndarray]
    whitened: list[np.ndarray]
    cached_whiteners: list[Whitener] | None = None
    """The noise's whiteners, unless they would take too much memory."""
    noise_is_stale: bool = False
    """Whether the noise was fitted before the last changes to the waves."""

    @property
    def whiteners(self) -> list[Whitener]:
        return self.cached_whiteners or self.noise.whiteners(self.samples)

    @property
    def degree(self) -> int:
        return self.trends.shape[2] - 1

    @cached_property
    def score(self) -> float:
        """The log-likelihood, less what each mode could have gained from noise alone."""
        waves = sum(wave_penalty(self.samples, wave) + wave.overlap_penalty for wave in self.waves)
        poles = sum(pole_penalty(self.samples, pole) for pole in self.noise.poles)
        return self.log_likelihood - waves - poles

    def trend(self, index: int) -> np.ndarray:
        channel = self.samples.channels[index]
        columns = trend_columns(self.samples, channel.times, channel.runs, self.degree)
        return np.einsum("nk,nk->n", columns, self.trends[index, channel.runs])

    def partial_residuals(self, waves: Sequence[Wave]) -> list[np.ndarray]:
        """The data, less all waves but these."""
        return [
            residual + self.trend(index) + sum(wave.values(self.samples, index) for wave in waves)
            for index, residual in enumerate(self.residuals)
        ]
