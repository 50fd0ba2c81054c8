"""Refine the spectrum of an experiment's leading model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.forecasting.forecaster import Forecaster
from koopspec.forecasting.learned_step import learned_step
from koopspec.koopman.operator import Koopman
from koopspec.pipeline.stages.dictionary import own_dictionary
from koopspec.refined.finding import check_undriven, find_refined
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import read_store, write_store
from koopspec.training.settings import RunOptions

SHOWN_ANGLES = (0.3, 0.9, 2.0)
"""Pictures show the best function within a tenth of each of these."""


def refine(
    store: Path,
    snapshots: Path,
    fit: Path,
    dictionary: dict[str, Any],
    periodic: list[int],
    steps: int,
    tolerance: float,
    seed: int,
    device: str,
    checkpoint: str,
) -> None:
    """The store also holds a few eigenfunctions at its states, so that drawing needs no torch."""
    parts, fitted, origin = read_parts(snapshots), read_store(fit, "model"), read_origin(snapshots)
    koopman = Koopman.from_dataset(fitted, own_dictionary(dictionary, seed))
    koopman = replace(koopman, layout=replace(koopman.layout, names=tuple(origin.names)))
    check_undriven(koopman.layout)
    periods = dict.fromkeys([*periodic, *origin.periodic], 2 * np.pi)
    train, run = parts["train"], RunOptions(device, checkpoint, progress=False)
    step = learned_step(Forecaster.from_dataset(fitted), train, periods, steps, seed, run)
    refined = find_refined(koopman, step, train, parts["test"], train, periods, tolerance, seed)
    grid, uppers = refined.averages.angles, refined.certificate.uppers
    is_near = np.abs(grid / np.array(SHOWN_ANGLES)[:, None] - 1) < 0.1
    angles = grid[np.where(is_near, uppers, np.inf).argmin(axis=1)]
    values = np.array([refined.eigenfunction(refined.starts.x, angle) for angle in angles])
    shown = {"shown_angles": ("shown", angles), "shown_values": (("shown", "start"), values)}
    settings = {"steps": steps, "tolerance": tolerance}
    write_store(store, refined.to_dataset().assign(shown), "refined", settings, seed)
