"""A decay, turning or not, measured so that sensor noise cannot shrink it.

If φ(y) = λφ(x) + noise, then λ = Σ conj(w)·φ(y) / Σ conj(w)·φ(x) for any w that the noise does
not reach, such as a function of an earlier state. A true eigenvalue comes out the same whether
that state is recent or long past, and whether the motion is small or large.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from koopspec.rates.claims import Claim
from koopspec.rates.signals import Signal, Timeline
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

BLOCKS = 20
"""Of equal energy, so that a ring-down is not all in one. The jackknife leaves each out in turn."""
LAGS = 6
WATCHED = 0.3
"""The least part of a decay time for which a decay must have been followed."""
OUTLIVES = 1.5
"""A decay that noise renews must outlast the delays' window so many times, or may be its echo."""
DISTINCT = 4.0
"""Standard errors by which a signal must follow its instrument: by chance once in 1,000 fits."""
WIDEST = (0.35, 0.1)
"""The margins of the rate of decay and of the frequency, as shares of each, that say anything."""
MISFIT = (0.1, 0.01)
"""The same for how far the estimates may disagree beyond their noise."""


class Decay(NamedTuple):
    claim: Claim
    transient: bool
    """Whether the signal's size itself follows the exponent. If not, noise or chaos renews it."""


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def decay(signal: Signal, line: Timeline) -> Decay | None:
    apart, energy = line.order.apart, np.cumsum(np.abs(signal.instrument) ** 2)
    if line.longest < apart + 1 or not energy[-1] > 0:
        return None
    block = np.minimum(BLOCKS * energy / energy[-1], BLOCKS - 1).astype(int)
    sizes = np.abs(signal.instrument)
    ranked = np.sort(sizes)
    large = sizes > ranked[np.searchsorted(np.cumsum(ranked**2), energy[-1] / 2)]

    def sums(lag: int) -> np.ndarray:
        """(before or after, small or large, all the data and then each jackknife sample)"""
        early, late = line.apart_by(lag)
        cells, weights = large[early] * BLOCKS + block[early], signal.instrument[early].conj()
        found = np.zeros((2, 2 * BLOCKS), complex)
        for row, values in zip(found, (signal.before, signal.after), strict=True):
            np.add.at(row, cells, weights * values[late])
        return jackknife_sums(found.reshape(2, 2, BLOCKS), axis=2)

    first = sums(apart).sum(axis=1)
    if not abs(first[0, 0]) > DISTINCT * np.hypot(*jackknife_error(first[0])):
        return None
    life = 1 / abs(np.log(abs(first[1, 0] / first[0, 0])))
    span = int(np.clip(np.nan_to_num(life), 1, line.longest - apart))
    table = np.array(
        [sums(apart + lag) for lag in np.unique(np.linspace(0, span, LAGS).astype(int))]
    )
    whole, half = table.sum(axis=2), len(table) // 2
    turns = abs(signal.eigenvalue.imag) > 0
    centre = _ratio(whole)
    splits = [(whole[:half], whole[half:]), (table[:, :, 0], table[:, :, 1])]
    gaps = [np.log(_ratio(one) / _ratio(other)) for one, other in splits]
    exponent = np.log(centre[0] if turns else complex(centre[0].real))
    critical = stdtrit(BLOCKS - 1, 0.975)
    misfit = np.max(
        [_parts(gap[0]) - stdtrit(BLOCKS - 1, 0.995) * jackknife_error(gap) for gap in gaps], 0
    ).clip(0)
    margin = critical * jackknife_error(np.log(centre / centre[0])) + misfit
    early, late = line.apart_by(apart + span)
    shrinking = np.log(np.linalg.norm(signal.before[late]) / np.linalg.norm(signal.before[early]))
    transient = shrinking / (apart + span) / exponent.real > 1 / 4
    if not transient:  # No estimate from a noise-driven record beats the Cramér–Rao bound.
        margin = np.maximum(
            margin, critical * np.sqrt((2 - turns) * abs(exponent.real) / len(energy))
        )
    if not transient and OUTLIVES * abs(exponent.real) * line.order.reach > line.order.lag:
        return None
    size, judged = _parts(exponent), slice(1 + turns)
    sound = ((margin < WIDEST * size) & (misfit < MISFIT * size))[judged].all()
    if not (sound and size[0] * line.longest > WATCHED and (turns or centre[0].real > 0)):
        return None
    if transient and turns:  # Swings whose periods differ lose step faster than they shrink.
        power = signal.instrument.conj() * signal.before[line.order.later(apart)]
        change = np.log(abs(power[line.order.later(span, early)].sum() / power[early].sum()))
        margin[0] = np.hypot(margin[0], abs(change / (2 * span) - exponent.real))
    return Decay(Claim(exponent, complex(margin[0], margin[1] * turns)), bool(transient))


def _ratio(sums: np.ndarray) -> np.ndarray:
    """Least squares over the lags, for sums (lags, before or after, samples)."""
    return (sums[:, 0].conj() * sums[:, 1]).sum(axis=0) / (np.abs(sums[:, 0]) ** 2).sum(axis=0)


def _parts(value: complex) -> np.ndarray:
    return np.abs([value.real, value.imag])
