"""Time warping, for a sharp waveform whose phase wanders, as a heartbeat's does.

The record is cut into blocks of one beat, or of several if it is long, and each block gets a knot
of phase. Two steps alternate: the Viterbi algorithm aligns the blocks with a template of the
waveform, and the template becomes the mean of the aligned blocks.
"""

from dataclasses import dataclass

import numpy as np

from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import Samples

MAX_KNOTS = 600
"""Beats are grouped into blocks so that there are no more knots than this, to bound the time."""

MIN_KNOTS = 8
"""With fewer knots, a wandering phase cannot be told from a change of waveform."""

MAX_TEMPLATE_ORDER = 48
"""The highest harmonic of the template. `FULL_CYCLE` samples it twice in each of its periods."""

FULL_CYCLE = np.linspace(-np.pi, np.pi, 2 * MAX_TEMPLATE_ORDER, endpoint=False)
"""A grid of phases over one cycle."""

SHIFTS_BY_PASS = (FULL_CYCLE, FULL_CYCLE, FULL_CYCLE[::2] / 6, FULL_CYCLE[::2] / 24)
"""The phase shifts from which each pass chooses: any at first, and then ever finer ones."""

INITIAL_JITTER = 0.5
"""The standard deviation of the phase's change in one beat, in radians, before it is measured."""

MIN_JITTER = 0.01
"""The least such change between blocks that is assumed, so that a knot can always move."""

HARMONIC_PENALTY = 3
"""The power that a harmonic of the template must have in each channel. Noise alone gives it 1."""

MIN_UNEXPLAINED = 1e-3
"""The least fraction of the variance taken to be left over, so that a gain stays finite."""

DIFFUSION_SEGMENTS = 12
"""Diffusion is measured over so few segments that the jitter of single beats hardly counts."""


@dataclass(frozen=True, eq=False)
class _Knots:
    """A piecewise linear map between time and unwrapped phase."""

    times: np.ndarray
    phases: np.ndarray

    def phase_at(self, times: np.ndarray) -> np.ndarray:
        """Return the phase, which advances at its mean rate beyond the knots."""
        mean_frequency = np.ptp(self.phases) / np.ptp(self.times)
        return _interpolate(times, self.times, self.phases, mean_frequency)

    def time_at(self, phases: np.ndarray, frequency: float) -> np.ndarray:
        """Return when these phases are reached, at `frequency` beyond the knots."""
        return _interpolate(phases, self.phases, self.times, 1 / frequency)

    def leads(self, frequency: float) -> np.ndarray:
        """Return how far each knot's phase is ahead of a steady one of that frequency."""
        return self.phases - frequency * self.times


def fit_warped_wave(
    samples: Samples, series: list[np.ndarray], frequency: float
) -> tuple[Wave, float]:
    """Return a warped wave near `frequency`, and the log-likelihood it gains over a steady one.

    A warped wave is a fixed waveform whose phase wanders, as a heartbeat's does. The warp is the
    phase's lead on a steady one, and is linear between knots, with one knot for each block of
    beats. Each pass aligns the blocks with a template, the waveform's Fourier coefficients, and
    then takes their mean as the new template.

    `series` holds each channel's whitened values, in a single run. `frequency` is in radians a
    step.
    """
    beats_per_block = int(np.ceil(samples.span * frequency / (2 * np.pi) / MAX_KNOTS))
    orders = np.arange(1, min(MAX_TEMPLATE_ORDER, int(np.pi / frequency)) + 1)
    knots = _Knots(np.array([0, samples.span]), np.array([0, frequency * samples.span]))
    steady_sums, _ = _block_sums(samples, series, knots, 0, beats_per_block, orders)

    template = _typical_strong_block(steady_sums)
    channel_length = samples.size / len(series)
    block_length = channel_length / steady_sums.shape[1]
    # The lead is a random walk, and `jitter` is the standard deviation of its step between blocks.
    jitter = INITIAL_JITTER * beats_per_block**0.5
    peak_phase = 0.0
    for shifts in SHIFTS_BY_PASS:  # The phase shifts to choose from, coarse at first.
        sums, centres = _block_sums(samples, series, knots, peak_phase, beats_per_block, orders)

        # In white noise, a shift's log-likelihood is the block's correlation with the template.
        # The axes are c for channels, b for blocks and k for orders.
        cross_spectra = np.einsum("ck,cbk->bk", template.conj(), sums)
        correlations = cross_spectra @ np.exp(-1j * np.outer(orders, shifts))
        leads = centres - frequency * knots.time_at(centres, frequency)
        # The template holds sums over a block, so 2 / block_length turns it into amplitudes.
        best_shifts = _viterbi(2 * correlations.real / block_length, shifts, np.diff(leads), jitter)

        template = np.mean(sums * np.exp(-1j * np.outer(best_shifts, orders)), axis=1)
        # A block that is ahead by its shift reaches its central phase that much earlier.
        knots = _Knots(_strictly_rising(knots.time_at(centres - best_shifts, frequency)), centres)
        jitter = max(float(np.std(np.diff(knots.leads(frequency)))), MIN_JITTER)
        # Blocks centre on the waveform's peak, so that their edges do not cut through it.
        peak_phase = _peak_phase(template, orders)

    record_sums = template * len(knots.times)  # The template is a mean, and each block has a knot.
    # Noise gives a harmonic the power 1 in a channel. They are kept up to the order at which their
    # summed power most exceeds their penalty.
    harmonic_powers = np.sum(np.abs(record_sums) ** 2, axis=0) / channel_length
    last_worthwhile = np.cumsum(harmonic_powers / len(series) - HARMONIC_PENALTY).argmax()
    mean_frequency = float(np.polyfit(knots.times, knots.phases, 1)[0])
    warp = np.array([knots.times, knots.leads(mean_frequency)])
    wave = Wave(1j * mean_frequency, orders=orders[: last_worthwhile + 1], warp=warp)

    steady_power = np.sum(np.abs(steady_sums.sum(axis=1)) ** 2) / channel_length
    return wave, _gain(steady_power, harmonic_powers.sum(), samples.size)


