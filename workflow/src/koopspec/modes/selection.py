"""From the terms of a fit to the modes that are reported: judged, merged, and with intervals."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import stdtrit

from koopspec.modes import coherence, guards
from koopspec.modes.candidates import Excess
from koopspec.modes.fits import Fit, pole_cost
from koopspec.modes.noise import NARROWEST
from koopspec.modes.prediction import realised_variances
from koopspec.modes.regression import Wave
from koopspec.modes.search import Search

STEADY = 0.35
"""A wave whose logarithm changes by less over the record is sustained, unless that is very sure."""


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


def select(
    found: Search, energies: np.ndarray, cut: float, loadings: np.ndarray | None
) -> tuple[list[Mode], list[Mode]]:
    """The modes by falling variance, and the cycles that are too slow to be established.

    `cut` is the variance of the largest component that PCA left out. A mode with less than that
    has at one frequency may be nothing but the imprint of the cut. `loadings` is
    (channels, columns), where the channels mix a few measured columns.
    """
    fit, samples = found.fit, found.fit.samples
    dof = samples.size / len(samples.channels) - 3 * len(fit.waves) - fit.degree - 2
    quantile = float(stdtrit(max(dof, 3), 0.975))
    modes = [*_waves(fit, energies, quantile), *_poles(found, energies, loadings, quantile)]
    modes = _merged(_without_cancelling(fit, modes, energies), samples.resolution)
    modes = [
        mode
        for mode in sorted(modes, key=lambda mode: -mode.variance)
        if mode.variance > cut / samples.trials
        if mode.kind == "decay"
        or any(each.matches(mode.exponent) for each in found.rotations)
        or not guards.is_phantom(samples, energies, mode.exponent.imag)
    ]
    modes = _without_envelopes(modes, samples.resolution)
    slow = [
        mode
        for mode in modes
        if mode.kind != "decay"
        and guards.cycles_seen(samples, mode.exponent.imag) < guards.FEWEST_CYCLES
    ]
    return [mode for mode in modes if mode not in slow], slow


def is_trend(fit: Fit, wave: Wave) -> bool:
    """A plain exponential that grows, or that does not fall by e within the record."""
    return wave.exponent.imag == 0 and wave.exponent.real * fit.samples.span > -1


def _waves(fit: Fit, energies: np.ndarray, quantile: float) -> list[Mode]:
    if not fit.waves:
        return []
    samples, modes = fit.samples, []
    excess, whiteners = Excess.of(fit), fit.whiteners
    lengths = np.array([len(channel.t) for channel in samples.channels])
    for wave in fit.waves:
        rate, turn = wave.exponent.real, wave.exponent.imag
        # Where the noise nearby is louder than its model, the wave is that much less certain.
        local = np.average(excess.around(turn), weights=wave.gains + 1e-300)
        local = local if local > 1.5 else 1.0
        if is_trend(fit, wave) or rate <= -1 or wave.gains.sum() / local < 6:
            continue
        if turn and not (guards.rings(wave.exponent) and guards.stands_out(fit, wave)):
            continue
        if turn and guards.heldout_gain(fit, wave, whiteners) <= 0:
            continue
        if turn and not coherence.survives_shared_noise(fit, wave, whiteners):
            continue
        # The amplitudes have used up some of the residual's degrees of freedom.
        used = 1 - 3 * len(fit.waves) * len(samples.spans) / lengths.max()
        margins = quantile * np.sqrt(local / max(used, 0.25)) * np.array(wave.errors)
        kind, rates = "growing" if rate > 0 else "damped", (rate - margins[1], rate + margins[1])
        slight = abs(rate) * samples.span < STEADY and abs(rate) < 8 * margins[1]
        if turn == 0:
            kind = "decay"
        elif slight or rates[0] <= 0 <= rates[1]:
            kind, rate, rates = "sustained", 0.0, (min(rates[0], -margins[1]), 0.0)
        parts = (wave.values(samples, index) for index in range(len(lengths)))
        variance = energies @ [np.var(part) if turn == 0 else np.mean(part**2) for part in parts]
        evidence = lengths / 2 @ np.log1p(2 * wave.gains / local / lengths)
        modes.append(Mode(kind, complex(rate, turn), margins[0], rates, variance, evidence, [wave]))
    return modes


def _poles(
    found: Search, energies: np.ndarray, loadings: np.ndarray | None, quantile: float
) -> list[Mode]:
    fit, noise = found.fit, found.fit.noise
    modes: list[Mode] = []
    if len(noise.poles) == 0:
        return modes
    pairs = zip(fit.whiteners, fit.residuals, strict=True)
    null, solved = guards.first_null(fit), [each.solve(y[:, None])[:, 0] for each, y in pairs]
    for index, (pole, evidence) in enumerate(zip(noise.poles, found.evidence, strict=True)):
        turning = next((each for each in found.rotations if each.matches(pole)), None)
        errors = np.array(turning.errors) if turning and pole in noise.held else noise.errors[index]
        turn_margin, spread = quantile * errors
        if pole.imag == 0:
            kind = "decay"
            # A random walk seems to lose its memory 14 times over in one record of 20.
            sound = evidence > 7 + len(energies) and 14 / fit.samples.spans.sum() < -pole.real < 3
        else:
            kind = "damped" if -pole.real * fit.samples.span > 1.05 * NARROWEST else "sustained"
            sound = guards.rings(pole) and guards.is_prominent(fit, index) and pole.imag < null
            sound = sound and coherence.peaks_in_a_column(fit, pole, loadings)
            if sound and (times := coherence.times_counted(fit, index)) > 1.2:
                sound = (evidence := evidence / times) > pole_cost(fit.samples, pole)
            if turning:
                sound, evidence = True, evidence + turning.evidence
            sound = sound and evidence > 3 and turn_margin < pole.imag / 2
        if sound:
            spread = min(spread, 10.0)
            rates = (
                pole.real * np.exp(spread),
                pole.real * np.exp(-spread) * (kind != "sustained"),
            )
            exponent = 1j * pole.imag if kind == "sustained" else complex(pole)
            variance = energies @ realised_variances(fit, index, solved)
            modes.append(Mode(kind, exponent, turn_margin, rates, variance, evidence, [], [index]))
    return modes


def _without_cancelling(fit: Fit, modes: list[Mode], energies: np.ndarray) -> list[Mode]:
    """Plain decays overlap in time and may cancel, so they share the variance of their sum."""
    decays = [mode for mode in modes if mode.kind == "decay" and mode.waves]
    if len(decays) < 2:
        return modes
    sums = (sum(m.waves[0].values(fit.samples, j) for m in decays) for j in range(len(energies)))
    factor = energies @ [np.var(each) for each in sums] / sum(mode.variance for mode in decays)
    return [replace(m, variance=m.variance * factor) if m in decays else m for m in modes]


def _merged(modes: list[Mode], resolution: float) -> list[Mode]:
    """Terms that cannot be told apart are one cycle, which keeps the period of the strongest."""
    kept: list[Mode] = []
    # A line outranks a skirt of like variance.
    for mode in sorted(modes, key=lambda mode: -mode.variance * (3 if mode.waves else 1)):
        place = next((j for j, each in enumerate(kept) if _is_part(mode, each, resolution)), None)
        if place is None:
            kept.append(mode)
            continue
        main = kept[place]
        # A companion makes the phase wander, and the period is as much in doubt.
        apart = max(abs(mode.exponent.imag - main.exponent.imag), -mode.exponent.real)
        pull = min(apart, resolution) * np.sqrt(min(mode.variance / main.variance, 1))
        kept[place] = replace(
            main,
            turn_margin=max(main.turn_margin, pull * bool(mode.waves)),
            variance=main.variance + mode.variance,
            evidence=main.evidence + mode.evidence,
            waves=main.waves + mode.waves,
            poles=main.poles + mode.poles,
        )
    return kept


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
    modulation = apart < 1.3 * resolution and minor.variance < 0.1 * main.variance
    return bool(modulation or apart < min(resolution, 3 * doubt))


def _without_envelopes(modes: list[Mode], resolution: float) -> list[Mode]:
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
