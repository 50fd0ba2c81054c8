"""Once the search has ended: question every term, and keep the plainest trend and noise."""

from dataclasses import replace
from itertools import product

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import white_kernels
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import SMALL
from koopspec.modes.propose.peaks import MAX_DRIVEN_FREQUENCY, ResidualSpectrum
from koopspec.modes.search.moves import (
    MOST_DRIVEN,
    best_of,
    instead_of_pole,
    untied,
    with_free_rates,
    with_harmonics,
)

STEEPEST = 120.0
"""The spectrum of AR(1) noise falls by no more than 100 over a decade."""


def question_waves(fit: Fit) -> Fit:
    """Drop the waves that no longer earn their place, and try each in its other kinds."""
    samples = fit.samples
    turns = [wave.exponent.imag for wave in sorted(fit.waves, key=lambda w: w.channel_gains.sum())]
    for turn in turns:
        if not fit.waves:
            break
        wave = min(fit.waves, key=lambda each: abs(each.exponent.imag - turn))
        if wave.has_fixed_frequency:
            continue
        gain, options = wave.channel_gains.sum(), [fit, *untied(fit, wave)]
        bar = np.log(samples.independent_frequencies) + 6 * samples.run_counts.sum()
        if gain < 2 * bar:
            options.append(revise(fit, drop=[wave]))
        if (
            wave.has_free_rate
            and wave.exponent.imag
            and abs(wave.exponent.real) < 5 * wave.standard_errors[1]
        ):
            steady = replace(wave, exponent=1j * wave.exponent.imag, has_free_rate=False)
            options.append(revise(fit, [steady], [wave]))
        doubtful = (gain < 10 * bar or wave.has_free_rate) and len(wave.orders) < 3
        room = samples.size < SMALL and len(fit.noise.poles) < MOST_DRIVEN
        if 0 < turn < MAX_DRIVEN_FREQUENCY and doubtful and room:
            pole = complex(-max(samples.resolution, abs(wave.exponent.real)), wave.exponent.imag)
            options.append(revise(fit, drop=[wave], noise=fit.noise.with_pole(pole)))
        fit = with_free_rates(best) if (best := best_of(*options)) is not fit else fit
    for wave in sorted(fit.waves, key=lambda each: -each.channel_gains.sum())[
        : 2 * (samples.size < SMALL)
    ]:
        fit = with_harmonics(fit, wave.exponent.imag)  # The noise is less now than when it came.
    return with_free_rates(fit)


def question_poles(fit: Fit, gains: dict[complex, float]) -> tuple[Fit, list[float]]:
    """The same for driven modes. In a long record, each keeps the evidence that it came with."""
    thorough = fit.samples.size * len(fit.noise.poles) < 3 * SMALL
    for index in reversed(range(len(fit.noise.poles) * thorough)):
        fit = best_of(fit, *instead_of_pole(fit, index))
    for pole in fit.noise.poles:  # A line, or a ring-down, may stand on a narrow skirt.
        lineless = all(
            np.abs(w.angular_frequencies - pole.imag).min() > -2 * pole.real for w in fit.waves
        )
        if lineless and -pole.real * fit.samples.span < 4 * MIN_DRIVEN_DAMPING:
            reach = fit.samples.resolution - pole.real
            plain = ResidualSpectrum.of(fit, fit.residuals).highest_peaks(
                [], (pole.imag - reach, pole.imag + reach)
            )
            for turn, _ in plain:
                index = int(np.abs(fit.noise.poles - pole).argmin())
                noises = (fit.noise, fit.noise.without_pole(index))
                lines = (Wave(1j * turn), Wave(complex(pole.real, turn), has_free_rate=True))
                fit = best_of(fit, *(revise(fit, [a], noise=b) for a, b in product(lines, noises)))
    evidence = []
    for index, pole in enumerate(fit.noise.poles):
        known = min(gains, key=lambda each: abs(each - pole), default=np.inf)
        if not thorough and abs(known.imag - pole.imag) < -2 * pole.real:
            evidence.append(gains[known])
        else:
            evidence.append(
                fit.log_likelihood - revise(fit, noise=fit.noise.without_pole(index)).log_likelihood
            )
    return fit, evidence


def lowest_degree(fit: Fit) -> Fit:
    while fit.degree > 0:
        trial = revise(fit, degree=fit.degree - 1)
        if trial.score < fit.score - 1:
            break
        fit = trial
    return fit


def simplest_background(fit: Fit) -> tuple[Fit, list[float]]:
    """White noise alone, or with one or two AR(1) terms, if that does as well as the mixture."""
    fit = revise(fit, lazy=False) if fit.noise_is_stale else fit
    noise, samples = fit.noise, fit.samples
    plain = white_kernels(samples)
    coloured = slice(len(plain), len(noise.background))
    mixed = np.count_nonzero(noise.kernel_weights[:, coloured])
    slow, fast = noise.spectra(np.array([0.1, 1.0]), samples.gridded)
    if samples.size > SMALL and (slow > STEEPEST * fast).any():
        return fit, []
    allowance = 2.5 + 0.7 * mixed
    kernel_weights = np.delete(noise.kernel_weights, coloured, axis=1)
    kernel_weights[:, 0] = noise.spectra(np.array([samples.max_frequency / 2]), samples.gridded)[0]
    simple = revise(fit, noise=replace(noise, background=plain, kernel_weights=kernel_weights))
    red = (
        noise.kernel_weights.sum(axis=0)[noise.background.kernel_of_term]
        * noise.background.coefficients.real
    )
    rates = np.log(-noise.background.exponents.real)
    rate = np.exp(np.average(rates, weights=red.clip(1e-300)))
    evidence: list[float] = []
    while simple.log_likelihood < fit.log_likelihood - allowance:
        if len(evidence) == min(2, len(samples.channels)):
            return fit, []
        longer = revise(simple, noise=simple.noise.with_pole(complex(-min(rate, 1.0))))
        evidence.append(longer.log_likelihood - simple.log_likelihood)
        simple, rate = longer, -4 * longer.noise.poles[-1].real
    return simple, evidence


def polished(fit: Fit) -> Fit:
    """Every wave fitted once more under the final noise, which gives it its error bars."""
    batch = int(max(1, 3e6 // fit.samples.size))
    waves = [wave for wave in fit.waves if fit.samples.size < SMALL or not wave.has_fixed_frequency]
    waves.sort(key=lambda wave: wave.exponent.imag)
    for start in range(0, len(waves), batch):
        turns = [wave.exponent for wave in waves[start : start + batch]]
        group = list({min(fit.waves, key=lambda w: abs(w.exponent - t)): 0 for t in turns})
        fit = revise(fit, group, group, lazy=False)
    return fit
