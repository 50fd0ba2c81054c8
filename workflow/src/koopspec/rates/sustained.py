"""Propose a sustained cycle: a signal that keeps its size, and gains the same phase from any start.

Phases are compared a whole number of turns apart, where an uneven pace within a turn cancels. The
scatter after one turn is noise. A continuous spectrum, or a phase that diffuses, then adds to it.
"""

from dataclasses import dataclass, replace

import numpy as np

from koopspec.koopman.lag_test import Failure, Outcome
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.snapshots.scaling import standardised

LEAST_COHERENCE = 0.5
"""The mean cosine of the phase's errors, above which the phase is coherent. Noise has 0."""
SCATTER_RATIO = 1.2
"""The ratio within which two scatters of the phase agree. Diffusion gives √2 at twice the lag."""
FADING_FRACTION = 0.05
"""An oscillation is dying away if it shrinks by more than this over the second half of the lag."""
DRIFT_PER_TURN = 0.01
"""The radians that a phase may stray in each turn, beyond its noise."""


@dataclass(frozen=True)
class _Advance:
    """How a complex signal changes over one lag. Each number is a median over the starts."""

    phase: float
    """The radians that it gains."""
    scatter: float
    """The absolute deviation from that gain."""
    log_growth: float
    """The logarithm of the factor by which its modulus grows."""


