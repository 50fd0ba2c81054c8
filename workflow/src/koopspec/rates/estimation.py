"""Estimate the exponent at which a function decays and oscillates, without bias from sensor noise.

If φ(y) = λφ(x) + noise, then λ = Σ conj(w)·φ(y) / Σ conj(w)·φ(x) for any instrument w that the
noise does not reach, such as φ at an earlier state. That ratio is taken over windows of 1, 2, 4, …
steps, ever further from w. Near windows have the least sampling error, and far ones the least bias
from any faster motion that is mixed into φ. The estimate comes from the most precise window with
which no farther one disagrees.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from koopspec.koopman.paths import Paths, Signal, WindowSums
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

JACKKNIFE_BLOCKS = 20
"""The blocks of time. They have equal energy, so that a ring-down does not fall all in one."""
T_95 = float(stdtrit(JACKKNIFE_BLOCKS - 1, 0.975))
"""The standard errors in half a 95% interval."""
T_99 = float(stdtrit(JACKKNIFE_BLOCKS - 1, 0.995))
"""The standard errors beyond which two estimates differ by more than chance."""
INSTRUMENT_STRENGTH = 4.0
"""The standard errors by which φ must covary with its instrument. Noise does once in 1,000 fits."""
LONGEST_WINDOW = 0.5
"""In decay times. The window of that length ends one decay time from its instrument."""
SETTLING_WINDOWS = 4
"""The last windows, over which a relaxation's rate should have settled."""
TRANSIENT_FRACTION = 0.25
"""A signal dies away if its size changes at over this fraction of its growth rate. Otherwise noise
renews it."""

GROWTH_RATE, FREQUENCY = 0, 1
"""The indices of an exponent's real and imaginary parts, which are estimated separately."""


@dataclass(frozen=True)
class Estimate:
    exponent: complex
    """log λ, for one step."""
    half_width: complex
    """Half the 95% intervals of the real and imaginary parts of `small_motion_exponent`."""
    is_transient: bool
    """Whether the signal's size itself follows the exponent."""
    small_motion_exponent: complex
    """The exponent of the smallest motions. It differs from `exponent` only for a transient whose
    exponent depends on its amplitude, and is then that of the equilibrium."""


@dataclass(frozen=True)
class _PartEstimate:
    """An estimate of the growth rate or of the frequency, and the window that it comes from."""

    value: float
    half_width: float
    window_length: int


@dataclass(frozen=True)
class _Window:
    """The exponent as one window gives it."""

    length: int
    exponents: np.ndarray
    """On all the data, and then on each jackknife sample."""

    @property
    def parts(self) -> np.ndarray:
        return np.array([self.exponents[0].real, self.exponents[0].imag])

    @property
    def standard_errors(self) -> np.ndarray:
        return jackknife_error(self.exponents)

    def differs_from(self, other: "_Window", part: int) -> bool:
        """Return whether this part differs between the windows by more than chance."""
        standard_error = jackknife_error(self.exponents - other.exponents)[part]
        return bool(abs(self.parts[part] - other.parts[part]) > T_99 * standard_error)


