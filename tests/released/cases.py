"""How version 0.3.0 made `stores_0.3.0.zip`, and the questions whose answers it stored there."""

from datetime import timedelta, timezone

import dateutil.tz
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter

import koopspec as ks

T = np.arange(400.0)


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
