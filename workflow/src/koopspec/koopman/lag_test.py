"""The one test of an exponent and its function: does φ follow λᵏ over short and long lags?

An eigenfunction has E[φ(xₜ₊ₖ) | xₜ] = λᵏφ(xₜ), however random the system is. So nothing that is
known earlier may predict its defect φ(xₜ₊ₖ) − λᵏφ(xₜ). Two things try to: φ itself, and the defect
that follows a neighbouring state. Both are taken from a state that shares no sample with the
defect, so that sensor noise predicts nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from functools import cache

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
ERROR_TOLERANCE = 0.3
"""The part of its defect that the state predicts may be this share of its size."""
MOST_SHARED = 0.5
"""The share of its squared defect that the state may predict, if noise is to drive a motion."""
DECAY_TIMES = 2
PERIODS = 10
LONGEST_LAG = 1000
"""The lags reach so many decay times or, if it is sustained, periods; and so many steps at most."""
FEWEST_WINDOWS = 4
"""A lag is tested only if so many windows of its length fit into the data side by side."""
LAG_RATIO = 3
BLOCKS = 20
MOST_STARTS = 3000


class Failure(IntEnum):
    """Stores hold these numbers."""

    NONE = 0
    TOO_SHORT = 1
    NOISE = 2
    CORRELATION = 3
    PREDICTABLE = 4
    TOO_SLOW = 5
    UNRESOLVED = 6
    NOT_RANDOM = 7
    UNSTABLE = 8
    CHAOTIC = 9


@dataclass(frozen=True)
class Outcome:
    failure: Failure = Failure.NONE
    lag: int = 0
    """That at which it failed, or else the longest that it passed."""
    error: float = 0.0
    """By how much it failed there, relative to the size of φ."""

    @property
    def passed(self) -> bool:
        return self.failure is Failure.NONE


@dataclass(frozen=True)
class Defect:
    """That of a function over one lag, relative to the function's size at the end of it."""

    size: float
    along_function: float
    """The part that φ predicts, which is the miss of its autocorrelation."""
    shared: float
    """Its correlation with the defect that follows a neighbouring state."""
    windows: float
    """The number of independent measurements."""
    carried: float
    """The size of λᵏφ(xₜ), on which an error in λ acts."""

    def least_shared(self, deviations: float) -> float:
        """The lower end of the interval of `shared`, by Fisher's transformation."""
        centre = np.arctanh(np.clip(self.shared, -1 + 1e-12, 1 - 1e-12))
        return max(np.tanh(centre - deviations / np.sqrt(max(self.windows - 1, 1))), 0)


