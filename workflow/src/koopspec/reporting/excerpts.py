"""As much of a record and its modes as figures show, small whatever the record's size."""

from typing import Any

import numpy as np
import xarray as xr

from koopspec.modes.results import Modes
from koopspec.reading.objects.forms import over_space

MOST_SHAPES = 4
MOST_CYCLES = 60
MOST_POINTS = 5000
MOST_PIXELS = 400


def excerpt(modes: Modes, values: Any) -> xr.Dataset:
    """The spectrum, a few series of the longest trajectory with their forecasts, and shapes.

    `values` are the record's. Times are numbers: days since 1970 where `dated` is set.
    """
    record, table = modes.record, modes.table()
    run = int(np.bincount(record.runs).argmax())
    rows, cells = np.flatnonzero(record.runs == run), modes.cells
    series = modes.observed
    cycles = table[table["kind"] != "decay"]
    period = cycles["period"].iloc[0] * modes.scaling.step / modes.step if len(cycles) else np.inf
    elapsed = record.times[rows] - record.times[rows[0]]
    sparse = len(rows) < 5 * elapsed[-1] / period and record.dt is None
    shown = rows if sparse or len(rows) < 1000 else rows[elapsed <= MOST_CYCLES * period]
    shown = _thinned(shown if len(shown) > 30 else rows)
    dated = record.dates is not None and record.dates.min() > np.datetime64("0002")

    def numbers(times: np.ndarray) -> np.ndarray:
        stamps: Any = record.stamps(times, run) if dated else times
        return _days(stamps) if dated else stamps

    x = numbers(record.times[shown])
    order = np.argsort(x)
    reach = 3 * period if len(cycles) else elapsed[-1] / 6
    steps = int(np.clip(reach / np.median(np.diff(elapsed)), 8, np.clip(len(rows) // 3, 8, 2000)))
    ahead, mean, margin = modes.forecast_cells(steps, run, cells)
    recent = _thinned(rows[record.times[rows] >= ahead[0] - 2 * (ahead[-1] - ahead[0])])
    variables = {
        "x": ("sample", x[order]),
        "observed": (("sample", "series"), series[shown][order]),
        "fitted": (("sample", "series"), modes.cells_at(record.times[shown], run, cells)[order]),
        "recent_x": ("recent_sample", numbers(record.times[recent])),
        "recent": (("recent_sample", "series"), series[recent]),
        "ahead_x": ("step", numbers(ahead)),
        "ahead": (("band", "step", "series"), np.array([mean, mean - margin, mean + margin])),
    }
    if len(cycles):
        fold = modes.fold(int(cycles.index[0]))
        fold = fold.isel(variable=cells[0]) if "variable" in fold.dims else fold
        fold = fold.isel(phase=_thinned(np.arange(fold.sizes["phase"])))
        variables["fold"] = (
            ("curve", "phase"),
            np.array([fold[k] for k in ("phase", "samples", "waveform")]),
        )
    if len(cycles) and modes.columns["glides"][cycles.index[0]]:
        track = modes.track(int(cycles.index[0]))
        times = track["time"].values
        times = _days(times) if dated else times if record.dates is None else np.arange(len(times))
        variables["track"] = (("quantity", "moment"), np.array([times, *track.data_vars.values()]))
    about = {
        "names": [_name(modes, cell) for cell in cells],
        "unit": record.unit,
        "dated": bool(dated),
        "sparse": bool(sparse),
        "whole": bool(shown[-1] >= rows[-1] - len(rows) // MOST_POINTS),
        "trajectories": record.trajectories,
    }
    planes = _planes(modes, rows, values)
    return modes.spectrum().assign(variables).merge(planes).assign_attrs(about | planes.attrs)


def _days(dates: np.ndarray) -> np.ndarray:
    return (dates - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def _name(modes: Modes, cell: int) -> str:
    record = modes.record
    if record.space is None:
        return record.names[cell]
    part = ("Re ", "Im ")[cell % 2] if record.values.dtype.kind == "c" else ""
    return f"{part}{record.names[0]}, where the mode is strongest"


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: max(1, -(-len(rows) // MOST_POINTS))]


def _planes(modes: Modes, rows: np.ndarray, values: Any) -> xr.Dataset:
    """The leading shapes, and a frame with its reconstruction, on a line or a plane of cells."""
    record, space = modes.record, modes.record.values.shape[1:]
    if not len(modes) or np.prod(space) < 2:
        return xr.Dataset()
    known = rows[np.isfinite(modes.observed[rows, 0])]
    middle = known[len(known) // 2 :][:1]
    pair = np.concatenate([np.asarray(values[middle]), modes.at_rows(middle)]).real
    shapes = modes.shapes[:MOST_SHAPES]
    result = xr.Dataset({"shapes": shapes, "frames": over_space(record, pair, "rendering")})
    dims = shapes.dims[1:]
    kept = [dim for dim in sorted(dims, key=result.sizes.__getitem__)[-2:] if result.sizes[dim] > 1]
    strongest = np.unravel_index(np.nanargmax(np.abs(shapes[0].values)), space)
    cuts: dict[Any, Any] = dict(zip(dims, strongest, strict=True))
    for dim in kept:
        most = MOST_PIXELS if len(kept) > 1 else MOST_POINTS
        cuts[dim] = slice(None, None, -(-result.sizes[dim] // most))
    result = result.isel(cuts, drop=True).reset_coords(drop=True).drop_attrs()
    names = [str(dim) for dim in dims if dim in kept]
    result = result.rename({name: f"space_{name}" for name in names})
    return result.assign_attrs(space=names)
