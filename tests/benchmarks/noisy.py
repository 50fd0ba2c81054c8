"""the periods, phases and sets of measured and of random systems"""

import numpy as np
import pandas as pd

import koopspec as ks
from koopspec.rates.words import describe_rates
from tests.benchmarks.harness import data_file, folder_with, unless_missing
from tests.rates import generated, measured
from tests.systems import exponents

SEED = 1000
"""No default was chosen with seeds from this one on in view."""
BRIEF = ks.Training(max_epochs=6, forecast_steps=0)


def words(model):
    return " ".join(describe_rates(model.rates()))


def measured_oscillators():
    geyser_folder = folder_with("systems/geyser.csv.gz")
    for name, data, period in (
        ("gait", measured.gait(folder_with("systems/gait.csv.gz")), 315),
        ("geyser", measured.geyser(geyser_folder), 46.2),
        ("geyser, a later stretch (set aside)", measured.geyser(geyser_folder, 60_000), 46.2),
    ):
        model = ks.fit(data)
        found = ks.principal_eigenfunctions(model, data)
        spread = measured.spread_at_peaks(lambda x, own=found: own(x)[:, 0], data, period)
        yield f"{name}: {words(model)} The phase spreads by {spread:.2f} at held-out peaks."
    modes = ks.find_modes(pd.read_csv(data_file("systems/gait.csv.gz")))
    yield f"gait, find_modes: {' '.join(modes.sentences())}"


def noisy_cycles():
    for sigma in (0.05, 0.2):
        model = ks.fit(data := generated.stuart_landau(SEED, sigma), training=BRIEF)
        x = generated.stuart_landau(SEED + 1, sigma).x
        misses = np.sign(ks.principal_eigenfunctions(model, data)(x)[:, 0] / (x @ [1, 1j]))
        error = np.sqrt(-2 * np.log(abs(misses.mean())))
        yield f"Stuart–Landau, σ = {sigma}: {exponents(model.rates()).round(5)}; phase {error:.3f}"
    model = ks.fit(generated.noisy_van_der_pol(SEED), training=BRIEF)
    yield f"Van der Pol under noise, x alone (set aside): {words(model)}"
    data, period = generated.neuron_voltage(SEED)
    model = ks.fit(data, training=BRIEF)
    yield f"Hodgkin–Huxley, {data.delays} delays: {model.rates()['period'][0]:.3f} for {period:.3f}"


def metastable_systems():
    for name, data in (
        ("Markov chain", generated.markov_chain(SEED)),
        ("wells that no run leaves", generated.double_well(SEED, kick=0.04)),
    ):
        found = ks.principal_eigenfunctions(model := ks.fit(data, training=BRIEF), data)
        yield f"{name}: {words(model)} {found.result.set_count} sets. {found.result.notes[0]}"
    slowest, right = generated.double_well_exponents()[0], 0
    for seed in range(SEED, SEED + 20):
        model = ks.fit(data := generated.double_well(seed), training=BRIEF)
        first = model.rates()["growth_rate"][:1]
        is_first = (first / slowest).between(0.5, 2).any()
        right += is_first and ks.principal_eigenfunctions(model, data).result.set_count == 2
    yield f"double well: two sets, and the slowest rate first, in {right} of 20"


def driven_systems():
    for name, data in (
        ("multisine", generated.resonator_under_multisine(SEED)),
        ("lag of 45 with a dead time", generated.lag_with_dead_time(SEED)),
    ):
        yield f"{name}: {words(ks.fit(data, ks.Polynomials(1)))}"


def run():
    yield from unless_missing(measured_oscillators())
    yield from noisy_cycles()
    yield from driven_systems()
    yield from metastable_systems()
