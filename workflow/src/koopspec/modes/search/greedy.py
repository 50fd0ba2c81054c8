"""The greedy search: add the mode that raises the score most, then question every one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.penalties import pole_penalty
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.prepare.samples import LONG, SMALL
from koopspec.modes.propose.aliases import propose_line
from koopspec.modes.propose.peaks import MAX_DRIVEN_FREQUENCY, Band, ResidualSpectrum
from koopspec.modes.propose.rotations import Rotation, find_rotations
from koopspec.modes.search.moves import (
    MOST_DRIVEN,
    MOST_MODES,
    NEAR,
    best_of,
    has_room,
    instead_of_pole,
    lines_near,
    stand_out,
    with_decays,
    with_resonances,
    with_wave,
)
from koopspec.modes.search.questions import (
    lowest_degree,
    polished,
    question_poles,
    question_waves,
    simplest_background,
)

FAINT, MOST_WORK = 0.01, 6e5
"""A long record is searched for modes with less of its variance only for a few seconds."""
LINE_WORK = 0.3
"""The work of fitting a line, as a share of that of a driven mode."""
NEW_NOISE = 0.1
"""The gain for each sample after which the noise is another, and closed bands are tried again."""
PROMISE_SHORT, PROMISE_MEDIUM, PROMISE_LONG = 0.4, 0.7, 1.1
"""The share of its cost that a peak must promise. A background that has bent towards it hides some
of its gain, the more so if the record is short."""


@dataclass(frozen=True, eq=False)
class Search:
    fit: Fit
    evidence: list[float]
    """For each pole, the log-likelihood that it gains."""
    complete: bool
    """Whether it ended for want of modes, and not at the limit on their number."""
    rotations: list[Rotation]


def search(fit: Fit, rounds: int = 2 * MOST_MODES) -> Search:
    fit, gains, complete = extend(fit, rounds)
    fit = question_waves(fit)
    fit = revise(fit, lazy=False) if fit.noise_is_stale else fit
    if rounds and (together := with_resonances(fit)) is not fit:
        fit, gains = together, {}
    fit, evidence = question_poles(fit, gains)
    if fit.waves:
        fit = with_decays(fit)
    rotations = find_rotations(fit)
    for rotation in rotations:
        fit, evidence = _with_rotation(fit, evidence, rotation)
    fit, memories = simplest_background(lowest_degree(fit))
    return Search(polished(fit), [*evidence, *memories], complete, rotations)


def extend(fit: Fit, rounds: int) -> tuple[Fit, dict[complex, float], bool]:
    """At most so many additions; what each pole gained; and whether no limit ended them."""
    samples = fit.samples
    closed: list[Band] = []
    gains: dict[complex, float] = {}
    failures, work = 0, 0.0
    for _ in range(rounds):
        if failures >= 2 + sum(_terms(fit)[:2]) // 6 or not has_room(fit) or work > MOST_WORK:
            break
        best, failed = _best_addition(fit, closed)
        gained = best.score > fit.score and _terms(best) != _terms(fit)
        if not (gained or failed):
            break
        if len(best.noise.poles) > len(fit.noise.poles):
            gains[best.noise.poles[-1]] = best.log_likelihood - fit.log_likelihood
        if best.score > fit.score + NEW_NOISE * samples.size:
            closed, failures = [], 0
        work += _faint_work(fit, best)
        fit, closed, failures = best, closed + failed, failures + (not gained)
    return fit, gains, has_room(fit) and (work <= MOST_WORK or failures > 0)


def _with_rotation(fit: Fit, evidence: list[float], rotation: Rotation) -> tuple[Fit, list[float]]:
    """Its driven mode, in place of one from the spectra unless that is known far better."""
    noise, exponent, gain = fit.noise, rotation.exponent, 0.0
    reach = NEAR * fit.samples.resolution
    if any(np.abs(wave.angular_frequencies - exponent.imag).min() < reach for wave in fit.waves):
        return fit, evidence
    if any(map(rotation.matches, noise.poles)):
        index = int(np.abs(noise.poles.imag - exponent.imag).argmin())
        if (
            noise.poles[index] in noise.fixed_poles
            or rotation.standard_errors[0] > 3 * noise.standard_errors[index, 0]
        ):
            return fit, evidence
        noise, evidence = noise.without_pole(index), evidence.copy()
        gain = evidence.pop(index)
    noise = replace(noise.with_pole(exponent), fixed_poles=(*noise.fixed_poles, exponent))
    return revise(fit, noise=noise), [*evidence, gain]


def _faint_work(fit: Fit, best: Fit) -> float:
    """The samples times the noise's rank, if a round found nothing much. A line takes less."""
    shares = np.array([channel.variance_fraction for channel in fit.samples.channels])
    pairs = zip(fit.residuals, best.residuals, strict=True)
    gained = shares @ [before.var() - after.var() for before, after in pairs]
    if driven := len(best.noise.poles) > len(fit.noise.poles):
        gained += shares @ best.noise.kernel_weights[:, -2:].sum(axis=1)
    rank = 2 * np.count_nonzero(best.noise.kernel_weights) / len(shares)
    work = max(fit.samples.size, SMALL / 4) * (10 + rank) if gained < FAINT else 0.0
    return float(work if driven or best is fit else LINE_WORK * work)


