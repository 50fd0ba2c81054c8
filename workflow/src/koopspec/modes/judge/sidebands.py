"""Which terms of a fit are one cycle.

A cycle whose size or phase changes is fitted as a main line and lesser terms beside it. Each
function here takes such a `minor` mode and a `main` one, and the record's frequency resolution.
"""

from dataclasses import replace

import numpy as np

from koopspec.modes.judge.mode import Mode

MINOR_FRACTION = 0.1
"""A companion with less of a mode's variance does not move its period."""

DISTINCT_EVIDENCE = 30.0
"""The evidence from which a line on a resonance is a mode of its own."""

NEXT_BIN = 1.3
"""The resolutions within which a weak line is a slow modulation of a strong one."""

OVERLAPPING_HALF_WIDTHS = 3
"""Two lines within one resolution are distinct only if they are so many half-widths apart."""

LINE_PRIORITY = 3
"""A line outranks a peak with up to this multiple of its variance, as its period is sharper."""

SLOW_CHANGE = 3.0
"""The cycles in a record up to which a change of a waveform is slow."""

MAX_SIDEBAND_FRACTION = 0.3
"""Amplitude modulation gives a side band at most a quarter of its carrier's variance."""

MIRROR_RESOLUTIONS = 0.75
"""A side band's mirror image lies within so many resolutions of its place."""

MIRROR_FRACTION = 1 / 8
"""It has at least this fraction of that side band's variance."""


def with_unresolved_merged(modes: list[Mode], resolution: float) -> list[Mode]:
    """Return the modes, with each that cannot be told from a stronger one added to that."""
    merged: list[Mode] = []
    for mode in sorted(modes, key=_priority):
        for position, main in enumerate(merged):
            if is_unresolved(mode, main, resolution):
                merged[position] = _with_unresolved(main, mode, resolution)
                break
        else:
            merged.append(mode)
    return merged


def is_unresolved(minor: Mode, main: Mode, resolution: float) -> bool:
    """Return whether two cycles are too close for the record to tell their frequencies apart."""
    if "decay" in (minor.kind, main.kind):
        return False
    distance = abs(minor.angular_frequency - main.angular_frequency)
    uncertainty = np.hypot(minor.frequency_half_width, main.frequency_half_width)
    if minor.poles:  # A broad skirt under the main mode.
        peak_half_width = max(abs(minor.growth_rate), abs(main.growth_rate))
        return bool(distance < max(peak_half_width, resolution / 2, uncertainty))
    if main.poles:  # A line on a resonance.
        is_doubtful = distance < uncertainty / 2 and minor.evidence < DISTINCT_EVIDENCE
        return bool(distance < resolution / 2 or is_doubtful)
    if distance < NEXT_BIN * resolution and minor.variance < MINOR_FRACTION * main.variance:
        return True
    return bool(distance < min(resolution, OVERLAPPING_HALF_WIDTHS * uncertainty))


def _with_unresolved(main: Mode, minor: Mode, resolution: float) -> Mode:
    """Return the sum of two unresolved modes. A second line widens the frequency's interval."""
    half_width = main.frequency_half_width
    if minor.waves:
        distance = max(abs(minor.angular_frequency - main.angular_frequency), -minor.growth_rate)
        amplitude_ratio = np.sqrt(min(minor.variance / main.variance, 1))
        half_width = max(half_width, min(distance, resolution) * amplitude_ratio)
    return replace(
        main,
        frequency_half_width=half_width,
        variance=main.variance + minor.variance,
        evidence=main.evidence + minor.evidence,
        waves=main.waves + minor.waves,
        poles=main.poles + minor.poles,
    )


def _priority(mode: Mode) -> tuple[bool, float]:
    """Return a key that sorts whole waveforms first, and then the other modes by variance."""
    if not mode.waves:
        return True, -mode.variance
    wave = mode.waves[0]
    is_waveform = len(wave.orders) > 2 or wave.has_fixed_frequency
    return not is_waveform, -LINE_PRIORITY * mode.variance


