"""The changes that the search may try on a fit."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.special import chdtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING, Noise
from koopspec.modes.fit.penalties import FREE_RATE_PENALTY, KNOT_PENALTY, wave_penalty
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.warps import MIN_KNOTS, fit_warped_wave
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.families import cycles_of
from koopspec.modes.judge.guards import is_brief, stands_out
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE, SMALL
from koopspec.modes.propose.aliases import ALIAS_LOG_ODDS, propose_line
from koopspec.modes.propose.combs import propose_combs
from koopspec.modes.propose.harmonics import complete_harmonics, max_harmonics, without_subharmonics
from koopspec.modes.propose.peaks import ResidualSpectrum, dominant_line
from koopspec.modes.propose.subspace import propose_resonances

MOST_MODES, MOST_PARTIALS = 24, 8
MOST_DRIVEN = 8
MOST_COMBS = 3
FEW_HARMONICS, HOLLOW = 3, 0.01
"""A waveform with so few harmonics, or so little in its lowest, may be separate tones."""
MOSTLY = 0.85
"""The share that those few must then hold. Impacts spread theirs over many harmonics."""
SLOW = 30
"""Turns in a record up to which a smooth background can bend to a line."""
RIVAL_LINES = 16
"""A wandering phase must explain more than as many steady lines would."""
SAMPLES_A_MODE = 8
"""A mode has about four parameters, and a record must keep most of its samples to judge by."""
NEAR = 2.5
"""The widths of a peak within which a line may be part of it."""
MOST_LINES, NARROW = 5, 40
"""That may replace a broad peak. A long record tries several only within so many turns of it."""
FIRST_LINE, EACH_LINE, EACH_IN_SHORT = 1 / 12, 1 / 8, 1 / 30
"""The shares of that peak's gain that a line must promise, and that lines must give, to go on."""
OFF_CENTRE = 0.05
"""The share of the span by which a peak's power must lie towards one end, to be a transient."""
MOST_DECAYS, BENT, RED = 3, 8.0, 20.0
"""Decays are tried where a trend is so many standard errors, or slow noise so much the stronger."""


def best_of(*fits: Fit) -> Fit:
    return max(fits, key=lambda fit: fit.score)


