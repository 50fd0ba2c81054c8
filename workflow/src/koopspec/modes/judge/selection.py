"""From the terms of a fit to the modes that are reported: judged, and with intervals."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri, stdtrit

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING
from koopspec.modes.fit.penalties import pole_penalty, wave_penalty
from koopspec.modes.fit.prediction import realised_variances
from koopspec.modes.fit.warps import phase_diffusion
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge import coherence, guards
from koopspec.modes.judge.drift import with_drift
from koopspec.modes.judge.families import (
    Mode,
    cycles_of,
    with_side_bands,
    with_skirts,
    without_cancelling,
)
from koopspec.modes.prepare.samples import MIN_CYCLES
from koopspec.modes.propose.peaks import ResidualSpectrum
from koopspec.modes.search.greedy import Search

LEAST_GAIN = 7.0
"""What noise alone gains at one given frequency once in 1,000."""
STEADY = 0.35
"""A wave whose logarithm changes by less over the record is sustained, unless that is very sure."""
VERY_SURE = 8.0
"""The 95% margins by which its rate must then differ from 0."""
LOCAL_EXCESS = 1.5
"""Noise near a wave that exceeds its model by this factor does so by more than chance."""
WALK_MEMORY = 14.0
"""A random walk seems to lose its memory this many times over in one record of 20."""
FASTEST_DECAY = 3.0
"""In e-foldings a step. Noise that forgets faster is white."""
AT_BOUND = 1.05
"""A pole within this factor of the narrowest that is allowed has been stopped by that bound."""
LEAST_POLE_GAIN, WIDEST_SPREAD = 3.0, 10.0
"""The evidence that a driven cycle needs, and the most e-foldings in its rate's margin."""


def select(
    found: Search, variance_weights: np.ndarray, cut: float, loadings: np.ndarray | None
) -> tuple[list[Mode], list[Mode]]:
    """The modes by falling variance, and the cycles that are too slow to be established.

    `cut` is the variance of the largest component that PCA left out. A mode with less than that
    has at one frequency may be nothing but the imprint of the cut. `loadings` is
    (channels, columns), where the channels mix a few measured columns.
    """
    fit, samples = found.fit, found.fit.samples
    dof = samples.size / len(samples.channels) - _parameters(fit) - fit.degree - 2
    quantile = float(stdtrit(max(dof, 3), 0.975))
    modes = _waves(fit, variance_weights, quantile)
    modes += _poles(found, variance_weights, loadings, quantile)
    modes = with_skirts(without_cancelling(fit, modes, variance_weights), samples.resolution)
    pooled = guards.Pooled(samples, variance_weights)
    modes = [
        mode
        for mode in sorted(modes, key=lambda mode: -mode.variance)
        if mode.variance > cut / samples.independent_frequencies
        if mode.kind == "decay" or samples.band[0] <= mode.exponent.imag <= samples.band[1]
        if mode.kind == "decay" or not _is_made_by_pca(found, pooled, mode, cut)
    ]
    modes = with_side_bands(modes, samples.resolution, variance_weights)
    slow = [
        mode
        for mode in modes
        if mode.kind != "decay" and samples.cycles_seen(mode.exponent.imag) < MIN_CYCLES
    ]
    return with_drift(fit, [mode for mode in modes if mode not in slow]), slow


def is_trend(fit: Fit, wave: Wave) -> bool:
    """A plain exponential that grows, or that does not fall by e within the record."""
    return wave.exponent.imag == 0 and wave.exponent.real * fit.samples.span > -1


def _is_made_by_pca(found: Search, pooled: guards.Pooled, mode: Mode, cut: float) -> bool:
    turns = any(each.matches(mode.exponent) for each in found.rotations)
    phantom = not turns and guards.is_phantom(pooled, mode.exponent.imag)
    return phantom or guards.is_slice_of_continuum(pooled, mode, cut)


