"""Which terms of a fit are one mode, and which modes are harmonics of another."""

from dataclasses import dataclass, field, replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.regression import Wave

MINOR = 0.1
"""A companion with less of a mode's variance does not move its period."""
EXACT = 1e-4
"""Where the noise has less of a wave's variance, as in a simulation, any two are told apart."""
ALIKE = 0.7
"""The cosine between the shapes of two waves that may be one."""


@dataclass(frozen=True, eq=False)
class Mode:
    """In the search's time unit. A line and the broad skirt under it are one mode."""

    kind: str
    exponent: complex
    turn_margin: float
    """Half the width of the angular frequency's 95% interval."""
    rates: tuple[float, float]
    """The 95% interval of the growth rate."""
    variance: float
    evidence: float
    waves: list[Wave] = field(default_factory=list)
    poles: list[int] = field(default_factory=list)
    pair: tuple[float, float] | None = None
    """The angular frequencies of two waves of like strength that it may be the sum of."""


def without_cancelling(fit: Fit, modes: list[Mode], energies: np.ndarray) -> list[Mode]:
    """Plain decays overlap in time and may cancel, so they share the variance of their sum."""
    decays = [mode for mode in modes if mode.kind == "decay" and mode.waves]
    if len(decays) < 2:
        return modes
    sums = (sum(m.waves[0].values(fit.samples, j) for m in decays) for j in range(len(energies)))
    factor = energies @ [np.var(each) for each in sums] / sum(mode.variance for mode in decays)
    return [replace(m, variance=m.variance * factor) if m in decays else m for m in modes]


def merged(fit: Fit, modes: list[Mode], energies: np.ndarray) -> list[Mode]:
    """Terms that cannot be told apart are one cycle."""
    kept: list[Mode] = []
    resolution = fit.samples.resolution
    # A line outranks a skirt of like variance.
    for mode in sorted(modes, key=lambda mode: -mode.variance * (3 if mode.waves else 1)):
        parts = [
            _is_part(mode, each, resolution) or _is_unresolved(fit, mode, each, energies)
            for each in kept
        ]
        if not any(parts):
            kept.append(mode)
            continue
        place = parts.index(True)
        main = kept[place]
        # A companion makes the phase wander, and the period is as much in doubt.
        apart = max(abs(mode.exponent.imag - main.exponent.imag), -mode.exponent.real)
        pull = min(apart, resolution) * np.sqrt(min(mode.variance / main.variance, 1))
        paired = mode.waves and not main.poles and mode.variance >= MINOR * main.variance
        kept[place] = replace(
            main,
            pair=main.pair or ((main.exponent.imag, mode.exponent.imag) if paired else None),
            turn_margin=max(main.turn_margin, pull * bool(mode.waves)),
            variance=main.variance + mode.variance,
            evidence=main.evidence + mode.evidence,
            waves=main.waves + mode.waves,
            poles=main.poles + mode.poles,
        )
    return [_summed(fit, mode, energies) if len(mode.waves) > 1 else mode for mode in kept]


def _summed(fit: Fit, mode: Mode, energies: np.ndarray) -> Mode:
    """Close waves beat, and may cancel: their sum has the variance, and the mean frequency."""
    samples, waves = fit.samples, mode.waves
    own, power, turning = 0.0, 0.0, 0.0
    for index, (channel, energy) in enumerate(zip(samples.channels, energies, strict=True)):
        parts = np.array(
            [w.amplitudes[index, channel.run] * w.at(samples, channel.t) for w in waves]
        )
        total, slope = parts.sum(axis=0), np.array([w.exponent for w in waves]) @ parts
        own += energy * np.mean(parts.real**2, axis=1).sum()
        power += energy * np.mean(np.abs(total) ** 2)
        turning += energy * np.mean(total.conj() * slope).imag
    exponent = complex(mode.exponent.real, turning / power) if mode.pair else mode.exponent
    return replace(mode, exponent=exponent, variance=mode.variance - own + power / 2)


def _is_unresolved(fit: Fit, minor: Mode, main: Mode, energies: np.ndarray) -> bool:
    """Waves that beat less than once look just like one cycle whose strength changes (Rayleigh)."""
    if "decay" in (minor.kind, main.kind) or not (minor.waves and main.waves):
        return False
    if abs(minor.exponent.imag - main.exponent.imag) >= fit.samples.resolution:
        return False
    first, second = (np.sqrt(energies)[:, None] * m.waves[0].amplitudes for m in (minor, main))
    alike = abs(np.vdot(first, second)) > ALIKE * np.linalg.norm(first) * np.linalg.norm(second)
    return bool(alike and energies @ [np.var(r) for r in fit.residuals] > EXACT * minor.variance)


def _is_part(minor: Mode, main: Mode, resolution: float) -> bool:
    if "decay" in (minor.kind, main.kind):
        return False
    apart = abs(minor.exponent.imag - main.exponent.imag)
    doubt = np.hypot(minor.turn_margin, main.turn_margin)
    if minor.poles:
        widest = max(abs(minor.exponent.real), abs(main.exponent.real))
        return bool(apart < max(widest, resolution / 2, doubt))
    if main.poles:
        return bool(apart < doubt / 2 and minor.evidence < 30)
    reach = 2.5 if main.pair else 1.3  # A cycle that changes much has side bands further out.
    modulation = apart < reach * resolution and minor.variance < MINOR * main.variance
    return bool(modulation or apart < min(resolution, 3 * doubt))


def without_envelopes(modes: list[Mode], resolution: float) -> list[Mode]:
    """A pulse's high harmonics run together. A peak as wide as their spacing is no cycle."""
    roots = fundamentals(modes, resolution)
    spacings = [root.exponent.imag for root in set(roots) if root and roots.count(root) > 1]
    return [
        mode
        for mode in modes
        if mode.waves
        or not any(s / 3 < -mode.exponent.real and s < mode.exponent.imag for s in spacings)
    ]


def fundamentals(modes: list[Mode], resolution: float) -> list[Mode | None]:
    """For each mode, the one whose frequency its own is a whole multiple of, if any."""
    cycles = sorted((m for m in modes if m.kind != "decay"), key=lambda mode: mode.exponent.imag)
    roots: dict[Mode, Mode] = {}
    for base in cycles:
        if base in roots:
            continue
        orders = {1}
        for mode in cycles:
            order = round(mode.exponent.imag / base.exponent.imag)
            slack = 1.5 * np.hypot(mode.turn_margin, order * base.turn_margin) + resolution / 20
            slack = min(slack + abs(mode.exponent.real) / 2, 0.1 * base.exponent.imag)
            if order < 2 or abs(mode.exponent.imag - order * base.exponent.imag) > slack:
                continue
            # A faint slow cycle divides many a frequency by chance, so a high order needs company.
            weaker = mode.variance < base.variance and order <= 8
            if weaker or order <= 3 or orders & {order - 1, order - 2}:
                orders.add(order)
                if mode not in roots or base.variance > roots[mode].variance:
                    roots[mode] = base
    return [roots.get(mode) for mode in modes]
