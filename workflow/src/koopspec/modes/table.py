"""Modes as the rows and columns of a table, in the record's own units."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.prediction import driven_shape
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.harmonics import fundamentals
from koopspec.modes.judge.mode import Mode
from koopspec.modes.prepare.samples import Samples
from koopspec.modes.prepare.scaling import Scaling

COLUMNS = (
    "kind",
    "period",
    "period_low",
    "period_high",
    "unit",
    "frequency",
    "growth_rate",
    "decay_time",
    "decay_time_low",
    "decay_time_high",
    "amplitude",
    "variance_share",
    "harmonic_of",
    "evidence",
)
"""The columns of `Modes.table` and of modes.csv."""

TEXT_COLUMNS = ("kind", "unit")
"""The ones that are not numbers."""

SENTENCE_COLUMNS = ("whole_share", "alias", "swells", "glides", "wanders")
"""Further columns, which the sentences and the report need. Stores hold them by these names.

They are a fundamental's share with its harmonics, the period of a likely alias, and whether the
cycle is one of the noise's variance, has a glide, or has a phase that wanders.
"""

HARMONIC_DEVIATIONS = 6
"""The standard deviations by which a harmonic must exceed noise: once in 1,000 for one series."""

LOW_ORDER = 6
"""A significant harmonic up to this order has a row, however small it is."""

MIN_HARMONIC_FRACTION = 0.01
"""A higher one needs this fraction of its waveform's variance."""

MAX_HARMONIC_ROWS = 24
"""A pulse has hundreds of harmonics, and only so many of the strongest are listed."""

PROJECTION_TIMES = 200
"""The times at which a mode's waves are sampled to find its amplitude."""

PROJECTION_REACH = 6
"""In resolutions. Waves further from a mode's frequency add nothing to its amplitude."""

MIN_ROTATION = 0.01
"""A mode that turns less, relative to its size, is a standing wave, which has no sense."""


@dataclass(frozen=True, eq=False)
class ModeRow:
    """One row of the table, still in the search's units."""

    mode: Mode
    """A decay, a fundamental or a harmonic, with the variance of that frequency alone."""
    cycle: Mode
    """The whole mode of which it is the fundamental or a harmonic."""
    waveform_variance: float
    """For a fundamental, the variance with all its harmonics and side bands. A harmonic has 0."""
    amplitudes: np.ndarray
    """Complex, as (channels, runs), at each run's start. A driven mode has one column for all."""


def rows_of(fit: Fit, modes: list[Mode], variance_weights: np.ndarray) -> list[ModeRow]:
    """Return the rows by falling variance, in which a fundamental counts with its harmonics."""
    # A mode that was fitted by itself may still be a harmonic of another.
    fundamental_of = dict(zip(modes, fundamentals(modes, fit.samples.resolution), strict=True))
    rows = []
    for mode in modes:
        cycle = fundamental_of[mode] or mode
        waveform_variance: float = 0
        if cycle is mode:
            family = [mode] + [other for other in modes if fundamental_of[other] is mode]
            waveform_variance = sum(member.variance + member.sideband_variance for member in family)
        lowest, *harmonics = _split_into_harmonics(fit.samples, mode, variance_weights)
        rows.append(ModeRow(lowest, cycle, waveform_variance, _amplitudes(fit, lowest)))
        for harmonic in harmonics:
            rows.append(ModeRow(harmonic, cycle, 0.0, _amplitudes(fit, harmonic)))
    return sorted(rows, key=lambda row: -(row.waveform_variance or row.mode.variance))


def _split_into_harmonics(samples: Samples, mode: Mode, variance_weights: np.ndarray) -> list[Mode]:
    """Return the mode with its fundamental's variance alone, and then the harmonics that matter."""
    if not mode.waves or len(mode.waves[0].orders) == 1:
        return [mode]
    wave = mode.waves[0]
    # The harmonics' variances at the origin are scaled to add up to the wave's over the record.
    mean_squares = [
        np.mean(wave.values(samples, index) ** 2) for index in range(len(samples.channels))
    ]
    variances = wave.harmonic_variances(variance_weights)
    variances *= min(variance_weights @ mean_squares, mode.variance) / variances.sum()

    is_listed = _listed_harmonics(samples, wave, variances)
    by_variance = np.argsort(-variances)
    listed = by_variance[is_listed[by_variance]][:MAX_HARMONIC_ROWS]
    fundamental = replace(mode, variance=mode.variance - variances[1:].sum())
    harmonics = [_harmonic(samples, mode, position, variances[position]) for position in listed]
    return [fundamental, *harmonics]


