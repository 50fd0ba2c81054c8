"""Nested dataclasses as two variables of a store: a JSON tree, and its arrays end to end.

Nothing is pickled, and only the classes that the reader names can come back.
"""

import datetime
import json
from collections.abc import Sequence
from dataclasses import fields, is_dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr


def flattened(value: Any) -> dict[str, tuple[str, np.ndarray]]:
    blob, seen = bytearray(), dict[int, tuple[int, Any]]()

    def encode(item: Any) -> Any:
        item = item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if id(item) in seen:  # What is shared stays shared.
            return ["again", seen[id(item)][0]]
        kind, *parts = _parts_of(item, blob)
        node = [kind, *map(encode, parts)]
        seen[id(item)] = (len(seen), item)
        return node

    tree = json.dumps(encode(value)).encode()
    parts = {"content": tree, "arrays": bytes(blob)}
    return {name: (f"{name}_byte", np.frombuffer(part, np.uint8)) for name, part in parts.items()}


def restored(dataset: xr.Dataset, classes: Sequence[type]) -> Any:
    blob, seen, known = dataset["arrays"].values, list[Any](), {c.__name__: c for c in classes}
    makers: dict[str, Any] = {
        "array": lambda dtype, shape, start, end: blob[start:end].copy().view(dtype).reshape(shape),
        "objects": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
        "list": lambda *items: list(items),
        "tuple": lambda *items: items,
        "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
        "complex": complex,
        "text": str,
        "zone": lambda name: pd.Timestamp(0, tz=name).tz,
        "date": datetime.date.fromisoformat,
        "stamp": pd.Timestamp,
        "cftime": lambda calendar, parts: cftime.datetime(**parts, calendar=calendar),
        "levels": lambda *levels: pd.MultiIndex.from_arrays(levels),
        "periods": lambda starts, step: starts.to_period(step),
        "zoned": lambda utc, zone, name, step: pd.DatetimeIndex(
            pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone), step, name=name
        ),
        "dates": lambda dates, name, step: pd.DatetimeIndex(dates, step, name=name),
        "index": lambda values, name: pd.Index(values, name=name),
        "axes": lambda coords: xr.Dataset(coords=coords),
        "frame": lambda values, axes, *about: xr.DataArray(values, axes.coords, *about),
        "class": lambda name, members: known[name](**members),
    }

    def decode(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        if node[0] == "again":
            return seen[node[1]]
        seen.append(made := makers[node[0]](*map(decode, node[1:])))
        return made

    return decode(json.loads(dataset["content"].values.tobytes()))


def _parts_of(item: Any, blob: bytearray) -> tuple[Any, ...]:
    """The name of a maker, and its arguments."""
    match item:
        case np.ndarray() if item.dtype.kind in "OT":
            return "objects", item.shape, item.ravel().tolist()
        case np.ndarray():
            start = len(blob)
            blob += item.tobytes()
            return "array", item.dtype.str, item.shape, start, len(blob)
        case tuple() if hasattr(item, "_asdict"):
            return "class", type(item).__name__, item._asdict()
        case list() | tuple():
            return "list" if isinstance(item, list) else "tuple", *item
        case dict():
            return "dict", list(item), list(item.values())
        case complex():
            return "complex", item.real, item.imag
        case datetime.tzinfo():
            return "zone", str(item)
        case datetime.date():
            return "stamp" if isinstance(item, datetime.datetime) else "date", item.isoformat()
        case cftime.datetime():
            names = ("year", "month", "day", "hour", "minute", "second", "microsecond")
            return "cftime", item.calendar, {name: getattr(item, name) for name in names}
        case pd.MultiIndex():
            return "levels", *map(item.get_level_values, range(item.nlevels))
        case pd.PeriodIndex():
            return "periods", item.to_timestamp(), item.freqstr
        case pd.DatetimeIndex() if item.tz:
            return "zoned", item.tz_convert(None).to_numpy(), item.tz, item.name, item.freqstr
        case pd.DatetimeIndex():
            return "dates", item.to_numpy(), item.name, item.freqstr
        case pd.Index():
            return "index", item.to_numpy(), item.name
        case xr.Dataset():
            return "axes", {
                name: (
                    each.dims,
                    each.to_index() if hasattr(each.dtype, "tz") else each.values,
                    each.attrs,
                )
                for name, each in item.coords.items()
            }
        case xr.DataArray():
            return "frame", item.values, item.coords.to_dataset(), item.dims, item.name, item.attrs
    if is_dataclass(item):
        return "class", type(item).__name__, {f.name: getattr(item, f.name) for f in fields(item)}
    return "text", str(item)  # A label or an attribute of some other type.
