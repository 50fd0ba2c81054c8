"""Simulate an ODE twice: the paper's data, and as many new trajectories to test on."""

from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.data.systems import DRIFTS, simulate, simulate_forced
from koopspec.pipeline.stages.parts import Origin, write_parts

COORDINATES = {"pendulum": ["θ", "p"], "oscillator": ["x", "v"], "lorenz": ["x", "y", "z"]}


def run(output: Path, seed: int, **system: Any) -> None:
    rng = np.random.default_rng(seed)
    parts = {name: _snapshots(rng, **system) for name in ("train", "test")}
    note = (
        "Trajectories: {trajectories}, of {steps} steps of {dt:g}; as many new ones test the fit."
    ).format_map(system)
    names = COORDINATES.get(system["system"], ["x", "y"][: len(system["box"])])
    origin = Origin("ode", names, "", [note], noisy=system["system"] in DRIFTS)
    write_parts(output, parts, origin, system, seed)


def _snapshots(rng: np.random.Generator, system: str, dt: float, **sizes: Any) -> Snapshots:
    if system == "forced_vanderpol":
        paths, forces = simulate_forced(**sizes, dt=dt, rng=rng)
        return Snapshots.from_trajectories(paths, dt, inputs=forces)
    return Snapshots.from_trajectories(simulate(system, **sizes, dt=dt, rng=rng), dt)
