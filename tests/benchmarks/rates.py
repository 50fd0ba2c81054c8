"""the rates that the default model names, and how often intervals hold the truth"""

import numpy as np

import koopspec as ks
from tests.models.systems import SYSTEMS, exponents, holds

COVERED = ("Van der Pol, 5% noise", "the same, 50% noise", "ring-down", "resonance")
NETWORKS = ("Duffing", "pendulum", "oscillator", "Ornstein–Uhlenbeck", "four wells", *COVERED[:3])
SEEDS = range(100, 120)


def run():
    for name in NETWORKS:
        make, must, true = SYSTEMS[name]
        rates = ks.fit(make(100)).rates()
        false = ~np.any([holds(rates, each) for each in true] or [np.zeros(len(rates))], axis=0)
        lacking = [each for each in true[:must] if not holds(rates, each).any()]
        yield f"{name}: {exponents(rates).round(4)}; {false.sum()} false, {len(lacking)} lacking"
    for name in COVERED:
        make, _, true = SYSTEMS[name]
        degree = 1 if make(0).delays else 4
        tables = [ks.fit(make(seed), ks.Polynomials(degree)).rates() for seed in SEEDS]
        named = [each for each in tables if len(each)]
        held = sum(holds(each, true[0]).any() for each in named)
        yield f"{name}, polynomials: {len(named)} of {len(SEEDS)} name a rate; {held} hold it"
    alarms = sum(
        len(ks.fit(SYSTEMS["white noise"][0](s), ks.Polynomials(1)).rates()) > 0 for s in range(60)
    )
    yield f"white noise, polynomials: {alarms} of 60 fits name a rate"
    noises = (np.random.default_rng(seed).normal(size=(1000, 1 + seed % 5)) for seed in range(200))
    fits = (ks.fit(ks.Snapshots.from_trajectories(x), ks.Polynomials(2)) for x in noises)
    alarms = sum(model.table()["confirmed"].sum() > 1 for model in fits)
    yield f"white noise, polynomials: {alarms} of 200 fits confirm an eigenpair"
