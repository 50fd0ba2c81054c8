"""A user's files as snapshots. Wide data are reduced by a basis that saw no test pair."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import xarray as xr

from koopspec.climate.eofs import anomalies, base_months, eofs, month_numbers
from koopspec.errors import InputError
from koopspec.pipeline.records import describe, read_files, source_of
from koopspec.pipeline.stages.gridded import read_field, scheduler, write_field
from koopspec.pipeline.stages.sst import describe_eofs, split_pairs
from koopspec.pipeline.states import (
    DEFAULT_PCS,
    State,
    check_enough_pairs,
    check_options_apply,
    choose_state,
    held_out_pairs,
)
from koopspec.reading.components import components, scaled
from koopspec.reading.files.pairs import read_pairs
from koopspec.reading.files.paths import find_files
from koopspec.reading.gridded.regions import month_label
from koopspec.reading.read import read
from koopspec.reading.record import Record
from koopspec.reading.tables.frames import numbered
from koopspec.snapshots.matching import matched
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.pca import above_noise
from koopspec.stores.snapshots import Origin, write_parts
from koopspec.stores.store import write_store
from koopspec.training.dictionary import split_test
from koopspec.training.settings import Training

Parts = dict[str, Pairs]


def make_snapshots(store: Path, options: dict[str, Any], test_fraction: float | None) -> None:
    training = Training(test_fraction=test_fraction or Training.test_fraction)
    if pairs := read_pairs(options["files"], options["dt"]):
        _write_pairs(store, pairs, options, training)
        return
    paths, record = read_files(options)
    state = choose_state(paths, record, options)
    # Version 0.1 wrote `pcs: 10` into every config, for tables too.
    check_options_apply(state, options | {"pcs": options["pcs"] != DEFAULT_PCS and options["pcs"]})
    check_enough_pairs(state)
    others = held_out_pairs(state, options) if options["test"] else None
    notes, unit, basis = describe(record), record.unit, xr.Dataset()
    if state.monthly is not None:
        with scheduler():
            found = _eofs(state, options["max_missing"], training.test_fraction)
        count, basis, unit = found.sizes["mode"], xr.Dataset({"patterns": found["eofs"]}), "months"
        parts = split_pairs(found, count, options["delays"] or 0, options["lag"])
        notes += describe_eofs(found, count)
        ending = found["pcs"][-1 - parts["train"].delays :]
        month = {"month": month_label(month_numbers(ending["time"])[-1])}
        basis["latest"] = (("sample", "score"), ending.values, month)
    else:
        both = (state.pairs, others) if others else split_test(state.pairs, training, 0)
        parts = dict(zip(("train", "test"), both, strict=True))
        notes += state.describe()[:1]
        if state.pcs:
            with scheduler():
                parts, basis = _on_components(record, parts, state.pcs, bool(options["pcs"]))
            notes.append(basis.attrs["note"])
    train, test = parts["train"], parts["test"]
    notes.append(f"{len(train)} pairs were used to fit, and {len(test)} held out to test.")
    if state.pcs:
        scores = tuple(f"PC {mode + 1}" for mode in range(train.layout.width))
        train.layout = replace(train.layout, names=scores, unit=unit)
    names = train.layout.names
    angles = [j for j, name in enumerate(names * (train.delays + 1)) if name in record.periodic]
    origin = Origin("files", names, unit, notes, source_of(paths), periodic=angles)
    write_parts(store, parts, origin, options, basis=basis)


def _write_pairs(store: Path, pairs: Pairs, options: dict[str, Any], training: Training) -> None:
    if options["delays"] or options["lag"] > 1 or options["columns"] or options["inputs"]:
        raise InputError("Pairs are used as they are. Drop delays, lag, columns and inputs.")
    test = read_pairs(options["test"], pairs.dt) if options["test"] else None
    if options["test"] and not test:
        raise InputError("test must be one file that holds x, y and weights, as the data do.")
    train, test = (pairs, matched(test, pairs)) if test else split_test(pairs, training, 0)
    note = f"{len(train)} weighted pairs were used to fit, and {len(test)} held out to test."
    names, source = numbered("x", pairs.dimension), source_of(find_files(options["files"]))
    angles = [j for j, name in enumerate(names) if name in options["periodic"]]
    origin = Origin("files", names, "", [note], source, periodic=angles)
    write_parts(store, {"train": train, "test": test}, origin, options)


def _on_components(
    record: Record, rows: Parts, most: int, exactly: bool
) -> tuple[Parts, xr.Dataset]:
    """From pairs of row numbers to pairs of PCs, with record ≈ mean + PCs · components."""

    def rank(singular: np.ndarray, aspect: float) -> int:
        return most if exactly else min(max(above_noise(singular, aspect), 2), most)

    base = np.isin(np.arange(len(record)), [rows["train"].x, rows["train"].y])
    values, scale = scaled(record)
    found = components(values, rank, base, Path("results"))
    parts, count = {}, len(found.patterns)
    for name, numbers in rows.items():
        ends = np.hstack([numbers.x, numbers.y]).astype(int)
        kept = numbers.take(np.flatnonzero(~found.blank[ends].any(axis=1)))
        x, y = (found.scores[each.astype(int)].reshape(len(kept), -1) for each in (kept.x, kept.y))
        parts[name] = Pairs(x, y, dt=kept.dt, delays=kept.delays)
        parts[name].order, parts[name].layout = kept.order, replace(kept.layout, width=count)
    whole = np.convolve(found.blank, np.ones(kept.delays + 1))[: len(record)] == 0
    last = int(np.flatnonzero(whole)[-1])
    share = found.variances[:count].sum() / found.variances.sum()
    variables = {
        "components": (("component", "cell"), found.patterns.reshape(count, -1) * scale),
        "mean": ("cell", found.mean.ravel() * scale),
        "latest": (("sample", "score"), found.scores[last - kept.delays : last + 1], {"row": last}),
    }
    note = f"The dictionary's state is {count} PCs, with {share:.1%} of the variance."
    return parts, xr.Dataset(variables, attrs={"note": note})


def _eofs(state: State, max_missing: float, test_fraction: float) -> xr.Dataset:
    """By way of a store on disk, since a file chunked by time cannot be read a band at a time."""
    with TemporaryDirectory(prefix=".field-", dir="results", ignore_cleanup_errors=True) as folder:
        write_field(Path(folder, "field.zarr"), state.monthly, {})
        stored = read_field(Path(folder, "field.zarr"))
        anomaly = anomalies(stored, base_months(stored, test_fraction), max_missing)
        return eofs(anomaly, state.pcs).compute()


def indices(store: Path, file: str, columns: list[str]) -> None:
    """The further monthly series of El Niño's hindcasts."""
    series = read(file, columns=columns)
    if series.ndim != 2 or series["time"].dtype.kind != "M":
        raise InputError(
            f"enso.indices: {file} must be a table with dates. See `koopspec inspect`."
        )
    write_store(store, xr.Dataset({"indices": series.assign_attrs(columns=columns)}), "indices")
