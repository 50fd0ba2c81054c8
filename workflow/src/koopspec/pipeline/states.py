"""Which state a dictionary is fitted on: a record's columns, its PCs, or a monthly field's EOFs.

The choice reads no cell of a field, so it can be made, and refused, before any work.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koopspec.checks.limits import MOST_DELAYS
from koopspec.errors import InputError
from koopspec.pipeline.records import read_files, read_options
from koopspec.pipeline.schema.sources import DEFAULT_MAX_MISSING
from koopspec.reading.files.readers import holds_grid, open_monthly
from koopspec.reading.pairing import snapshots_of
from koopspec.reading.record import Record
from koopspec.reading.tables.series import naming
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.matching import matched
from koopspec.snapshots.pairs import Pairs, pair_up

FEWEST_PAIRS = 30
"""Fewer leave too little to hold out, however small the dictionary is."""
PAIRS_PER_FUNCTION = 3
"""The fewest pairs for each function with which K can be both fitted and tested."""
FUNCTIONS_BESIDE_STATE = 3
"""The smallest default dictionary has the state, the constant and two learned functions."""
DEFAULT_PCS = 10
"""The most PCs that wide data are reduced to, unless the user gives a number."""
FEW_DELAYS = 30
"""The most delays that are chosen for a dictionary whose size grows quickly with the state's."""
FEWEST_MONTHS = 48
"""Fewer leave no climatology to take anomalies from."""
MOST_COLUMNS = 20
"""A table with more columns may be reduced to PCs."""
DISTINCT_FRACTION = 0.9
"""Unless this fraction of the fitted pairs are distinct, others may equal them by chance."""
COPIED_FRACTION = 0.5
"""Test files are a copy of the fitted ones if more than this fraction of their pairs are."""


@dataclass(frozen=True, eq=False)
class State:
    """The state that was chosen for a record, and its snapshot pairs."""

    pairs: Pairs
    """For PCs, each state holds the numbers of its rows in place of their values."""
    dropped: int
    """How many pairs were lost to gaps and missing values."""
    pcs: int = 0
    """How many PCs the state has at most, or 0 if it is the columns themselves."""
    monthly: Any = None
    """The field on latitude and longitude whose anomalies give the PCs, if it is one."""

    @property
    def dimension(self) -> int:
        return self.pairs.dimension * (self.pcs or 1)

    def describe(self) -> list[str]:
        """Return lines that say what the state will be."""
        if self.monthly is not None:
            return [f"The dictionary's state will be {self.pcs} PCs of the monthly anomalies."]
        lines = [self.describe_pairs()]
        if self.pcs:
            lines.append(f"The dictionary's state will be at most {self.pcs} PCs.")
        return lines

    def describe_pairs(self) -> str:
        return (
            f"Pairs: {len(self.pairs)}, with {self.pairs.delays} delays; {self.dropped} dropped at "
            "gaps or NaN"
        )


def choose_state(paths: list[Path], record: Record, options: dict[str, Any]) -> State:
    """Return the state: a narrow table's columns, a monthly field's EOFs, or else PCs.

    Angles and inputs mean nothing once they are mixed, so a table that has any keeps its columns.
    """
    delays = options["delays"]
    lag = options["lag"]
    if options["feedthrough"] and not record.inputs:
        raise InputError("--feedthrough has no effect without --inputs. Name those, or drop it.")
    is_table = record.space is None
    if is_table and (len(record.names) <= MOST_COLUMNS or record.periodic or record.inputs):
        is_shared = options.get("dictionary", "shared") == "shared"
        most_delays = MOST_DELAYS if is_shared else FEW_DELAYS
        return State(*snapshots_of(record, delays, lag, options["feedthrough"], most_delays))
    monthly = _monthly_field(paths, record, options)
    if monthly is not None:
        month_numbers = np.arange(len(monthly), dtype=float)[:, None]
        pairs, _ = pair_up([month_numbers], 1.0, Layout(1, delays or 0, lag))
        return State(pairs, 0, options["pcs"] or DEFAULT_PCS, monthly)
    return _state_of_wide_data(record, delays, lag, options["pcs"])