class LagTest:
    """The test on one part of the data, for `count` functions. `domain` marks the pairs to use."""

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
        """`uncertainty` is the half-width of the exponent's interval, if other data gave it."""
        outcome = self.follows(signal, exponent, uncertainty, lags)
        if outcome.passed and not self.stands_out(signal, exponent):
            return Outcome(Failure.NOISE, max(self.gap, 1))
        return outcome

    def follows(
        self,
        signal: Signal,
        exponent: complex,
        uncertainty: complex = 0,
        lags: list[int] | None = None,
        must_be_random: bool = False,
    ) -> Outcome:
        """Whether the data leave the eigenpair standing. Pure noise does, so see `stands_out`."""
        lags = self.lags_for(exponent) if lags is None else lags
        if not lags:
            return Outcome(Failure.TOO_SHORT)
        deviations = ndtri(1 - MISSES / (2 * len(lags)))
        for lag, defect in zip(lags, self.defects(signal, exponent, lags), strict=True):
            drift = lag * abs(uncertainty) * defect.carried
            least_shared = defect.least_shared(deviations)
            sampling = deviations * defect.size * np.sqrt((1 - least_shared) / defect.windows)
            if not defect.along_function <= CORRELATION_TOLERANCE + np.hypot(sampling, drift):
                return Outcome(Failure.CORRELATION, lag, defect.along_function)
            if defect.size * np.sqrt(least_shared) > np.hypot(ERROR_TOLERANCE, drift):
                return Outcome(Failure.PREDICTABLE, lag, defect.size * np.sqrt(defect.shared))
            if must_be_random and least_shared > MOST_SHARED:
                return Outcome(Failure.NOT_RANDOM, lag, defect.shared)
        return Outcome(lag=lags[-1])

    @np.errstate(divide="ignore", invalid="ignore")
    def stands_out(self, signal: Signal, exponent: complex) -> bool:
        """Whether φ is correlated with itself, in the direction of λᵏ, across the gap."""
        lag = self.paths.apart if self.gap else 1
        starts = self.paths.starts(lag)
        starts = starts[self.domain[starts] & self.domain[starts + lag - 1]]
        blocks = int(min(BLOCKS, len(starts) / lag / self.paths.data.order.lag))
        if blocks < 2:
            return False
        starts = starts[np.argsort(self.paths.times[starts], kind="stable")]
        mean = signal.before[starts].mean() if self.domain.all() else 0
        earlier = signal.before[starts] - mean
        later = (signal.after[starts + lag - 1] - mean) * np.exp(-1j * lag * exponent.imag)
        terms = np.column_stack([(earlier.conj() * later).real, abs(earlier) ** 2, abs(later) ** 2])
        terms *= self.paths.data.weights[starts, None]
        sums = jackknife_sums(np.array([part.sum(0) for part in np.array_split(terms, blocks)]))
        correlations = sums[:, 0] / np.sqrt(sums[:, 1] * sums[:, 2])
        needed = stdtrit(blocks - 1, 1 - FALSE_ALARMS / self.count)
        return bool(correlations[0] > needed * jackknife_error(correlations)[0])

    @np.errstate(divide="ignore", invalid="ignore", over="ignore")
    def defects(self, signal: Signal, exponent: complex, lags: list[int]) -> Iterator[Defect]:
        eigenvalue = np.exp(exponent)
        sums = WindowSums(signal.after - eigenvalue * signal.before, eigenvalue)
        for lag in lags:
            starts, twins, windows = self._windows(lag)
            root = np.sqrt(self.paths.data.weights[starts])
            own = root * sums(starts + self.gap, lag)
            theirs = root * sums(twins + self.gap, lag)
            instrument = root * signal.instrument[starts]
            carried = (
                np.linalg.norm(root * signal.before[starts + self.gap]) * abs(eigenvalue) ** lag
            )
            size = np.linalg.norm(root * signal.after[starts + self.gap + lag - 1]) + 1e-300
            yield Defect(
                size=np.linalg.norm(own) / size,
                along_function=abs(_cosine(instrument, own)) * np.linalg.norm(own) / size,
                shared=_cosine(own, theirs).real,
                windows=windows,
                carried=carried / size,
            )

    def lags_for(
        self, exponent: complex, most_lag: float = np.inf, whole_turns: bool = False
    ) -> list[int]:
        """1, 3, 9, … steps or turns, up to what the exponent asks for and the data allow."""
        period = 2 * np.pi / abs(exponent.imag) if exponent.imag else np.inf
        lifetime = DECAY_TIMES / abs(exponent.real) if exponent.real else PERIODS * period
        allowed = min(self.paths.longest - self.gap, self.paths.duration / FEWEST_WINDOWS)
        longest = max(min(lifetime, most_lag, allowed, LONGEST_LAG), 1)
        unit = period if whole_turns and period <= longest else 1
        # Few different lags let many functions share their windows and neighbours.
        last = int(2 ** (np.floor(2 * np.log2(longest / unit)) / 2))
        counts = [*LAG_RATIO ** np.arange(int(np.log(last) / np.log(LAG_RATIO))), last]
        lags = [round(unit * count) for count in counts]
        return [lag for lag in lags if self._windows(lag)[2] >= FEWEST_WINDOWS - 1]

    def _choose_windows(self, lag: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Some starts, a neighbour of each, and how many independent windows they make."""
        reach = self.gap + lag
        possible = self.paths.starts(reach)
        among = possible[self.domain[possible] & self.domain[possible + reach - 1]]
        if len(among) < 2 * FEWEST_WINDOWS:
            return among, among, 0.0
        starts = among[:: 1 + len(among) // MOST_STARTS]
        windows = (
            self.paths.independent_windows(reach, max(lag, self.gap)) * len(among) / len(possible)
        )
        return starts, self.paths.neighbours(starts, among), min(windows, len(starts))


def _cosine(first: np.ndarray, second: np.ndarray) -> complex:
    return np.vdot(first, second) / (np.linalg.norm(first) * np.linalg.norm(second) + 1e-300)
