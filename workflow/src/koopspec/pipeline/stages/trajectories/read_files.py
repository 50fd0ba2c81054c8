"""A user's files as snapshots. A gridded field goes through anomalies and EOFs first."""

from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.data.tables.columns import Options
from koopspec.data.tables.series import Series
from koopspec.errors import InputError
from koopspec.io.gridded.regions import FIELD_OPTIONS
from koopspec.io.paths import find_files
from koopspec.io.readers import holds_grid, read_series, snapshots_of
from koopspec.training.settings import Training

FEWEST_PAIRS = 30


def run(output: Path, options: dict[str, Any], test_fraction: float | None) -> None:
    from koopspec.models.fitting import split_test
    from koopspec.pipeline.stages.parts import Origin, write_parts

    paths, patterns = find_files(options["files"]), None
    training = Training(test_fraction=test_fraction or Training.test_fraction)
    if holds_grid(paths[0]):
        from koopspec.pipeline.stages.gridded import scheduler
        from koopspec.pipeline.stages.sst.snapshots import describe_eofs, split_pairs

        with scheduler():
            basis = _eofs(open_grid(paths, options), options, training.test_fraction)
        count, patterns = basis.sizes["mode"], basis["eofs"]
        parts = split_pairs(basis, count, options["delays"] or 0)
        names, notes = [f"PC {mode + 1}" for mode in range(count)], describe_eofs(basis, count)
        origin = Origin("files", names, "months", [*notes, _split_note(parts)], _source(paths))
    else:
        series, data, dropped = read_pairs(paths, options)
        check_enough(data)
        parts = dict(zip(("train", "test"), split_test(data, training, 0), strict=True))
        angles = [
            j for j, name in enumerate(series.names * (data.delays + 1)) if name in series.periodic
        ]
        notes = [*describe(series, data, dropped), _split_note(parts)]
        origin = Origin("files", series.names, series.unit, notes, _source(paths), periodic=angles)
    write_parts(output, parts, origin, options, patterns=patterns)


def read_pairs(paths: list[Path], options: dict[str, Any]) -> tuple[Series, Snapshots, int]:
    chosen = Options(**{each.name: options[each.name] for each in fields(Options)})
    series = read_series(paths, chosen)
    return series, *snapshots_of(series, chosen.delays)


def check_enough(data: Snapshots, size: int | None = None) -> None:
    functions = size or data.dimension + 3
    if len(data) < (needed := max(FEWEST_PAIRS, 3 * functions)):
        raise InputError(
            f"{len(data)} snapshot pairs are too few to fit and test {functions} functions, which "
            f"needs {needed}. Give more data, or lower --size, --delays or the number of --columns."
        )


def open_grid(paths: list[Path], options: dict[str, Any]) -> Any:
    from koopspec.io.gridded.fields import open_field

    return open_field(paths, **{key: options[key] for key in FIELD_OPTIONS})


def describe(series: Series, data: Snapshots, dropped: int) -> list[str]:
    incomplete = sum(int(np.isnan(path).any(axis=1).sum()) for path in series.paths)
    in_ones = series.dt == 1 and len(series.unit) > 3  # "1 month", but "1 ms"
    unit = series.unit.removesuffix("s") if in_ones else series.unit
    return [
        f"Columns: {', '.join(series.names)}",
        f"Rows: {series.rows}",
        f"Trajectories: {series.trajectories}",
        f"Time step: {series.dt:g} {unit}".strip(),
        f"Gaps: {series.gaps}, and {incomplete} rows with missing values",
        f"Pairs: {len(data)}, with {data.delays} delays; {dropped} dropped at gaps or NaN",
        *([f"Angles, in radians: {', '.join(series.periodic)}"] if series.periodic else []),
        *series.notes,
        *series.cautions,
    ]


def _eofs(field: Any, options: dict[str, Any], test_fraction: float) -> Any:
    """By way of a store on disk, since a file chunked by time cannot be read a band at a time."""
    from tempfile import TemporaryDirectory

    from koopspec.climate.eofs import anomalies, base_months, eofs
    from koopspec.pipeline.stages.gridded import read_field, write_field

    with TemporaryDirectory(prefix=".field-", dir="results", ignore_cleanup_errors=True) as folder:
        write_field(Path(folder, "field.zarr"), field, {})
        stored = read_field(Path(folder, "field.zarr"))
        anomaly = anomalies(stored, base_months(stored, test_fraction), options["max_missing"])
        return eofs(anomaly, options["pcs"]).compute()


def _split_note(parts: dict[str, Snapshots]) -> str:
    return (
        f"{len(parts['train'])} pairs were used to fit, and {len(parts['test'])} held out to test."
    )


def _source(paths: list[Path]) -> str:
    return paths[0].name + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")