def _state_of_wide_data(record: Record, delays: int | None, lag: int, pcs: int | None) -> State:
    """Return a state of as many PCs as the pairs support, or a table's columns if all fit."""
    row_numbers = replace(record, values=np.arange(len(record), dtype=float)[:, None], space=None)
    cells = record.values.size // len(record)
    if record.values.dtype.kind == "c":
        cells *= 2  # A real and an imaginary part.
    if cells == 1 and delays is None:  # A field of one cell is a series, which needs delays.
        series = replace(row_numbers, values=np.asarray(record.values, float).reshape(-1, 1))
        series_pairs, _ = snapshots_of(series, None, lag, most=FEW_DELAYS)
        delays = series_pairs.delays

    pairs, dropped = snapshots_of(row_numbers, delays or 0, lag)
    # This is the inverse of `check_enough_pairs`.
    largest_state = len(pairs) // PAIRS_PER_FUNCTION - FUNCTIONS_BESIDE_STATE
    supported_columns = largest_state // pairs.dimension
    if record.space is None and cells <= supported_columns:
        return State(*snapshots_of(record, delays, lag))
    count = pcs or min(DEFAULT_PCS, max(supported_columns, 1))
    return State(pairs, dropped, min(count, cells))


def held_out_pairs(state: State, options: dict[str, Any]) -> Pairs:
    """Return the pairs of the `test` files, read and paired as the state's own were."""
    if state.pcs:
        raise InputError(
            "--test needs a table whose columns are the state, and these data are reduced to PCs. "
            "Give all the files together: their last part is held out."
        )
    paths, record = read_files(options | {"files": options["test"]})
    layout = state.pairs.layout
    with naming(f"--test {paths[0].name}"):
        pairs, _ = snapshots_of(record, layout.delays, layout.lag, layout.feedthrough)
        pairs = matched(pairs, state.pairs)
        if _is_copy(pairs, state.pairs):
            raise InputError(
                "its samples are among those that are fitted. Give others, or drop it."
            )
    return pairs


def _is_copy(held_out: Pairs, fitted: Pairs) -> bool:
    """Return whether most held-out pairs are among the fitted ones, and not by chance."""
    fitted_hashes = _hash_of_each_pair(fitted)
    are_distinct = fitted_hashes.nunique() > DISTINCT_FRACTION * len(fitted_hashes)
    copied_fraction = _hash_of_each_pair(held_out).isin(fitted_hashes).mean()
    return bool(are_distinct and copied_fraction > COPIED_FRACTION)


def _hash_of_each_pair(pairs: Pairs) -> pd.Series:
    return pd.util.hash_pandas_object(pd.DataFrame(np.hstack([pairs.x, pairs.y])), index=False)


def check_options_apply(state: State, options: dict[str, Any]) -> None:
    """Refuse the options that would have no effect on this state."""
    if options["pcs"] and not state.pcs:
        raise InputError("--pcs has no effect on a table. Drop it, or add --field.")
    if options["max_missing"] != DEFAULT_MAX_MISSING and state.monthly is None:
        raise InputError(
            "--max-missing is for years of a field on latitude and longitude. Drop it."
        )


def check_enough_pairs(state: State, size: int | None = None) -> None:
    """Refuse too few pairs for `size` functions, or for the smallest default dictionary."""
    functions = size or state.dimension + FUNCTIONS_BESIDE_STATE
    needed = max(FEWEST_PAIRS, PAIRS_PER_FUNCTION * functions)
    if len(state.pairs) < needed:
        raise InputError(
            f"{len(state.pairs)} snapshot pairs are too few to fit and test {functions} functions, "
            f"which needs {needed}. Give more data, or ask for less with --size, --degree, "
            "--delays, --pcs or --columns."
        )


def _monthly_field(paths: list[Path], record: Record, options: dict[str, Any]) -> Any:
    """Return the field of monthly means, or None unless the files make years of whole months."""
    if record.dates is None or not holds_grid(paths[0]):
        return None
    if len(np.unique(record.dates.astype("datetime64[M]"))) < FEWEST_MONTHS:
        return None
    try:
        return open_monthly(paths, read_options(options))
    except InputError:  # Its steps are still a record, and the notes say which state was used.
        return None
