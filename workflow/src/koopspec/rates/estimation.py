"""The exponent at which a function decays and turns, measured without bias from sensor noise.

If φ(y) = λφ(x) + noise, then λ = Σ conj(w)·φ(y) / Σ conj(w)·φ(x) for any w that the noise does
not reach, such as φ at an earlier state. That ratio is taken over windows of 1, 2, 4, … steps, ever
further from w. Near windows have the least sampling error, and far ones the least bias from any
faster motion that is mixed into φ. The estimate is that of the window with the least of both.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopspec.koopman.paths import Paths, Signal, WindowSums
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

BLOCKS = 20
"""Of equal energy, so that a ring-down is not all in one. The jackknife leaves each out in turn."""
CRITICAL = float(stdtrit(BLOCKS - 1, 0.975))
SIGNIFICANT = float(stdtrit(BLOCKS - 1, 0.995))
"""The standard errors beyond which two estimates differ by more than chance."""
DISTINCT = 4.0
"""Standard errors by which φ must follow its instrument: by chance once in 1,000 fits."""
LONGEST_WINDOW = 0.5
"""In decay times. The window of that length ends one decay time from its instrument."""
SETTLING = 4
"""The last windows, over which a relaxation's rate should have settled."""
TRANSIENT = 0.25
"""A signal whose size falls at this share of its rate is dying away. Otherwise noise renews it."""


@dataclass(frozen=True)
class Estimate:
    exponent: complex
    """log λ, for one step."""
    half_width: complex
    """That of the 95% intervals of its real and of its imaginary part."""
    is_transient: bool
    """Whether the signal's size itself follows the exponent."""
    limit: complex
    """The exponent of the smallest motions, which is the equilibrium's if a transient's changes."""


@dataclass(frozen=True)
class _Window:
    """The estimate from one window, on all the data and then on each jackknife sample."""

    length: int
    exponents: np.ndarray

    @property
    def parts(self) -> np.ndarray:
        return np.array([self.exponents[0].real, self.exponents[0].imag])

    @property
    def errors(self) -> np.ndarray:
        return jackknife_error(self.exponents)

    def excess_over(self, other: "_Window") -> np.ndarray:
        """By how much each part differs from another window's, beyond chance."""
        errors = jackknife_error(self.exponents - other.exponents)
        return (np.abs(self.parts - other.parts) - SIGNIFICANT * errors).clip(0)


class _Ratios:
    """Sums for the ratio of covariances, in blocks of time, where |w| is at most `largest`."""

    def __init__(self, signal: Signal, paths: Paths, turns: bool, largest: float = np.inf) -> None:
        self.signal = signal
        self.paths = paths
        self.turns = turns
        is_used = np.abs(signal.instrument) <= largest
        self.instrument = is_used * (signal.instrument - signal.instrument[is_used].mean())
        in_time = paths.data.order.in_time
        energy = np.cumsum(np.abs(self.instrument[in_time]) ** 2)
        self.block = np.empty(len(paths), int)
        self.block[in_time] = np.minimum(BLOCKS * energy / (energy[-1] + 1e-300), BLOCKS - 1)

    def covariances(self, length: int, guess: complex) -> np.ndarray:
        """(with φ(x) or φ(y), all the data and then each jackknife sample)"""
        offset = self.paths.apart + length - 1
        starts = self.paths.starts(offset + length)
        weights = self.paths.data.weights[starts] * self.instrument[starts].conj()
        sums = []
        for values in (self.signal.before, self.signal.after):
            terms = weights * WindowSums(values, np.exp(guess))(starts + offset, length)
            real, imaginary = (
                np.bincount(self.block[starts], p, BLOCKS) for p in (terms.real, terms.imag)
            )
            sums.append(jackknife_sums(real + 1j * imaginary))
        return np.array(sums)

    def window(self, length: int, guess: complex) -> _Window:
        now, then = self.covariances(length, guess)
        ratios = then / now if self.turns else (then / now).real.astype(complex)
        return _Window(length, guess + np.log(ratios * np.exp(-guess)))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def estimate_exponent(signal: Signal, paths: Paths, guess: complex) -> Estimate | None:
    """The exponent near `guess`, with its interval; or None if φ is no different from noise.

    Each half-width is √((t·standard error)² + bias²), with the jackknife's error. The bias is the
    gap to the neighbouring window's estimate or, if it changes with size, to the larger motions'.
    A relaxation's also holds how far its rate has yet to settle.
    """
    if paths.longest <= paths.apart:
        return None
    ratios = _Ratios(signal, paths, turns=bool(guess.imag))
    for covariances in ratios.covariances(1, guess):
        if not abs(covariances[0]) > DISTINCT * np.hypot(*jackknife_error(covariances)):
            return None
    windows = _windows(ratios, guess)
    if not windows or (not guess.imag and windows[0].parts[1]):
        return None
    parts, half_widths, lengths = np.transpose([_best(windows, part) for part in (0, 1)])
    exponent = complex(*parts)
    shrinking = _rate_of_shrinking(signal, paths, exponent)
    rate = abs(exponent.real)
    is_transient = bool(rate > half_widths[0] and shrinking / exponent.real > TRANSIENT)
    if not is_transient:
        if not guess.imag:
            half_widths[0] = np.hypot(half_widths[0], _slowing(windows))
        return Estimate(exponent, complex(*half_widths), False, exponent)
    limit = parts.copy()
    for part in (0, 1):
        if small := _for_small_motions(ratios, int(lengths[part]), exponent, part):
            limit[part], half_widths[part] = small
    if guess.imag and limit[0] == parts[0]:  # Swings may lose step faster than they shrink.
        gap = _rate_of_power(signal, paths, exponent) - limit[0]
        half_widths[0] = np.hypot(half_widths[0], gap)
    return Estimate(exponent, complex(*half_widths), True, complex(*limit))