def has_room(fit: Fit) -> bool:
    length = fit.samples.size // len(fit.samples.channels)
    harmonics = sum(len(wave.orders) - 1 for wave in fit.waves)
    room = np.clip((length - harmonics * SAMPLES_A_MODE // 2) // SAMPLES_A_MODE, 1, MOST_MODES)
    return bool(len(fit.waves) + len(fit.noise.poles) < room)


def nearest(fit: Fit, turn: float) -> Wave:
    return min(fit.waves, key=lambda wave: np.abs(wave.angular_frequencies - turn).min())


def stand_out(fit: Fit, turns: list[float]) -> bool:
    return all(stands_out(fit, nearest(fit, turn)) for turn in turns)


def lines_near(fit: Fit, pole: complex) -> list[Wave]:
    reach = NEAR * max(-pole.real, fit.samples.resolution)
    lines = [
        w for w in fit.waves if w.exponent.imag and len(w.orders) == 1 and not w.has_fixed_frequency
    ]
    return [wave for wave in lines if abs(wave.exponent.imag - pole.imag) < reach]


def with_combs(fit: Fit) -> Fit:
    """Sharp waveforms come first: their lines would bend the background, and hide behind it."""
    for _ in range(MOST_COMBS if fit.samples.size < SMALL else MOST_COMBS - 1):
        if not has_room(fit) or any(wave.warp is not None for wave in fit.waves):
            break  # The combs beside one that wanders are the scatter of its beats.
        options, combs = [fit], propose_combs(fit)
        for comb in combs[::-1]:
            options += _warped(fit, comb) if len(options) == 1 else []
        if combs and best_of(*options) is fit:
            for comb in combs[: 1 if fit.samples.size > SMALL else 2]:
                steady = with_wave(fit, comb)
                if stands_out(steady, steady.waves[-1]) and not _are_tones(fit, steady.waves[-1]):
                    options.append(steady)
        if (best := best_of(*options)) is fit:
            break
        # The chance peaks of a resonance make combs too.
        pole, gain = ResidualSpectrum.of(fit).broad_peak([])
        if gain > (best.score - fit.score) / 2:
            best = best_of(best, revise(fit, noise=fit.noise.with_pole(pole)))
        fit = best
    return _with_strongest_lines(fit) if fit.samples.coverage > NEARLY_FULL_COVERAGE else fit


def _are_tones(fit: Fit, comb: Wave) -> bool:
    """Two frequencies and their sums lie near the harmonics of a fundamental that is not there."""
    sizes = comb.harmonic_variances(
        np.array([channel.variance_fraction for channel in fit.samples.channels])
    )
    strongest = np.sort(np.argsort(-sizes)[:FEW_HARMONICS]).tolist()
    hollow = sizes[comb.orders < FEW_HARMONICS].sum() <= HOLLOW * sizes.sum()
    if not hollow or sizes[strongest].sum() < MOSTLY * sizes.sum():
        return False
    tones = [comb.harmonic(place) for place in strongest]
    return revise(fit, tones).score > revise(fit, [comb.select_harmonics(strongest)]).score


def _with_strongest_lines(fit: Fit) -> Fit:
    """So does a slow line that holds much of a series, or that fills a principal component."""
    while has_room(fit) and (turn := dominant_line(fit)):
        if len(fit.samples.channels) == 1 and turn > SLOW * fit.samples.resolution:
            break
        trial = with_wave(fit, Wave(1j * turn))
        if trial.score <= fit.score or not stand_out(trial, [turn]):
            break
        fit = trial
    return fit


def _warped(fit: Fit, comb: Wave) -> list[Fit]:
    samples = fit.samples
    if len(samples.spans) > 1 or samples.cycles_seen(comb.exponent.imag) < MIN_KNOTS + 2:
        return []
    wave, gain = fit_warped_wave(samples, fit.whitened, comb.exponent.imag)
    if wave.warp is None or gain < KNOT_PENALTY * wave.warp.shape[1] or len(wave.orders) < 3:
        return []
    wave = replace(wave, orders=wave.orders[: max(max_harmonics(samples), 3)])
    trial = revise(fit, [wave])
    return [trial] if _beats_steady_lines(fit, trial) else []


def _beats_steady_lines(fit: Fit, trial: Fit) -> bool:
    """Whether it leaves less than `RIVAL_LINES` lines would, as the noise of `fit` weighs both."""
    surplus = 0.0
    for index, channel in enumerate(fit.samples.channels):
        old = fit.whitened[index]
        new = fit.whiteners[index].whiten(trial.residuals[index][:, None])
        power = np.sort(periodogram(fit.samples, channel, old)[1])
        by_lines = old.var() * power[: -2 * RIVAL_LINES].sum() / power.sum()
        surplus += np.log(new.var() / by_lines)
    return surplus < 0


def with_wave(fit: Fit, wave: Wave) -> Fit:
    """With the harmonics that pay, and a rate if that does."""
    fit = revise(fit, [wave])
    if not fit.samples.is_sparse and len(wave.orders) > 1:
        while shorter := without_subharmonics(
            fit.samples, found := nearest(fit, wave.exponent.imag)
        ):
            fit, wave = revise(fit, [shorter], [found]), shorter
    fit = with_free_rates(fit)
    if is_brief(fit.samples, found := nearest(fit, wave.exponent.imag)):
        fit = best_of(fit, *untied(fit, found))
    fit = best_of(fit, *parted(fit, nearest(fit, wave.exponent.imag)))
    return with_harmonics(fit, wave.exponent.imag)


def with_harmonics(fit: Fit, turn: float) -> Fit:
    """Each round makes the phase surer and the noise less, and so shows more of them."""
    for _ in range(3 if fit.samples.size < SMALL else 1):
        wave = nearest(fit, turn)
        if fit.samples.is_sparse or wave.warp is not None or wave.glide or not wave.exponent.imag:
            break
        if is_brief(fit.samples, wave) and wave.exponent.real < 0:  # Its harmonics fade faster.
            break
        comb, members = complete_harmonics(ResidualSpectrum.of(fit), wave)
        if np.array_equal(comb.angular_frequencies, wave.angular_frequencies):
            break
        if (trial := revise(fit, [comb], members)).score <= fit.score:
            break
        fit = trial
    return fit


def untied(fit: Fit, wave: Wave) -> list[Fit]:
    """Two tones may be nearly harmonic by chance, and a string's partials fade unalike."""
    price = wave_penalty(fit.samples, wave.harmonic(0))
    strong = np.flatnonzero(wave.harmonic_gains.sum(axis=0) > price)
    rings_down = wave.exponent.real < 0 and is_brief(fit.samples, wave)
    few = len(wave.orders) <= FEW_HARMONICS or (rings_down and len(strong) <= MOST_PARTIALS)
    aliased = fit.samples.is_sparse or wave.angular_frequencies[-1] > fit.samples.max_frequency
    if len(wave.orders) == 1 or wave.has_fixed_frequency or aliased or not few:
        return []
    tones = [wave.harmonic(place) for place in strong.tolist()]
    return [with_free_rates(revise(fit, tones, [wave]))]


def parted(fit: Fit, wave: Wave) -> list[Fit]:
    """A cycle within a slower line may only be near a multiple of it."""
    shares = np.array([channel.variance_fraction for channel in fit.samples.channels])
    first, *slower = cycles_of(wave, shares, fit.samples.max_frequency)
    if not slower or len(slower[0].orders) > MOST_PARTIALS:
        return []
    return [with_free_rates(revise(fit, [first, slower[0].harmonic(0)], [wave]))]


def with_free_rates(fit: Fit) -> Fit:
    """Let the wave that most wants to grow or die do so, if that pays."""
    held = [
        wave
        for wave in fit.waves
        if not wave.has_free_rate and wave.rate_gain > FREE_RATE_PENALTY / 2
    ]
    if not held:
        return fit
    wave = max(held, key=lambda each: each.rate_gain)
    return best_of(fit, revise(fit, [replace(wave, has_free_rate=True)], [wave]))


def instead_of_pole(fit: Fit, index: int, bare: Fit | None = None) -> Iterator[Fit]:
    """A broad peak may be a ring-down, a growing wave, or a few lines close together."""
    samples, pole = fit.samples, fit.noise.poles[index]
    bare = bare or revise(fit, noise=fit.noise.without_pole(index))
    owed = fit.log_likelihood - bare.log_likelihood
    yield bare
    if (rate := _envelope_rate(bare, pole)) is not None:
        transient = revise(bare, [Wave(complex(rate, pole.imag), has_free_rate=True)])
        if stand_out(transient, [pole.imag]):
            yield transient
    reach = 2 * samples.resolution - 3 * pole.real
    lined, turns = bare, []
    several = samples.size < SMALL or reach < NARROW * samples.resolution
    for count in range(1, 1 + (MOST_LINES if several else 1)):
        found = propose_line(ResidualSpectrum.of(lined), [], (pole.imag - reach, pole.imag + reach))
        if found is None or not has_room(lined):
            return
        if samples.size > SMALL and found[1] < FIRST_LINE * owed:
            return
        previous, lined = lined, with_free_rates(revise(lined, [found[0]]))
        turns.append(found[0].exponent.imag)
        if stand_out(lined, turns):
            yield lined
        due = owed * count * (EACH_LINE if samples.size > SMALL else EACH_IN_SHORT)
        if (
            lined.log_likelihood - bare.log_likelihood < due
            or lined.score < previous.score - ALIAS_LOG_ODDS
        ):
            return


def _envelope_rate(fit: Fit, pole: complex) -> float | None:
    """A rate to start from, if what the pole explains lies mostly at one end of the runs."""
    t = np.concatenate([channel.times for channel in fit.samples.channels]) / fit.samples.span
    surplus = np.concatenate(fit.residuals) ** 2
    surplus = (surplus - np.median(surplus) / chdtri(1, 0.5)).clip(0)
    centre = np.average(t, weights=surplus + 1e-300)
    if abs(centre - 0.5) < OFF_CENTRE:
        return None
    return float(min(-pole.real, 20 / fit.samples.span) if centre > 0.5 else pole.real)


def with_decays(fit: Fit) -> Fit:
    """Plain exponentials in place of the polynomial trend, where they do better."""
    samples = fit.samples
    for _ in range(MOST_DECAYS):
        angles = np.array([2 * samples.resolution, min(200 * samples.resolution, 1)])
        slow, typical = fit.noise.spectra(angles, samples.gridded)
        bends = np.abs(fit.trends[..., 1:]).max(initial=0) > BENT / np.sqrt(samples.size)
        if not (bends or (slow > RED * typical).any()) or not has_room(fit):
            break
        known = [-wave.exponent.real for wave in fit.waves if wave.exponent.imag == 0]
        rate = min(0.5, 4 * max([1 / samples.span, *known]))
        trial = revise(fit, [Wave(complex(-rate), has_free_rate=True)], degree=0)
        if trial.score <= fit.score:
            break
        decay = trial.waves[-1]
        if decay.channel_gains.sum() < wave_penalty(
            samples, decay
        ):  # The gain was to be rid of the trend.
            return best_of(fit, revise(trial, drop=[decay]))
        fit = trial
    return fit


def with_resonances(fit: Fit) -> Fit:
    """Resonances so close that no single addition parts them, in place of what stands for them."""
    samples, plain = fit.samples, [each for each in fit.waves if each.exponent.imag]
    if not samples.gridded or samples.coverage < NEARLY_FULL_COVERAGE or samples.span > LONG:
        return fit
    series = [each - fit.trend(j) for j, each in enumerate(fit.partial_residuals(plain))]
    options, slowest = [fit], MIN_DRIVEN_DAMPING / samples.span
    for poles in (
        []
        if any(each.has_fixed_frequency for each in plain)
        else propose_resonances(samples, series)
    ):
        poles = poles[poles.real < -slowest][:MOST_DRIVEN]
        known = [*fit.noise.poles, *(wave.exponent for wave in plain if wave.has_free_rate)]
        reach = np.maximum(-poles.real, samples.resolution)
        alike = np.abs(np.subtract.outer(known, poles)) < reach
        if len(poles) < 2 or (alike.sum(axis=0) == 1).all():
            continue
        noise, band = fit.noise, ((poles.imag - 3 * reach).min(), (poles.imag + 3 * reach).max())
        noise = noise.without_poles(noise.poles.imag.clip(*band) == noise.poles.imag)
        near = [
            each
            for each in plain
            if (np.abs(each.angular_frequencies[0] - poles.imag) < 3 * reach).any()
        ]
        options.append(revise(fit, drop=near, noise=reduce(Noise.with_pole, poles, noise)))
    return best_of(*options)
