"""Which terms of a fit are one mode, and which modes are harmonics of another."""

from dataclasses import dataclass, field, replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.waves import Wave

MINOR = 0.1
"""A companion with less of a mode's variance does not move its period."""
SURE = 30.0
"""The evidence from which a line on a resonance is a mode of its own."""
NEXT_BIN = 1.3
"""Turns in a record within which a weak line is a side band of a strong one."""
NEARLY_ALL = 0.95
"""A waveform of which this much repeats several times within its period is that faster cycle's."""
WITHIN, TOWERING = 5, 3.0
"""A harmonic from this order on, this far above its neighbours, is a cycle within a cycle."""
DRIFT = 3.0
"""Turns in a record within which a change of a waveform is slow."""
SIDE_BAND = 0.3
"""Modulation gives a side band at most a quarter of its carrier's variance."""
MIRROR_OFFSET, MIRROR_SHARE = 0.75, 1 / 8
"""A side band's mirror image is within so many turns in a record of its place, and this strong."""


@dataclass(frozen=True, eq=False)
class Mode:
    """In the search's time unit. A line and the broad skirt under it are one mode."""

    kind: str
    exponent: complex
    frequency_half_width: float
    """Half the width of the angular frequency's 95% interval."""
    growth_rate_interval: tuple[float, float]
    """The 95% interval of the growth rate."""
    variance: float
    evidence: float
    waves: list[Wave] = field(default_factory=list)
    poles: list[int] = field(default_factory=list)
    legacy_pair: tuple[float, float] | None = None
    """Only format 1 has it: the angular frequencies of two waves that it may be the sum of."""
    sideband_variance: float = 0.0
    """The variance of its side bands."""
    is_separate_cycle: bool = False
    """Whether it is a cycle within a slower one, and so no mere harmonic."""


def without_cancelling(fit: Fit, modes: list[Mode], variance_weights: np.ndarray) -> list[Mode]:
    """Decays overlap in time and may cancel, so they share the variance of their sum."""
    decays = [mode for mode in modes if mode.kind == "decay" and mode.waves]
    if len(decays) < 2:
        return modes
    sums = (
        sum(m.waves[0].values(fit.samples, j) for m in decays) for j in range(len(variance_weights))
    )
    factor = (
        variance_weights @ [np.var(each) for each in sums] / sum(mode.variance for mode in decays)
    )
    return [replace(m, variance=m.variance * factor) if m in decays else m for m in modes]


def with_skirts(modes: list[Mode], resolution: float) -> list[Mode]:
    """A line and the skirt or the weak side band beside it are one cycle, whose phase wanders."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=_rank):
        place = next((k for k, each in enumerate(kept) if _is_skirt(mode, each, resolution)), None)
        if place is None:
            kept.append(mode)
            continue
        main = kept[place]
        apart = max(abs(mode.exponent.imag - main.exponent.imag), -mode.exponent.real)
        pull = min(apart, resolution) * np.sqrt(min(mode.variance / main.variance, 1))
        kept[place] = replace(
            main,
            frequency_half_width=max(main.frequency_half_width, pull * bool(mode.waves)),
            variance=main.variance + mode.variance,
            evidence=main.evidence + mode.evidence,
            waves=main.waves + mode.waves,
            poles=main.poles + mode.poles,
        )
    return kept


def _rank(mode: Mode) -> tuple[bool, float]:
    """A whole waveform outranks a line, and a line a skirt of like variance."""
    whole = any(len(wave.orders) > 2 or wave.has_fixed_frequency for wave in mode.waves[:1])
    return not whole, -mode.variance * (3 if mode.waves else 1)


def _is_skirt(minor: Mode, main: Mode, resolution: float) -> bool:
    if "decay" in (minor.kind, main.kind):
        return False
    apart = abs(minor.exponent.imag - main.exponent.imag)
    doubt = np.hypot(minor.frequency_half_width, main.frequency_half_width)
    if minor.poles:
        widest = max(abs(minor.exponent.real), abs(main.exponent.real))
        return bool(apart < max(widest, resolution / 2, doubt))
    if main.poles:
        return bool(apart < resolution / 2 or (apart < doubt / 2 and minor.evidence < SURE))
    modulation = apart < NEXT_BIN * resolution and minor.variance < MINOR * main.variance
    return bool(modulation or apart < min(resolution, 3 * doubt))


def cycles_of(wave: Wave, variance_weights: np.ndarray, top: float) -> list[Wave]:
    """A waveform as one cycle or, as with a day within a week, as two. The faster comes first."""
    sizes = np.zeros(wave.orders[-1] + 3)
    sizes[wave.orders] = wave.harmonic_variances(variance_weights) / (
        wave.harmonic_variances(variance_weights).sum() + 1e-300
    )
    orders = wave.orders[wave.angular_frequencies <= top][1:]
    whole = [order for order in orders[::-1] if sizes[::order].sum() > NEARLY_ALL]
    towering = [
        order
        for order in orders[orders >= WITHIN]
        if sizes[order] > max(MINOR, TOWERING * np.delete(sizes[order - 2 : order + 3], 2).max())
        if sizes[order::order].max() >= sizes[2:].max()
    ]
    for order in (*whole, *towering):
        own = wave.orders % order == 0
        return [
            wave.select_harmonics(own, int(order)),
            replace(wave.select_harmonics(~own), alias_frequency=None),
        ]
    return [wave]


def with_side_bands(
    modes: list[Mode], resolution: float, variance_weights: np.ndarray
) -> list[Mode]:
    """A cycle that changes has side bands at each of its harmonics, and they are part of it."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=_rank):
        belongs = (_is_side_band(mode, host, modes, resolution, variance_weights) for host in kept)
        hosts = (k for k, is_host in enumerate(belongs) if is_host)
        if mode.kind == "decay" or (place := next(hosts, None)) is None:
            kept.append(mode)
            continue
        host = kept[place]
        waves, poles = host.waves + mode.waves, host.poles + mode.poles
        kept[place] = replace(
            host, waves=waves, poles=poles, sideband_variance=host.sideband_variance + mode.variance
        )
    return kept


