"""Simulate a system twice: the data to fit, and as many new trajectories to test on."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.pipeline.stages import log
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import pair_up
from koopspec.snapshots.simulation import simulate
from koopspec.snapshots.systems import SYSTEMS
from koopspec.stores.snapshots import Origin, write_parts


def trajectories(store: Path, seed: int, **source: Any) -> None:
    rng = np.random.default_rng(seed)
    width = len(source["box"])
    parts = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for name in ("train", "test"):
            paths = simulate(**source, rng=rng)
            layout = Layout(width, inputs=paths.shape[2] - width)
            parts[name] = pair_up(list(paths), source["dt"], layout)[0]
    cautions = list(dict.fromkeys(str(warning.message) for warning in caught))
    for caution in cautions:
        log.warning("warning: %s", caution)
    note = (
        "Trajectories: {trajectories}, of {steps} steps of {dt:g}; as many new ones test the fit."
    )
    known = SYSTEMS.get(source["system"])
    names = list(known.coordinates) if known else [f"x{j + 1}" for j in range(width)]
    noisy = np.any(source.get("diffusion")) or source["noise"] or (known and known.diffusion)
    origin = Origin("ode", names, "", [note.format_map(source), *cautions], noisy=bool(noisy))
    write_parts(store, parts, origin, source, seed)
