"""What a true exponent does not depend on: the number of delays, and the lag between the pairs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from koopspec.rates.claims import Claim
from koopspec.rates.signals import Timeline, linear_signals
from koopspec.snapshots.angles import Periods, angles_within
from koopspec.snapshots.layout import Layout

DROPPED = (4, 7)
"""The shorter states lack one in so many of the delays."""
STEADY = 1e-3
"""The share by which an exponent may move in them, beyond its own margin."""
BLOCK = 8
"""The lags over which a periodogram is taken, which are enough to part the aliases."""


def stable(claims: list[Claim], line: Timeline, layout: Layout, periods: Periods) -> list[Claim]:
    """Those that shorter states find too, as in a stabilisation diagram.

    The poles that a long window adds, to filter noise or to follow an input, move with its length.
    """
    for dropped in sorted({layout.delays // each for each in DROPPED}):
        claims = _found_without(dropped, claims, line, layout, periods)
    return claims


def _found_without(
    dropped: int, claims: list[Claim], line: Timeline, layout: Layout, periods: Periods
) -> list[Claim]:
    measured = layout.measured - dropped * layout.width
    if not claims or not dropped or measured < sum(1 + bool(c.exponent.imag) for c in claims):
        return claims
    kept = np.r_[:measured, layout.measured : layout.dimension - dropped * layout.inputs]
    order = replace(line.order, reach=line.order.reach - dropped)
    shorter = Timeline(line.x[:, kept], line.y[:, kept], line.inputs, order, line.held_out)
    signals = linear_signals(shorter, measured, angles_within(periods, measured))
    poles = np.log([each.eigenvalue + 1e-300 for each in signals])

    def is_found(claim: Claim) -> bool:
        gaps, room = poles - claim.upper, claim.margin + (1 + 1j) * STEADY * abs(claim.exponent)
        return bool(((abs(gaps.real) < room.real) & (abs(gaps.imag) < room.imag)).any())

    return [claim for claim in claims if is_found(claim)]


def unaliased(claim: Claim, line: Timeline, layout: Layout) -> Claim:
    """Pairs some samples apart leave whole turns uncounted. The samples between them count."""
    lag, order, turn = layout.lag, line.order, claim.upper.imag
    if lag == 1 or not turn:
        return claim
    turns = np.abs(turn + 2 * np.pi * np.arange(-lag, lag))
    turns = np.sort(turns[turns <= np.pi * lag])
    samples = line.x[:, : layout.measured].reshape(len(line.x), -1, layout.width)
    samples = (samples - samples.mean(axis=0)) / (samples.std(axis=0) + 1e-300)
    times = order.position[:, None] * lag / order.lag - np.arange(layout.delays + 1)
    blocks = [order.run, order.position // (BLOCK * order.lag)]

    def power(each: float) -> float:
        terms = np.einsum("rkc,rk->rc", samples, np.exp(-1j * each * times / lag))
        return float((pd.DataFrame(terms).groupby(blocks).sum().abs() ** 2).to_numpy().sum())

    powers = np.array([power(each) for each in turns])
    best = turns[powers.argmax()] if powers.max() > 2 * powers[0] else turn
    return claim._replace(exponent=complex(claim.exponent.real, best))
