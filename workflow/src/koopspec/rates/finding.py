"""Gather the claims, from the surest kind of evidence to the least, with each exponent once."""

from itertools import dropwhile, takewhile

import numpy as np

from koopspec.forecasting.forecaster import Forecaster
from koopspec.koopman.operator import Koopman
from koopspec.rates.checks import stable, unaliased
from koopspec.rates.claims import LEAST_SHARE, Claims, distinct
from koopspec.rates.cycles import limit_cycles
from koopspec.rates.decays import Decay, decay
from koopspec.rates.equilibria import MOST_COORDINATES, encircled, equilibria
from koopspec.rates.exact import exact_eigenpairs
from koopspec.rates.signals import Signal, Timeline, linear_signals
from koopspec.rates.sustained import sustained
from koopspec.snapshots.angles import angles_within
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.factor import CHUNK_ROWS

MOST_VALUES = 4_000_000
MOST_SIGNALS = 40
NONLINEAR = 0.8
"""A forecast's error over a linear model's, below which the motion is not linear."""
OWN_ERROR = 0.25
"""The most of a squared residual that may be the dictionary's, if noise is to drive a decay."""


def find_rates(koopman: Koopman, forecaster: Forecaster, train: Pairs, test: Pairs) -> Claims:
    layout, periods = koopman.layout, koopman.periods
    line = Timeline.of(train, test, MOST_VALUES // max(MOST_SIGNALS, layout.dimension))
    angles = angles_within(periods, layout.measured)
    linear = linear_signals(line, layout.measured, angles)
    claims = exact_eigenpairs(koopman)
    if layout.inputs:
        claims = stable(claims, line, layout, periods)
    else:  # A driven system's cycles are its input's.
        learned = _eigenfunctions(koopman, line)
        strong = sorted([*learned.values(), *linear], key=lambda each: -each.share)
        tried = [sustained(each, line) for each in strong if each.share > LEAST_SHARE]
        lines = [each for each in tried if each]
        for cycle in limit_cycles(forecaster.runner(koopman), train, test, periods):
            same = [each for each in lines if len(distinct([cycle, each])) == 1]
            claims.append(min([cycle, *same], key=lambda each: each.margin.imag))
        claims += lines
        noisy = _driven_by_noise(koopman)
        slowest = [decay(learned[index], line) for index in sorted(learned) if noisy[index]]
        # Each relaxation is resolved less well than the one before, so a failure ends them.
        resolved = takewhile(bool, dropwhile(lambda each: not each, slowest))
        claims += [each.claim for each in resolved if each and not each.transient]
    # Chaos renews a signal as noise does, and its correlations are no property of an eigenfunction.
    assert forecaster.skill is not None
    ours, theirs = forecaster.skill.errors[:2, 0]
    signals = sorted((s for s in linear if s.share > LEAST_SHARE), key=lambda each: -each.share)
    found = [each for signal in signals if (each := decay(signal, line))]
    sound = [
        claim
        for claim, transient in found
        if (not _is_echo(claim.exponent, found) if transient else ours > NONLINEAR * theirs)
    ]
    claims += stable(sound, line, layout, periods)
    whole = layout.dimension == layout.width and not line.order.reach
    fixed = equilibria(line, periods) if whole else []
    plain = whole and layout.width <= MOST_COORDINATES and not (layout.inputs or periods)
    if plain and not fixed and forecaster.step and forecaster.method == "network":
        fixed = encircled(line, forecaster.step)
    return Claims.of([*(unaliased(each, line, layout) for each in distinct(claims)), *fixed])


def _is_echo(exponent: complex, decays: list[Decay]) -> bool:
    """A ring-down whose period depends on its amplitude seems to have faster ones at its pitch."""
    slower = [each.claim.exponent for each in decays if each.claim.exponent.real > exponent.real]
    return any(each.imag and abs(each.imag - exponent.imag) < -exponent.real for each in slower)


def _eigenfunctions(koopman: Koopman, line: Timeline) -> dict[int, Signal]:
    """The slowest and the strongest, by their places among the eigenvalues."""
    values, shares = koopman.eigenvalues, koopman.variance_share
    own = np.flatnonzero((values.imag >= 0) | np.iscomplexobj(koopman.matrix))
    chosen = np.union1d(
        own[: MOST_SIGNALS // 4], own[np.argsort(-shares[own])[: MOST_SIGNALS // 2]]
    )
    vectors, sections = koopman.eigenvectors[:, chosen], 1 + len(line.x) // CHUNK_ROWS
    following = line.order.later(1)
    ends = np.flatnonzero(following < 0)
    states = np.vstack([line.x, line.y[ends]])
    following[ends] = len(line.x) + np.arange(len(ends))
    lifted = np.vstack(
        [koopman.functions(each) @ vectors for each in np.array_split(states, sections)]
    )
    signals = {}
    for index, column in zip(chosen, (lifted - lifted.mean(axis=0)).T.copy(), strict=True):
        before, after = column[: len(line.x)], column[following]
        if np.abs(before).max() > 1e-6:  # Not the constant.
            signals[int(index)] = Signal(
                before,
                after - (after - values[index] * before).mean(),
                before,
                values[index],
                shares[index],
            )
    return signals


def _driven_by_noise(koopman: Koopman) -> np.ndarray:
    """Which eigenvalues are relaxations, as of a diffusion, whose operator is self-adjoint.

    Without noise, any decay at all belongs to some function, and so says nothing. Sensor noise
    passes for the dynamics' own, but then the dictionary holds motions that turn, and live as long.
    """
    values, residuals = koopman.eigenvalues, koopman.residuals
    errors = koopman.squared_errors
    moduli = np.abs(values)
    turning = (moduli > np.exp(-1)) & (
        np.abs(np.angle(values)) > np.abs(np.log(moduli + 1e-300)) + 1e-9
    )
    alone = moduli**3 > moduli[turning].max(initial=0)
    return (errors < OWN_ERROR * residuals**2) & (np.abs(values.imag) < 1e-9) & alone
