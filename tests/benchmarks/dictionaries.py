"""the shared network beside deeptime and kooplearn, at equal size and time, on held-out data"""

import time
import warnings
from functools import partial

import numpy as np
import torch

import koopspec as ks
from koopspec.snapshots.angles import embed
from koopspec.training.dictionary import split_test
from tests.benchmarks.harness import lacking, problem
from tests.benchmarks.records import timed

ALONE = ks.Training(forecast_steps=0)
"""The peers learn no forecast either."""
CIRCLE = np.exp(2j * np.pi * (np.arange(360) + 0.5) / 360)
GRID = (np.arange(1024) + 0.5) / 1024
LEADING = np.array([1, -0.193338 + 0.190943j, -0.193338 - 0.190943j])
WELLS = np.array([1.199, 7.889, 15.36])


def logistic(seed, count=16_385):
    """The noisy logistic map, as an angle. cos²⁰(πξ) is a beta density in sin(πξ)."""
    rng, path = np.random.default_rng(seed), [0.3]
    for noise in np.arcsin(2 * rng.beta(10.5, 10.5, count + 99) - 1) / np.pi:
        path.append((4 * path[-1] * (1 - path[-1]) + noise) % 1)
    return ks.Snapshots.from_trajectories(2 * np.pi * np.array(path[100:]))


def logistic_error(lift):
    """From G and A under the true law."""
    steps = np.cos(np.pi * (GRID - (4 * GRID * (1 - GRID))[:, None])) ** 20
    steps /= steps.sum(axis=1, keepdims=True)
    law, psi = np.linalg.matrix_power(steps, 64)[0], lift(2 * np.pi * GRID[:, None])
    root = np.sqrt(law)[:, None]
    values = np.linalg.eigvals(np.linalg.lstsq(root * psi, root * steps @ psi)[0])
    return np.abs(values[np.argsort(-np.abs(values))[:3], None] - LEADING).min(axis=1).max()


def _inputs(data, periodic):
    periods = dict.fromkeys(periodic, 2 * np.pi)
    known = embed(data.x, periods)
    return lambda x: (embed(x, periods) - known.mean(axis=0)) / known.std(axis=0)


def _network(peer, rate, data, size, periodic, seconds):
    """Our own architecture and batches, with the peer's loss under Adam and a falling rate."""
    torch.manual_seed(0)
    standard, rng = _inputs(data, periodic), np.random.default_rng(0)
    x, y = (torch.tensor(standard(each), dtype=torch.float32) for each in (data.x, data.y))
    hidden = [m for w in (x.shape[1], 128, 128) for m in (torch.nn.Linear(w, 128), torch.nn.GELU())]
    lobe = torch.nn.Sequential(*hidden, torch.nn.Linear(128, size - 1))
    if peer == "deeptime":
        from deeptime.decomposition.deep import VAMPNet

        optimiser = (estimator := VAMPNet(lobe, learning_rate=rate)).optimizer
    else:
        from kooplearn.torch.nn import VampLoss

        optimiser, loss = torch.optim.Adam(lobe.parameters(), rate), VampLoss()
    started = time.perf_counter()
    while (spent := (time.perf_counter() - started) / seconds) < 1:
        optimiser.param_groups[0]["lr"], rows = rate * (1 - spent), rng.integers(len(x), size=1024)
        if peer == "deeptime":
            estimator.partial_fit((x[rows], y[rows]))
        else:
            optimiser.zero_grad()
            loss(lobe(x[rows]), lobe(y[rows])).backward()
            optimiser.step()
    lobe = lobe.double().requires_grad_(False)
    return lambda states: np.insert(lobe(torch.tensor(standard(states))).numpy(), 0, 1, axis=1)


def _nystroem(gamma, data, size, periodic, seconds):
    from kooplearn.kernel import NystroemKernelRidge

    standard = _inputs(data, periodic)
    options = {"kernel": "rbf", "gamma": gamma, "n_centers": 600, "random_state": 0}
    model = NystroemKernelRidge(size, **options)
    model.fit(standard(data.x))  # It takes one trajectory, so the joins of several are false pairs.
    known = model.eig(eval_right_on=standard(data.x[:2000]))[1]
    basis = np.linalg.svd(np.hstack([known.real, known.imag]), full_matrices=False)[2][:size].T

    def lift(states):
        values = model.eig(eval_right_on=standard(states))[1]
        return np.hstack([values.real, values.imag]) @ basis

    return lift


PEERS = {
    "VAMPNet": [partial(_network, "deeptime", rate) for rate in (1e-3, 1e-2)],
    "kooplearn's network": [partial(_network, "kooplearn", rate) for rate in (1e-3, 1e-2)],
    "Nyström": [partial(_nystroem, gamma) for gamma in (0.3, 3.0)],
}


def _compared(train, test, size, periodic, score):
    """Each method's best score. A setting that fails has none."""
    ours, seconds = timed(lambda: ks.fit(train, ks.SharedNetwork(size, periodic), ALONE, test=test))
    scores = {f"ours ({seconds:.0f} s)": score(ours)}
    for name, settings in PEERS.items():
        found = []
        for setting in settings:
            try:
                found.append(
                    score(ks.fit(train, setting(train, size, periodic, seconds), test=test))
                )
            except (ValueError, RuntimeError):
                found.append((np.inf,))
        scores[name] = min(found)
    return "; ".join(f"{name} {', '.join(f'{x:.2g}' for x in s)}" for name, s in scores.items())


def _residual(model):
    return np.mean(model.residuals**2), model.pseudospectrum(CIRCLE).mean()


def _rates_error(model):
    return (np.abs(np.log(np.abs(model.eigenvalues[1:4])) / model.dt / WELLS + 1).max(),)


def run():
    warnings.simplefilter("ignore")
    network = ks.SharedNetwork(7, [0])
    errors = [logistic_error(ks.fit(logistic(s), network, ALONE).lift) for s in range(20)]
    yield f"logistic map, 20 seeds: {np.mean(errors):.3f} ± {np.std(errors):.3f}"
    if line := lacking("deeptime", "kooplearn"):
        yield line
        return
    scores = _compared(logistic(0), logistic(99), 7, [0], lambda m: (logistic_error(m.lift),))
    yield f"logistic map, seed 0: {scores}"
    for name in ("four_wells", "oscillator", "pendulum", "duffing"):
        experiment, data = problem(name)
        score, what = (_rates_error, "worst rate") if name == "four_wells" else (_residual, "r², τ")
        parts = split_test(data, ALONE, 0)
        scores = _compared(*parts, experiment.shared.size, experiment.periodic, score)
        yield f"{name}, {what}: {scores}"