def propose_sustained_cycle(candidate: Candidate, paths: Paths) -> Proposal | None:
    """Return a proposal for the candidate's phase, if it keeps its phase and size along the paths.

    The candidate is a complex function of the state, and its `guess` is log λ for one step. The
    advance of its phase over the most whole turns that the paths allow is compared with that over
    the fewest. The exponent is purely imaginary, and its half-widths come from the longer lag.
    """
    longest_lag = paths.longest - 1
    if abs(candidate.guess.imag) * longest_lag < 2 * np.pi:  # No whole turn fits in the paths.
        return None
    direction = np.sign(candidate.guess.imag)
    values = candidate.signal(paths).before
    if direction < 0:
        values = values.conj()
    frequency = _refine_frequency(values, paths, abs(candidate.guess.imag), longest_lag)
    if frequency is None:
        return None

    period = 2 * np.pi / max(frequency, 1e-300)
    # After `paths.apart` steps, two states share no sample, and so no sensor noise.
    fewest_turns = np.ceil(paths.apart / period)
    most_turns = longest_lag // period
    # `SCATTER_RATIO` tells diffusion from noise only if the long lag is at least twice the short.
    if most_turns < 2 * fewest_turns:
        return None
    short_lag = round(fewest_turns * period)
    long_lag = round(most_turns * period)
    advances = _measure_advances(values, paths, short_lag, long_lag, frequency)
    if advances is None:
        return None
    short, long = advances

    # The scatter of the short advance is noise. What the long one adds is the phase's own drift.
    drift = np.sqrt(max(long.scatter**2 - short.scatter**2, 0))
    drifts = _shows_drift(short, long)
    keeps_phase = not drifts or drift < DRIFT_PER_TURN * most_turns
    # Over the whole lag, the log modulus may change by as much as the phase scatters. Without
    # noise, it may still change by as much as the phase may stray in one turn.
    keeps_size = abs(long.log_growth) < max(long.scatter, DRIFT_PER_TURN)
    if not (keeps_phase and keeps_size) or _fades(values, paths, long_lag, long.scatter):
        return None
    # Both half-widths are for the whole lag. The phase's allows for twice the drift that was seen.
    growth_half_width = abs(long.log_growth) + long.scatter
    phase_half_width = long.scatter + 2 * drift
    exponent = Exponent(
        value=1j * direction * min(long.phase / long_lag, np.pi),
        half_width=complex(growth_half_width, phase_half_width) / long_lag,
    )
    phase = replace(candidate, signal=lambda part: _unit_modulus(candidate.signal(part)))
    if not drifts:
        # In a single record, the spans of the long lag nearly all overlap. They then gain nearly
        # the same phase, however it diffuses, so half that lag shows a random walk better.
        half_lag = round(most_turns // 2 * period)
        advances = _measure_advances(values, paths, short_lag, half_lag, frequency)
        drifts = advances is None or _shows_drift(*advances)
    return Proposal(exponent, phase, whole_periods=True, drifts=drifts)


def _measure_advances(
    values: np.ndarray, paths: Paths, short_lag: int, long_lag: int, frequency: float
) -> tuple[_Advance, _Advance] | None:
    """Return the advances over both lags from the same starts, or None if either is incoherent."""
    starts = paths.starts(long_lag + 1)
    short = _measure_advance(values, starts, short_lag, frequency)
    long = _measure_advance(values, starts, long_lag, frequency)
    return None if short is None or long is None else (short, long)


def _shows_drift(short: _Advance, long: _Advance) -> bool:
    """Return whether the phase scatters more over the long lag than noise alone would make it."""
    return bool(long.scatter >= SCATTER_RATIO * short.scatter)


def reject_if_phase_wanders(line: Proposal, paths: Paths) -> Proposal:
    """Return a chaotic system's line as a failure, unless its phase is as steady as a clock's.

    Chaos may keep its phase for many turns, as Rössler's does, and yet lose it in the end.
    """
    if line.exponent.half_width.imag * paths.longest < DRIFT_PER_TURN:
        return line
    return replace(line, outcome=Outcome(Failure.CHAOTIC))


def without_diffusing_lines(cycles: list[Proposal], noisy_cycles: list[Proposal]) -> list[Proposal]:
    """Return the sustained cycles, less those whose drift is that of a cycle which noise drives.

    A slight drift is forgiven, since an inexact function of a deterministic system shows one too.
    But where a noisy cycle passed on the same paths, the defect is random, and the phase diffuses.
    """
    sources = [proposal.exponent for proposal in noisy_cycles if proposal.outcome.passed]
    return [
        cycle
        for cycle in cycles
        if not (cycle.drifts and any(_may_be_harmonic(cycle.exponent, noisy) for noisy in sources))
    ]


def _may_be_harmonic(line: Exponent, noisy: Exponent) -> bool:
    """Return whether a line agrees with a noisy cycle, or with one of its harmonics.

    Where a phase diffuses, its k-th harmonic loses coherence k² times as fast as it does.
    """
    order = max(round(line.angular_frequency / noisy.angular_frequency), 1)
    gap = abs(line.angular_frequency - order * noisy.angular_frequency)
    slowest_decay = order**2 * (-noisy.growth_rate - noisy.half_width.real)
    agrees_in_frequency = gap <= line.half_width.imag + order * noisy.half_width.imag
    return agrees_in_frequency and slowest_decay <= line.half_width.real


def _refine_frequency(
    values: np.ndarray, paths: Paths, frequency: float, longest_lag: int
) -> float | None:
    """Return the frequency as measured over doubling lags, or None if the phase is lost at any.

    Each lag settles the frequency well enough to count the turns in twice that lag.
    """
    lag = paths.apart
    while lag <= longest_lag:
        advance = _measure_advance(values, paths.starts(lag + 1), lag, frequency)
        if advance is None:
            return None
        frequency = np.float64(advance.phase / lag)
        lag *= 2
    return frequency


def _measure_advance(
    values: np.ndarray, starts: np.ndarray, lag: int, frequency: float
) -> _Advance | None:
    """Return how the signal changes over `lag` steps from these starts, or None if incoherent.

    `values` are the complex signal, in the order of time. The result is the median gain of its
    phase, in radians and with whole turns included; the median deviation from that; and the median
    growth of its log modulus. `frequency`, in radians a step, need only be good enough to count the
    whole turns.
    """
    early, late = values[starts], values[starts + lag]
    products = late * early.conj()
    expected = frequency * lag
    circular_mean = expected + np.angle(np.exp(1j * (np.angle(products) - expected)).sum())
    errors = np.angle(products * np.exp(-1j * circular_mean))
    if not np.cos(errors).mean() > LEAST_COHERENCE:
        return None
    median_error = np.median(errors)
    log_growths = np.log(np.abs(late) + 1e-300) - np.log(np.abs(early) + 1e-300)
    return _Advance(
        phase=circular_mean + median_error,
        scatter=float(np.median(np.abs(errors - median_error))),
        log_growth=float(np.median(log_growths)),
    )


def _fades(values: np.ndarray, paths: Paths, lag: int, noise: float) -> bool:
    """Return whether the state's own oscillation at this phase shrinks steadily over the lag.

    The phase of a ring-down is an eigenfunction of constant size too. An oscillation that settles
    on a cycle also shrinks, but mostly in the first half.
    """
    demodulator = np.exp(-1j * np.angle(values))
    states = standardised(paths.data.x)
    starts = paths.starts(lag + 1)
    stages = [starts, starts + lag // 2, starts + lag]
    amplitudes = [np.linalg.norm(demodulator[rows] @ states[rows]) for rows in stages]
    first_growth, second_growth = np.diff(np.log(amplitudes))
    still_shrinks = second_growth < -max(noise, FADING_FRACTION)
    halves_are_alike = second_growth < first_growth / 2 and first_growth < second_growth / 2
    return bool(still_shrinks and halves_are_alike)


def _unit_modulus(signal: Signal) -> Signal:
    before = np.exp(1j * np.angle(signal.before))
    after = np.exp(1j * np.angle(signal.after))
    return Signal(before, after, before)