def _is_side_band(
    minor: Mode, host: Mode, modes: list[Mode], resolution: float, variance_weights: np.ndarray
) -> bool:
    if not host.waves or host.kind == "decay" or (minor.waves and len(minor.waves[0].orders) > 2):
        return False
    wave, turn, width = host.waves[0], minor.exponent.imag, abs(minor.exponent.real)
    base, sizes = host.exponent.imag, wave.harmonic_variances(variance_weights)
    if len(sizes) > 2 and minor.poles and base < min(3 * width, turn):  # Lines that run together.
        return wave.warp is not None or minor.variance < host.variance
    if wave.glide or (wave.has_free_rate and minor.poles):
        # What an envelope leaves of the cycle at any harmonic, as before a hammer has struck.
        order = max(round(turn / base), 1)
        reach = order * host.frequency_half_width + max(
            DRIFT * resolution, 2 * width, -host.growth_rate_interval[0]
        )
        return bool(abs(turn - order * base) < reach and minor.variance < MINOR * host.variance)
    place = np.abs(wave.angular_frequencies - turn).argmin()
    offset, line = (
        turn - wave.angular_frequencies[place],
        host.variance * sizes[place] / sizes.sum(),
    )
    if wave.warp is not None:
        return bool(abs(offset) < base / 4)
    if place > 0 or sizes[0] < sizes.sum() / 2:
        reach = min(max(DRIFT * resolution, width), base / 4)
        return bool(abs(offset) < reach and minor.variance < line)
    # Beside a sinusoid, a second tone is told from drift by its lack of a mirror image.
    mirrored = any(
        abs(each.exponent.imag - base + offset) < resolution * MIRROR_OFFSET
        and each.variance > minor.variance * MIRROR_SHARE
        for each in modes
        if each is not host and each is not minor and each.variance < SIDE_BAND * line
    )
    near = abs(offset) < 2 * DRIFT * resolution
    return bool(mirrored and near and minor.variance < SIDE_BAND * line)


def fundamentals(modes: list[Mode], resolution: float) -> list[Mode | None]:
    """For each mode that was fitted apart, any whose frequency its own is a whole multiple of."""
    cycles = sorted((m for m in modes if m.kind != "decay"), key=lambda mode: mode.exponent.imag)
    roots: dict[Mode, Mode] = {}
    for base in cycles:
        orders = set(base.waves[0].orders) if base.waves else {1}
        view = base.waves[0].external_evidence if base.waves else None
        modulated = bool(view and view.modulated_fraction)
        for mode in cycles if base not in roots else ():
            order = round(mode.exponent.imag / base.exponent.imag)
            # Three standard errors and half the line's width, and a tenth of an order at most.
            slack = (
                1.5 * np.hypot(mode.frequency_half_width, order * base.frequency_half_width)
                + resolution / 20
            )
            slack = min(slack + abs(mode.exponent.real) / 2, base.exponent.imag / 10)
            miss = abs(mode.exponent.imag - order * base.exponent.imag)
            if order < 2 or mode.is_separate_cycle or miss > slack:
                continue
            # A slow cycle divides many a frequency by chance, so a high order needs company.
            low = order < (WITHIN if mode.variance < base.variance else WITHIN - 1)
            company = low or orders & {order - 1, order - 2} or (modulated and mode.waves)
            # A power of an eigenfunction loses its phase no more slowly than that does.
            steadier = not base.waves and base.kind == "damped" and mode.kind != "damped"
            if company and not steadier and base.variance > (1 - NEARLY_ALL) * mode.variance:
                orders.add(order)
                if mode not in roots or base.variance > roots[mode].variance:
                    roots[mode] = base
    return [roots.get(mode) for mode in modes]
