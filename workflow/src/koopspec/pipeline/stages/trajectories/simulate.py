"""Simulate an ODE twice: the paper's data, and as many new trajectories to test on."""

from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.data.systems import DRIFTS, simulate
from koopspec.pipeline.stages.parts import Origin, write_parts

COORDINATES = {"pendulum": ["θ", "p"], "oscillator": ["x", "v"], "lorenz": ["x", "y", "z"]}


def run(output: Path, seed: int, **system: Any) -> None:
    rng = np.random.default_rng(seed)
    parts = {
        name: Snapshots.from_trajectories(simulate(**system, rng=rng), system["dt"])
        for name in ("train", "test")
    }
    note = (
        "Trajectories: {trajectories}, of {steps} steps of {dt:g}; as many new ones test the fit."
    ).format_map(system)
    names = COORDINATES.get(system["system"], ["x", "y"][: len(system["box"])])
    origin = Origin("ode", names, "", [note], noisy=system["system"] in DRIFTS)
    write_parts(output, parts, origin, system, seed)