class _Estimator:
    """The ratio of covariances for one signal, from the pairs where |w| ≤ `largest_size`."""

    def __init__(
        self, signal: Signal, paths: Paths, oscillates: bool, largest_size: float = np.inf
    ) -> None:
        self.signal = signal
        self.paths = paths
        self.oscillates = oscillates
        is_used = np.abs(signal.instrument) <= largest_size
        self.instrument = is_used * (signal.instrument - signal.instrument[is_used].mean())
        in_time = paths.data.order.in_time
        energy = np.cumsum(np.abs(self.instrument[in_time]) ** 2)
        blocks_in_time = JACKKNIFE_BLOCKS * energy / (energy[-1] + 1e-300)
        self.blocks = np.empty(len(paths), int)
        self.blocks[in_time] = np.minimum(blocks_in_time, JACKKNIFE_BLOCKS - 1)

    def covariances(self, length: int, guess: complex) -> tuple[np.ndarray, np.ndarray]:
        """Return Σ conj(w)·φ(x) and Σ conj(w)·φ(y), on all the data and on each jackknife sample.

        φ is summed over a window of this length, weighted so that terms which follow `guess` add
        in phase. The window begins about its own length after the instrument.
        """
        offset = self.paths.apart + length - 1
        starts = self.paths.starts(offset + length)
        weights = self.paths.data.weights[starts] * self.instrument[starts].conj()

        def covariance_with(values: np.ndarray) -> np.ndarray:
            terms = weights * WindowSums(values, np.exp(guess))(starts + offset, length)
            real = np.bincount(self.blocks[starts], terms.real, JACKKNIFE_BLOCKS)
            imaginary = np.bincount(self.blocks[starts], terms.imag, JACKKNIFE_BLOCKS)
            return jackknife_sums(real + 1j * imaginary)

        return covariance_with(self.signal.before), covariance_with(self.signal.after)

    def window(self, length: int, guess: complex) -> _Window:
        """Return the estimate from one window, on the branch of the logarithm nearest `guess`."""
        with_x, with_y = self.covariances(length, guess)
        eigenvalues = with_y / with_x
        if not self.oscillates:
            eigenvalues = eigenvalues.real.astype(complex)
        return _Window(length, guess + np.log(eigenvalues * np.exp(-guess)))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def estimate_exponent(signal: Signal, paths: Paths, guess: complex) -> Estimate | None:
    """Return the signal's exponent near `guess`, or None if the signal is no different from noise.

    The signal is a function φ along the paths, and an exponent is log λ for one step. λ is the
    ratio of the covariances of φ(y) and of φ(x) with an instrument: φ at an earlier state, which
    shares no sensor noise with them. Both are summed over windows of steps, of growing length.

    Each half-width is √((t·standard error)² + bias²), with the jackknife's error. The bias is the
    gap to the neighbouring window's estimate or, if it changes with size, to the larger motions'.
    For a real λ, the half-width also holds how far the rate has yet to settle.
    """
    # The paths must outlast the `apart` steps after which two states share no sample.
    if paths.longest <= paths.apart:
        return None
    estimator = _Estimator(signal, paths, oscillates=bool(guess.imag))
    if not all(_is_significant(covariance) for covariance in estimator.covariances(1, guess)):
        return None
    windows = _growing_windows(estimator, guess)
    if not windows:
        return None
    if not estimator.oscillates and windows[0].parts[FREQUENCY]:  # λ has come out negative.
        return None

    growth = _best_estimate(windows, GROWTH_RATE)
    frequency = _best_estimate(windows, FREQUENCY)
    exponent = complex(growth.value, frequency.value)
    # In a transient the signal's RMS follows the growth rate. If noise renews it, the RMS stays.
    if abs(growth.value) > growth.half_width:
        rms_growth = _growth_rate_of_rms(signal, paths, exponent)
        if rms_growth / growth.value > TRANSIENT_FRACTION:
            return _transient_estimate(estimator, growth, frequency)
    growth_half_width = growth.half_width
    if not estimator.oscillates:
        growth_half_width = np.hypot(growth_half_width, _recent_slowing(windows))
    half_width = complex(growth_half_width, frequency.half_width)
    return Estimate(exponent, half_width, is_transient=False, small_motion_exponent=exponent)


def _is_significant(covariances: np.ndarray) -> bool:
    """Return whether a covariance, followed by its jackknife samples, clearly differs from 0."""
    return bool(abs(covariances[0]) > INSTRUMENT_STRENGTH * np.hypot(*jackknife_error(covariances)))


def _growing_windows(estimator: _Estimator, guess: complex) -> list[_Window]:
    """Return the estimates of log λ from windows of about 1, 2, 4, … steps.

    A window is the steps over which the signal is summed, with weights that follow `guess`. The
    best estimate so far is the guess for the next. The windows end at half a decay time, or where
    the paths or the jackknife's blocks are too short.
    """
    paths = estimator.paths
    # A window of n steps starts `apart` + n − 1 steps along a path, and must end within it.
    longest_within_path = (paths.longest - paths.apart + 1) / 2
    # It must also fit in an average block of the jackknife, unless it is a single step.
    longest_within_block = max(paths.duration / JACKKNIFE_BLOCKS, 1)
    longest = min(longest_within_path, longest_within_block)
    windows = []
    length = 1
    while length <= longest:
        window = estimator.window(length, guess)
        if not np.isfinite(window.exponents).all():
            break
        windows.append(window)
        growth_rate = _best_estimate(windows, GROWTH_RATE).value
        frequency = _best_estimate(windows, FREQUENCY).value
        guess = complex(growth_rate, frequency)
        length = _next_length(length, guess.imag)
        if length * abs(growth_rate) > LONGEST_WINDOW and len(windows) > 1:
            break
    return windows


def _next_length(length: int, frequency: float) -> int:
    """Return twice the length or, if near, a whole number of periods, where harmonics cancel."""
    period = 2 * np.pi / abs(frequency) if frequency else np.inf
    periods = round(2 * length / period)
    return max(round(periods * period), length + 1) if periods else 2 * length