def _waves(fit: Fit, variance_weights: np.ndarray, quantile: float) -> list[Mode]:
    if not fit.waves:
        return []
    excess, whiteners, modes = ResidualSpectrum.of(fit), fit.whiteners, []
    for whole in fit.waves:
        # Where the noise nearby is stronger than its model, the wave is that much less certain.
        strongest = whole.angular_frequencies[whole.harmonic_gains.sum(axis=0).argmax()]
        local = np.average(excess.mean_power_near(strongest), weights=whole.channel_gains + 1e-300)
        local = local if local > LOCAL_EXCESS else 1.0
        if whole.has_fixed_frequency or _is_sound(fit, whole, local, whiteners):
            single = whole.external_evidence or whole.glide
            first, *slower = (
                [whole] if single else cycles_of(whole, variance_weights, fit.samples.max_frequency)
            )
            apart = bool(
                slower or (whole.external_evidence and whole.external_evidence.is_separate_cycle)
            )
            modes.append(
                replace(
                    _mode_of(fit, first, variance_weights, local, quantile), is_separate_cycle=apart
                )
            )
            sure = [
                w for w in slower if w.channel_gains.sum() / local > wave_penalty(fit.samples, w)
            ]
            modes += [_mode_of(fit, each, variance_weights, local, quantile) for each in sure]
    return modes


def _is_sound(fit: Fit, wave: Wave, local: float, whiteners: list[Whitener]) -> bool:
    if (
        is_trend(fit, wave)
        or wave.exponent.real <= -1
        or wave.channel_gains.sum() / local < LEAST_GAIN
    ):
        return False
    return not wave.exponent.imag or (
        guards.rings(wave.exponent)
        and guards.stands_out(fit, wave)
        and guards.heldout_gain(fit, wave, whiteners) > 0
        and coherence.survives_shared_noise(fit, wave, whiteners)
        and not guards.is_last_shock(fit.samples, wave)
    )


def _mode_of(
    fit: Fit, wave: Wave, variance_weights: np.ndarray, local: float, quantile: float
) -> Mode:
    samples, rate, turn = fit.samples, wave.exponent.real, wave.exponent.imag
    lengths = np.array([len(channel.times) for channel in samples.channels])
    # The amplitudes have used up some of the residual's degrees of freedom.
    used = 1 - _parameters(fit) * len(samples.spans) / lengths.max()
    margins = quantile * np.sqrt(local / max(used, 0.25)) * np.array(wave.standard_errors)
    if samples.gridded and np.pi - turn < samples.resolution / 2:  # Its own alias is as near.
        margins[0] = max(margins[0], np.pi - turn)
    kind, rates = "growing" if rate > 0 else "damped", (rate - margins[1], rate + margins[1])
    slight = abs(rate) * samples.span < STEADY and abs(rate) < VERY_SURE * margins[1]
    if turn == 0:
        kind = "decay"
    elif slight or rates[0] <= 0 <= rates[1]:
        kind, rate, rates = "sustained", 0.0, (min(rates[0], -margins[1]), 0.0)
    parts = (wave.values(samples, index) for index in range(len(lengths)))
    variance = variance_weights @ [
        np.var(part) if turn == 0 else np.mean(part**2) for part in parts
    ]
    evidence = lengths / 2 @ np.log1p(2 * wave.channel_gains / local / lengths)
    if wave.warp is not None:
        spread, count = phase_diffusion(wave.warp)
        margins[0] = stdtrit(count - 1, 0.975) * np.sqrt(spread / samples.span)
        if spread / 2 * samples.span > MIN_DRIVEN_DAMPING:
            low, high = -spread / 2 * (count - 1) / chdtri(count - 1, [0.975, 0.025])
            kind, rate, rates = "damped", -spread / 2, (low, high)
    if wave.glide:
        return _glided(Mode(kind, wave.exponent, margins[0], rates, variance, evidence, [wave]))
    if wave.external_evidence:
        margins[0], evidence = (
            wave.external_evidence.frequency_half_width,
            max(evidence, wave.external_evidence.evidence),
        )
        variance += (
            wave.external_evidence.modulated_fraction * variance_weights[0] * fit.residuals[0].var()
        )
    return Mode(kind, complex(rate, turn), margins[0], rates, variance, evidence, [wave])