def _terms(fit: Fit) -> tuple[int, int, int]:
    return len(fit.waves), len(fit.noise.poles), sum(len(wave.orders) for wave in fit.waves)


def _best_addition(fit: Fit, closed: list[Band]) -> tuple[Fit, list[Band]]:
    """The best of the ways to explain the most striking peak, and the bands tried in vain."""
    samples, excess = fit.samples, ResidualSpectrum.of(fit)
    wave, line_gain = propose_line(excess, closed) or (Wave(0j), 0.0)
    pole, pole_gain = excess.broad_peak(closed)
    band = (pole.imag + 1.5 * pole.real, pole.imag - 1.5 * pole.real)
    inside = propose_line(excess, closed, band) if pole_gain > line_gain else None
    if inside and inside[1] > pole_gain:
        wave, line_gain = inside
    sharp = excess.is_sharp(wave.exponent.imag)
    del excess
    longer = PROMISE_MEDIUM if samples.size < LONG else PROMISE_LONG
    threshold = PROMISE_SHORT if samples.size < SMALL else longer
    best, failed = fit, []
    if line_gain > threshold * np.log(samples.effective_trials(wave.exponent.imag)):
        turn = wave.exponent.imag
        lined = with_wave(fit, wave)
        best = best_of(fit, lined) if stand_out(lined, [turn]) else fit
        if near := lines_near(fit, complex(-samples.resolution, turn)):
            best = best_of(best, *_one_mode_for(fit, near, turn))
        failed += [(turn - samples.resolution, turn + samples.resolution)] if best is fit else []
    explained = best is not fit and (sharp or line_gain > pole_gain)
    room = len(fit.noise.poles) < MOST_DRIVEN
    if room and not explained and pole_gain > threshold * pole_penalty(samples, pole):
        fit = revise(fit, lazy=False) if fit.noise_is_stale else fit
        broad = revise(fit, noise=fit.noise.with_pole(pole))
        options = [fit, broad]
        if near := lines_near(fit, pole):
            options.append(revise(fit, drop=near, noise=fit.noise.with_pole(pole)))
        if broad.score > max(best.score, fit.score):
            options += instead_of_pole(broad, len(broad.noise.poles) - 1, fit)
        failed += [band] if best_of(*options) is fit else []
        best = best_of(best, *options)
    return best, failed


def _one_mode_for(fit: Fit, near: list[Wave], turn: float) -> Iterator[Fit]:
    """A peak beside lines may show that they are all one mode, whose phase or amplitude wanders."""
    if len(fit.noise.poles) < MOST_DRIVEN and turn < MAX_DRIVEN_FREQUENCY:
        strongest = max(near, key=lambda wave: wave.channel_gains.sum()).exponent.imag
        pole = complex(-max(abs(turn - strongest), fit.samples.resolution) / 2, strongest)
        yield revise(fit, drop=near, noise=fit.noise.with_pole(pole))
        if fit.samples.size < SMALL:
            yield revise(fit, noise=fit.noise.with_pole(pole))
