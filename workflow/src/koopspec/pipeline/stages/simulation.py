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
    """Simulate and store the pairs to fit and to test on. `source` has the config's keys."""
    rng = np.random.default_rng(seed)
    width = len(source["box"])
    parts = {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for part in ("train", "test"):
            paths = simulate(**source, rng=rng)
            layout = Layout(width, inputs=paths.shape[2] - width)  # Any inputs follow the state.
            parts[part], _ = pair_up(list(paths), source["dt"], layout)
    cautions = list(dict.fromkeys(str(warning.message) for warning in caught))
    for caution in cautions:
        log.warning("warning: %s", caution)
    write_parts(store, parts, _origin_of(source, cautions), source, seed)


def _origin_of(source: dict[str, Any], cautions: list[str]) -> Origin:
    """Return a simulation's description: its coordinates, its size, and whether it is noisy."""
    is_noisy = bool(np.any(source.get("diffusion")) or source["noise"])
    if built_in := SYSTEMS.get(source["system"]):
        names = list(built_in.coordinates)
        is_noisy = is_noisy or bool(built_in.diffusion)
    else:
        names = [f"x{coordinate + 1}" for coordinate in range(len(source["box"]))]
    note = (
        f"Trajectories: {source['trajectories']}, of {source['steps']} steps of {source['dt']:g}; "
        "as many new ones test the fit."
    )
    return Origin("ode", names, "", [note, *cautions], noisy=is_noisy)
