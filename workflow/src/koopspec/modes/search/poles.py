"""The moves that add modes which noise drives, and that try waves in their place.

Such a mode is a pole of the noise's spectrum. Its real part is minus the peak's half-width.
"""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.noise import MIN_DRIVEN_DAMPING
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, NEARLY_FULL_COVERAGE, TINY
from koopspec.modes.propose.aliases import ALIAS_LOG_ODDS, propose_line
from koopspec.modes.propose.peaks import ResidualSpectrum
from koopspec.modes.propose.rotations import Rotation
from koopspec.modes.propose.subspace import propose_resonances
from koopspec.modes.search.comparing import MAX_POLES, best_of, has_room
from koopspec.modes.search.lines import with_free_rate

PEAK_HALF_WIDTHS = 3
"""A resonance has four fifths of its variance within so many half-widths of its centre."""

LINE_REACH = 2.5
"""The resolutions within which another mode may be part of a line."""

MAX_LINES = 5
"""The most lines that are tried in place of one peak."""

NARROW_RESOLUTIONS = 40
"""A peak that reaches further than this is too broad to be a few lines, and gets one trial."""

FIRST_LINE_FRACTION = 1 / 12
"""The fraction of a peak's gain that a line must promise, to be worth a fit."""

GAIN_FRACTION_PER_LINE = 1 / 8
"""The fraction of that gain which the lines must give, on average, for another to be tried."""

OFF_CENTRE = 0.05
"""The fraction of the span by which a transient's power must lie towards one end."""

MAX_INITIAL_GROWTH = 20
"""In e-foldings over the record. A faster start would rest on the last few samples."""

NARROW_POLE_DAMPING = 4 * MIN_DRIVEN_DAMPING
"""A pole that decays by fewer e-foldings over the record is hard to tell from a line."""

ROTATION_ERROR_RATIO = 3
"""A spectrum's estimate of a frequency stands if it is this much more precise than a rotation's."""


def waves_for_new_pole(without_pole: Fit, with_pole: Fit) -> list[Fit]:
    """Return fits that explain the last pole's peak by a transient, or by a few close lines."""
    pole = with_pole.noise.poles[-1]
    pole_gain = with_pole.log_likelihood - without_pole.log_likelihood
    return transient_for_pole(without_pole, pole) + lines_for_pole(without_pole, pole, pole_gain)


def transient_for_pole(fit: Fit, pole: complex) -> list[Fit]:
    """Return the fit with a ring-down or a growing wave at a peak, if the residual suggests one.

    It does so if the squares that exceed the usual noise lie mostly towards one end of the runs.
    """
    samples = fit.samples
    positions = np.concatenate([channel.times for channel in samples.channels]) / samples.span
    squares = np.concatenate(fit.residuals) ** 2
    usual_variance = np.median(squares) / chdtri(1, 0.5)
    centre = np.average(positions, weights=(squares - usual_variance).clip(0) + TINY)
    if abs(centre - 0.5) < OFF_CENTRE:
        return []
    growth_rate = pole.real
    if centre > 0.5:
        growth_rate = min(-pole.real, MAX_INITIAL_GROWTH / samples.span)
    return [revise(fit, add=[Wave(complex(growth_rate, pole.imag), has_free_rate=True)])]


def lines_for_pole(fit: Fit, pole: complex, pole_gain: float) -> list[Fit]:
    """Return fits that explain a broad peak by one, two, … sinusoids, as rivals to its pole.

    `fit` lacks the pole, which would add `pole_gain` to its log-likelihood. Sinusoids are added
    while each promises, and on average gives, a set fraction of that gain, and while the penalised
    score does not clearly fall.
    """
    samples = fit.samples
    # The pole's real part is minus the half-width of its peak. The band covers most of that peak,
    # and two resolutions more on each side.
    reach = 2 * samples.resolution - PEAK_HALF_WIDTHS * pole.real
    band = (pole.imag - reach, pole.imag + reach)
    max_lines = MAX_LINES if reach < NARROW_RESOLUTIONS * samples.resolution else 1

    fits: list[Fit] = []
    current = fit
    while len(fits) < max_lines and has_room(current):
        proposal = propose_line(ResidualSpectrum.of(current), [], band)
        if proposal is None:
            break
        line, rough_gain = proposal
        if rough_gain < FIRST_LINE_FRACTION * pole_gain:
            break
        previous = current
        current = with_free_rate(revise(previous, add=[line]))
        fits.append(current)

        expected_gain = GAIN_FRACTION_PER_LINE * len(fits) * pole_gain
        falls_behind = current.log_likelihood - fit.log_likelihood < expected_gain
        if falls_behind or current.score < previous.score - ALIAS_LOG_ODDS:
            break
    return fits


def with_lines_in_narrow_peaks(fit: Fit) -> Fit:
    """Return the fit with a line or a ring-down in each narrow peak, where that scores higher.

    Such a peak hides the line from the whitened residual, so the raw residual is searched.
    """
    for pole in fit.noise.poles:
        width = -2 * pole.real
        has_line = any(
            np.abs(wave.angular_frequencies - pole.imag).min() <= width for wave in fit.waves
        )
        if not has_line and -pole.real * fit.samples.span < NARROW_POLE_DAMPING:
            fit = _with_line_in_peak(fit, pole)
    return fit