def _best_estimate(windows: list[_Window], part: int) -> _PartEstimate:
    """Return one part of the exponent, from the most precise window that no later one contradicts.

    Its half-width includes the gap to the next window or, for the last, to the one before.
    """
    standard_errors = []
    for index, window in enumerate(windows):
        is_biased = any(window.differs_from(later, part) for later in windows[index + 1 :])
        standard_errors.append(np.inf if is_biased else window.standard_errors[part])
    index = int(np.argmin(standard_errors))
    best = windows[index]
    neighbour = windows[index + 1] if index + 1 < len(windows) else windows[max(index - 1, 0)]
    gap = best.parts[part] - neighbour.parts[part]
    half_width = float(np.hypot(T_95 * best.standard_errors[part], gap))
    return _PartEstimate(best.parts[part], half_width, best.length)


def _recent_slowing(windows: list[_Window]) -> float:
    """Return how much the decay slows over the last windows. With 1/f noise it always does."""
    recent = windows[-SETTLING_WINDOWS:]
    return max(recent[-1].parts[GROWTH_RATE] - recent[0].parts[GROWTH_RATE], 0)


def _transient_estimate(
    estimator: _Estimator, growth: _PartEstimate, frequency: _PartEstimate
) -> Estimate:
    """Return a transient's estimate, with its exponent followed down to the smallest motions.

    `growth` and `frequency` are the two parts of log λ, as estimated at all amplitudes. A nonlinear
    system's may change with the amplitude, and those of the smallest motions are its equilibrium's.
    A part that shows no such change keeps its value.
    """
    exponent = complex(growth.value, frequency.value)
    small_growth = _for_small_motions(estimator, growth.window_length, exponent, GROWTH_RATE)
    small_frequency = _for_small_motions(estimator, frequency.window_length, exponent, FREQUENCY)
    if small_growth:
        growth = small_growth
    elif estimator.oscillates:
        # Oscillations that drift out of phase lose their correlation faster than their power. The
        # gap between the two rates widens the interval.
        gap = _growth_rate_from_power(estimator.signal, estimator.paths, exponent) - growth.value
        growth = replace(growth, half_width=np.hypot(growth.half_width, gap))
    if small_frequency:
        frequency = small_frequency
    return Estimate(
        exponent,
        complex(growth.half_width, frequency.half_width),
        is_transient=True,
        small_motion_exponent=complex(growth.value, frequency.value),
    )


def _for_small_motions(
    estimator: _Estimator, window_length: int, exponent: complex, part: int
) -> _PartEstimate | None:
    """Return one part of the exponent, at the amplitude below which it stops changing.

    `part` is `GROWTH_RATE` or `FREQUENCY`. The amplitude at a pair is the modulus of the signal's
    instrument, which without inputs is the function itself.

    The largest amplitude that is used is halved for as long as that changes the estimate by more
    than chance. Return None if the first halving does not.
    """
    sizes = np.abs(estimator.signal.instrument)
    largest_size = sizes.max() / 2
    of_larger = estimator.window(window_length, exponent)
    estimate = None
    # Each block of the jackknife needs a window's worth of pairs.
    while (sizes <= largest_size).sum() > JACKKNIFE_BLOCKS * window_length:
        limited = _Estimator(estimator.signal, estimator.paths, estimator.oscillates, largest_size)
        of_smaller = limited.window(window_length, exponent)
        change = of_smaller.parts[part] - of_larger.parts[part]
        standard_error = np.hypot(of_smaller.standard_errors, of_larger.standard_errors)[part]
        if not abs(change) > T_99 * standard_error:
            break
        half_width = float(np.hypot(T_95 * of_smaller.standard_errors[part], change))
        estimate = _PartEstimate(of_smaller.parts[part], half_width, window_length)
        of_larger = of_smaller
        largest_size = largest_size / 2
    return estimate


def _decay_steps(paths: Paths, exponent: complex) -> int:
    """Return the steps in one decay time, or as many as the paths allow."""
    most = max(paths.longest - paths.apart - 1, 1)
    return int(np.clip(1 / (abs(exponent.real) + 1e-300), 1, most))


def _growth_rate_of_rms(signal: Signal, paths: Paths, exponent: complex) -> float:
    """Return the growth rate of the signal's RMS over a decay time. It is 0 if noise renews it."""
    steps = paths.apart + _decay_steps(paths, exponent)
    starts = paths.starts(steps)
    ratio = np.linalg.norm(signal.after[starts + steps - 1]) / np.linalg.norm(signal.before[starts])
    return float(np.log(ratio) / steps)


def _growth_rate_from_power(signal: Signal, paths: Paths, exponent: complex) -> float:
    """Return the growth rate of the amplitude, whatever the phase and without the sensor noise.

    The power is the covariance across the shortest lag at which two states share no noise.
    """
    steps = _decay_steps(paths, exponent)
    starts = paths.starts(steps + paths.apart + 1)

    def power_at(rows: np.ndarray) -> np.floating:
        return abs(np.vdot(signal.instrument[rows], signal.before[rows + paths.apart]))

    return float(np.log(power_at(starts + steps) / power_at(starts)) / (2 * steps))
