"""How 0.3.0 and 0.4.0 made their `stores_*.zip`, and the questions whose answers they stored there.

Version 0.4.0 added the principal eigenfunctions, and the stores that its workflow wrote.
"""

from datetime import timedelta, timezone

import dateutil.tz
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import koopspec as ks

T = np.arange(400.0)
ROTATION = np.array([[np.cos(0.5), np.sin(0.5)], [-np.sin(0.5), np.cos(0.5)]])


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape)


def spirals():
    paths = [noise(30, 2)]
    for _ in range(25):
        x, v = paths[-1].T
        v = v - 0.2 * (np.sin(x) + 0.4 * v)
        paths.append(np.column_stack([x + 0.2 * v, v]))
    return ks.Snapshots.from_trajectories(np.stack(paths, axis=1), dt=0.2)


def driven():
    force = noise(400)
    response = lfilter([0, 1], [1, -1.2, 0.7], np.tanh(force))
    return ks.Snapshots.from_trajectories(response, delays=1, inputs=force)


def dated(zone):
    hours = pd.date_range("2026-03-01", periods=400, freq="h", tz=zone)
    return pd.Series(np.sin(2 * np.pi * T / 12.4) + 0.3 * noise(400), hours, name="level")


def wave():
    values = np.cos(0.5 * T[:80, None, None] - np.arange(30).reshape(5, 6) / 4)
    return xr.DataArray(values + 0.05 * noise(80, 5, 6), {"time": T[:80]}, ("time", "y", "x"))


def uneven():
    times = np.sort(np.random.default_rng(1).uniform(0, 100, 150))
    return ks.find_modes(np.sin(1.7 * times) + 0.2 * noise(150), times=times)


def heartbeat():
    phase = np.cumsum(np.repeat(1 + 0.06 * noise(60), 25)) / 25
    return np.exp(-(((phase % 1 - 0.5) / 0.06) ** 2)) + 0.02 * noise(1500)


BRIEF = ks.Training(max_epochs=3, steps_per_epoch=20)
MODELS = {
    "forecaster": lambda: ks.fit(spirals(), ks.SharedNetwork(6, [0], width=8), BRIEF),
    "inputs": lambda: ks.fit(driven(), ks.SharedNetwork(6, width=8), BRIEF),
    "kernel": lambda: ks.fit(spirals(), ks.Kernel(8)),
    "delays": lambda: ks.fit(
        ks.Snapshots.from_trajectories(dated(None), delays=6), ks.Polynomials(1)
    ),
}
MODES = {
    "dated": lambda: ks.find_modes(dated("Europe/Paris")),
    "named_offset": lambda: ks.find_modes(dated(timezone(timedelta(hours=-7), "PDT"))),
    "dateutil_zone": lambda: ks.find_modes(dated(dateutil.tz.gettz("Europe/Paris"))),
    "resonance": lambda: ks.find_modes(lfilter([1], [1, -1.5, 0.9], noise(1200))),
    "ring_downs": lambda: ks.find_modes(
        [np.exp(-T[:150] / 60) * np.cos(0.6 * T[:150] + k) + 0.02 * noise(150) for k in (0, 1)]
    ),
    "season": lambda: ks.find_modes(
        np.exp(T[:144] / 70) * (5 + np.sin(np.pi * T[:144] / 6) + 0.1 * noise(144))
    ),
    "heartbeat": lambda: ks.find_modes(heartbeat()),
    "field": lambda: ks.find_modes(wave()),
    "uneven": uneven,
}


def answers_of_model(model):
    layout = model.layout
    history, states = 0.3 * noise(8, layout.width), 0.3 * noise(3, layout.dimension)
    ahead = model.forecast(history, 6, 0.5 * noise(14) if layout.inputs else None)
    return {
        **{band: ahead[band].values for band in ahead},
        "table": model.table().to_numpy(float),
        "rates": model.rates().select_dtypes("number").to_numpy(float),
        "predict": model.predict(states, 4),
        "eigenfunctions": model.eigenfunctions(states),
        "shapes": model.shapes,
        "tau": model.pseudospectrum([0.9, 0.5j]),
        "upper": model.judged(0.2, 0.8).residual_upper,
    }


def answers_of_modes(modes):
    ahead = modes.forecast(5)
    return {
        **{band: ahead[band].values for band in ahead},
        "table": modes.table().select_dtypes("number").to_numpy(float),
        "shapes": modes.shapes.values,
        "reconstruction": np.asarray(modes.reconstruct())[:40],
        "waveform": modes.fold()["waveform"].values[::10],
        "density": modes.spectrum()["density"].values[::10],
    }


def runs_of(step, starts, steps, dt):
    paths = [starts]
    for _ in range(steps):
        paths.append(step(paths[-1]))
    return ks.Snapshots.from_trajectories(np.stack(paths, axis=1), dt=dt)


def circles():
    return runs_of(lambda x: x @ ROTATION, noise(30, 2), 40, 0.5)


def energies():
    def step(states):
        x, v = states.T
        v = v - 0.2 * x**3
        return np.column_stack([x + 0.2 * v, v])

    return runs_of(step, 0.7 * noise(60, 2), 60, 0.2)


def ring_downs():
    return runs_of(lambda x: 0.93 * x @ ROTATION, noise(40, 2), 40, 0.5)


def two_basins():
    def step(states):
        x, v = states.T
        v = v + 0.2 * (x - x**3 - 0.5 * v)
        return np.column_stack([x + 0.2 * v, v])

    return runs_of(step, np.random.default_rng(0).uniform(-2, 2, (150, 2)), 60, 0.2)


def two_wells():
    rng = np.random.default_rng(0)

    def step(x):
        return x + 0.05 * (x - x**3) + 0.14 * rng.normal(size=x.shape)

    return runs_of(step, noise(40, 1), 1500, 0.05)


PRINCIPAL = {
    "phase": (circles, ks.Polynomials(2)),
    "invariant": (energies, ks.Polynomials(2)),
    "amplitude": (ring_downs, ks.Polynomials(1)),
    "basins": (two_basins, ks.SharedNetwork(12)),
    "metastable_sets": (two_wells, ks.Polynomials(7)),
}
"""The data and the dictionary of each set of principal eigenfunctions."""


def answers_of_principal(found, dimension):
    states = 0.7 * noise(20, dimension)
    columns = ["period", "growth_rate", "residual", "residual_upper", "long_residual", "lag"]
    return {
        "values": found(states),
        "sets": found.sets(states),
        "table": found.table()[columns].to_numpy(float),
    }


def answers_of_snapshots(data):
    answers = {}
    for name, part in (("train", data), ("test", data.test)):
        for key in ("x", "y", "weights", "inputs", "trajectory", "dt", "delays"):
            answers[f"{name}_{key}"] = np.asarray(getattr(part, key))
    return answers
