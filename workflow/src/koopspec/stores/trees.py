"""Nested dataclasses as two variables of a store: a JSON tree, and its arrays end to end.

Nothing is pickled, and only the classes of a schema can come back.
"""

import datetime
import json
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
import pandas as pd
import xarray as xr

from koopspec.quantities.zones import name_of_zone, zone_named


@dataclass(frozen=True)
class Schema:
    parts: Mapping[str, tuple[type, str]]
    """By stored name: the class, and its fields as words `stored_name` or `stored_name:field`."""
    earlier: Mapping[str, str]
    """The stored names that took the place of those of format 1."""

    def encode(self, item: Any) -> tuple[str, dict[str, Any]] | None:
        for name, (kind, _) in self.parts.items():
            if type(item) is kind:
                return name, {key: getattr(item, own) for key, own in self._fields(name).items()}
        return None

    def decode(self, name: str, members: Mapping[str, Any]) -> Any:
        name = self.earlier.get(name, name)
        known = self._fields(name)
        stored = {self.earlier.get(key, key.lstrip("_")): value for key, value in members.items()}
        return self.parts[name][0](**{known[key]: value for key, value in stored.items()})

    def _fields(self, name: str) -> dict[str, str]:
        return {word.split(":")[0]: word.split(":")[-1] for word in self.parts[name][1].split()}


def flattened(value: Any, schema: Schema) -> dict[str, tuple[str, np.ndarray]]:
    blob, seen = bytearray(), dict[int, tuple[int, Any]]()

    def encode(item: Any) -> Any:
        item = item.item() if isinstance(item, np.number | np.bool_ | np.str_) else item
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if id(item) in seen:  # What is shared stays shared.
            return ["again", seen[id(item)][0]]
        part = schema.encode(item)
        kind, *parts = ("class", *part) if part else _parts_of(item, blob)
        node = [kind, *map(encode, parts)]
        seen[id(item)] = (len(seen), item)
        return node

    tree = json.dumps(encode(value)).encode()
    parts = {"content": tree, "arrays": bytes(blob)}
    return {name: (f"{name}_byte", np.frombuffer(part, np.uint8)) for name, part in parts.items()}


def restored(dataset: xr.Dataset, schema: Schema) -> Any:
    blob, seen = dataset["arrays"].values, list[Any]()
    makers: dict[str, Any] = {
        "array": lambda dtype, shape, start, end: blob[start:end].copy().view(dtype).reshape(shape),
        "objects": lambda shape, items: np.fromiter(items, object, len(items)).reshape(shape),
        "list": lambda *items: list(items),
        "tuple": lambda *items: items,
        "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
        "complex": complex,
        "text": str,
        "zone": zone_named,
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
        "class": schema.decode,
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
        case list() | tuple():
            return "list" if isinstance(item, list) else "tuple", *item
        case dict():
            return "dict", list(item), list(item.values())
        case complex():
            return "complex", item.real, item.imag
        case datetime.tzinfo():
            return "zone", name_of_zone(item)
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
    return "text", str(item)  # A label or an attribute of some other type.
