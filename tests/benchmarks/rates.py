"""the rates that the default model names, and how often intervals hold the truth"""

import numpy as np

import koopspec as ks
from koopspec.rates.words import describe_rates
from tests.benchmarks.rigs import pendulum_runs
from tests.rates import false_rates
from tests.systems import SYSTEMS, exponents, holds

COVERED = ("Van der Pol, 5% noise", "the same, 50% noise", "ring-down", "resonance")
NETWORKS = ("Duffing", "pendulum", "oscillator", "Ornstein–Uhlenbeck", "four wells", *COVERED[:3])
SEEDS = range(100, 120)


def pendulum(name, delays):
    return ks.Snapshots.from_trajectories(pendulum_runs(name)[0], 0.01, delays)


def run():
    for name in NETWORKS:
        make, must, true = SYSTEMS[name]
        rates = ks.fit(make(100)).rates()
        false = ~np.any([holds(rates, each) for each in true] or [np.zeros(len(rates))], axis=0)
        lacking = [each for each in true[:must] if not holds(rates, each).any()]
        yield f"{name}: {exponents(rates).round(4)}; {false.sum()} false, {len(lacking)} lacking"
    for name, data, dictionary in (
        ("weak ring-down", false_rates.weak_ring_down(), None),
        ("multisine", false_rates.multisine(), false_rates.LINEAR),
        ("dead time", false_rates.dead_time(100), false_rates.LINEAR),
        ("alias", false_rates.aliased(), false_rates.LINEAR),
        ("single pendulum, 10 delays", pendulum("single", 10), false_rates.LINEAR),
        ("double pendulum, 10 delays", pendulum("double", 10), false_rates.LINEAR),
        ("single pendulum", pendulum("single", 0), None),
        ("double pendulum", pendulum("double", 0), None),
    ):
        yield f"{name}: {' '.join(describe_rates(ks.fit(data, dictionary).rates()))}"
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
