"""A user's files as snapshots. Wide data are reduced by a basis that saw no test pair."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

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
"""The pairs to fit under "train", and those to test on under "test"."""
FEWEST_PCS = 2
"""Unless a number is given, at least these are kept, since one oscillation needs two."""


class Prepared(NamedTuple):
    """A record's pairs in the coordinates that the dictionary gets."""

    parts: Parts
    basis: xr.Dataset
    """For PCs, their patterns and their `latest` values. It is empty for a table's columns."""
    notes: list[str]


def make_snapshots(store: Path, options: dict[str, Any], test_fraction: float | None) -> None:
    """Read a user's files, split their pairs, reduce wide data to PCs, and store the result.

    `options["pcs"]` is the number of principal components (PCs) that the user asked for, if any.
    `state.pcs` is the most that will be kept, and is unset if the columns are used as they are.
    Without `test_fraction`, the default fraction is held out.
    """
    training = Training(test_fraction=test_fraction or Training.test_fraction)
    # A file may hold ready-made pairs of states, and not a record in time.
    if pairs := read_pairs(options["files"], options["dt"]):
        _write_given_pairs(store, pairs, options, training)
        return
    paths, record = read_files(options)
    state = choose_state(paths, record, options)
    # Version 0.1 wrote the default, `pcs: 10`, into every config. So that value is not refused for
    # a narrow table, though for wide data it still fixes the number of PCs.
    chosen_pcs = None if options["pcs"] == DEFAULT_PCS else options["pcs"]
    check_options_apply(state, options | {"pcs": chosen_pcs})
    check_enough_pairs(state)
    given_test = held_out_pairs(state, options) if options["test"] else None

    # `monthly` is set for a field on latitude and longitude, whose monthly anomalies give the PCs.
    if state.monthly is None:
        unit = record.unit
        exact_pcs = bool(options["pcs"])
        prepared = _prepare_samples(record, state, given_test, training, exact_pcs)
    else:
        unit = "months"
        prepared = _prepare_months(state, options, training.test_fraction)
    train, test = prepared.parts["train"], prepared.parts["test"]
    if state.pcs:
        pc_names = tuple(f"PC {mode + 1}" for mode in range(train.layout.width))
        train.layout = replace(train.layout, names=pc_names, unit=unit)

    names = train.layout.names
    # A state repeats its columns for each delay, and an angle is one in every copy.
    angles = _positions_of(record.periodic, names * (train.delays + 1))
    split_note = f"{len(train)} pairs were used to fit, and {len(test)} held out to test."
    notes = [*describe(record), *prepared.notes, split_note]
    origin = Origin("files", names, unit, notes, source_of(paths), periodic=angles)
    write_parts(store, prepared.parts, origin, options, basis=prepared.basis)


def _write_given_pairs(
    store: Path, pairs: Pairs, options: dict[str, Any], training: Training
) -> None:
    """Store a file's own weighted pairs, with those of the test file or a part held out."""
    if options["delays"] or options["lag"] > 1 or options["columns"] or options["inputs"]:
        raise InputError("Pairs are used as they are. Drop delays, lag, columns and inputs.")
    if options["test"]:
        given_test = read_pairs(options["test"], pairs.dt)
        if not given_test:
            raise InputError("test must be one file that holds x, y and weights, as the data do.")
        train, test = pairs, matched(given_test, pairs)
    else:
        train, test = split_test(pairs, training, 0)
    note = f"{len(train)} weighted pairs were used to fit, and {len(test)} held out to test."
    names = numbered("x", pairs.dimension)
    source = source_of(find_files(options["files"]))
    angles = _positions_of(options["periodic"], names)
    origin = Origin("files", names, "", [note], source, periodic=angles)
    write_parts(store, {"train": train, "test": test}, origin, options)


