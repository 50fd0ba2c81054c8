"""spectral measures and the kernel dictionary"""

import numpy as np

import koopspec as ks
from koopspec.koopman.linear import expansion_of
from koopspec.snapshots.simulation import flow
from tests.benchmarks.harness import problem
from tests.benchmarks.records import timed
from tests.examples import snapshots

ANGLES = np.linspace(-np.pi, np.pi, 1000, endpoint=False)


def simulated_measure(velocity, epsilon, order=6):
    """Autocorrelations along long runs, each damped by the kernel's own Fourier coefficient."""
    lags = np.arange(int(25 / epsilon))
    moments = [np.mean(velocity[:, lag:] * velocity[:, : velocity.shape[1] - lag]) for lag in lags]
    poles = 2 * np.arange(1, order + 1) / (order + 1) - 1 + 1j
    weights = np.linalg.solve(np.vander(poles, increasing=True).T, np.eye(order)[0])
    damped = (np.exp(1j * epsilon * np.outer(lags, poles)) @ weights).real * moments
    return np.cos(np.outer(ANGLES, lags)) @ (damped * (2 - (lags == 0))) / (2 * np.pi)


def run():
    experiment, data = problem("pendulum")
    held = ks.Snapshots(data.x[:400], data.y[:400], dt=data.dt)
    model = ks.fit(data, ks.SharedNetwork(experiment.shared.size, periodic=[0]), test=held)
    starts = data.x[np.unique(data.trajectory, return_index=True)[1]]
    velocity = flow("pendulum", starts, data.dt * np.arange(5000))[..., 1]
    for epsilon in (expansion_of(model.koopman, 1).least(), 0.1, 0.05):
        truth = simulated_measure(velocity, epsilon)
        miss = (
            np.abs(model.spectral_measure(1, ANGLES, epsilon) - truth).sum() / np.abs(truth).sum()
        )
        yield f"the pendulum's measure at ε = {epsilon:.2g}: {miss:.1%} off in L¹"
    x = np.random.default_rng(0).normal(size=(3001, 300))
    _, seconds = timed(ks.spectral_measure, x[:-1], x[1:], np.ones(300), ANGLES, 0.1)
    yield f"a measure at 1,000 angles, N = 300: {seconds:.2f} s"
    for count in (80, 800):
        data = snapshots("vanderpol", count, 200, 0.1, 3)
        model, seconds = timed(ks.fit, data, ks.Kernel(30))
        turns = 2 * np.pi * model.table()["frequency"]
        nearest = turns[(turns - 0.94296).abs().idxmin()]
        yield f"Kernel(30), {len(data):,} pairs: {nearest:.5f} for 0.94296, in {seconds:.1f} s"
