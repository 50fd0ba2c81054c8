"""`read`: files and labelled objects as a DataArray, exactly as the command line reads them."""

import os
from dataclasses import fields
from difflib import get_close_matches
from typing import Any

import xarray as xr

from koopspec.errors import InputError, check_choice, check_count, check_number
from koopspec.reading.files.paths import find_files
from koopspec.reading.files.readers import ReadOptions, read_record, tidied
from koopspec.reading.objects.forms import to_dataarray
from koopspec.reading.objects.intake import is_labelled, record_of_labelled, warn_of_cautions

FOR_PAIRS = {
    "inputs": "Snapshots.from_trajectories(record, inputs=...)",
    "feedthrough": "Snapshots.from_trajectories(record, feedthrough=...)",
    "delays": "Snapshots.from_trajectories(record, delays=...)",
    "lag": "Snapshots.from_trajectories(record, lag=...)",
    "pcs": "`koopspec analyze --pcs`",
    "max_missing": "`koopspec analyze --max-missing`",
}
"""Options that act only after a record is read, each with the call or the flag that takes it."""


def read(paths: Any, **options: Any) -> xr.DataArray:
    """Read measurements in time, and warn of whatever is changed or left out.

    Args:
        paths: A file, folder or glob, a DataFrame, Series, DataArray or Dataset, or a list of
            these. Each table holds one trajectory or more.
        **options: The reading options of `koopspec inspect`: `columns`, `time`, `trajectory`,
            `errors`, `dt`, `periodic`, `variable`, `sheet`, `encoding`, `delimiter`, `decimal`,
            `date_order`, `missing`, `skip`, `transpose`, `field`, `region`, `start`, `end`,
            `max_missing_days` and `allow_gaps`. Columns go by name, or by position from 1.

    Returns:
        A DataArray (time, variable), or (time, ...) for a field, which stays lazy. Several
        trajectories follow one another, told apart by the coordinate `trajectory`. Error bars
        are the coordinate `error`. The attribute `notes` says how the data were read.

    >>> import pandas as pd
    >>> read(pd.DataFrame({"t": [0, 2, 4], "height": [1.5, 0.2, 0.9]})).time.values
    array([0., 2., 4.])
    """
    chosen = _options(options)
    members = list(paths) if isinstance(paths, list | tuple) else [paths]
    if members and all(map(is_labelled, members)):
        chosen.check_used({"labelled data"})
        record = tidied(record_of_labelled(members, chosen), chosen)
    elif all(isinstance(member, str | os.PathLike) for member in members):
        record = read_record(find_files(members), chosen)
    else:
        raise InputError(
            "read takes file names, or pandas or xarray objects. Pass an array straight to "
            "find_modes or Snapshots.from_trajectories."
        )
    warn_of_cautions(record)
    notes = {"notes": "\n".join([*record.notes, *record.cautions])}
    angles = {"periodic": record.periodic} if record.periodic else {}
    return to_dataarray(record).assign_attrs(notes | angles)


def _options(given: dict[str, Any]) -> ReadOptions:
    """Return the keywords of `read` as checked options, in the form that the command line gives.

    A keyword that is None keeps its default. One in `FOR_PAIRS`, such as `delays` or `lag`, acts
    only after reading, so it is refused with the call or the flag that does take it.
    """
    known = [option.name for option in fields(ReadOptions)]
    options = {}
    for name, value in given.items():
        if name in FOR_PAIRS:
            raise InputError(f"{name} shapes snapshot pairs, not the record: {FOR_PAIRS[name]}.")
        if name not in known:
            close = get_close_matches(name, known, 1)
            raise InputError(f"read has no option {name}. Choose from {', '.join(close or known)}.")
        if value is None:
            continue
        if name in ("columns", "periodic", "missing", "errors"):
            is_single = isinstance(value, str) or not hasattr(value, "__iter__")
            value = [str(item) for item in ([value] if is_single else value)]
        elif name in ("time", "trajectory", "variable", "sheet"):
            value = str(value)
        elif name == "skip":
            check_count(name, value, 0)
        elif name == "dt":
            check_number(name, value)
        elif name in ("decimal", "date_order"):
            check_choice(name, value, (".", ",") if name == "decimal" else ("dmy", "mdy"))
        options[name] = value
    return ReadOptions(**options)
