"""Resolve the aliasing of a frequency, where the two states of a pair lie several samples apart."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.koopman.paths import Paths
from koopspec.rates.exponents import Exponent

SEGMENT_STEPS = 8
"""The steps in each segment of the periodogram, which are enough to separate the aliases."""
POWER_RATIO = 2
"""A higher alias is preferred to the lowest only if it has over this many times its power."""


def resolve_aliasing(exponent: Exponent, paths: Paths) -> Exponent:
    """Return the exponent with the alias of its frequency at which the samples have most power.

    A step of several samples (`layout.lag`) shows a frequency ω, in radians a step, only up to
    ±ω + 2πk. The samples in between tell those apart, as far as their own Nyquist frequency.
    """
    layout = paths.data.layout
    order = paths.data.order
    frequency = exponent.angular_frequency
    if layout.lag == 1 or not frequency:
        return exponent
    aliases = np.abs(frequency + 2 * np.pi * np.arange(-layout.lag, layout.lag))
    aliases = np.sort(aliases[aliases <= np.pi * layout.lag])

    # The samples are (pairs, delays + 1, channels), and their times are counted in samples.
    samples = paths.data.x[:, : layout.measured].reshape(len(paths), -1, layout.width)
    samples = (samples - samples.mean(axis=0)) / (samples.std(axis=0) + 1e-300)
    # A pair's `position` in its unbroken run grows by `order.lag` in each step.
    times = order.position[:, None] * layout.lag / order.lag - np.arange(layout.delays + 1)
    segments = [order.run, order.position // (SEGMENT_STEPS * order.lag)]

    def power_at(alias: float) -> float:
        """Return the periodogram at this frequency, summed over the segments and the channels."""
        terms = np.einsum("rkc,rk->rc", samples, np.exp(-1j * alias * times / layout.lag))
        amplitudes = pd.DataFrame(terms).groupby(segments).sum().abs()
        return float((amplitudes**2).to_numpy().sum())

    powers = np.array([power_at(alias) for alias in aliases])
    if powers.max() > POWER_RATIO * powers[0]:
        frequency = aliases[powers.argmax()]
    return replace(exponent, value=complex(exponent.growth_rate, frequency))
