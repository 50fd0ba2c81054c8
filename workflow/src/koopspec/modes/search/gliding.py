"""One cycle with a smooth envelope and a gliding period, in place of several that are steady."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import MIN_CYCLES, NEARLY_FULL_COVERAGE, Samples
from koopspec.modes.propose.envelopes import (
    BANDWIDTH_RATIO,
    SPLINE_SIZES,
    Demodulated,
    demodulate,
    peak_frequency,
)
from koopspec.modes.search.greedy import Search, search
from koopspec.modes.search.moves import NEAR, best_of

LEAST_HELD = 0.5
"""The share of its band's variance that a gliding cycle must hold, to be worth a fit."""
LEAST_GAIN = 10.0
"""The log-likelihood by which it must beat the strongest wave, were the noise white."""
UNRESOLVED = 50.0
"""Log-odds against two tones that beat less than once, as one with an envelope looks the same."""
HARMONICS = 3
MOST_SAMPLES = 40_000
"""Each spline takes seconds to fit beyond this."""
STEPS, SETTLED = 12, 0.3
"""Of Gauss–Newton; and the log-likelihood that one must gain for there to be another."""


def with_glide(first: Fit, found: Search) -> Search:
    """The better of what was found, and of a search that starts from a gliding cycle."""
    if not (gliding := _gliding_fit(first, found.fit)):
        return found
    turns = np.sort([each.exponent.imag for each in found.fit.waves])
    turn, unresolved = gliding.waves[-1].exponent.imag, np.diff(turns) < first.samples.resolution
    others = np.abs(np.append(turns, found.fit.noise.poles.imag) - turn) > turn / BANDWIDTH_RATIO
    start = best_of(gliding, _in_place(found.fit, gliding.waves[-1])) if others.any() else gliding
    other = search(start, 1 + others.sum() if start is gliding else 1)
    return other if other.fit.score > found.fit.score - UNRESOLVED * unresolved.any() else found


def _in_place(fit: Fit, wave: Wave) -> Fit:
    """The gliding cycle in place of the terms that lie in its range, beside the other modes."""
    assert wave.glide
    slopes = wave.glide(wave.glide.times, 1)
    reach = np.quantile(np.abs(slopes), 0.9) + NEAR * fit.samples.resolution
    noise = fit.noise.without_poles(np.abs(fit.noise.poles.imag - wave.exponent.imag) < reach)
    covered = [each for each in fit.waves if abs(each.exponent.imag - wave.exponent.imag) < reach]
    # The noise may have a peak there too, as in a receiver that is tuned to the signal.
    noises = dict.fromkeys((noise, fit.noise))
    return best_of(*(_refined(revise(fit, [wave], covered, each, lazy=False)) for each in noises))


def _gliding_fit(first: Fit, found: Fit) -> Fit | None:
    """The best fit of a gliding cycle to what `first` leaves, unless a wave of `found` will do."""
    samples = first.samples
    even = samples.gridded and samples.coverage >= NEARLY_FULL_COVERAGE
    if len(samples.spans) > 1 or not even or samples.size > MOST_SAMPLES:
        return None
    if any(w.warp is not None for w in found.waves) or not (band := _worth_trying(first, found)):
        return None
    fits: list[Fit] = []
    for size in (
        each
        for each in SPLINE_SIZES
        if each * 2 * np.pi < band.carrier_frequency * len(band.times) * 2
    ):
        start = revise(fits[-1], [band.wave(size)], fits[-1].waves[-1:]) if fits else None
        fits.append(_refined(start or revise(first, [band.wave(size)])))
        if best_of(*fits) not in fits[-2:]:
            break
    best = best_of(first, *fits)
    if best is first or _cycles_under(best.waves[-1]) < MIN_CYCLES:
        return None
    wave, orders = best.waves[-1], np.arange(1, HARMONICS + 1)
    fuller = replace(wave, orders=orders[orders * wave.exponent.imag <= samples.max_frequency])
    return best_of(best, _refined(revise(best, [fuller], [wave])))