def _listed_harmonics(samples: Samples, wave: Wave, variances: np.ndarray) -> np.ndarray:
    """Return a mask of the harmonics above the fundamental that deserve a row."""
    # In noise, the gain of n complex amplitudes has the mean n and the standard deviation √n.
    amplitude_count = samples.run_counts.sum()
    threshold = amplitude_count + HARMONIC_DEVIATIONS * np.sqrt(amplitude_count)
    is_significant = wave.harmonic_gains.sum(axis=0) > threshold
    matters = (wave.orders <= LOW_ORDER) | (variances > MIN_HARMONIC_FRACTION * variances.sum())
    is_unaliased = wave.angular_frequencies < samples.max_frequency + samples.resolution
    return (wave.orders > 1) & is_significant & matters & is_unaliased


def _is_damped_by_diffusion(mode: Mode) -> bool:
    """Return whether a mode's rate is that at which its phase wanders, and not its wave's own."""
    wave = mode.waves[0]
    has_other_rate = mode.kind == "damped" and mode.exponent.real != wave.growth_rate
    return wave.warp is not None and has_other_rate


def _harmonic(samples: Samples, mode: Mode, position: int, variance: float) -> Mode:
    """Return the harmonic at that position among the orders of the mode's wave, as a mode."""
    wave = mode.waves[0]
    order = wave.orders[position]
    if wave.glide:  # Under a spline envelope, harmonic k follows that envelope's k-th power.
        rate_factor = order
    elif _is_damped_by_diffusion(mode):  # The phase of harmonic k diffuses k² times as fast.
        rate_factor = order**2
    else:
        rate_factor = 1
    lowest_rate, highest_rate = mode.growth_rate_interval

    # A gain G in log-likelihood is at a fixed level of noise. Without the harmonic, the variance of
    # n samples would rise by the factor 1 + 2G / n.
    channel_length = samples.size / len(samples.channels)
    log_variance_ratios = np.log1p(2 * wave.harmonic_gains[:, position] / channel_length)
    return Mode(
        kind=mode.kind,
        exponent=complex(rate_factor * mode.exponent.real, order * mode.exponent.imag),
        frequency_half_width=order * mode.frequency_half_width,
        growth_rate_interval=(rate_factor * lowest_rate, rate_factor * highest_rate),
        variance=variance,
        evidence=channel_length / 2 * log_variance_ratios.sum(),
        waves=[wave.harmonic(position)],
    )


def _amplitudes(fit: Fit, mode: Mode) -> np.ndarray:
    """Return the complex amplitudes (channels, runs) that multiply the mode's exp(λt).

    A mode that noise drives, a pole, has no lasting phase. It gets one column for all runs, of
    typical sizes and relative phases. Otherwise the amplitudes are those of its deterministic
    waves, at the fundamental, which is index 0 of their last axis.
    """
    samples = fit.samples
    frequency = mode.exponent.imag
    is_led_by_pole = bool(mode.poles) and frequency == fit.noise.poles[mode.poles[0]].imag
    if is_led_by_pole or not mode.waves:
        return driven_shape(fit, mode.poles[0])[:, None]

    main_wave = mode.waves[0]
    if main_wave.warp is not None:  # Its phase wanders, so no projection on exp(λt) would hold it.
        return main_wave.amplitudes[..., 0]
    if main_wave.glide:  # It has a spline envelope: take the size at its peak, and the first phase.
        start_phase = np.angle(main_wave.basis(samples, np.zeros(1))[0, 0])
        return main_wave.amplitudes[..., 0] * np.exp(1j * start_phase)

    # The reported exponent may differ a little from those of the waves, so they are projected.
    times = np.linspace(0, samples.span, PROJECTION_TIMES)
    reported = np.exp(mode.exponent * times)
    projections = [
        wave.amplitudes[..., 0] * np.vdot(reported, wave.basis(samples, times)[:, 0])
        for wave in mode.waves
        if abs(wave.angular_frequency - frequency) <= PROJECTION_REACH * samples.resolution
    ]
    return np.sum(projections, axis=0) / np.vdot(reported, reported)


def columns_of(
    rows: list[ModeRow], scaling: Scaling, step: float, unit: str, variance: float
) -> dict[str, list]:
    """Return the `COLUMNS` and the `SENTENCE_COLUMNS`, each as a list with an entry for each row.

    `step` is the search's step in the table's `unit`, and `variance` is the record's.
    """
    mean_square_form = scaling.mean_square_form
    entries = [
        {
            "kind": row.mode.kind,
            "unit": unit,
            **_timing_entries(row, step),
            **_size_entries(row, mean_square_form, variance),
            **_flag_entries(row.mode),
        }
        for row in rows
    ]
    return {name: [entry[name] for entry in entries] for name in COLUMNS + SENTENCE_COLUMNS}


