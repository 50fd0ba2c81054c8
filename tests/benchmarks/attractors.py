"""attractors, phase responses, exponents and invariants against those of the equations"""

import time
import warnings

import numpy as np
from scipy.stats import mannwhitneyu

import koopspec as ks
from tests.attractors import systems

SEED = 1000
"""No default was chosen with seeds from this one on in view."""
CHAOS_SEED = 1002
"""The intervals of chaotic exponents were mended with the two seeds before it in view."""
BRIEF = ks.Training(max_epochs=3, forecast_steps=1200)
"""The step trains in full. The dictionary, which none of this uses, hardly does."""
CYCLES = [
    ("Van der Pol", 0),
    ("Brusselator", 0),
    ("Hodgkin–Huxley", 0),
    ("Van der Pol", 0.05),
    ("FitzHugh–Nagumo", 0),
    ("Sel'kov", 0),
    ("Rössler's doubled cycle", 0),
    ("FitzHugh–Nagumo", 0.03),
]
CHAOS = {"Lorenz": [0.9056, 0, -14.5723], "Rössler": [0.0714, 0, -5.3943], "Halvorsen": None}
"""The accepted exponents (Sprott 2003). Halvorsen's are measured from its equations."""


def learned(data):
    """The model, what was found, and the processor's seconds for that after the fit."""
    model, started = ks.fit(data, training=BRIEF), time.process_time()
    found = ks.principal_eigenfunctions(model, data)
    return model, found, f"{time.process_time() - started:.0f} s"


def title(name, noise=0):
    return (
        name + f", {noise:.0%} noise" * bool(noise) + " (set aside)" * (name in systems.SET_ASIDE)
    )


def function_of(found, kind, attractor=0):
    table = found.table()
    rows = np.flatnonzero((table["kind"] == kind) & (table["attractor"] == attractor))
    return lambda x: found(x)[:, rows[0]] if len(rows) else np.full(len(x), np.nan + 0j)


def holds(row, column, truth):
    return bool(row[f"{column}_low"] <= truth <= row[f"{column}_high"])


def cycles(covered):
    for name, noise in CYCLES:
        model, found, seconds = learned(systems.snapshots_of(name, SEED, noise))
        if found.attractors()["kind"].tolist() != ["cycle"]:
            yield f"{title(name, noise)}: {found}"
            continue
        truth, row, orbit = systems.cycle_of(name), found.attractors().iloc[0], found.orbit()
        starts = systems.starts_of(name, 300, SEED + 1)
        curve = systems.response_error(truth, orbit["state"].values, orbit["phase_response"].values)
        phase = systems.phase_error(name, function_of(found, "phase"), starts, truth)
        covered.append(holds(row, "lyapunov_2", truth.exponent))
        line = (
            f"{title(name, noise)}: phase {phase:.5f}; curve {(100 * curve).round(2)}%; exponent "
            f"{row['lyapunov_2']:.4f} to {row['lyapunov_2_high']:.4f} for {truth.exponent:.4f}; "
            f"period held {holds(row, 'period', truth.period)}"
        )
        if starts.shape[1] == 2:
            amplitude = function_of(found, "amplitude")
            line += f"; amplitude {systems.amplitude_error(name, amplitude, starts, truth):.2%}"
        yield f"{line}; noise {model.forecaster.step.noise} ({seconds})"


def two_cycles(covered):
    name = "two cycles"
    model, found, seconds = learned(systems.snapshots_of(name, SEED))
    starts = systems.starts_of(name, 300, SEED + 1)
    for number, (_, row) in enumerate(found.attractors().iterrows()):
        radius = found.orbit(number)["state"].values[0, 0].round()
        own = starts[(np.hypot(*starts.T) > 1.5) == (radius == 2)]
        truth = systems.cycle_of(name, (radius, 0.0))
        phase = systems.phase_error(name, function_of(found, "phase", number), own, truth)
        covered.append(holds(row, "lyapunov_2", truth.exponent))
        yield f"{name}: period {row['period']:.6f} for {truth.period:.6f}; phase {phase:.5f}"
    yield f"{name}: rates() names {model.rates()['period'].round(4).tolist()} ({seconds})"


def chaos(covered):
    for name, truths in CHAOS.items():
        model, found, seconds = learned(systems.snapshots_of(name, CHAOS_SEED))
        if not truths:
            largest = systems.largest_exponent(name)
            truths = [largest, 0, -4.2 - largest]
        table = found.attractors()
        for _, row in table.iterrows():
            covered += [holds(row, f"lyapunov_{j + 1}", truth) for j, truth in enumerate(truths)]
        yield (
            f"{title(name)}: {table['kind'].tolist()} {table.filter(like='lyap').round(4).values} "
            f"for {np.round(truths, 4)}; called sustained: {'sustained' in repr(model)} ({seconds})"
        )


def invariants(_):
    for name in ("rigid body", "Kepler", "Hénon–Heiles", "Lotka–Volterra"):
        _, found, seconds = learned(systems.snapshots_of(name, SEED))
        states = systems.snapshots_of(name, SEED + 1).x[::20]
        values = found(states)[:, found.table()["kind"] == "invariant"].real
        left = systems.unexplained(values, systems.energy_of(name, states))
        yield (
            f"{title(name)}: {values.shape[1]} invariants leave {left:.2%} of the energy; "
            f"{len(found.attractors())} attractors ({seconds})"
        )
    _, found, seconds = learned(ks.Snapshots.from_trajectories(systems.standard_map(SEED)))
    paths = systems.standard_map(SEED + 1, steps=2000)
    # A path in the sea comes to the edge of the square. Lesser islands lie on that edge.
    in_island = np.abs(paths).max(axis=(1, 2)) < 3
    in_sea = np.ptp(np.abs(paths[..., 1]), axis=1) > 3
    values = found(paths[:, 0]).real
    for column in values.T:
        pairs = mannwhitneyu(column[in_island], column[in_sea])[0] / in_island.sum() / in_sea.sum()
        yield f"standard map: island and sea are told apart in {max(pairs, 1 - pairs):.1%} of pairs"
    yield f"standard map: {found.table()['kind'].tolist()} ({seconds})"


def run(parts=(cycles, two_cycles, chaos, invariants)):
    warnings.simplefilter("ignore")
    covered = []
    for part in parts:
        yield from part(covered)
    yield f"{sum(covered)} of {len(covered)} intervals of exponents hold the truth"
