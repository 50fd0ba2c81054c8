"""how often the test of rates names a false one or misses a true one, with polynomials"""

from functools import partial

import numpy as np
from scipy.linalg import eigvals

import koopspec as ks
from tests.rates import generated
from tests.systems import SYSTEMS, exponents, holds

SEEDS = range(1000, 1020)
"""No default was chosen with these seeds in view."""
CYCLE = -0.02 + 0.3j
FOUR_STATES = np.array([[-4, 4, 0, 0], [4, -24, 20, 0], [0, 20, -100, 80], [0, 0, 80, -80]]) / 1000


def autoregression(exponent, **options):
    return partial(generated.autoregression, exponent=exponent, **options)


def multiples(exponent):
    return [a * exponent + b * np.conj(exponent) for a in range(1, 5) for b in range(a + 1)]


FAMILIES = {
    "a decay, for 50 decay times": (autoregression(-0.02 + 0j), 3, multiples(-0.02)),
    "the same, with 30% noise": (autoregression(-0.02 + 0j, noise=0.3), 3, multiples(-0.02)),
    "a noisy cycle, for 50 decay times": (autoregression(CYCLE), 2, multiples(CYCLE)),
    "one column of it, with 30% noise": (autoregression(CYCLE, noise=0.3, delays=10), 1, [CYCLE]),
    "a double well": (generated.double_well, 7, generated.double_well_exponents()),
    "a chain of four states (set aside)": (
        partial(generated.markov_chain, generator=FOUR_STATES),
        3,
        np.sort(eigvals(FOUR_STATES).real)[::-1][1:],
    ),
    "white noise": (SYSTEMS["white noise"][0], 2, []),
    "a random walk": (SYSTEMS["random walk"][0], 2, []),
    "chaotic maps (set aside)": (generated.chaotic_map, 3, []),
    "1/f noise": (generated.power_law_noise, 1, []),
    "the same, with 10 delays": (partial(generated.power_law_noise, delays=10), 1, []),
    "noise of the power 1.4 (set aside)": (partial(generated.power_law_noise, power=1.4), 1, []),
}
"""How each is made, the polynomials' degree, and the true exponents, with the leading one first."""


def is_false(rates, true):
    """For each eigenvalue: whether no true exponent lies within twice its interval."""
    rates = rates[rates["source"] == "eigenvalue"]
    widths = rates["growth_rate_high"] - rates["growth_rate_low"]
    gaps = np.abs(np.subtract.outer(exponents(rates), true)).min(axis=1, initial=np.inf)
    return gaps > np.sqrt(2) * widths


def run():
    for name, (make, degree, true) in FAMILIES.items():
        tables = [ks.fit(make(seed), ks.Polynomials(degree)).rates() for seed in SEEDS]
        line = f"{name}: {sum(is_false(each, true).any() for each in tables)} of {len(SEEDS)} false"
        if len(true):
            named = sum((~is_false(each, true[:1])).any() for each in tables)
            covered = sum(holds(each, true[0]).any() for each in tables)
            line += f"; {named} name the leading rate; {covered} intervals hold it"
        yield line
    for name in ("Duffing", "pendulum"):
        make, _, true = SYSTEMS[name]
        tables = (ks.fit(make(seed), ks.Polynomials(1)).rates() for seed in SEEDS[:10])
        fixed = [each[each["source"] == "equilibrium"] for each in tables]
        held = sum(np.any([holds(each, one) for one in true], axis=0).sum() for each in fixed)
        yield f"{name}: {held} of {sum(map(len, fixed))} intervals at equilibria hold the truth"
