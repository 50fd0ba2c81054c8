"""`koopspec inspect`: how files are read."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koopspec.io.paths import find_files
from koopspec.io.readers import holds_grid
from koopspec.pipeline.config import Reading, validate
from koopspec.pipeline.stages.trajectories.read_files import describe, open_grid, read_pairs


def main(options: Namespace, rest: list[str]) -> int:
    settings = validate(Reading, given(options, Reading)).model_dump()
    paths = find_files(settings["files"])
    print("\n".join(_grid(paths, settings) if holds_grid(paths[0]) else _table(paths, settings)))
    return 0


def given(options: Namespace, section: Any) -> dict[str, Any]:
    """The options that the user set, of those that a config section takes."""
    return {k: v for k, v in vars(options).items() if k in section.model_fields and v is not None}


def _table(paths: list[Path], settings: dict[str, Any]) -> list[str]:
    series, data, dropped = read_pairs(paths, settings)
    values = np.concatenate(series.paths)
    statistics: dict[str, Any] = {
        "mean": np.nanmean,
        "std": np.nanstd,
        "min": np.nanmin,
        "max": np.nanmax,
    }
    table = pd.DataFrame(
        {name: each(values, axis=0) for name, each in statistics.items()}, series.names
    )
    table["missing"] = np.isnan(values).sum(axis=0)
    return [*describe(series, data, dropped), "", table.to_string(float_format="{:.6g}".format)]


def _grid(paths: list[Path], settings: dict[str, Any]) -> list[str]:
    field = open_grid(paths, settings)
    months, lat, lon = (
        field["time"].values.astype("datetime64[M]"),
        field["lat"].values,
        field["lon"].values,
    )
    first = field[0].values
    present = first[np.isfinite(first)]
    spread = f"mean {present.mean():.6g}, std {present.std():.6g}" if present.size else "no values"
    return [
        f"Field: {field.name}, in {field.attrs['units'] or 'no stated unit'}",
        f"Months: {len(months)}, from {months[0]} to {months[-1]}",
        "Time step: 1 month",
        f"Gaps: {int((np.diff(months).astype(int) > 1).sum())}",
        f"Grid: {len(lat)} × {len(lon)}, {lat[0]:g} to {lat[-1]:g}°N, {lon[0]:g} to {lon[-1]:g}°E",
        f"First month: {present.size} cells with data, {spread}",
        f"The state will be {settings['pcs']} PCs of the monthly anomalies.",
    ]