def _windows(ratios: _Ratios, guess: complex) -> list[_Window]:
    """Ever longer ones. Beyond a period they span whole periods, over which harmonics cancel."""
    paths, windows, length = ratios.paths, list[_Window](), 1
    longest = min((paths.longest - paths.apart + 1) / 2, max(paths.duration / BLOCKS, 1))
    while length <= longest:
        window = ratios.window(length, guess)
        if not np.isfinite(window.exponents).all():
            break
        windows.append(window)
        guess = complex(*(_best(windows, part)[0] for part in (0, 1)))
        period = 2 * np.pi / abs(guess.imag) if guess.imag else np.inf
        turns = round(2 * length / period)
        length = max(round(turns * period), length + 1) if turns else 2 * length
        if length * abs(guess.real) > LONGEST_WINDOW and len(windows) > 1:
            break
    return windows


def _best(windows: list[_Window], part: int) -> tuple[float, float, int]:
    """The real or the imaginary part of the exponent, its half-width, and its window's length."""
    costs = []
    for place, window in enumerate(windows):
        bias = max((window.excess_over(later)[part] for later in windows[place + 1 :]), default=0)
        costs.append(np.inf if bias else window.errors[part])
    place = int(np.argmin(costs))
    chosen = windows[place]
    neighbour = windows[place + 1] if place + 1 < len(windows) else windows[max(place - 1, 0)]
    gap = chosen.parts[part] - neighbour.parts[part]
    return chosen.parts[part], float(np.hypot(CRITICAL * chosen.errors[part], gap)), chosen.length


def _slowing(windows: list[_Window]) -> float:
    """By how much the decay still slows over the last windows, as with 1/f noise it always does."""
    return max(windows[-1].parts[0] - windows[-SETTLING:][0].parts[0], 0)


def _decay_span(paths: Paths, exponent: complex) -> int:
    return int(
        np.clip(1 / (abs(exponent.real) + 1e-300), 1, max(paths.longest - paths.apart - 1, 1))
    )


def _rate_of_shrinking(signal: Signal, paths: Paths, exponent: complex) -> float:
    steps = paths.apart + _decay_span(paths, exponent)
    starts = paths.starts(steps)
    sizes = np.linalg.norm(signal.after[starts + steps - 1]) / np.linalg.norm(signal.before[starts])
    return float(np.log(sizes) / steps)


def _rate_of_power(signal: Signal, paths: Paths, exponent: complex) -> float:
    """The rate at which the size of φ falls, without its sensor noise and whatever its phase."""
    span = _decay_span(paths, exponent)
    starts = paths.starts(span + paths.apart + 1)
    early, late = (
        abs(np.vdot(signal.instrument[rows], signal.before[rows + paths.apart]))
        for rows in (starts, starts + span)
    )
    return float(np.log(late / early) / (2 * span))


def _for_small_motions(
    ratios: _Ratios, length: int, exponent: complex, part: int
) -> tuple[float, float] | None:
    """A part of the exponent and its half-width, at the size below which it stops changing.

    None if it does not change with the size at all.
    """
    sizes = np.abs(ratios.signal.instrument)
    larger, largest, found = ratios.window(length, exponent), sizes.max() / 2, None
    while (sizes <= largest).sum() > BLOCKS * length:
        within = _Ratios(ratios.signal, ratios.paths, ratios.turns, largest)
        smaller = within.window(length, exponent)
        step = smaller.parts[part] - larger.parts[part]
        if not abs(step) > SIGNIFICANT * np.hypot(smaller.errors, larger.errors)[part]:
            break
        found = smaller.parts[part], float(np.hypot(CRITICAL * smaller.errors[part], step))
        larger, largest = smaller, largest / 2
    return found
