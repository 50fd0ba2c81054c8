"""Niño 3.4 hindcasts from a rolling origin, and the forecast from the last month."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.climate.eofs import month_numbers
from koopspec.climate.hindcasts import FIRST_ORIGIN, REFIT_EVERY, rolling
from koopspec.climate.nino import covers_nino34
from koopspec.climate.seasonal import learned_functions
from koopspec.errors import InputError
from koopspec.io.reading import read
from koopspec.io.store import write_store
from koopspec.pipeline.stages.gridded import read_field, scheduler
from koopspec.training.settings import Training

log = logging.getLogger(__name__)
BRIEFLY: dict[str, Any] = {"max_epochs": 10, "steps_per_epoch": 15}
"""A few hundred months are overfitted within these steps."""


def run(
    output: Path,
    field: Path,
    pcs: int,
    leads: int,
    learned: int,
    training: dict[str, Any],
    max_missing: float,
    indices: dict[str, Any] | None,
) -> None:
    sst, result, note = read_field(field), xr.Dataset(), None
    months, needed = month_numbers(sst["time"]), FIRST_ORIGIN + REFIT_EVERY + leads
    if not covers_nino34(sst):
        note = "The data do not cover the Niño 3.4 box."
    elif len(months) < needed:
        note = f"The record is too short for hindcasts: they need {needed} months, and it has "
        note += f"{len(months)}. Without their errors, no forecast is given."
    else:
        settings = Training(**BRIEFLY | training)
        learner = partial(learned_functions, count=learned, training=settings, seed=0, device="cpu")
        with scheduler():
            result = rolling(
                sst, pcs, leads, learner, max_missing, _read(**indices) if indices else None
            )
    if note:
        log.warning(note)
    about = {key: sst.attrs[key] for key in ("source", "simulated")}
    about |= {"note": note, "indices": indices["columns"] if indices else []}
    write_store(output, result.assign_attrs(about), "enso_hindcasts", {"pcs": pcs, "leads": leads})


def _read(file: str, columns: list[str]) -> xr.DataArray:
    indices = read(file, columns=columns)
    if indices.ndim != 2 or indices["time"].dtype.kind != "M":
        raise InputError(
            f"enso.indices: {file} must be a table with dates. See `koopspec inspect`."
        )
    return indices