def with_sidebands_merged(
    modes: list[Mode], resolution: float, variance_weights: np.ndarray
) -> list[Mode]:
    """Return the modes, with each side band of a cycle that changes added to that cycle."""
    merged: list[Mode] = []
    for mode in sorted(modes, key=_priority):
        for position, main in enumerate(merged):
            if is_sideband(mode, main, modes, resolution, variance_weights):
                merged[position] = replace(
                    main,
                    waves=main.waves + mode.waves,
                    poles=main.poles + mode.poles,
                    sideband_variance=main.sideband_variance + mode.variance,
                )
                break
        else:
            merged.append(mode)
    return merged


def is_sideband(
    minor: Mode, main: Mode, modes: list[Mode], resolution: float, variance_weights: np.ndarray
) -> bool:
    """Return whether `minor` is only a side band, made by changes in the `main` cycle.

    A cycle whose amplitude or phase changes leaves power beside each of its harmonics, which the
    search fits as further sinusoids (`waves`) or broad peaks (`poles`). How near and how weak those
    must be depends on the kind of main wave. A mode with over two harmonics is a cycle of its own.
    `modes` are all the modes, and `resolution` is 2π over the record's span.
    """
    is_waveform = bool(minor.waves) and len(minor.waves[0].orders) > 2
    if "decay" in (minor.kind, main.kind) or not main.waves or is_waveform:
        return False
    wave = main.waves[0]
    fundamental = main.angular_frequency
    half_width = abs(minor.growth_rate)  # That of the minor mode's spectral peak.

    # The broadened harmonics of a waveform run together into one peak that spans several.
    # Such a peak lies above the fundamental, and has the next harmonic within three half-widths.
    spans_harmonics = fundamental < min(3 * half_width, minor.angular_frequency)
    if minor.poles and len(wave.orders) > 2 and spans_harmonics:
        return wave.warp is not None or minor.variance < main.variance
    # The main wave has a fitted envelope, a spline or an exponential, which may have missed a part.
    if wave.glide or (wave.has_free_rate and minor.poles):
        return _is_misfit_of_envelope(minor, main, resolution)

    nearest = np.abs(wave.angular_frequencies - minor.angular_frequency).argmin()
    offset = minor.angular_frequency - wave.angular_frequencies[nearest]
    max_offset = fundamental / 4  # Beyond this, it is nearer to the midpoint between two harmonics.
    if wave.warp is not None:  # Its phase wanders, which broadens every harmonic.
        return bool(abs(offset) < max_offset)

    variances = wave.harmonic_variances(variance_weights)
    line_variance = main.variance * variances[nearest] / variances.sum()
    # Beside a dominant fundamental, a modulation makes a line on each side. A second tone does not.
    if nearest == 0 and variances[0] >= variances.sum() / 2:
        return _has_mirror_image(minor, main, modes, line_variance, resolution)
    # It must be as near as a slow change would put it, or so broad that it covers the harmonic.
    reach = min(max(SLOW_CHANGE * resolution, half_width), max_offset)
    return bool(abs(offset) < reach and minor.variance < line_variance)


def _is_misfit_of_envelope(minor: Mode, main: Mode, resolution: float) -> bool:
    """Return whether a weak mode lies on a harmonic of a cycle with an envelope.

    It is then what that envelope has missed, such as the silence before a hammer strikes.
    """
    order = max(round(minor.angular_frequency / main.angular_frequency), 1)
    distance = abs(minor.angular_frequency - order * main.angular_frequency)
    fastest_decay = -main.growth_rate_interval[0]
    broadening = max(SLOW_CHANGE * resolution, 2 * abs(minor.growth_rate), fastest_decay)
    is_near = distance < order * main.frequency_half_width + broadening
    return bool(is_near and minor.variance < MINOR_FRACTION * main.variance)


def _has_mirror_image(
    minor: Mode, main: Mode, modes: list[Mode], line_variance: float, resolution: float
) -> bool:
    """Return whether a weak line near a sinusoid has a like one on that sinusoid's other side.

    A modulation makes such a pair, and a second tone does not.
    """
    offset = minor.angular_frequency - main.angular_frequency
    max_variance = MAX_SIDEBAND_FRACTION * line_variance
    if abs(offset) >= 2 * SLOW_CHANGE * resolution or minor.variance >= max_variance:
        return False
    mirror_frequency = main.angular_frequency - offset
    return any(
        abs(other.angular_frequency - mirror_frequency) < MIRROR_RESOLUTIONS * resolution
        and MIRROR_FRACTION * minor.variance < other.variance < max_variance
        for other in modes
        if other is not main and other is not minor
    )
