"""The protocols by which forecasts are scored. Each takes `fit`, from Snapshots to a Model."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.io import loadmat

import koopspec as ks
from koopspec.snapshots.simulation import flow, simulate
from tests.benchmarks.harness import problem

DATA = Path(os.environ.get("KOOPSPEC_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))
LORENZ_EXPONENT = 0.9056


def ahead(model, history, steps, inputs=None):
    return model.forecast(history, steps, inputs)["mean"].to_numpy()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def ode(name, fit):
    """The error at 40 steps on new paths, in standard deviations."""
    experiment, data = problem(name)
    source = experiment.source.model_dump() | {"trajectories": 200}
    paths = simulate(**source, rng=np.random.default_rng(99))
    starts = range(0, paths.shape[1] - 40, 20)
    windows = np.concatenate([paths[:, start : start + 41] for start in starts])
    return rms((ahead(fit(data), windows[:, :1], 40)[:, -1] - windows[:, -1]) / data.x.std(axis=0))


def lorenz(fit):
    """The median Lyapunov times until the error is 0.4 standard deviations."""
    path = simulate("lorenz", [[-9, 9]] * 3, 1, 14_000, 0.05, np.random.default_rng(0), 200)[0]
    windows = np.array([path[start : start + 401] for start in range(10_000, 13_600, 60)])
    model = fit(ks.Snapshots.from_trajectories(path[:10_000], 0.05))
    misses = (ahead(model, windows[:, :1], 400) - windows[:, 1:]) / path.std(axis=0)
    good = np.cumprod(np.sqrt(np.mean(misses**2, axis=2)) < 0.4, axis=1).sum(axis=1)
    return float(np.median(good)) * 0.05 * LORENZ_EXPONENT


def wells(fit):
    """The share of starts that end within 0.05 of the truth, 400 steps on from 10-step paths."""
    rng = np.random.default_rng(0)
    paths = simulate("duffing", [[-2, 2]] * 2, 200, 10, 0.25, rng)
    truth = flow("duffing", starts := rng.uniform(-2, 2, (200, 2)), np.array([0, 100.0]))[:, -1]
    ends = ahead(fit(ks.Snapshots.from_trajectories(paths, 0.25)), starts[:, None], 400)[:, -1]
    return float(np.mean(np.linalg.norm(ends - truth, axis=1) < 0.05))


def trajectory_error(model, run, window):
    """The mean norm of the error in a window, over the run's largest such norm, in percent."""
    given = model.delays + 1
    path = np.append(run[:given], ahead(model, run[:given], len(run) - given))
    error, size = (
        np.linalg.norm(np.lib.stride_tricks.sliding_window_view(each, window), axis=1)
        for each in (path - run, run)
    )
    return float(100 * error.mean() / size.max())


def _runs(name):
    return [(t.ravel(), y.ravel()) for t, y in loadmat(DATA / f"systems/{name}.mat")["xData"]]


def sloshing(fit):
    """On windows of the state's length, and on SSMLearn's windows of 5."""
    runs = [y[t >= 1] for t, y in _runs("sloshing")]
    model = fit(ks.Snapshots.from_trajectories([runs[0], runs[2]], delays=30))
    return trajectory_error(model, runs[1], 31), trajectory_error(model, runs[1], 5)


def flag(fit):
    runs = [y for _, y in _runs("flag")]
    model = fit(ks.Snapshots.from_trajectories(runs[:17], delays=24))
    return float(np.mean([trajectory_error(model, run, 25) for run in runs[17:]]))


def laser(fit):
    """The mean squared error over the variance at 30 steps; the band's cover at 1, 10 and 30."""
    series = np.load(DATA / "systems/laser.npy").ravel().astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(series[8000:], 61)[::7, :, None]
    model = fit(ks.Snapshots.from_trajectories(series[:8000], delays=30))
    found, truth = model.forecast(windows[:, :31], 30), windows[:, 31:]
    inside = (found["low"].values <= truth) & (truth <= found["high"].values)
    error = rms(found["mean"].values[:, -1] - truth[:, -1]) ** 2 / series.var()
    return error, *inside.mean(axis=(0, 2))[[0, 9, 29]]


def driven(name):
    """Runs (outputs, inputs) to fit and to test, the samples given, and the unit."""
    if name == "silverbox":
        both = loadmat(DATA / "systems/silverbox.mat")
        y, u = both["V2"].reshape(-1, 1), both["V1"].reshape(-1, 1)
        spans = [(40650, 105712), (105712, 127400), (100, 32100), (100, 40575)]
        runs = [(y[start:end], u[start:end]) for start, end in spans]
        return runs[:1], runs[1:], 50, 1000
    if name == "tanks":
        table = pd.read_csv(DATA / "systems/cascaded_tanks.csv")
        runs = [(table[[f"y{k}"]].to_numpy(), table[[f"u{k}"]].to_numpy()) for k in ("Est", "Val")]
        return runs[:1], runs[1:], 50, 1
    arm = loadmat(DATA / "systems/soft_robot.mat", simplify_cells=True)
    train, test = ([(run["y"], run["u"]) for run in arm[part]] for part in ("train", "val"))
    test[2] = (test[2][0][100:], test[2][1][100:])
    return train, test, 10, 2.54


def pooled(name, errors):
    """The RMSE of each test run; for the arm, that of the distance over them all."""
    if name == "arm":
        return (np.sqrt(2) * rms(np.concatenate(errors)),)
    return tuple(map(rms, errors))


def free_runs(name, fit):
    train, test, given, unit = driven(name)
    outputs, inputs = map(list, zip(*train, strict=True))
    model = fit(ks.Snapshots.from_trajectories(outputs, delays=5, inputs=inputs, feedthrough=True))
    errors = [unit * (ahead(model, y[:given], len(y) - given, u) - y[given:]) for y, u in test]
    return pooled(name, errors)
