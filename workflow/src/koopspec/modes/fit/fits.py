"""A whole fitted model of the samples, and the score by which two are compared."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.penalties import pole_penalty, wave_penalty
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples


@dataclass(frozen=True, eq=False)
class Fit:
    """Samples = trend + waves + noise. Waves are deterministic; the noise holds driven modes."""

    samples: Samples
    waves: list[Wave]
    trends: np.ndarray
    """(channels, runs, degree + 1): Legendre coefficients."""
    noise: Noise
    log_likelihood: float
    """With the trend integrated out, and less the penalty on the noise's changes of variance."""
    residuals: list[np.ndarray]
    """Each channel's values, less the trend and the waves."""
    whitened: list[np.ndarray]
    """Those residuals, whitened by the noise."""
    cached_whiteners: list[Whitener] | None = None
    """The noise's whiteners, unless they would take too much memory."""
    noise_is_stale: bool = False
    """Whether the noise was fitted before the last changes to the waves."""

    @property
    def whiteners(self) -> list[Whitener]:
        return self.cached_whiteners or self.noise.whiteners(self.samples)

    @property
    def degree(self) -> int:
        """Return the degree of the polynomial trend."""
        return self.trends.shape[2] - 1

    @cached_property
    def score(self) -> float:
        """Return the penalised log-likelihood. Of two fits, the higher score is the likelier."""
        samples = self.samples
        for_waves = sum(wave_penalty(samples, wave) + wave.overlap_penalty for wave in self.waves)
        for_poles = sum(pole_penalty(samples, pole) for pole in self.noise.poles)
        return self.log_likelihood - for_waves - for_poles

    def trend(self, index: int) -> np.ndarray:
        """Return the fitted trend of channel `index`, at its times."""
        channel = self.samples.channels[index]
        columns = trend_columns(self.samples, channel.times, channel.runs, self.degree)
        return np.einsum("nk,nk->n", columns, self.trends[index, channel.runs])

    def partial_residuals(self, waves: Sequence[Wave]) -> list[np.ndarray]:
        """Return each channel's values, less every wave but these. The trend stays in."""
        return [
            residual + self.trend(index) + sum(wave.values(self.samples, index) for wave in waves)
            for index, residual in enumerate(self.residuals)
        ]
