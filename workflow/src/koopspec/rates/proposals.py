"""An exponent that the training part proposes, with its function, and its held-out test."""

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
FEWEST_DECAY_TIMES = 0.3
"""The fraction of a decay time for which the paths must follow a decay."""
FEWEST_DELAY_WINDOWS = 1.5
"""A decay that noise renews must surely last so many windows of delays. States that share samples
are correlated for one window, whatever the system."""
WIDEST_RATE_INTERVAL = 0.5
"""The largest half-width of a transient's growth rate, as a fraction of that rate."""
WIDEST_FREQUENCY_INTERVAL = 0.1
"""The largest half-width of a transient's frequency, as a fraction of that frequency."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A function of the state that may be an eigenfunction."""

    signal: Callable[[Paths], Signal]
    """Gives its values along any paths."""
    guess: complex
    """A first estimate of log λ, for one step."""
    variance_fraction: float
    """The fraction of the state's variance that it explains."""
    apart: int | None = None
    """Its own `Paths.apart`, if it reads only the newer samples of a state."""

    def adapt(self, paths: Paths) -> Paths:
        """Return the paths, with this function's `apart` if it has its own."""
        return paths if self.apart is None else replace(paths, apart=self.apart)


@dataclass(frozen=True, eq=False)
class Proposal:
    """An exponent, the function that should follow it, and how to test that."""

    exponent: Exponent
    candidate: Candidate
    must_recur: bool = True
    """Whether the held-out part must show it. A transient may be over before that part begins, so
    it need only not be contradicted there."""
    domain: Callable[[np.ndarray], np.ndarray] | None = None
    """Marks the states (M, d) at which the function holds. None means that it holds everywhere."""
    longest_lag: float = np.inf
    """The most steps over which it is tested."""
    whole_periods: bool = False
    """Whether its phase may advance unevenly within a turn, so that only whole turns test it."""
    drifts: bool = False
    """Whether a sustained cycle's phase strays measurably, though slowly enough to be accepted."""
    outcome: Outcome = field(default_factory=Outcome)
    """That of the latest test. It is a failure already if the training part contradicts it."""

    def tested(self, test: LagTest) -> "Proposal":
        """Return the proposal with the outcome of this test, unless it has failed already."""
        if not self.outcome.passed:
            return self
        paths = self.candidate.adapt(test.paths)
        if self.domain or paths is not test.paths:
            domain = self.domain(paths.data.x) if self.domain else None
            test = LagTest(paths, test.count, domain)
        value = self.exponent.value
        half_width = self.exponent.half_width
        lags = test.lags_for(value, self.longest_lag, self.whole_periods)
        signal = self.candidate.signal(paths)
        if self.must_recur:
            return replace(self, outcome=test(signal, value, half_width, lags))
        outcome = test.follows(signal, value, half_width, lags)
        return self if outcome.failure is Failure.TOO_SHORT else replace(self, outcome=outcome)


def propose_decay(candidate: Candidate, estimate: Estimate, training_test: LagTest) -> Proposal:
    """Return a proposal for a decay or a noisy cycle, with its outcome on the training part."""
    paths = training_test.paths
    is_renewed = not estimate.is_transient
    outcome = training_test.follows(
        candidate.signal(paths), estimate.exponent, must_be_random=is_renewed
    )
    if outcome.passed:
        outcome = Outcome(resolution_failure(estimate, paths))
    exponent = Exponent(
        estimate.small_motion_exponent,
        estimate.half_width,
        is_noise_driven=is_renewed and not paths.data.layout.inputs,
    )
    return Proposal(exponent, candidate, must_recur=is_renewed, outcome=outcome)


def resolution_failure(estimate: Estimate, paths: Paths) -> Failure:
    """Return why the record is too short or the interval too wide to report this estimate.

    The result is `Failure.NONE` if neither is so.
    """
    if estimate.is_transient:
        return _transient_failure(estimate, paths)
    return _renewed_motion_failure(estimate, paths)


def _transient_failure(estimate: Estimate, paths: Paths) -> Failure:
    """Return the `resolution_failure` of a motion that dies away or grows."""
    rate = abs(estimate.exponent.real)
    frequency = abs(estimate.exponent.imag)
    if rate * paths.longest < FEWEST_DECAY_TIMES:
        return Failure.TOO_SLOW
    is_rate_resolved = estimate.half_width.real < WIDEST_RATE_INTERVAL * rate
    is_frequency_resolved = estimate.half_width.imag <= WIDEST_FREQUENCY_INTERVAL * frequency
    return Failure.NONE if is_rate_resolved and is_frequency_resolved else Failure.UNRESOLVED


def _renewed_motion_failure(estimate: Estimate, paths: Paths) -> Failure:
    """Return the `resolution_failure` of a cycle or a relaxation that noise or inputs keep up."""
    growth_rate = estimate.exponent.real
    frequency = abs(estimate.exponent.imag)
    fastest_decay = abs(growth_rate) + estimate.half_width.real
    if abs(estimate.exponent) * paths.duration < UNIT_ROOT:
        return Failure.TOO_SLOW
    if FEWEST_DELAY_WINDOWS * fastest_decay * (paths.apart - 1) > 1:
        return Failure.UNRESOLVED
    if frequency:
        # It must surely turn faster than it forgets. Its phase may diffuse too slowly to measure,
        # so its growth rate need only not be surely positive.
        is_underdamped = frequency - estimate.half_width.imag > fastest_decay
        may_be_stable = growth_rate < estimate.half_width.real
        return Failure.NONE if is_underdamped and may_be_stable else Failure.UNRESOLVED
    if abs(growth_rate) * paths.longest < FEWEST_DECAY_TIMES:
        return Failure.TOO_SLOW
    surely_decays = growth_rate + estimate.half_width.real < 0
    return Failure.NONE if surely_decays else Failure.UNRESOLVED
