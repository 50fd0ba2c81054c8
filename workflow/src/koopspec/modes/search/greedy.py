"""The greedy search: add the mode that raises the score most, then question every one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from koopspec.modes.fit.fits import FREE_RATE, Fit, first_fit, pole_cost, revise, wave_cost
from koopspec.modes.fit.kernels import flat
from koopspec.modes.fit.noise import NARROWEST
from koopspec.modes.fit.regression import Wave
from koopspec.modes.judge.guards import stands_out
from koopspec.modes.prepare.samples import LONG, SMALL, Samples
from koopspec.modes.propose.peaks import Band, Excess, best_line, loudest_line
from koopspec.modes.propose.rotations import Rotation, find_rotations

MOST_MODES = 24
MOST_DRIVEN = 8
FAINT, MOST_FAINT = 1e-4, 4
"""A long record is not searched for more lines with less than this share of the variance."""


@dataclass(frozen=True, eq=False)
class Search:
    fit: Fit
    evidence: list[float]
    """For each pole, the log-likelihood that it gains."""
    complete: bool
    """Whether it ended for want of modes, and not at the limit on their number."""
    rotations: list[Rotation]


def search(samples: Samples) -> Search:
    fit = _with_loudest_lines(_with_decays(first_fit(samples)))
    closed: list[Band] = []
    gains: dict[complex, float] = {}
    failures = 0
    for _ in range(2 * MOST_MODES):
        if failures >= 2 + _count(fit) // 6 or _count(fit) >= _limit(samples):
            break
        best, failed = _best_addition(fit, closed)
        gained = best.score > fit.score and _terms(best) != _terms(fit)
        if not (gained or failed):
            break
        if len(best.noise.poles) > len(fit.noise.poles):
            gains[best.noise.poles[-1]] = best.loglik - fit.loglik
        if best.score > fit.score + 0.1 * samples.size:  # The noise is another now.
            closed, failures = [], 0
        fit, closed, failures = best, closed + failed, failures + (not gained)
    complete = _count(fit) < _limit(samples) and not _has_enough_faint(fit)
    fit = _with_fundamental(_question_waves(fit))
    fit = revise(fit, lazy=False) if fit.stale else fit
    fit, evidence = _question_poles(fit, gains)
    if fit.waves:
        fit = _with_decays(fit)
    rotations = find_rotations(fit)
    for rotation in rotations:
        fit, evidence = _with_rotation(fit, evidence, rotation)
    fit, memories = _simplest_background(_lowest_degree(fit))
    return Search(_polished(fit), [*evidence, *memories], complete, rotations)


def _with_rotation(fit: Fit, evidence: list[float], rotation: Rotation) -> tuple[Fit, list[float]]:
    """Its driven mode, in place of one from the spectra unless that is known far better."""
    noise, exponent, gain = fit.noise, rotation.exponent, 0.0
    if _near(fit, 1j * exponent.imag):
        return fit, evidence
    if any(map(rotation.matches, noise.poles)):
        index = int(np.abs(noise.poles.imag - exponent.imag).argmin())
        if noise.poles[index] in noise.held or rotation.errors[0] > 3 * noise.errors[index, 0]:
            return fit, evidence
        noise, evidence = noise.without_pole(index), evidence.copy()
        gain = evidence.pop(index)
    noise = replace(noise.with_pole(exponent), held=(*noise.held, exponent))
    return revise(fit, noise=noise), [*evidence, gain]


def _terms(fit: Fit) -> tuple[int, int]:
    return len(fit.waves), len(fit.noise.poles)


def _count(fit: Fit) -> int:
    return len(fit.waves) + len(fit.noise.poles)


def _limit(samples: Samples) -> int:
    """A mode has about four parameters, and a record must keep most of its samples to judge by."""
    return int(np.clip(samples.size // len(samples.channels) // 8, 1, MOST_MODES))


def _has_enough_faint(fit: Fit) -> bool:
    shares = np.array([channel.share for channel in fit.samples.channels])
    faint = sum(shares @ np.mean(abs(w.amplitudes) ** 2, axis=1) / 2 < FAINT for w in fit.waves)
    return len(fit.samples.channels[0].t) > SMALL and faint >= MOST_FAINT


def _best(*fits: Fit) -> Fit:
    return max(fits, key=lambda fit: fit.score)


def _best_addition(fit: Fit, closed: list[Band]) -> tuple[Fit, list[Band]]:
    """The best of the ways to explain the most striking peak, and the bands tried in vain."""
    samples, excess = fit.samples, Excess.of(fit)
    excess = excess.above(FAINT) if _has_enough_faint(fit) else excess
    wave, line_gain = best_line(excess, closed) or (Wave(0j), 0.0)
    pole, pole_gain = excess.broad_peak(closed)
    band = (pole.imag + 1.5 * pole.real, pole.imag - 1.5 * pole.real)
    if (
        pole_gain > line_gain
        and (inside := best_line(excess, closed, band))
        and inside[1] > pole_gain
    ):
        wave, line_gain = inside
    del excess
    # A background that has bent towards a peak hides some of its gain, the more so if it is short.
    hope = 0.4 if samples.size < SMALL else 0.7 if samples.size < LONG else 1.1
    best, failed = fit, []
    if line_gain > hope * np.log(samples.trials):
        turn = wave.exponent.imag
        lined = _with_free_rates(revise(fit, [wave]))
        best = _best(fit, lined) if _stand_out(lined, [turn]) else fit
        if near := _near(fit, complex(-samples.resolution, turn)):
            best = _best(best, *_one_mode_for(fit, near, turn))
        failed += [(turn - samples.resolution, turn + samples.resolution)] * (best is fit)
    explained = best is not fit and line_gain > pole_gain
    room = len(fit.noise.poles) < MOST_DRIVEN
    if room and not explained and pole_gain > hope * pole_cost(samples, pole):
        fit = revise(fit, lazy=False) if fit.stale else fit
        broad = revise(fit, noise=fit.noise.with_pole(pole))
        options = [fit, broad]
        if near := _near(fit, pole):
            options.append(revise(fit, drop=near, noise=fit.noise.with_pole(pole)))
        if broad.score > max(best.score, fit.score):
            options += _instead_of_pole(broad, len(broad.noise.poles) - 1, fit)
        failed += [band] * (_best(*options) is fit)
        best = _best(best, *options)
    return best, failed


def _stand_out(fit: Fit, turns: list[float]) -> bool:
    """Whether the waves nearest to these frequencies all stand out."""
    waves = (min(fit.waves, key=lambda wave: abs(wave.exponent.imag - turn)) for turn in turns)
    return all(stands_out(fit, wave) for wave in waves)


def _near(fit: Fit, pole: complex) -> list[Wave]:
    reach = 2.5 * max(-pole.real, fit.samples.resolution)
    return [w for w in fit.waves if w.exponent.imag and abs(w.exponent.imag - pole.imag) < reach]


def _one_mode_for(fit: Fit, near: list[Wave], turn: float) -> Iterator[Fit]:
    """A peak beside lines may show that they are all one mode, whose phase or amplitude wanders."""
    if len(fit.noise.poles) < MOST_DRIVEN:
        strongest = max(near, key=lambda wave: wave.gains.sum()).exponent.imag
        pole = complex(-max(abs(turn - strongest), fit.samples.resolution) / 2, strongest)
        yield revise(fit, drop=near, noise=fit.noise.with_pole(pole))
        if fit.samples.size < SMALL:
            yield revise(fit, noise=fit.noise.with_pole(pole))


def _with_free_rates(fit: Fit) -> Fit:
    """Let the wave that most wants to grow or die do so, if that pays."""
    held = [wave for wave in fit.waves if not wave.free and wave.urge > 0.5 * FREE_RATE]
    if not held:
        return fit
    wave = max(held, key=lambda each: each.urge)
    return _best(fit, revise(fit, [replace(wave, free=True)], [wave]))


def _instead_of_pole(fit: Fit, index: int, bare: Fit | None = None) -> Iterator[Fit]:
    """A broad peak may be a ring-down, a growing wave, or a few lines close together."""
    samples, pole = fit.samples, fit.noise.poles[index]
    bare = bare or revise(fit, noise=fit.noise.without_pole(index))
    owed = fit.loglik - bare.loglik
    yield bare
    if (rate := _envelope_rate(bare, pole)) is not None:
        transient = revise(bare, [Wave(complex(rate, pole.imag), free=True)])
        yield from [transient] * _stand_out(transient, [pole.imag])
    reach = 2 * samples.resolution - 3 * pole.real
    lined, turns = bare, []
    for count in range(1, 6 if samples.size < SMALL or reach < 40 * samples.resolution else 2):
        found = best_line(Excess.of(lined), [], (pole.imag - reach, pole.imag + reach))
        if found is None or _count(lined) >= _limit(samples):
            return
        if samples.size > SMALL and found[1] < owed / 12:
            return
        previous, lined = lined, _with_free_rates(revise(lined, [found[0]]))
        turns.append(found[0].exponent.imag)
        yield from [lined] * _stand_out(lined, turns)
        lagging = lined.loglik - bare.loglik < owed * count / (8 if samples.size > SMALL else 30)
        if lagging or lined.score < previous.score - 3:
            return


def _envelope_rate(fit: Fit, pole: complex) -> float | None:
    """A rate to start from, if what the pole explains lies mostly at one end of the runs."""
    t = np.concatenate([channel.t for channel in fit.samples.channels]) / fit.samples.span
    surplus = np.concatenate(fit.residuals) ** 2
    surplus = (surplus - np.median(surplus) / 0.455).clip(0)
    centre = np.average(t, weights=surplus + 1e-300)
    if abs(centre - 0.5) < 0.05:
        return None
    return float(min(-pole.real, 20 / fit.samples.span) if centre > 0.5 else pole.real)


def _with_decays(fit: Fit) -> Fit:
    """Plain exponentials in place of the polynomial trend, where they do better."""
    samples = fit.samples
    for _ in range(3):
        slow, typical = fit.noise.spectra(np.array([2 * samples.resolution, 1.0]), samples.gridded)
        bends = np.abs(fit.trends[..., 1:]).max(initial=0) > 8 / np.sqrt(samples.size)
        if not (bends or (slow > 20 * typical).any()) or _count(fit) >= _limit(samples):
            break
        known = [-wave.exponent.real for wave in fit.waves if wave.exponent.imag == 0]
        rate = min(0.5, 4 * max([1 / samples.span, *known]))
        trial = revise(fit, [Wave(complex(-rate), free=True)], degree=0)
        if trial.score <= fit.score:
            break
        decay = trial.waves[-1]
        if decay.gains.sum() < wave_cost(samples, decay):  # The gain was to be rid of the trend.
            return _best(fit, revise(trial, drop=[decay]))
        fit = trial
    return fit


def _with_loudest_lines(fit: Fit) -> Fit:
    """A line that fills a principal component bends its background, and then hides behind it."""
    while len(fit.samples.channels) > 1 and _count(fit) < _limit(fit.samples):
        if (wave := loudest_line(fit)) is None:
            break
        trial = _with_free_rates(revise(fit, [wave]))
        if trial.score <= fit.score or not _stand_out(trial, [wave.exponent.imag]):
            break
        fit = trial
    return fit


def _question_waves(fit: Fit) -> Fit:
    """Drop the waves that no longer earn their place, and try each in its other kinds."""
    samples = fit.samples
    turns = [wave.exponent.imag for wave in sorted(fit.waves, key=lambda w: w.gains.sum())]
    for turn in turns:
        if not fit.waves:
            break
        wave = min(fit.waves, key=lambda each: abs(each.exponent.imag - turn))
        gain, options = wave.gains.sum(), [fit]
        bar = np.log(samples.trials) + 6 * sum(c.run_count for c in samples.channels)
        if gain < 2 * bar:
            options.append(revise(fit, drop=[wave]))
        if wave.free and wave.exponent.imag and abs(wave.exponent.real) < 5 * wave.errors[1]:
            options.append(revise(fit, [Wave(1j * wave.exponent.imag)], [wave]))
        doubtful = gain < 10 * bar or wave.free
        if turn and doubtful and samples.size < SMALL and len(fit.noise.poles) < MOST_DRIVEN:
            pole = complex(-max(samples.resolution, abs(wave.exponent.real)), wave.exponent.imag)
            options.append(revise(fit, drop=[wave], noise=fit.noise.with_pole(pole)))
        fit = _with_free_rates(best) if (best := _best(*options)) is not fit else fit
    return _with_free_rates(fit)


def _question_poles(fit: Fit, gains: dict[complex, float]) -> tuple[Fit, list[float]]:
    """The same for driven modes. In a long record, each keeps the evidence that it came with."""
    thorough = fit.samples.size * len(fit.noise.poles) < 3 * SMALL
    for index in reversed(range(len(fit.noise.poles) * thorough)):
        fit = _best(fit, *_instead_of_pole(fit, index))
    for pole in fit.noise.poles:  # A line may stand on a narrow skirt.
        lineless = all(abs(w.exponent.imag - pole.imag) > -2 * pole.real for w in fit.waves)
        if lineless and -pole.real * fit.samples.span < 4 * NARROWEST:
            reach = fit.samples.resolution - pole.real
            plain = Excess.of(fit, fit.residuals).lines([], (pole.imag - reach, pole.imag + reach))
            for turn, _ in plain:
                index = int(np.abs(fit.noise.poles - pole).argmin())
                noises = (fit.noise, fit.noise.without_pole(index))
                fit = _best(fit, *(revise(fit, [Wave(1j * turn)], noise=each) for each in noises))
    evidence = []
    for index, pole in enumerate(fit.noise.poles):
        known = min(gains, key=lambda each: abs(each - pole), default=np.inf)
        if not thorough and abs(known.imag - pole.imag) < -2 * pole.real:
            evidence.append(gains[known])
        else:
            evidence.append(fit.loglik - revise(fit, noise=fit.noise.without_pole(index)).loglik)
    return fit, evidence


def _with_fundamental(fit: Fit) -> Fit:
    """A comb of harmonics tells where its fundamental is, so that need not be searched for."""
    samples = fit.samples
    exponents = np.array([*(wave.exponent for wave in fit.waves), *fit.noise.poles])
    exponents = exponents[exponents.imag > 3 * samples.resolution]
    if len(exponents) < 3:
        return fit
    turns, slack = exponents.imag, np.abs(exponents.real) / 2 + samples.resolution / 4
    for base in turns.min() / np.arange(1, 7):
        orders = np.rint(turns / base)
        base = float(np.median(turns / orders))
        teeth = np.abs(turns - orders * base) < np.minimum(slack * orders**0.5, 0.1 * base)
        if teeth.mean() >= 0.75 and (np.diff(np.unique(orders[teeth])) == 1).sum() >= 2:
            break
    else:
        return fit
    if orders[teeth].min() == 1 or base < 3 * samples.resolution:
        return fit
    rate = float(np.median(exponents.real[teeth] / orders[teeth]))
    trial = revise(fit, [Wave(1j * base)])
    if rate < 0:
        trial = _best(trial, revise(fit, noise=fit.noise.with_pole(complex(rate, base))))
    return trial if trial.score > fit.score - np.log(samples.trials) else fit


def _lowest_degree(fit: Fit) -> Fit:
    while fit.degree > 0:
        trial = revise(fit, degree=fit.degree - 1)
        if trial.score < fit.score - 1:
            break
        fit = trial
    return fit


def _simplest_background(fit: Fit) -> tuple[Fit, list[float]]:
    """White noise alone, or with a plain memory or two, if that does as well as the mixture."""
    fit = revise(fit, lazy=False) if fit.stale else fit
    noise, samples = fit.noise, fit.samples
    plain = flat(samples)
    coloured = slice(len(plain), len(noise.background))
    mixed = np.count_nonzero(noise.amounts[:, coloured])
    allowance = 2.5 + 0.7 * mixed
    amounts = np.delete(noise.amounts, coloured, axis=1)
    amounts[:, 0] = noise.spectra(np.array([samples.top / 2]), samples.gridded)[0]
    simple = revise(fit, noise=replace(noise, background=plain, amounts=amounts))
    red = noise.amounts.sum(axis=0)[noise.background.owners] * noise.background.weights.real
    rates = np.log(-noise.background.exponents.real)
    rate = np.exp(np.average(rates, weights=red.clip(1e-300)))
    evidence: list[float] = []
    while simple.loglik < fit.loglik - allowance:
        if len(evidence) == min(2, len(samples.channels)):
            return fit, []
        longer = revise(simple, noise=simple.noise.with_pole(complex(-min(rate, 1.0))))
        evidence.append(longer.loglik - simple.loglik)
        simple, rate = longer, -4 * longer.noise.poles[-1].real
    return simple, evidence


def _polished(fit: Fit) -> Fit:
    """Every wave fitted once more under the final noise, which gives it its error bars."""
    batch = int(max(1, 3e6 // fit.samples.size))
    waves = sorted(fit.waves, key=lambda wave: wave.exponent.imag)
    for start in range(0, len(waves), batch):
        turns = [wave.exponent for wave in waves[start : start + batch]]
        group = list({min(fit.waves, key=lambda w: abs(w.exponent - t)): 0 for t in turns})
        fit = revise(fit, group, group, lazy=False)
    return fit
