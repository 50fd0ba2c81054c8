"""Simulate a system twice: the data to fit, and as many new trajectories to test on."""

from pathlib import Path
from typing import Any

import numpy as np

from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up
from koopspec.snapshots.systems import DRIFTS, simulate, simulate_forced
from koopspec.stores.snapshots import Origin, write_parts

COORDINATES = {"pendulum": ["θ", "p"], "oscillator": ["x", "v"], "lorenz": ["x", "y", "z"]}


def trajectories(store: Path, seed: int, **system: Any) -> None:
    rng = np.random.default_rng(seed)
    parts = {name: _snapshots(rng, **system) for name in ("train", "test")}
    note = (
        "Trajectories: {trajectories}, of {steps} steps of {dt:g}; as many new ones test the fit."
    ).format_map(system)
    names = COORDINATES.get(system["system"], ["x", "y"][: len(system["box"])])
    origin = Origin("ode", names, "", [note], noisy=system["system"] in DRIFTS)
    write_parts(store, parts, origin, system, seed)


def _snapshots(rng: np.random.Generator, system: str, dt: float, **sizes: Any) -> Pairs:
    if system == "forced_vanderpol":
        paths, forces = simulate_forced(**sizes, dt=dt, rng=rng)
        return pair_up(list(np.dstack([paths, forces])), dt, Layout(2, inputs=1))[0]
    paths = simulate(system, **sizes, dt=dt, rng=rng)
    return pair_up(list(paths), dt, Layout(paths.shape[2]))[0]
