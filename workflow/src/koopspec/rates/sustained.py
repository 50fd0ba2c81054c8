"""A sustained cycle: a signal that keeps its size, and gains the same phase from every start.

Phases are compared a whole number of turns apart, where an uneven pace within a turn cancels. What
is left after one turn is noise. A continuous spectrum, or a phase that diffuses, then adds to it.
"""

from dataclasses import replace

import numpy as np

from koopspec.koopman.lag_test import Failure, Outcome
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.scaling import standardised

COHERENT = 0.5
"""The mean cosine of the phase's misses, above which it is followed. Noise has 0."""
SAME = 1.2
"""The ratio within which two such misses agree. Diffusion gives √2 over twice the time."""
FADING = 0.05
"""The share by which a swing must shrink in each half of the runs, to be dying away."""
DRIFT_PER_TURN = 0.01
"""The radians that a phase may stray in each turn, beyond its noise."""


def sustained(candidate: Candidate, paths: Paths) -> Proposal | None:
    frequency = abs(candidate.guess.imag)
    longest = paths.longest - 1
    if frequency * longest < 2 * np.pi:
        return None
    values = candidate.signal(paths).before
    sense = np.sign(candidate.guess.imag)
    values = values if sense > 0 else values.conj()
    # Each lag settles the frequency well enough to count the turns in twice that lag.
    lag = paths.apart
    while lag <= longest:
        advance, miss, _ = _compared(values, *paths.apart_by(lag), frequency * lag)
        if np.isinf(miss):
            return None
        frequency = np.float64(advance / lag)
        lag *= 2
    period = 2 * np.pi / max(frequency, 1e-300)
    fewest_turns, most_turns = np.ceil(paths.apart / period), longest // period
    if most_turns < 2 * fewest_turns:
        return None
    near, far = round(fewest_turns * period), round(most_turns * period)
    starts, ends = paths.apart_by(far)
    _, noise, _ = _compared(values, starts, starts + near, frequency * near)
    advance, miss, growth = _compared(values, starts, ends, frequency * far)
    if np.isinf(noise + miss):
        return None
    drift = np.sqrt(max(miss**2 - noise**2, 0))
    keeps_phase = miss < SAME * noise or drift < DRIFT_PER_TURN * most_turns
    keeps_size = abs(growth) < max(miss, DRIFT_PER_TURN)
    if not (keeps_phase and keeps_size) or _fades(
        values, paths, [starts, starts + far // 2, ends], miss
    ):
        return None
    exponent = 1j * sense * min(advance / far, np.pi)
    claim = Exponent(exponent, complex(abs(growth) + miss, miss + 2 * drift) / far)
    phase = replace(candidate, signal=lambda part: _unit_modulus(candidate.signal(part)))
    return Proposal(claim, phase, whole_turns=True)


def unless_exact(line: Proposal, paths: Paths) -> Proposal:
    """The line of a chaotic system, as a failure unless its phase is as steady as a clock's.

    Chaos may keep its phase for many turns, as Rössler's does, and yet lose it in the end.
    """
    if line.claim.margin.imag * paths.longest < DRIFT_PER_TURN:
        return line
    return replace(line, outcome=Outcome(Failure.CHAOTIC))


def _unit_modulus(signal: Signal) -> Signal:
    before, after = (np.exp(1j * np.angle(values)) for values in (signal.before, signal.after))
    return Signal(before, after, before)


def _fades(values: np.ndarray, paths: Paths, stages: list[np.ndarray], miss: float) -> bool:
    """Whether the state's own swing at this phase shrinks throughout, without settling.

    The phase of a ring-down is an eigenfunction of constant size too.
    """
    phase, states = np.exp(-1j * np.angle(values)), standardised(paths.data.x)
    swings = [np.linalg.norm(phase[rows] @ states[rows]) for rows in stages]
    first, second = np.diff(np.log(swings))
    return bool(second < min(first / 2, -miss, -FADING) and first < second / 2)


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
