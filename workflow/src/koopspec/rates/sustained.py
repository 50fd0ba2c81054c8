"""A sustained cycle: a signal that keeps its size, and gains the same phase from every start.

Phases are compared a whole number of turns apart, where an uneven pace within a turn cancels. What
is left after one turn is noise. A continuous spectrum, or a phase that diffuses, then adds to it.
"""

import numpy as np

from koopspec.rates.claims import Claim
from koopspec.rates.signals import Signal, Timeline
from koopspec.snapshots.scaling import standardised

COHERENT = 0.5
"""The mean cosine of the phase's misses, above which it is followed. Noise has 0."""
SAME = 1.2
"""The ratio within which two such misses agree. Diffusion gives √2 over twice the time."""
FADING = 0.05
"""The share by which a swing must shrink in each half of the runs, to be dying away."""
DRIFT_PER_TURN = 0.01
"""The radians that a phase may stray in each turn, beyond its noise."""


def sustained(signal: Signal, line: Timeline) -> Claim | None:
    turn = abs(np.angle(signal.eigenvalue))
    if turn * line.longest < 2 * np.pi:
        return None
    values = signal.before if signal.eigenvalue.imag >= 0 else signal.before.conj()
    # Each lag settles the rate well enough to count the turns in twice that lag.
    lag = line.order.apart
    while lag <= line.longest:
        advance, miss, _ = _compared(values, *line.apart_by(lag), turn * lag)
        if np.isinf(miss):
            return None
        turn, lag = np.float64(advance / lag), 2 * lag
    period = 2 * np.pi / max(turn, 1e-300)
    fewest, most = np.ceil(line.order.apart / period), line.longest // period
    if most < 2 * fewest:
        return None
    near, far = round(fewest * period), round(most * period)
    (starts, ends), (early, late) = line.apart_by(far), line.apart_by(near)
    same = np.isin(early, starts)
    _, noise, _ = _compared(values, early[same], late[same], turn * near)
    advance, miss, growth = _compared(values, starts, ends, turn * far)
    if np.isinf(noise + miss):
        return None
    drift = np.sqrt(max(miss**2 - noise**2, 0))
    keeps_phase = miss < SAME * noise or drift < DRIFT_PER_TURN * most
    keeps_size = abs(growth) < max(miss, DRIFT_PER_TURN)
    if not (keeps_phase and keeps_size and _holds_on_test(values, line, advance / far)):
        return None
    if _fades(values, line, [starts, line.order.later(far // 2, starts), ends], miss):
        return None
    exponent = 1j * min(advance / far, np.pi)
    return Claim(exponent, complex(abs(growth) + miss, miss + 2 * drift) / far)


def _fades(values: np.ndarray, line: Timeline, stages: list[np.ndarray], miss: float) -> bool:
    """Whether the state's own swing at this phase shrinks throughout, without settling.

    The phase of a ring-down is an eigenfunction of constant size too.
    """
    phase, states = np.exp(-1j * np.angle(values)), standardised(line.x)
    swings = [np.linalg.norm(phase[rows] @ states[rows]) for rows in stages]
    first, second = np.diff(np.log(swings))
    return bool(second < min(first / 2, -miss, -FADING) and first < second / 2)


def _holds_on_test(values: np.ndarray, line: Timeline, turn: float) -> bool:
    """A network can learn any record's own clock, but not one that it has not seen."""
    lag = int(np.median(line.order.ahead[line.held_out])) - 1
    early, late = line.apart_by(max(lag, line.order.apart))
    early, late = early[line.held_out[early]], late[line.held_out[early]]
    ratios = values[late] * values[early].conj() * np.exp(-1j * turn * max(lag, line.order.apart))
    return bool(len(early) and np.cos(np.angle(ratios)).mean() > COHERENT)


def _compared(
    values: np.ndarray, early: np.ndarray, late: np.ndarray, expected: float
) -> tuple[float, float, float]:
    """The median gain of phase, the median miss of that or ∞, and the median log of growth."""
    products = values[late] * values[early].conj()
    centre = expected + np.angle(np.exp(1j * (np.angle(products) - expected)).sum())
    misses = np.angle(products * np.exp(-1j * centre))
    sizes = np.log(np.abs(values[late]) + 1e-300) - np.log(np.abs(values[early]) + 1e-300)
    middle = np.median(misses)
    miss = np.median(np.abs(misses - middle)) if np.cos(misses).mean() > COHERENT else np.inf
    return centre + middle, float(miss), float(np.median(sizes))