def _glided(mode: Mode) -> Mode:
    """Its intervals are the ranges that its frequency and its rate cover while it is strong."""
    glide = mode.waves[0].glide
    assert glide
    logs, slopes = glide(glide.times).real, glide(glide.times, 1) + mode.exponent
    turns, rates = (
        np.quantile(each, [0.025, 0.975], weights=np.exp(logs), method="inverted_cdf")
        for each in (slopes.imag, slopes.real)
    )
    kind, rate = "growing" if logs[-1] > logs[0] + STEADY else "damped", 0.0
    if np.ptp(logs) < STEADY or min(logs[0], logs[-1]) > -STEADY:
        kind, rates = "sustained", np.array([min(rates[0], 0.0), 0.0])
    else:  # Over its rise, or over its fall.
        part = np.s_[: logs.argmax() + 1] if kind == "growing" else np.s_[logs.argmax() :]
        rate = np.average(slopes.real[part], weights=np.exp(logs[part]))
        rates = np.array([min(rates[0], rate), max(rates[1], rate)])
    return replace(
        mode,
        kind=kind,
        exponent=complex(rate, turns.mean()),
        frequency_half_width=np.hypot(mode.frequency_half_width, np.ptp(turns) / 2),
        growth_rate_interval=(rates[0], rates[1]),
    )


def _parameters(fit: Fit) -> int:
    splines = sum(2 * len(wave.glide.coefficients) for wave in fit.waves if wave.glide)
    return splines + sum(1 + 2 * len(wave.orders) for wave in fit.waves)


def _poles(
    found: Search, variance_weights: np.ndarray, loadings: np.ndarray | None, quantile: float
) -> list[Mode]:
    fit, noise = found.fit, found.fit.noise
    modes: list[Mode] = []
    if len(noise.poles) == 0:
        return modes
    pairs = zip(fit.whiteners, fit.residuals, strict=True)
    null, solved = guards.first_null(fit), [each.solve(y[:, None])[:, 0] for each, y in pairs]
    for index, (pole, evidence) in enumerate(zip(noise.poles, found.evidence, strict=True)):
        turning = next((each for each in found.rotations if each.matches(pole)), None)
        errors = (
            np.array(turning.standard_errors)
            if turning and pole in noise.fixed_poles
            else noise.standard_errors[index]
        )
        frequency_half_width, spread = quantile * errors
        if pole.imag == 0:
            kind = "decay"
            slowest = WALK_MEMORY / fit.samples.spans.sum()
            sound = (
                evidence > LEAST_GAIN + len(variance_weights)
                and slowest < -pole.real < FASTEST_DECAY
            )
        else:
            kind = (
                "damped"
                if -pole.real * fit.samples.span > AT_BOUND * MIN_DRIVEN_DAMPING
                else "sustained"
            )
            sound = guards.rings(pole) and guards.is_prominent(fit, index)
            sound = sound and not guards.is_side_lobe(fit, pole, null)
            sound = sound and coherence.peaks_in_a_column(fit, pole, loadings)
            if sound and (times := coherence.times_counted(fit, index)) > coherence.SHARED:
                sound = (evidence := evidence / times) > pole_penalty(fit.samples, pole)
            if turning:
                sound, evidence = True, evidence + turning.evidence
            sound = sound and evidence > LEAST_POLE_GAIN and frequency_half_width < pole.imag / 2
        if sound:
            factor = np.exp(min(spread, WIDEST_SPREAD))
            rates = (pole.real * factor, 0.0 if kind == "sustained" else pole.real / factor)
            exponent = 1j * pole.imag if kind == "sustained" else complex(pole)
            variance = variance_weights @ realised_variances(fit, index, solved)
            variance *= 1 - max(
                (w.external_evidence.modulated_fraction for w in fit.waves if w.external_evidence),
                default=0,
            )
            modes.append(
                Mode(kind, exponent, frequency_half_width, rates, variance, evidence, [], [index])
            )
    return modes
