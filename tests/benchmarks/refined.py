"""refined spectra: held-out residuals on the circle, a spectral measure, and the convergence"""

import time
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import koopspec as ks
from koopspec.plotting.spectra import plot_convergence
from koopspec.refined.search import SHORTEST_WINDOW
from koopspec.snapshots.simulation import simulate
from tests.attractors.systems import snapshots_of
from tests.benchmarks.attractors import BRIEF, SEED
from tests.benchmarks.harness import alone
from tests.refined.test_refined import FIFTH, rotation

PICTURE = Path("results/benchmarks/refined.png")
WIDTH, LAGS, LONG = 0.02, 300, 5000
pairs = ks.Snapshots.from_trajectories


def pendulum_paths(steps):
    box = [[-np.pi, np.pi], [-1, 1]]
    return simulate("pendulum", box, 140, steps, 0.1, np.random.default_rng(SEED))


def oscillator():
    rng = np.random.default_rng(SEED)
    return pairs(simulate("oscillator", [[-1, 1]] * 2, 300, 60, 0.5, rng), 0.5)


SYSTEMS = {
    "pendulum": lambda: (pairs(pendulum_paths(126), 0.1), ks.SharedNetwork(60, [0])),
    "oscillator": lambda: (oscillator(), ks.SharedNetwork(36)),
    "Lorenz": lambda: (snapshots_of("Lorenz", SEED), None),
    "Euler's top": lambda: (snapshots_of("rigid body", SEED), None),
    "Lotka–Volterra (set aside)": lambda: (snapshots_of("Lotka–Volterra", SEED), None),
}


def error_of_the_measure(sharp):
    """In L¹, for the velocity, against long runs of the true flow from the same starts."""
    velocity, angles = pendulum_paths(LONG + LAGS)[..., 1], np.linspace(-np.pi, np.pi, 2001)
    lags = np.arange(LAGS)
    correlations = [np.mean(velocity[:, :LONG] * velocity[:, lag : lag + LONG]) for lag in lags]
    terms = np.where(lags, 2, 1) * correlations * np.exp(-((WIDTH * lags) ** 2) / 2)
    truth = np.cos(np.outer(angles, lags)) @ terms / (2 * np.pi)
    return float(np.abs(sharp.spectral_measure(1, angles, WIDTH) - truth).sum() / truth.sum())


def measured(name):
    warnings.simplefilter("ignore")
    data, dictionary = SYSTEMS[name]()
    model, started = ks.fit(data, dictionary, BRIEF), time.process_time()
    sharp = ks.refine_spectrum(model, data)
    seconds, table = time.process_time() - started, sharp.table()
    line = (
        f"{name}: mean {table['residual'].mean():.4f}, worst {table['residual'].max():.3f}, "
        f"{table['resolved'].mean():.0%} resolved, {seconds:.0f} s"
    )
    if name == "pendulum":
        line += f"; the measure is {error_of_the_measure(sharp):.2%} off"
    return line, sharp.result.curves


def run():
    canvas = Figure((9, 2.8), layout="constrained")
    axes = dict(zip(("pendulum", "Lorenz", "Euler's top"), canvas.subplots(1, 3), strict=True))
    for name in SYSTEMS:
        (line, curves), peak = alone(measured, name)
        yield f"{line}; {peak:.2f} GB, with the fit"
        if name in axes:
            lengths = SHORTEST_WINDOW * 2 ** np.arange(len(curves))
            plot_convergence(lengths, curves, axes[name]).set_title(name)
    PICTURE.parent.mkdir(parents=True, exist_ok=True)
    canvas.savefig(PICTURE, dpi=110)
    yield f"The convergence is drawn in {PICTURE}."
    data = rotation(FIFTH, 100, 37)
    table = ks.refine_spectrum(ks.fit(data, ks.Polynomials(2)), data).table()
    points = np.exp(1j * table["angle"].to_numpy())[:, None]
    margins = table["residual_upper"] - np.abs(points - np.exp(1j * FIFTH * np.arange(5))).min(1)
    yield f"a fifth of a turn: the least upper bound, less the distance, is {margins.min():.1e}"
