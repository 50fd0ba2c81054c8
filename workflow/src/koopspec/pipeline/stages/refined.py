"""Refine the spectrum of an experiment's leading model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.forecasting.learned_step import learned_step
from koopspec.pipeline.stages.stored_fit import open_fit
from koopspec.refined.finding import check_undriven, find_refined
from koopspec.refined.results import Refined
from koopspec.stores.store import write_store
from koopspec.training.settings import RunOptions

SHOWN_ANGLES = (0.3, 0.9, 2.0)
"""Pictures show an approximate eigenfunction near each of these, from slow to fast."""
NEARBY = 0.1
"""How far from one of those angles the best function may lie, relative to that angle."""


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
    """Store an approximate eigenfunction for each angle of the unit circle: the refined spectrum.

    Each aims at the residual `tolerance`. They are built with a learned model of one step: the
    fit's own forecaster if that will serve, or else a network that is trained here for `steps`
    steps.
    """
    stored = open_fit(fit, snapshots, dictionary, periodic, seed)
    koopman = replace(stored.koopman, layout=stored.with_names(stored.koopman.layout))
    check_undriven(koopman.layout)
    run = RunOptions(device, checkpoint, progress=False)
    step = learned_step(stored.forecaster, stored.train, stored.periods, steps, seed, run)
    measure_starts = stored.train  # Spectral measures will run from the states of these pairs.
    refined = find_refined(
        koopman, step, stored.train, stored.test, measure_starts, stored.periods, tolerance, seed
    )
    dataset = refined.to_dataset().assign(_figure_variables(refined))
    write_store(store, dataset, "refined", {"steps": steps, "tolerance": tolerance}, seed)


def _figure_variables(refined: Refined) -> dict[str, Any]:
    """Return a few eigenfunctions at the stored states, so that drawing them needs no torch.

    Near each of `SHOWN_ANGLES`, the one with the least upper bound on its residual is taken.
    """
    grid = refined.averages.angles
    is_near = np.abs(grid / np.array(SHOWN_ANGLES)[:, None] - 1) < NEARBY
    angles = grid[np.where(is_near, refined.certificate.uppers, np.inf).argmin(axis=1)]
    values = np.array([refined.eigenfunction(refined.starts.x, angle) for angle in angles])
    return {"shown_angles": ("shown", angles), "shown_values": (("shown", "start"), values)}