def _with_line_in_peak(fit: Fit, pole: complex) -> Fit:
    """Return the best of the fit, and of a line or a ring-down beside the pole or in its place."""
    reach = fit.samples.resolution - pole.real
    band = (pole.imag - reach, pole.imag + reach)
    peaks = ResidualSpectrum.of(fit, fit.residuals).highest_peaks([], band)
    if not peaks:
        return fit
    frequency = peaks[0].frequency
    line = Wave(1j * frequency)
    ring_down = Wave(complex(pole.real, frequency), has_free_rate=True)
    without_pole = fit.noise.without_pole(int(np.abs(fit.noise.poles - pole).argmin()))
    trials = [
        revise(fit, add=[wave], noise=noise)
        for wave in (line, ring_down)
        for noise in (fit.noise, without_pole)
    ]
    return best_of(fit, *trials)


def with_close_resonances(fit: Fit) -> Fit:
    """Return the fit with the resonances of subspace identification, if they score higher.

    Added one at a time, two close resonances come out as one broad peak, or as a few lines.
    """
    samples = fit.samples
    cycles = [wave for wave in fit.waves if wave.angular_frequency > 0]
    is_even = samples.gridded and samples.coverage >= NEARLY_FULL_COVERAGE
    if not is_even or samples.span > LONG or any(wave.has_fixed_frequency for wave in cycles):
        return fit

    partial_residuals = enumerate(fit.partial_residuals(cycles))
    series = [values - fit.trend(index) for index, values in partial_residuals]
    trials = []
    for proposed in propose_resonances(samples, series):
        poles = proposed[proposed.real < -MIN_DRIVEN_DAMPING / samples.span][:MAX_POLES]
        if len(poles) > 1 and not _are_all_known(fit, cycles, poles):
            trials.append(_with_poles_in_place(fit, cycles, poles))
    return best_of(fit, *trials)


def _are_all_known(fit: Fit, cycles: list[Wave], poles: np.ndarray) -> bool:
    """Return whether each pole lies within its half-width of exactly one damped mode of the fit."""
    known = [*fit.noise.poles, *(wave.exponent for wave in cycles if wave.has_free_rate)]
    half_widths = np.maximum(-poles.real, fit.samples.resolution)
    matches = np.abs(np.subtract.outer(known, poles)) < half_widths
    return bool((matches.sum(axis=0) == 1).all())


def _with_poles_in_place(fit: Fit, cycles: list[Wave], poles: np.ndarray) -> Fit:
    """Return the fit with these poles in place of the poles and the cycles under their peaks."""
    reaches = PEAK_HALF_WIDTHS * np.maximum(-poles.real, fit.samples.resolution)
    low, high = (poles.imag - reaches).min(), (poles.imag + reaches).max()
    frequencies = fit.noise.poles.imag
    noise = fit.noise.without_poles((low <= frequencies) & (frequencies <= high))
    for pole in poles:
        noise = noise.with_pole(pole)
    covered = [
        wave
        for wave in cycles
        if (np.abs(wave.angular_frequencies[0] - poles.imag) < reaches).any()
    ]
    return revise(fit, drop=covered, noise=noise)


def with_rotation(fit: Fit, gains: list[float], rotation: Rotation) -> tuple[Fit, list[float]]:
    """Return the fit with a rotation as a fixed pole, and each pole's gain in log-likelihood.

    A rotation is a damped oscillation that was measured from how the channels lead one another. As
    a fixed pole of the noise, it is not moved by later fits. `gains` has an entry for each pole.

    The rotation takes the place, and the gain, of a pole at about its frequency, and otherwise has
    the gain 0. Nothing changes if a wave lies there, or if that pole is fixed already or is known
    far more precisely.
    """
    frequency = rotation.exponent.imag
    reach = LINE_REACH * fit.samples.resolution
    if any(np.abs(wave.angular_frequencies - frequency).min() < reach for wave in fit.waves):
        return fit, gains

    noise = fit.noise
    other_gains = list(gains)
    own_gain = 0.0
    matching = [index for index, pole in enumerate(noise.poles) if rotation.matches(pole)]
    if matching:
        index = matching[np.abs(noise.poles[matching].imag - frequency).argmin()]
        pole_error = noise.standard_errors[index, 0]  # Entry 0 is the frequency's, here and below.
        is_more_precise = ROTATION_ERROR_RATIO * pole_error < rotation.standard_errors[0]
        if is_more_precise or noise.poles[index] in noise.fixed_poles:
            return fit, gains
        noise = noise.without_pole(index)
        own_gain = other_gains.pop(index)
    fixed_poles = (*noise.fixed_poles, rotation.exponent)
    noise = replace(noise.with_pole(rotation.exponent), fixed_poles=fixed_poles)
    return revise(fit, noise=noise), [*other_gains, own_gain]


def pole_gains(fit: Fit) -> list[float]:
    """Return the log-likelihood that the fit would lose without each of its poles."""
    return [
        fit.log_likelihood - revise(fit, noise=fit.noise.without_pole(index)).log_likelihood
        for index in range(len(fit.noise.poles))
    ]
