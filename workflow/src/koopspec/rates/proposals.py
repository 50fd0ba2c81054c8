"""An exponent with its function from the training part, and how the held-out part judges it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from koopspec.koopman.lag_test import Failure, LagTest, Outcome
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.estimation import Estimate
from koopspec.rates.exponents import Exponent

UNIT_ROOT = 20.7
"""The decay times that a record must span. A random walk seems to span more once in 100 records:
it is the critical value of Dickey and Fuller's test, with a mean."""
WATCHED = 0.3
"""The least part of a decay time for which the paths must follow a decay."""
OUTLIVES = 1.5
"""A decay that noise renews must surely last so many windows of delays, or it may be their echo."""
WIDEST_RATE = 0.5
WIDEST_FREQUENCY = 0.1
"""The half-widths, as shares of a transient's rate and frequency, that still say something."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A function that may turn or decay at one rate."""

    signal: Callable[[Paths], Signal]
    guess: complex
    """log λ, for one step."""
    variance_share: float
    apart: int | None = None
    """The steps after which it shares no sample with itself, if it uses only part of the state."""

    def seen_on(self, paths: Paths) -> Paths:
        return paths if self.apart is None else replace(paths, apart=self.apart)


@dataclass(frozen=True, eq=False)
class Proposal:
    claim: Exponent
    candidate: Candidate
    must_recur: bool = True
    """Whether the held-out part must show it. A transient may be over before that part begins."""
    domain: Callable[[np.ndarray], np.ndarray] | None = None
    """Which states the function holds at, if not at all."""
    most_lag: float = np.inf
    whole_turns: bool = False
    """Whether its phase may advance unevenly within a turn, so that only whole turns test it."""
    outcome: Outcome = field(default_factory=Outcome)
    """It is a failure already if the training part does not bear the proposal out."""

    def judged(self, test: LagTest) -> "Proposal":
        """With the outcome of the test on the held-out part."""
        if not self.outcome.passed:
            return self
        paths = self.candidate.seen_on(test.paths)
        if self.domain or paths is not test.paths:
            test = LagTest(paths, test.count, self.domain(paths.data.x) if self.domain else None)
        exponent = self.claim.exponent
        lags = test.lags_for(exponent, self.most_lag, self.whole_turns)
        run = test if self.must_recur else test.follows
        outcome = run(self.candidate.signal(paths), exponent, self.claim.margin, lags)
        if outcome.failure is Failure.TOO_SHORT and not self.must_recur:
            return self
        return replace(self, outcome=outcome)


def decay_proposal(candidate: Candidate, estimate: Estimate, training: LagTest) -> Proposal:
    """A decay or a noisy cycle, with the outcome of the test on the training part itself."""
    signal = candidate.signal(training.paths)
    is_noisy = not estimate.is_transient
    outcome = training.follows(signal, estimate.exponent, must_be_random=is_noisy)
    if outcome.passed:
        outcome = Outcome(resolution_of(estimate, training.paths))
    is_driven = bool(training.paths.data.layout.inputs)
    claim = Exponent(estimate.limit, estimate.half_width, is_noisy=is_noisy and not is_driven)
    return Proposal(claim, candidate, must_recur=is_noisy, outcome=outcome)


def resolution_of(estimate: Estimate, paths: Paths) -> Failure:
    """Whether the record is long enough, and the interval narrow enough, to name this exponent."""
    rate, frequency = abs(estimate.exponent.real), abs(estimate.exponent.imag)
    rate_margin, frequency_margin = estimate.half_width.real, estimate.half_width.imag
    is_noisy = not estimate.is_transient
    if is_noisy and abs(estimate.exponent) * paths.duration < UNIT_ROOT:
        return Failure.TOO_SLOW
    if is_noisy and OUTLIVES * (rate + rate_margin) * (paths.apart - 1) > 1:
        return Failure.UNRESOLVED
    if is_noisy and frequency:
        # It must surely turn faster than it forgets. Its phase may diffuse too slowly to measure.
        rings = frequency - frequency_margin > rate + rate_margin
        is_sound = rings and estimate.exponent.real < rate_margin
    elif rate * paths.longest < WATCHED:
        return Failure.TOO_SLOW
    elif is_noisy:
        is_sound = estimate.exponent.real + rate_margin < 0
    else:
        is_sound = (
            rate_margin < WIDEST_RATE * rate and frequency_margin <= WIDEST_FREQUENCY * frequency
        )
    return Failure.NONE if is_sound else Failure.UNRESOLVED