def _cycles_under(wave: Wave) -> float:
    """In the envelope's equivalent width. A spline can shape any spike into a wavelet."""
    assert wave.glide
    power = np.exp(2 * wave.glide(wave.glide.times).real)
    width = np.ptp(wave.glide.window) * power.mean() ** 2 / np.mean(power**2)
    return float(width * wave.exponent.imag / (2 * np.pi))


def _worth_trying(first: Fit, found: Fit) -> Demodulated | None:
    """The band of the strongest cycle, if a smooth spline fits it far better than a wave does."""
    samples = first.samples
    index = int(np.argmax([each.variance_fraction for each in samples.channels]))
    t, values = samples.channels[index].times, first.residuals[index]
    even = np.interp(np.arange(samples.span + 1), t, values)
    turn = peak_frequency(even)
    bands = demodulate(even, turn) if samples.band[0] <= turn <= samples.band[1] else []
    if not bands:
        return None

    def left(wave: Wave) -> float:
        columns = wave.basis(samples, t).view(float)
        return float(np.var(values - columns @ np.linalg.lstsq(columns, values)[0]))

    misses = [min(left(band.wave(size)) for size in SPLINE_SIZES[::2][:3]) for band in bands]
    steady = min([values.var(), *(left(wave.harmonic(0)) for wave in found.waves)])
    in_band = 2 * np.sum(np.abs(bands[0].values) ** 2) / len(t)
    held = values.var() - min(misses) > LEAST_HELD * in_band
    gains = len(t) / 2 * np.log(steady / min(misses)) > LEAST_GAIN
    return bands[int(np.argmin(misses))] if held and gains else None


def _refined(fit: Fit) -> Fit:
    """Gauss–Newton on the spline of the fit's last wave, in turn with the noise."""
    for _ in range(STEPS):
        wave = fit.waves[-1]
        assert wave.glide
        step, promise = _newton(fit, wave)
        if promise < SETTLED:
            break
        for share in (1, 0.3):
            glide = replace(wave.glide, coefficients=wave.glide.coefficients + share * step)
            trial = revise(fit, [replace(wave, glide=glide.normalised())], [wave])
            if trial.log_likelihood > fit.log_likelihood:
                break
        else:
            break
        fit = trial
    return fit


def _newton(fit: Fit, wave: Wave) -> tuple[np.ndarray, float]:
    """The change of the coefficients, with the trend and the amplitudes projected out; its gain."""
    samples, rows = fit.samples, []
    for index, whitener in enumerate(fit.whiteners):
        white = whitener.whiten(np.hstack(parts := _slopes(samples, wave, index, fit.degree)))
        known, slopes = np.hsplit(white, [parts[0].shape[1]])
        both = np.column_stack([slopes, fit.whitened[index]])
        rows.append(np.linalg.qr(both - known @ np.linalg.lstsq(known, both)[0], "r"))
    design, misses = np.hsplit(np.vstack(rows), [-1])
    # A unit prior on each step keeps the coefficients that the data hardly see in place.
    step = np.linalg.solve(design.T @ design + np.eye(design.shape[1]), design.T @ misses[:, 0])
    real, imaginary = step.reshape(2, -1)
    return real + 1j * imaginary, float(step @ design.T @ misses[:, 0] / 2)


def _slopes(samples: Samples, wave: Wave, index: int, degree: int) -> list[np.ndarray]:
    """A channel's derivatives: by its linear terms, then by the spline's two parts."""
    assert wave.glide
    t = samples.channels[index].times
    linear = np.hstack([trend_columns(samples, t, 0, degree), wave.basis(samples, t).view(float)])
    basis, parts = wave.glide.basis(t), (wave.orders, 1j * wave.orders)
    return [linear, *(wave.values(samples, index, each)[:, None] * basis for each in parts)]
