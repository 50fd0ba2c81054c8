"""The one test of an exponent and its function: does φ follow λᵏ over short and long lags?

An eigenfunction has E[φ(xₜ₊ₖ) | xₜ] = λᵏφ(xₜ), however random the system is. So nothing that is
known earlier may predict its defect φ(xₜ₊ₖ) − λᵏφ(xₜ). Two things try to: φ itself, and the defect
that follows a neighbouring state. Both are taken from a state that shares no sample with the
defect, so that sensor noise predicts nothing.

An exponent here is log λ, for one step.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from koopspec.koopman.paths import Paths, Signal, WindowSums
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

FALSE_ALARMS = 0.02
"""The chance that noise lets any of the functions that are tested together pass."""
MISSES = 0.02
"""The chance that sampling error makes a true eigenpair fail."""
CORRELATION_TOLERANCE = 0.1
"""No function is exactly an eigenfunction. Its autocorrelation may miss λᵏ by this much."""
PREDICTABLE_TOLERANCE = 0.3
"""The part of its defect that the state predicts may be this fraction of the function's size."""
MOST_PREDICTABLE = 0.5
"""The fraction of the squared defect that the state may predict, if noise is to drive a motion."""
DECAY_TIMES = 2
"""The lags reach so many decay times, after which little of the function is left."""
PERIODS = 10
"""For a sustained oscillation they reach so many periods."""
LONGEST_LAG = 1000
"""They never reach more steps than this."""
LAG_RATIO = 3
"""The factor between successive lags. Closer ones would mostly repeat each other."""
FEWEST_WINDOWS = 4
"""A lag is tested only if about so many windows of its length fit into the data side by side."""
MOST_STARTS = 3000
"""The windows that are used at one lag. More are thinned evenly."""
MOST_BLOCKS = 20
"""The blocks in time of the jackknife, which must each be long enough to be nearly independent."""
FEWEST_BLOCKS = 2
"""With fewer, the jackknife gives no standard error."""


class Failure(IntEnum):
    """Why an exponent is not claimed. Stores hold these numbers."""

    NONE = 0
    TOO_SHORT = 1
    """The data hold too few windows to test it at any lag."""
    NOISE = 2
    """The function's autocorrelation does not stand out from noise."""
    CORRELATION = 3
    """Its autocorrelation is not λᵏ."""
    PREDICTABLE = 4
    """The state predicts too large a defect."""
    TOO_SLOW = 5
    """The record is too short for so slow a rate."""
    UNRESOLVED = 6
    """The rate is not determined well enough."""
    NOT_RANDOM = 7
    """The motion is to be driven by noise, but most of its defect is predictable."""
    UNSTABLE = 8
    """The pole moves with the number of delays."""
    CHAOTIC = 9
    """The forecast is chaotic, and the cycle's phase is not steady."""


@dataclass(frozen=True)
class Outcome:
    """The result of testing one exponent."""

    failure: Failure = Failure.NONE
    lag: int = 0
    """The lag at which it failed, or else the longest that it passed."""
    error: float = 0.0
    """By how much it failed there, relative to the size of φ."""

    @property
    def passed(self) -> bool:
        return self.failure is Failure.NONE


@dataclass(frozen=True)
class Defect:
    """Measures of φ(xₜ₊ₖ) − λᵏφ(xₜ) at one lag k. Sizes are relative to that of φ(xₜ₊ₖ)."""

    size: float
    autocorrelation_error: float
    """The size of the part that φ predicts, which is how far its autocorrelation misses λᵏ."""
    neighbour_correlation: float
    """The correlation with the defect that follows a neighbouring state. It estimates the fraction
    of the squared defect that the state predicts."""
    independent_windows: float
    """The number of independent measurements."""
    prediction_size: float
    """The size of λᵏφ(xₜ), on which an error in λ acts."""

    def least_predictable_fraction(self, deviations: float) -> float:
        """Return `neighbour_correlation` less so many standard errors, and at least 0.

        The standard error is that of Fisher's transformation.
        """
        centre = np.arctanh(np.clip(self.neighbour_correlation, -1 + 1e-12, 1 - 1e-12))
        half_width = deviations / np.sqrt(max(self.independent_windows - 1, 1))
        return max(np.tanh(centre - half_width), 0)


class Windows(NamedTuple):
    """The stretches of the paths over which defects are measured at one lag."""

    starts: np.ndarray
    neighbours: np.ndarray
    """For each start, another whose state is near it."""
    independent: float
    """How many independent measurements they amount to, since they overlap."""


