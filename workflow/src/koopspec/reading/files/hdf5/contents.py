"""The arrays that an HDF5 file holds, by their paths, and how each is loaded."""

import math
from collections import deque
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from koopspec.errors import InputError

PACKING_ATTRIBUTES = (
    "scale_factor",
    "add_offset",
    "_FillValue",
    "missing_value",
    "valid_range",
    "valid_min",
    "valid_max",
    "_Unsigned",
)
"""The attributes by which NetCDF says how values are packed, and which of them are missing."""

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
"""How NetCDF-4 labels a dataset that only gives a dimension its length."""


@dataclass(frozen=True, eq=False)
class Array:
    """A dataset, or one column of a compound table. Nothing is loaded until `load` is called."""

    path: str
    dataset: h5py.Dataset
    column: str | None = None

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def group(self) -> str:
        """The path of its group or of its table, which is empty for the root."""
        return self.path.rpartition("/")[0]

    @property
    def dtype(self) -> np.dtype:
        return self._element_dtype.base

    @property
    def shape(self) -> tuple[int, ...]:
        """The dataset's shape and then that of one element, without the axes of length one."""
        return tuple(
            size for size in (*self.dataset.shape, *self._element_dtype.shape) if size != 1
        )

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def is_text(self) -> bool:
        return h5py.check_string_dtype(self.dtype) is not None

    @property
    def is_data(self) -> bool:
        """Whether it holds more than one number."""
        return self.size > 1 and not self.is_text

    @property
    def _element_dtype(self) -> np.dtype:
        """The type of one element, which may itself be an array."""
        return self.dataset.dtype[self.column] if self.column else self.dataset.dtype

    def load(self) -> np.ndarray:
        """Return the values: text decoded, and numbers unpacked and masked as NetCDF's are."""
        try:
            source = self.dataset.fields(self.column) if self.column else self.dataset
            values = np.asarray(source[()]).reshape(self.shape)
        except OSError:
            _check_filters(self)
            raise
        if self.is_text:
            return np.char.decode(values.astype(bytes), "utf-8", "replace")
        stated_keys = [key for key in PACKING_ATTRIBUTES if key in self.dataset.attrs]
        packing = {key: attribute(self.dataset, key) for key in stated_keys}
        if not packing or self.dtype.kind not in "fiu":
            return values
        for key, value in packing.items():
            if isinstance(value, str) and key != "_Unsigned":  # That one is "true" or "false".
                raise InputError(
                    f"the {key} of {self.path} is the text {value!r}. Store it as a number."
                )
        from koopspec.reading.gridded.packing import unpacked

        return unpacked(values, packing).to_numpy()


@dataclass(frozen=True)
class Contents:
    """All that a file holds, by paths that have no leading slash."""

    arrays: dict[str, Array] = field(default_factory=dict)
    groups: dict[str, Any] = field(default_factory=dict)
    """The groups and the compound tables, with the root under the empty path."""
    unreadable: dict[str, str] = field(default_factory=dict)
    """What each other path is, in words."""
    aliases: dict[str, str] = field(default_factory=dict)
    """For each further link to an object, the path under which that object is listed."""

    @cached_property
    def scalars(self) -> dict[str, list[Array]]:
        """The datasets of one value, by the path of their group."""
        scalars: dict[str, list[Array]] = {}
        for array in self.arrays.values():
            if array.size == 1:
                scalars.setdefault(array.group, []).append(array)
        return scalars


def contents_of(file: h5py.File) -> Contents:
    """Return what the file holds, with each object listed once.

    Hard links are followed first, depth first, and other links last. So an object is listed under
    its own path if it has one, and any further path to it is an alias.
    """
    contents = Contents(groups={"": file})
    first_paths = {file["/"].id: ""}
    waiting = deque[tuple[h5py.Group, str, str]]()

    def enqueue_members(group: h5py.Group, prefix: str) -> None:
        for key in reversed(list(group)):
            member = (group, key, f"{prefix}{key}")  # A name that is not UTF-8 comes as bytes.
            if isinstance(group.get(key, getlink=True), h5py.HardLink):
                waiting.appendleft(member)
            else:
                waiting.append(member)

    enqueue_members(file, "")
    while waiting:
        group, key, path = waiting.popleft()
        try:
            item = group[key]
        except (KeyError, RuntimeError, OSError):
            contents.unreadable[path] = "a link that leads nowhere"
            continue
        if isinstance(item, h5py.Datatype):
            contents.unreadable[path] = "a named type"
            continue
        first_path = first_paths.setdefault(item.id, path)
        if first_path != path:
            contents.aliases[path] = first_path
        elif isinstance(item, h5py.Group):
            contents.groups[path] = item
            enqueue_members(item, f"{path}/")
        else:
            _add_dataset(contents, path, item)
    return contents


def attribute(item: Any, key: str) -> Any:
    """Return an attribute's value or None, with bytes as text and an array of one as a scalar."""
    value = item.attrs.get(key)
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.ravel()[0]
    return value.decode("utf-8", "replace") if isinstance(value, bytes) else value


def _add_dataset(contents: Contents, path: str, dataset: h5py.Dataset) -> None:
    """Add a dataset to the contents, or each column of a compound one, or why it is unreadable."""
    if not dataset.size:
        contents.unreadable[path] = "an empty dataset"
        return
    if str(attribute(dataset, "NAME")).startswith(BARE_DIMENSION):
        contents.unreadable[path] = "a dimension without values"
        return
    arrays = [Array(path, dataset)]
    if dataset.dtype.names:
        contents.groups[path] = dataset
        arrays = [Array(f"{path}/{column}", dataset, column) for column in dataset.dtype.names]
    for array in arrays:
        if array.dtype.kind in "biufc" or array.is_text:
            contents.arrays[array.path] = array
        else:
            contents.unreadable[array.path] = "not an array of numbers"


def _check_filters(array: Array) -> None:
    """Raise an error if the dataset is compressed by a filter that this HDF5 library lacks."""
    properties = array.dataset.id.get_create_plist()
    for position in range(properties.get_nfilters()):
        number, _, _, name = properties.get_filter(position)
        if not h5py.h5z.filter_avail(number):
            short_name = name.decode("utf-8", "replace").partition(";")[0] if name else None
            label = "" if short_name is None else f" ({short_name})"
            raise InputError(
                f"{array.path} is compressed by the HDF5 filter {number}{label}, which is not "
                "installed. Set HDF5_PLUGIN_PATH to a folder that holds the filter, such as the "
                "one of the package hdf5plugin, or save the file again with gzip."
            )
