"""Nested dataclasses as two variables of a store: a JSON tree, and its arrays end to end.

Nothing is pickled, and only the classes of a schema can come back. A node of the tree is a
JSON scalar, or a list of a tag and its arguments, which are nodes too. The node ["again", n] stands
for the nth object that was completed, so that what is shared stays shared. Tags are stored names.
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
    """The classes that may be stored, and the names under which they and their fields are."""

    parts: Mapping[str, tuple[type, str]]
    """By stored name: the class, and its fields as words `stored_name` or `stored_name:field`."""
    earlier: Mapping[str, str]
    """The stored names that took the place of those of format 1."""

    def encode(self, item: Any) -> tuple[str, dict[str, Any]] | None:
        """Return an object's stored name and members, or None if its class is not in the schema."""
        for name, (kind, _) in self.parts.items():
            if type(item) is kind:
                fields = self._fields(name)
                return name, {stored: getattr(item, field) for stored, field in fields.items()}
        return None

    def decode(self, name: str, members: Mapping[str, Any]) -> Any:
        """Return the object with this stored name and these members, from any format."""
        name = self.earlier.get(name, name)
        kind, _ = self.parts[name]
        fields = self._fields(name)
        arguments = {}
        for key, value in members.items():
            stored = self.earlier.get(key, key.lstrip("_"))  # Format 1 had private names too.
            arguments[fields[stored]] = value
        return kind(**arguments)

    def _fields(self, name: str) -> dict[str, str]:
        """Return the field that goes with each stored member of the class stored as `name`."""
        _, words = self.parts[name]
        fields = {}
        for word in words.split():
            stored, _, field = word.partition(":")
            fields[stored] = field or stored
        return fields


def flattened(value: Any, schema: Schema) -> dict[str, tuple[str, np.ndarray]]:
    """Return `value` as two variables of bytes: a JSON tree `content`, and its `arrays`.

    A node of the tree is a scalar, or a list of a tag and its arguments, which are nodes too. The
    numbers of all arrays lie end to end in `arrays`. An object that is met a second time becomes
    ["again", n], for the nth that was completed, so what is shared stays shared. `schema` names the
    classes that may be stored.
    """
    array_bytes = bytearray()
    numbers_by_id: dict[int, int] = {}
    completed: list[Any] = []  # It keeps temporary objects alive, lest their ids be used again.

    def encode(item: Any) -> Any:
        if isinstance(item, np.number | np.bool_ | np.str_):
            item = item.item()
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if id(item) in numbers_by_id:
            return ["again", numbers_by_id[id(item)]]
        if instance := schema.encode(item):
            tag = "class"
            arguments = list(instance)
        else:
            tag, *arguments = _tag_and_arguments(item, array_bytes)
        node = [tag, *map(encode, arguments)]
        numbers_by_id[id(item)] = len(completed)
        completed.append(item)
        return node

    tree = json.dumps(encode(value)).encode()
    return {
        "content": ("content_byte", np.frombuffer(tree, np.uint8)),
        "arrays": ("arrays_byte", np.frombuffer(bytes(array_bytes), np.uint8)),
    }


def restored(dataset: xr.Dataset, schema: Schema) -> Any:
    """Return the object whose variables `flattened` gave."""
    constructors = _constructors(dataset["arrays"].values, schema)
    completed: list[Any] = []

    def decode(node: Any) -> Any:
        if not isinstance(node, list):
            return node
        tag, *arguments = node
        if tag == "again":
            return completed[arguments[0]]
        item = constructors[tag](*map(decode, arguments))
        completed.append(item)
        return item

    return decode(json.loads(dataset["content"].values.tobytes()))


def _constructors(array_bytes: np.ndarray, schema: Schema) -> dict[str, Any]:
    """Return, for each tag, the function that makes an object from the node's arguments.

    This undoes `_tag_and_arguments`: a node of a stored tree is a tag and its arguments. The
    numbers of all arrays lie end to end in `array_bytes`, and `schema` rebuilds the package's own
    classes.
    """

    def array(dtype: str, shape: tuple[int, ...], start: int, end: int) -> np.ndarray:
        return array_bytes[start:end].copy().view(dtype).reshape(shape)

    def zoned_dates(utc: np.ndarray, zone: Any, name: Any, step: str | None) -> pd.DatetimeIndex:
        local = pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)
        return pd.DatetimeIndex(local, step, name=name)

    return {
        "array": array,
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
        "zoned": zoned_dates,
        "dates": lambda dates, name, step: pd.DatetimeIndex(dates, step, name=name),
        "index": lambda values, name: pd.Index(values, name=name),
        "axes": lambda coords: xr.Dataset(coords=coords),
        # `about` holds the dimensions, the name and the attributes.
        "frame": lambda values, axes, *about: xr.DataArray(values, axes.coords, *about),
        "class": schema.decode,
    }


def _tag_and_arguments(item: Any, array_bytes: bytearray) -> tuple[Any, ...]:
    """Return an object's tag, followed by the arguments from which `_constructors` remakes it.

    The numbers of an array are appended to `array_bytes`, and its arguments say where they lie.
    """
    match item:
        case np.ndarray() if item.dtype.kind in "OT":  # Objects, or strings of any length.
            return "objects", item.shape, item.ravel().tolist()
        case np.ndarray():
            start = len(array_bytes)
            array_bytes += item.tobytes()
            return "array", item.dtype.str, item.shape, start, len(array_bytes)
        case list():
            return "list", *item
        case tuple():
            return "tuple", *item
        case dict():
            return "dict", list(item), list(item.values())
        case complex():
            return "complex", item.real, item.imag
        case datetime.tzinfo():
            return "zone", name_of_zone(item)
        case datetime.datetime():
            return "stamp", item.isoformat()
        case datetime.date():
            return "date", item.isoformat()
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
            return "axes", {name: _coordinate_parts(axis) for name, axis in item.coords.items()}
        case xr.DataArray():
            return "frame", item.values, item.coords.to_dataset(), item.dims, item.name, item.attrs
    return "text", str(item)  # A label or an attribute of some other type.


def _coordinate_parts(coordinate: xr.DataArray) -> tuple[Any, ...]:
    """Return a coordinate's dimensions, values and attributes. Only an index keeps a time zone."""
    values = coordinate.to_index() if hasattr(coordinate.dtype, "tz") else coordinate.values
    return coordinate.dims, values, coordinate.attrs
