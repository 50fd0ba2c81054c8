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
from koopspec.reading.files.readers import holds_grid, open_monthly
from koopspec.reading.pairing import snapshots_of
from koopspec.reading.record import Record
from koopspec.reading.tables.series import naming
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.matching import matched
from koopspec.snapshots.pairs import Pairs, pair_up

FEWEST_PAIRS = 30
USUAL_PCS = 10
USUAL_DELAYS = 30
FEWEST_MONTHS = 48
"""Fewer leave no climatology to take anomalies from."""
WIDE = 20


@dataclass(frozen=True, eq=False)
class State:
    pairs: Pairs
    """For PCs, each state holds the numbers of its rows in place of their values."""
    dropped: int
    pcs: int = 0
    """How many at most, or 0 for the columns themselves."""
    monthly: Any = None
    """The field on latitude and longitude whose anomalies give the PCs, if it is one."""

    @property
    def dimension(self) -> int:
        return self.pairs.dimension * (self.pcs or 1)

    def describe(self) -> list[str]:
        pairs = (
            f"Pairs: {len(self.pairs)}, with {self.pairs.delays} delays; {self.dropped} dropped at "
            "gaps or NaN"
        )
        if self.monthly is not None:
            return [f"The dictionary's state will be {self.pcs} PCs of the monthly anomalies."]
        return [
            pairs,
            *([f"The dictionary's state will be at most {self.pcs} PCs."] if self.pcs else []),
        ]


def choose_state(paths: list[Path], record: Record, options: dict[str, Any]) -> State:
    delays, lag = options["delays"], options["lag"]
    if options["feedthrough"] and not record.inputs:
        raise InputError("--feedthrough has no effect without --inputs. Name those, or drop it.")
    if record.space is None and (len(record.names) <= WIDE or record.periodic or record.inputs):
        # The size of any other dictionary grows quickly with the state's.
        most = MOST_DELAYS if options.get("dictionary", "shared") == "shared" else USUAL_DELAYS
        return State(*snapshots_of(record, delays, lag, options["feedthrough"], most))
    rows = replace(record, values=np.arange(len(record), dtype=float)[:, None], space=None)
    monthly = _monthly_field(paths, record, options)
    if monthly is not None:
        months = np.arange(len(monthly), dtype=float)
        pairs = pair_up([months[:, None]], 1.0, Layout(1, delays or 0, lag))[0]
        return State(pairs, 0, options["pcs"] or USUAL_PCS, monthly)
    cells = record.values.size // len(record) * (2 if record.values.dtype.kind == "c" else 1)
    if cells == 1 and delays is None:
        one = replace(rows, values=np.asarray(record.values, float).reshape(-1, 1))
        delays = snapshots_of(one, None, lag, most=USUAL_DELAYS)[0].delays
    pairs, dropped = snapshots_of(rows, delays or 0, lag)
    room = (len(pairs) // 3 - 3) // pairs.dimension
    if record.space is None and cells <= room:
        return State(*snapshots_of(record, delays, lag))
    return State(pairs, dropped, min(options["pcs"] or min(USUAL_PCS, max(room, 1)), cells))


def held_out_pairs(state: State, options: dict[str, Any]) -> Pairs:
    """The pairs of the `test` files, read and paired as the state's own were."""
    if state.pcs:
        raise InputError(
            "--test needs a table whose columns are the state, and these data are reduced to PCs. "
            "Give all the files together: their last part is held out."
        )
    (paths, record), layout = read_files(options | {"files": options["test"]}), state.pairs.layout
    with naming(f"--test {paths[0].name}"):
        pairs = matched(
            snapshots_of(record, layout.delays, layout.lag, layout.feedthrough)[0], state.pairs
        )
        fitted, held = (
            pd.util.hash_pandas_object(pd.DataFrame(np.hstack([p.x, p.y])), index=False)
            for p in (state.pairs, pairs)
        )
        if fitted.nunique() > 0.9 * len(fitted) and held.isin(fitted).mean() > 0.5:
            raise InputError(
                "its samples are among those that are fitted. Give others, or drop it."
            )
    return pairs


def check_heeded(state: State, options: dict[str, Any]) -> None:
    """Refuse the options that this state would not heed."""
    if options["pcs"] and not state.pcs:
        raise InputError("--pcs has no effect on a table. Drop it, or add --field.")
    if options["max_missing"] != 0.1 and state.monthly is None:
        raise InputError(
            "--max-missing is for years of a field on latitude and longitude. Drop it."
        )


def check_enough(state: State, size: int | None = None) -> None:
    functions, count = size or state.dimension + 3, len(state.pairs)
    if count < (needed := max(FEWEST_PAIRS, 3 * functions)):
        raise InputError(
            f"{count} snapshot pairs are too few to fit and test {functions} functions, which "
            f"needs {needed}. Give more data, or ask for less with --size, --degree, --delays, "
            "--pcs or --columns."
        )


def _monthly_field(paths: list[Path], record: Record, options: dict[str, Any]) -> Any:
    """None unless the files make years of whole months."""
    if record.dates is None or not holds_grid(paths[0]):
        return None
    if len(np.unique(record.dates.astype("datetime64[M]"))) < FEWEST_MONTHS:
        return None
    try:
        return open_monthly(paths, read_options(options))
    except InputError:  # Its steps are still a record, and the notes say which state was used.
        return None
