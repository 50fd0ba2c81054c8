"""The protocols by which forecasts are scored. Each takes `fit`, from Snapshots to a Model."""

import numpy as np
import pandas as pd
from scipy.io import loadmat

import koopspec as ks
from koopspec.snapshots.simulation import flow, simulate
from tests.benchmarks.harness import data_file, problem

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
    return window_error(path, run, window)


def window_error(path, run, window):
    error, size = (
        np.linalg.norm(np.lib.stride_tricks.sliding_window_view(each, window), axis=1)
        for each in (path - run, run)
    )
    return float(100 * error.mean() / size.max())


def _runs(name):
    return [(t.ravel(), y.ravel()) for t, y in loadmat(data_file(f"systems/{name}.mat"))["xData"]]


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
    series = np.load(data_file("systems/laser.npy")).ravel().astype(float)
    windows = np.lib.stride_tricks.sliding_window_view(series[8000:], 61)[::7, :, None]
    model = fit(ks.Snapshots.from_trajectories(series[:8000], delays=30))
    found, truth = model.forecast(windows[:, :31], 30), windows[:, 31:]
    inside = (found["low"].values <= truth) & (truth <= found["high"].values)
    error = rms(found["mean"].values[:, -1] - truth[:, -1]) ** 2 / series.var()
    return error, *inside.mean(axis=(0, 2))[[0, 9, 29]]


def driven(name):
    """Runs (outputs, inputs) to fit and to test, the samples given, and the unit."""
    if name == "silverbox":
        both = loadmat(data_file("systems/silverbox.mat"))
        y, u = both["V2"].reshape(-1, 1), both["V1"].reshape(-1, 1)
        spans = [(40650, 105712), (105712, 127400), (100, 32100), (100, 40575)]
        runs = [(y[start:end], u[start:end]) for start, end in spans]
        return runs[:1], runs[1:], 50, 1000
    if name == "tanks":
        table = pd.read_csv(data_file("systems/cascaded_tanks.csv"))
        runs = [(table[[f"y{k}"]].to_numpy(), table[[f"u{k}"]].to_numpy()) for k in ("Est", "Val")]
        return runs[:1], runs[1:], 50, 1
    arm = loadmat(data_file("systems/soft_robot.mat"), simplify_cells=True)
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


def beam(fit):
    runs = [row[1].ravel() for row in loadmat(data_file("systems/beam.mat"))["xData"]]
    model = fit(
        ks.Snapshots.from_trajectories([r for j, r in enumerate(runs) if j % 4 != 1], delays=60)
    )
    paths = [np.append(run[:94], ahead(model, run[:94], len(run) - 94)) for run in runs[1::4]]
    return float(np.mean([window_error(*each, 94) for each in zip(paths, runs[1::4], strict=True)]))


def stage(fit):
    """The RMSE in mm over the whole second record."""
    records = (loadmat(data_file(f"systems/{name}.mat")) for name in ("emps", "emps_pulses"))
    (y, u), (truth, drive) = ((1000 * each["qm"][::5], each["vir"][::5]) for each in records)
    model = fit(ks.Snapshots.from_trajectories(y, delays=5, inputs=u))
    return rms(ahead(model, truth[:50], len(truth) - 50, drive) - truth[50:])


def transformer(fit):
    """The MSE over 96 hours, and the delays that were chosen."""
    table = pd.read_csv(data_file("systems/ETTh1.csv"), index_col=0).to_numpy()
    table = (table - table[:8640].mean(axis=0)) / table[:8640].std(axis=0)
    model = fit(ks.Snapshots.from_trajectories(table[:8640], delays="auto"))
    windows = np.array([table[start - 336 : start + 96] for start in range(11_520, 14_304, 23)])
    return rms(ahead(model, windows[:, :336], 96) - windows[:, 336:]) ** 2, model.delays


def wake(fit):
    """The ninth run's RMSE, and the share of it that the band holds."""
    runs = [y.T for _, y in loadmat(data_file("systems/wake.mat"))["PODTraj"]]
    found = fit(ks.Snapshots.from_trajectories(runs[:8], 0.2)).forecast(runs[8][:20], 1181)
    truth = runs[8][20:]
    inside = (found["low"].values <= truth) & (truth <= found["high"].values)
    return rms(found["mean"].values - truth), inside.mean()


def pendulum_runs(name):
    """Every tenth sample of the pieces to fit, and of those that its owners set aside."""
    file = loadmat(data_file(f"systems/{name}_pendulum.mat"))
    return [[each.T[::10] for each in file[key].ravel()] for key in ("Y_id", "Y_vad")]


def pendulum(name, fit):
    """The angles' RMSE over 100 steps of the double pendulum, or 200 of the single one."""
    train, test = pendulum_runs(name)
    if name == "double":
        pieces = train + test
        train, test = [each for j, each in enumerate(pieces) if j % 5 != 4], pieces[4::5]
    steps, angles = (100, 2) if name == "double" else (200, 1)
    windows = np.array(
        [run[k : k + steps + 1] for run in test for k in range(0, len(run) - steps, 40)]
    )
    model = fit(ks.Snapshots.from_trajectories(train, 0.01))
    return rms((ahead(model, windows[:, :1], steps) - windows[:, 1:])[..., :angles])


def cavity(fit):
    probes = loadmat(data_file("systems/cavity.mat"))["G"][:4].T
    model = fit(ks.Snapshots.from_trajectories(probes[:8000], 0.1))
    return rms(ahead(model, probes[:8000], 300) - probes[8000:8300])