class LagTest:
    """The test on one part of the data. It keeps its windows from one function to the next.

    Args:
        paths: The pairs to test on.
        count: How many functions are tested together, and share the chance of a false alarm.
        domain: A mask of the pairs at which a window may start and end. None means all.

    Attributes:
        gap: The steps from the state that predicts to the start of the defect. It is 0 where the
            paths are too short for one.
    """

    def __init__(self, paths: Paths, count: int = 1, domain: np.ndarray | None = None) -> None:
        self.paths = paths
        self.count = count
        self.domain = np.ones(len(paths), bool) if domain is None else domain
        self.gap = paths.apart if paths.longest > paths.apart else 0
        self._windows = cache(self._choose_windows)

    def __call__(
        self,
        signal: Signal,
        exponent: complex,
        uncertainty: complex = 0,
        lags: list[int] | None = None,
    ) -> Outcome:
        """Return the outcome of the whole test: φ `follows` λᵏ, and it `stands_out` from noise."""
        outcome = self.follows(signal, exponent, uncertainty, lags)
        if outcome.passed and not self.stands_out(signal, exponent):
            return Outcome(Failure.NOISE, max(self.gap, 1))
        return outcome

    # A candidate may be far off, so that its powers overflow. It then fails the test.
    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def follows(
        self,
        signal: Signal,
        exponent: complex,
        uncertainty: complex = 0,
        lags: list[int] | None = None,
        must_be_random: bool = False,
    ) -> Outcome:
        """Return the first lag at which the data contradict the eigenpair, or else a pass.

        Nothing that is known earlier may predict an eigenfunction's defect φ(xₜ₊ₖ) − λᵏφ(xₜ). One
        check tries φ itself, which measures how far its autocorrelation misses λᵏ. The other tries
        the defect after a neighbouring state, which measures the fraction of the squared defect
        that the state predicts. All sizes are relative to that of φ(xₜ₊ₖ).

        Pure noise contradicts nothing, so a claim needs `stands_out` as well.

        Args:
            signal: The function along the paths.
            exponent: log λ.
            uncertainty: The half-widths of the exponent's two parts, if other data gave them.
            lags: The lags to test. None means those of `lags_for`.
            must_be_random: Whether most of the defect must also be unpredictable.
        """
        lags = self.lags_for(exponent) if lags is None else lags
        if not lags:
            return Outcome(Failure.TOO_SHORT)
        # The chance of a miss is shared among two checks at each lag.
        critical_value = ndtri(1 - MISSES / (2 * len(lags)))
        for lag, defect in zip(lags, self.defects(signal, exponent, lags), strict=True):
            predictable = defect.least_predictable_fraction(critical_value)
            # An error δ in the exponent changes λᵏφ by about kδ·λᵏφ.
            from_exponent = lag * abs(uncertainty) * defect.prediction_size
            random_variance = (1 - predictable) / defect.independent_windows
            from_sampling = critical_value * defect.size * np.sqrt(random_variance)

            allowed = CORRELATION_TOLERANCE + np.hypot(from_sampling, from_exponent)
            if not defect.autocorrelation_error <= allowed:  # NaN fails too.
                return Outcome(Failure.CORRELATION, lag, defect.autocorrelation_error)
            if defect.size * np.sqrt(predictable) > np.hypot(PREDICTABLE_TOLERANCE, from_exponent):
                predicted_size = defect.size * np.sqrt(defect.neighbour_correlation)
                return Outcome(Failure.PREDICTABLE, lag, predicted_size)
            if must_be_random and predictable > MOST_PREDICTABLE:
                return Outcome(Failure.NOT_RANDOM, lag, defect.neighbour_correlation)
        return Outcome(lag=lags[-1])

    @np.errstate(divide="ignore", invalid="ignore")
    def stands_out(self, signal: Signal, exponent: complex) -> bool:
        """Return whether φ is significantly correlated with itself across the gap.

        The gap is the steps after which two states share no sample, and so no sensor noise. The
        correlation counts only in the direction of λᵏ, where `exponent` is log λ. Its standard
        error comes from a jackknife of blocks in time.
        """
        paths = self.paths
        lag = max(self.gap, 1)
        starts = self._within_domain(paths.starts(lag), lag)
        # A block must span the lag, which is `lag` steps of `order.lag` samples each.
        blocks = int(min(MOST_BLOCKS, len(starts) / lag / paths.data.order.lag))
        if blocks < FEWEST_BLOCKS:
            return False
        starts = starts[np.argsort(paths.times[starts], kind="stable")]

        # A mean would correlate with itself, so it is removed. Where the test's domain is only a
        # part of the states, the mean there belongs to the function, and is kept.
        mean = signal.before[starts].mean() if self.domain.all() else 0
        earlier = signal.before[starts] - mean
        later = (signal.after[starts + lag - 1] - mean) * np.exp(-1j * lag * exponent.imag)
        terms = np.column_stack([(earlier.conj() * later).real, abs(earlier) ** 2, abs(later) ** 2])
        terms *= paths.data.weights[starts, None]
        block_sums = np.array([block.sum(axis=0) for block in np.array_split(terms, blocks)])
        products, earlier_squares, later_squares = jackknife_sums(block_sums).T

        # The first is that of all the blocks, and the others each leave one out.
        correlations = products / np.sqrt(earlier_squares * later_squares)
        standard_error, _ = jackknife_error(correlations)
        critical_value = stdtrit(blocks - 1, 1 - FALSE_ALARMS / self.count)
        return bool(correlations[0] > critical_value * standard_error)

    def defects(self, signal: Signal, exponent: complex, lags: list[int]) -> Iterator[Defect]:
        """Yield the measures of the defect φ(xₜ₊ₖ) − λᵏφ(xₜ) at each lag k. `exponent` is log λ.

        Two things try to predict it: the signal's instrument, which without inputs is φ itself, and
        the defect that follows a neighbouring state. Both are chosen at the start of a window of
        the paths. The defect begins `gap` steps later, so that it shares no sensor noise with that
        state.
        """
        eigenvalue = np.exp(exponent)
        # A defect over k steps is the sum of k defects of one step, weighted by powers of λ.
        defect_over = WindowSums(signal.after - eigenvalue * signal.before, eigenvalue)
        for lag in lags:
            windows = self._windows(lag)
            first_pairs = windows.starts + self.gap
            root_weights = np.sqrt(self.paths.data.weights[windows.starts])
            defects = root_weights * defect_over(first_pairs, lag)
            of_neighbours = root_weights * defect_over(windows.neighbours + self.gap, lag)
            instrument = root_weights * signal.instrument[windows.starts]

            defect_norm = np.linalg.norm(defects)
            first_norm = np.linalg.norm(root_weights * signal.before[first_pairs])
            last_norm = np.linalg.norm(root_weights * signal.after[first_pairs + lag - 1]) + 1e-300
            yield Defect(
                size=defect_norm / last_norm,
                autocorrelation_error=abs(_cosine(instrument, defects)) * defect_norm / last_norm,
                neighbour_correlation=_cosine(defects, of_neighbours).real,
                independent_windows=windows.independent,
                prediction_size=first_norm * abs(eigenvalue) ** lag / last_norm,
            )

    def lags_for(
        self, exponent: complex, longest_lag: float = np.inf, whole_periods: bool = False
    ) -> list[int]:
        """Return lags of 1, 3, 9, … steps, up to what the exponent asks for and the data allow.

        They stop at `longest_lag`. With `whole_periods` they count periods, if one period fits.
        """
        period = 2 * np.pi / abs(exponent.imag) if exponent.imag else np.inf
        wanted = DECAY_TIMES / abs(exponent.real) if exponent.real else PERIODS * period
        allowed = min(self.paths.longest - self.gap, self.paths.duration / FEWEST_WINDOWS)
        longest = max(min(wanted, longest_lag, allowed, LONGEST_LAG), 1)
        unit = period if whole_periods and period <= longest else 1

        # Rounding down to a power of √2 lets many functions share their windows and neighbours.
        last_multiple = int(2 ** (np.floor(2 * np.log2(longest / unit)) / 2))
        earlier_count = int(np.log(last_multiple) / np.log(LAG_RATIO))
        multiples = [LAG_RATIO**power for power in range(earlier_count)] + [last_multiple]
        lags = [round(unit * multiple) for multiple in multiples]
        # The gap takes the room of up to one window.
        return [lag for lag in lags if self._windows(lag).independent >= FEWEST_WINDOWS - 1]

    def _choose_windows(self, lag: int) -> Windows:
        """Return the windows in the domain that span the gap and then this lag."""
        span = self.gap + lag
        possible = self.paths.starts(span)
        usable = self._within_domain(possible, span)
        # Neighbours come from the other half of the time, so each half needs some.
        if len(usable) < 2 * FEWEST_WINDOWS:
            return Windows(usable, usable, independent=0.0)
        starts = usable[:: 1 + len(usable) // MOST_STARTS]
        in_all_paths = self.paths.independent_windows(span, spacing=max(lag, self.gap))
        independent = min(in_all_paths * len(usable) / len(possible), len(starts))
        return Windows(starts, self.paths.neighbours(starts, usable), independent)

    def _within_domain(self, starts: np.ndarray, steps: int) -> np.ndarray:
        """Return the starts of the windows of so many steps that begin and end in the domain."""
        return starts[self.domain[starts] & self.domain[starts + steps - 1]]


def _cosine(first: np.ndarray, second: np.ndarray) -> complex:
    """Return the inner product of two vectors over their norms, which is 0 if either vanishes."""
    return np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
