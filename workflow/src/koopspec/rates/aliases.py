"""Which alias of a frequency is meant, where the pairs lie several samples apart."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.koopman.paths import Paths
from koopspec.rates.exponents import Exponent

BLOCK = 8
"""The lags over which a periodogram is taken, which are enough to part the aliases."""


def unaliased(claim: Exponent, paths: Paths) -> Exponent:
    """Pairs some samples apart leave whole turns uncounted. The samples between them count."""
    layout, order = paths.data.layout, paths.data.order
    lag, turn = layout.lag, claim.upper.imag
    if lag == 1 or not turn:
        return claim
    turns = np.abs(turn + 2 * np.pi * np.arange(-lag, lag))
    turns = np.sort(turns[turns <= np.pi * lag])
    samples = paths.data.x[:, : layout.measured].reshape(len(paths), -1, layout.width)
    samples = (samples - samples.mean(axis=0)) / (samples.std(axis=0) + 1e-300)
    times = order.position[:, None] * lag / order.lag - np.arange(layout.delays + 1)
    blocks = [order.run, order.position // (BLOCK * order.lag)]

    def power(each: float) -> float:
        terms = np.einsum("rkc,rk->rc", samples, np.exp(-1j * each * times / lag))
        return float((pd.DataFrame(terms).groupby(blocks).sum().abs() ** 2).to_numpy().sum())

    powers = np.array([power(each) for each in turns])
    best = turns[powers.argmax()] if powers.max() > 2 * powers[0] else turn
    return replace(claim, exponent=complex(claim.exponent.real, best))