def phase_diffusion(warp: np.ndarray) -> tuple[float, int]:
    """Return the variance that a warp's phase gains in a step, and the segments it is measured on.

    The phase is taken to be a random walk with drift, so the estimate has one degree of freedom
    fewer than there are segments.
    """
    last_knot = warp.shape[1] - 1
    segment_count = min(DIFFUSION_SEGMENTS, last_knot)
    boundaries = np.linspace(0, last_knot, segment_count + 1).astype(int)
    durations, increments = np.diff(warp[:, boundaries])
    less_drift = increments - durations * increments.sum() / durations.sum()
    return float(np.sum(less_drift**2 / durations) / (segment_count - 1)), segment_count


def _block_sums(
    samples: Samples,
    series: list[np.ndarray],
    knots: _Knots,
    peak_phase: float,
    beats_per_block: int,
    orders: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's Fourier sums Σ y·exp(−ikθ), and the phases on which the blocks centre.

    θ is the phase that the `knots` give each sample's time. A block is `beats_per_block` cycles of
    θ, and the centres lie whole blocks from `peak_phase`. The sums are (channels, blocks, orders),
    for `orders` k = 1, 2, 3 and so on. Samples before the first centre or after the last belong to
    the nearest block.
    """
    block_width = 2 * np.pi * beats_per_block
    start_phase, end_phase = knots.phase_at(np.array([0, samples.span]))
    first_block = np.ceil((start_phase - peak_phase) / block_width)
    last_block = np.floor((end_phase - peak_phase) / block_width)
    block_count = int(last_block - first_block) + 1

    sums = np.zeros((len(series), block_count, len(orders)), complex)
    for index, (channel, values) in enumerate(zip(samples.channels, series, strict=True)):
        phase = knots.phase_at(channel.times)
        nearest_block = np.rint((phase - peak_phase) / block_width) - first_block
        block_of_sample = nearest_block.clip(0, block_count - 1).astype(int)
        occupied, first_samples = np.unique(block_of_sample, return_index=True)
        phasor = np.exp(-1j * phase)
        terms = values
        for position in range(len(orders)):
            terms = terms * phasor
            sums[index, occupied, position] = np.add.reduceat(terms, first_samples)
    return sums, peak_phase + block_width * (first_block + np.arange(block_count))


def _typical_strong_block(sums: np.ndarray) -> np.ndarray:
    """Return the block at the upper quartile of power: a clear beat, but not an outlier."""
    by_power = np.argsort(np.sum(np.abs(sums) ** 2, axis=(0, 2)))
    return sums[:, by_power[3 * len(by_power) // 4]]


def _viterbi(
    log_likelihoods: np.ndarray, shifts: np.ndarray, lead_changes: np.ndarray, jitter: float
) -> np.ndarray:
    """Return the likeliest phase shift of each block of beats, in radians and unwrapped.

    `log_likelihoods` is (blocks, shifts). A block's lead is how far its phase is ahead of a steady
    one. The prior is that the lead, shift included, is a random walk whose steps have the standard
    deviation `jitter`. `lead_changes` are those steps before any shift.
    """
    shift_changes = shifts[:, None] - shifts  # (new shift, previous shift)
    best_scores = log_likelihoods[0]
    back_pointers = []
    for block_likelihoods, lead_change in zip(log_likelihoods[1:], lead_changes, strict=True):
        wrapped_steps = (shift_changes + lead_change + np.pi) % (2 * np.pi) - np.pi
        scores = best_scores - wrapped_steps**2 / (2 * jitter**2)
        back_pointers.append(scores.argmax(axis=1))
        best_scores = scores.max(axis=1) + block_likelihoods

    backward_path = [int(best_scores.argmax())]
    for pointers in reversed(back_pointers):
        backward_path.append(pointers[backward_path[-1]])
    leads = np.append(0, np.cumsum(lead_changes))
    return np.unwrap(shifts[backward_path[::-1]] + leads) - leads


def _peak_phase(template: np.ndarray, orders: np.ndarray) -> float:
    """Return the phase at which the waveform's square, summed over the channels, is greatest."""
    waveforms = (template @ np.exp(1j * np.outer(orders, FULL_CYCLE))).real
    return FULL_CYCLE[np.sum(waveforms**2, axis=0).argmax()]


def _gain(steady_power: float, warped_power: float, sample_count: int) -> float:
    """Return the log-likelihood ratio of two waveforms that explain these periodogram powers."""
    unexplained = 1 - 2 * np.array([steady_power, warped_power]) / sample_count
    log_steady, log_warped = np.log(unexplained.clip(MIN_UNEXPLAINED))
    return float(sample_count / 2 * (log_steady - log_warped))


def _strictly_rising(times: np.ndarray) -> np.ndarray:
    """Return the times, with any that do not follow the one before moved to just after it."""
    return np.maximum.accumulate(times) + 1e-9 * np.arange(len(times))


def _interpolate(
    points: np.ndarray, knots: np.ndarray, values: np.ndarray, outer_slope: float
) -> np.ndarray:
    """Interpolate linearly between the knots, and go on at `outer_slope` beyond them."""
    overshoot = points - points.clip(knots[0], knots[-1])
    return np.interp(points, knots, values) + outer_slope * overshoot