def _timing_entries(row: ModeRow, step: float) -> dict[str, float]:
    """Return a row's periods, rates and decay times, in the unit in which `step` is given.

    The mode's exponent is per time step, and `step` is the length of one. The ends of the intervals
    are 95% bounds. `alias` is a rival period that fits almost as well.
    """
    mode = row.mode
    rate, frequency = mode.exponent.real, mode.exponent.imag
    lowest_rate, highest_rate = mode.growth_rate_interval
    alias = mode.waves[0].alias_frequency if mode.waves else None

    def period(angular_frequency: float) -> float:
        return 2 * np.pi * step / angular_frequency if angular_frequency > 0 else np.inf

    def decay_time(growth_rate: float) -> float:
        # It is negative for a growing mode. For any other, a bound of no decay is infinite.
        is_finite = growth_rate < 0 or (growth_rate > 0 and rate > 0)
        return -step / growth_rate if is_finite else np.inf

    is_cycle = frequency != 0
    is_harmonic = row.waveform_variance == 0  # A waveform's variance goes to its fundamental's row.
    return {
        "period": period(frequency) if is_cycle else np.nan,
        "period_low": period(frequency + mode.frequency_half_width) if is_cycle else np.nan,
        "period_high": period(frequency - mode.frequency_half_width) if is_cycle else np.nan,
        "frequency": frequency / (2 * np.pi * step),
        "growth_rate": rate / step,
        "decay_time": decay_time(rate),
        "decay_time_low": decay_time(lowest_rate),
        "decay_time_high": decay_time(highest_rate),
        "harmonic_of": period(row.cycle.exponent.imag) if is_harmonic else np.nan,
        "alias": period(alias) if alias else np.nan,
    }


def _size_entries(row: ModeRow, mean_square_form: np.ndarray, variance: float) -> dict[str, Any]:
    """Return a row's amplitude, as an RMS over the cells and runs, its shares and its evidence."""
    amplitudes = row.amplitudes
    summed_over_runs = np.einsum("cr,cd,dr->", amplitudes.conj(), mean_square_form, amplitudes).real
    return {
        "amplitude": np.sqrt(summed_over_runs / amplitudes.shape[1]),
        "variance_share": min(row.mode.variance / variance, 1.0),
        "whole_share": min(row.waveform_variance / variance, 1.0),
        "evidence": row.mode.evidence,
    }


def _flag_entries(mode: Mode) -> dict[str, bool]:
    """Return whether a mode modulates the noise, glides, and wanders.

    A cycle wanders if it loses its phase faster than its amplitude changes. It then has a warp, or
    noise drives it.
    """
    is_driven = mode.kind == "damped" and bool(mode.poles)
    if not mode.waves:
        return {"swells": False, "glides": False, "wanders": is_driven}
    wave = mode.waves[0]
    has_own_envelope = wave.has_free_rate or wave.glide is not None
    is_sustained_with_warp = wave.warp is not None and mode.kind == "sustained"
    phase_diffuses = is_sustained_with_warp or _is_damped_by_diffusion(mode)
    return {
        "swells": bool(wave.external_evidence and wave.external_evidence.modulated_fraction),
        "glides": wave.glide is not None,
        "wanders": phase_diffuses or (is_driven and not has_own_envelope),
    }


def rotation_signs(rows: list[ModeRow], scaling: Scaling) -> np.ndarray:
    """Return, for each row of complex data, −1 if the mode turns clockwise and otherwise 1.

    If a cell's real and imaginary parts have the complex amplitudes a and b, the signed area of its
    ellipse is in proportion to Im(a·conj(b)). That is summed over the cells and the runs.
    """
    patterns = np.nan_to_num(scaling.reduction.patterns) * scaling.deviations[:, None]
    of_real_parts, of_imaginary_parts = patterns[:, ::2], patterns[:, 1::2]
    area_form = of_real_parts @ of_imaginary_parts.T
    signs = []
    for row in rows:
        area = np.sum(row.amplitudes * (area_form @ row.amplitudes.conj())).imag
        squared_size = np.sum(np.abs(row.amplitudes.T @ patterns) ** 2)
        signs.append(-1 if area < -MIN_ROTATION * squared_size else 1)
    return np.array(signs)