def _positions_of(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    return [position for position, name in enumerate(names) if name in wanted]


def _prepare_samples(
    record: Record, state: State, given_test: Pairs | None, training: Training, exact_pcs: bool
) -> Prepared:
    """Return the split pairs of a record's own samples: as columns, or as PCs if it is wide."""
    train, test = (state.pairs, given_test) if given_test else split_test(state.pairs, training, 0)
    parts = {"train": train, "test": test}
    if not state.pcs:
        return Prepared(parts, xr.Dataset(), [state.describe_pairs()])
    with scheduler():
        parts, basis = _reduce_to_pcs(record, parts, state.pcs, exact_pcs)
    return Prepared(parts, basis, [state.describe_pairs(), basis.attrs["note"]])


def _reduce_to_pcs(
    record: Record, row_pairs: Parts, most: int, exactly: bool
) -> tuple[Parts, xr.Dataset]:
    """Return pairs of PCs for pairs of row numbers, and the basis: mean + PCs · components.

    The states of `row_pairs` hold the numbers of the record's rows in place of their values. Only
    the training rows shape the basis. It has `most` PCs if `exactly`, or else as many of those as
    stand above the noise. A blank row is one with no value at all.
    """

    def rank(singular_values: np.ndarray, aspect: float) -> int:
        if exactly:
            return most
        return min(max(above_noise(singular_values, aspect), FEWEST_PCS), most)

    train = row_pairs["train"]
    is_training_row = np.isin(np.arange(len(record)), [train.x, train.y])
    values, scale = scaled(record)
    pca = components(values, rank, is_training_row, scratch=Path("results"))
    count = len(pca.patterns)
    parts = {
        name: _pairs_of_scores(rows, pca.scores, pca.blank, count)
        for name, rows in row_pairs.items()
    }

    # A forecast starts from the last row that is not blank, and none of whose delays is.
    blanks_in_state = np.convolve(pca.blank, np.ones(train.delays + 1))[: len(record)]
    last = int(np.flatnonzero(blanks_in_state == 0)[-1])
    variables = {
        "components": (("component", "cell"), pca.patterns.reshape(count, -1) * scale),
        "mean": ("cell", pca.mean.ravel() * scale),
        "latest": (("sample", "score"), pca.scores[last - train.delays : last + 1], {"row": last}),
    }
    variance_fraction = pca.variances[:count].sum() / pca.variances.sum()
    note = f"The dictionary's state is {count} PCs, with {variance_fraction:.1%} of the variance."
    return parts, xr.Dataset(variables, attrs={"note": note})


def _pairs_of_scores(rows: Pairs, scores: np.ndarray, is_blank: np.ndarray, width: int) -> Pairs:
    """Return the pairs with each row's scores for its number, less any that touch a blank row."""
    touched_rows = np.hstack([rows.x, rows.y]).astype(int)
    kept = rows.take(np.flatnonzero(~is_blank[touched_rows].any(axis=1)))
    x = scores[kept.x.astype(int)].reshape(len(kept), -1)
    y = scores[kept.y.astype(int)].reshape(len(kept), -1)
    pairs = Pairs(x, y, dt=kept.dt, delays=kept.delays)
    pairs.order = kept.order
    pairs.layout = replace(kept.layout, width=width)
    return pairs


def _prepare_months(state: State, options: dict[str, Any], test_fraction: float) -> Prepared:
    """Return the split pairs of a monthly field, as PCs of its anomalies."""
    with scheduler():
        basis = _monthly_eofs(state, options["max_missing"], test_fraction)
    count = basis.sizes["mode"]
    parts = split_pairs(basis, count, options["delays"] or 0, options["lag"])
    latest = basis["pcs"][-1 - parts["train"].delays :]
    last_month = month_label(month_numbers(latest["time"])[-1])
    stored = xr.Dataset({"patterns": basis["eofs"]})
    stored["latest"] = (("sample", "score"), latest.values, {"month": last_month})
    return Prepared(parts, stored, describe_eofs(basis, count))


def _monthly_eofs(state: State, max_missing: float, test_fraction: float) -> xr.Dataset:
    """Return the EOFs of the field's anomalies, from all months but the last `test_fraction`.

    The field goes by way of a store, since a file chunked by time cannot be read a band at a time.
    """
    with TemporaryDirectory(prefix=".field-", dir="results", ignore_cleanup_errors=True) as folder:
        write_field(Path(folder, "field.zarr"), state.monthly, {})
        stored = read_field(Path(folder, "field.zarr"))
        anomaly = anomalies(stored, base_months(stored, test_fraction), max_missing)
        return eofs(anomaly, state.pcs).compute()


def indices(store: Path, file: str, columns: list[str]) -> None:
    """Store the further monthly series of El Niño's hindcasts."""
    series = read(file, columns=columns)
    if series.ndim != 2 or series["time"].dtype.kind != "M":
        raise InputError(
            f"enso.indices: {file} must be a table with dates. See `koopspec inspect`."
        )
    write_store(store, xr.Dataset({"indices": series.assign_attrs(columns=columns)}), "indices")
