"""principal eigenfunctions against the truth, and against EDMD with splines"""

import warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.io import loadmat
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr

import koopspec as ks
from tests import systems
from tests.benchmarks.harness import data_file, lacking, problem, unless_missing
from tests.benchmarks.records import timed
from tests.principal.truths import (
    PROTOCOLS,
    agreement,
    amplitude_error,
    basins_of,
    paths_of,
    phase_error,
    starts_in,
)

pairs = ks.Snapshots.from_trajectories


def learned(data, dictionary=None, test=None):
    model = ks.fit(data, dictionary, test=test)
    found, seconds = timed(lambda: ks.principal_eigenfunctions(model, data, test=test))
    return found, f"({seconds:.0f} s; {', '.join(found.table()['kind'])})", model


def first(found, kind):
    rows = np.flatnonzero(found.table()["kind"] == kind)
    return lambda x: found(x)[:, rows[0]] if len(rows) else np.full(len(x), np.nan + 0j)


def splines(data, exponent, skip=0):
    """EDMD's eigenfunction on 1,000 thin-plate splines whose eigenvalue is nearest the true one."""
    mean, spread = data.x.mean(axis=0), data.x.std(axis=0)
    centres = kmeans2((data.x - mean) / spread, 1000, minit="points", seed=0)[0]

    def lift(x):
        r = cdist((x - mean) / spread, centres)
        return np.column_stack([np.ones(len(x)), r**2 * np.log(r + 1e-4)])

    values, vectors = np.linalg.eig(np.linalg.lstsq(lift(data.x), lift(data.y), 1e-12)[0])
    nearest = np.argsort(np.abs(values - np.exp(exponent * data.dt)))[skip]
    return lambda x: lift(x) @ vectors[:, nearest]


def phases():
    for name, noise, delays in [
        ("Van der Pol", 0, 0),
        ("Brusselator", 0, 0),
        ("Van der Pol", 0.05, 0),
        ("Van der Pol", 0, 4),
    ]:
        paths, dt, period = paths_of(name), PROTOCOLS[name].dt, PROTOCOLS[name].period
        paths += noise * paths.std(axis=(0, 1)) * np.random.default_rng(1).normal(size=paths.shape)
        data = pairs(paths[..., :1] if delays else paths, dt, delays)
        found, about, model = learned(data)
        ours, theirs = (
            phase_error(name, each, delays)
            for each in (first(found, "phase"), splines(data, 2j * np.pi / period))
        )
        yield (
            f"{name}, noise {noise}, {delays} delays: phase error {ours:.4f} against {theirs:.4f} "
            f"{about}; rates() names {model.rates()['period'][:1].round(4).tolist()}"
        )


def wake():
    runs = [y.T for _, y in loadmat(data_file("systems/wake.mat"))["PODTraj"]]
    data = pairs(runs[:8], 0.2)
    found, about, model = learned(data)

    def drift(function):
        phase, t = np.unwrap(np.angle(function(runs[8]))), np.arange(len(runs[8]))
        return np.std(phase - np.polyval(np.polyfit(t, phase, 1), t))

    ours, theirs = drift(first(found, "phase")), drift(splines(data, 2j * np.pi / 9.357))
    periods = [each["period"][:1].round(4).tolist() for each in (found.table(), model.rates())]
    yield f"wake: drift {ours:.4f} against {theirs:.4f} {about}; periods {periods}"


def amplitude():
    data = pairs(paths_of("hardening"), 0.2)
    found, about, _ = learned(data)
    ours, theirs = map(
        amplitude_error, (first(found, "amplitude"), splines(data, -0.15 + 0.98869j))
    )
    yield f"hardening oscillator: amplitude error {ours:.2%} against {theirs:.2%} {about}"


def basins():
    for name in ("damped Duffing", "the paper's Duffing", "three wells"):
        data = pairs(paths_of(name), PROTOCOLS[name].dt)
        found, about, _ = learned(data)
        x = paths_of(name, 1)[::2].reshape(-1, 2) if "damped" in name else starts_in(name, 3000)
        truth = basins_of(name, x)
        values = np.column_stack([splines(data, 0, k)(x).real for k in range(truth.max() + 1)])
        theirs = (values @ np.linalg.lstsq(values, np.eye(truth.max() + 1)[truth])[0]).argmax(1)
        yield (
            f"{name}: {agreement(found.sets(x), truth):.2%} in the right basin, against "
            f"{agreement(theirs, truth):.2%} {about}"
        )


def energy():
    data = problem("pendulum")[1]
    found, about, _ = learned(data, ks.SharedNetwork(60, [0]))
    x = np.random.default_rng(5).uniform([-np.pi, -1], [np.pi, 1], (2000, 2))
    ours, theirs = (
        abs(spearmanr(each(x).real, x[:, 1] ** 2 / 2 - 9.81 * np.cos(x[:, 0]))[0])
        for each in (first(found, "invariant"), splines(data, 0, 1))
    )
    residual = found.table()["residual"].min()
    yield f"pendulum: Spearman {ours:.5f} against {theirs:.5f}; residual {residual:.1e} {about}"


def metastable():
    data = systems.SYSTEMS["four wells"][0](0)
    found, about, _ = learned(data)
    wells = np.digitize(data.x[:, 0], [-0.501, 0, 0.502])
    yield f"four wells: {agreement(found.sets(data.x), wells):.2%} agree with the barriers {about}"
    runs = np.array(
        [run[:9999] for run in np.load(data_file("stochastic/ala2_dihedrals.npz")).values()]
    )
    found, about, _ = learned(pairs(runs, lag=10), ks.SharedNetwork(periodic=[0, 1]))
    if absent := lacking("deeptime"):
        yield f"alanine: sets of {np.bincount(found.sets(np.vstack(runs)))} {about}; {absent}"
        return
    from deeptime.markov.msm import MaximumLikelihoodMSM

    cells = (runs % (2 * np.pi) * 9 / np.pi).astype(int) @ [18, 1]
    cells = np.unique(cells, return_inverse=True)[1].reshape(cells.shape)
    theirs = MaximumLikelihoodMSM(lagtime=10).fit_fetch(list(cells)).pcca(2).assignments[cells]
    share = agreement(found.sets(np.vstack(runs)), theirs.ravel())
    yield f"alanine: {share:.2%} agree with PCCA+ {about}"


def nothing():
    makers = {
        "Lorenz": systems.measured("lorenz", [[-15, 15], [-15, 15], [10, 40]], 30, 200, 0.05),
        "Ornstein–Uhlenbeck": systems.measured("ornstein_uhlenbeck", [[-1, 1]], 30, 200, 0.2),
        "white noise": lambda seed: pairs(np.random.default_rng(seed).normal(size=(30, 100, 2))),
    }
    brief, clean = ks.Training(max_epochs=3, forecast_steps=300), []
    for seed, make in enumerate([*makers.values()] * 7):
        found = ks.principal_eigenfunctions(ks.fit(data := make(seed), training=brief), data)
        clean.append(not {"phase", "invariant"} & set(found.table()["kind"]))
    yield f"{', '.join(makers)}: no phase and no invariant in {sum(clean)} of {len(clean)} fits"


def run(parts=(phases, wake, amplitude, basins, energy, metastable, nothing)):
    warnings.simplefilter("ignore")
    for part in parts:
        yield from unless_missing(part())
