"""Tables from the named arrays of .npy, .npz and .mat files. Nothing is ever unpickled."""

import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from koopspec.data.tables.columns import Column, Options, Table
from koopspec.data.tables.roles import is_time_name
from koopspec.errors import InputError
from koopspec.limits import check_memory, check_state_dimension


def read_numpy(path: Path) -> dict[str, np.ndarray]:
    try:
        if not zipfile.is_zipfile(path):
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            names = array.dtype.names
            return {name: array[name] for name in names} if names else {"x": array}
        with zipfile.ZipFile(path) as archive:
            check_memory(4 * sum(each.file_size for each in archive.infolist()), "It", "split it")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: np.asarray(array) for name, array in arrays.items()}
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled objects, which koopspec never loads. Save plain numeric arrays."
            ) from None
        raise InputError(f"it is cut off or damaged ({error}). Save it again.") from None


def read_matlab(path: Path) -> dict[str, np.ndarray]:
    import h5py
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        if h5py.is_hdf5(path):  # Version 7.3, whose axes are stored in reverse.
            with h5py.File(path) as file:
                found = {
                    name: item
                    for name, item in file.items()
                    if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
                }
                check_memory(4 * sum(item.nbytes for item in found.values()), "It", "split it")
                return {name: item[()].T.squeeze() for name, item in found.items()}
        content = loadmat(path, simplify_cells=True)
    except InputError:
        raise
    except (MatReadError, OSError, ValueError, IndexError, TypeError, zlib.error) as error:
        raise InputError(f"it is not a whole MATLAB file ({error}). Save it again.") from None
    arrays: dict[str, np.ndarray] = {}
    for name, value in content.items():
        members = value if isinstance(value, dict) else {name: value}  # A struct's fields.
        arrays |= {k: np.asarray(v) for k, v in members.items() if not isinstance(v, list)}
    return arrays


def table_of_arrays(source: str, arrays: Mapping[str, np.ndarray], options: Options) -> Table:
    """One array, with any vector of times beside it; or vectors of one length, as columns."""
    arrays = {name: array for name, array in arrays.items() if array.dtype.kind in "biufcM"}
    step = arrays.get("dt")
    dt = float(step.item()) if step is not None and step.size == 1 else None
    arrays = {name: array for name, array in arrays.items() if array.size > 1}
    beside = {
        name: array
        for name, array in arrays.items()
        if array.ndim == 1
        and name != options.variable
        and (is_time_name(name) or name in (options.time, options.trajectory))
    }
    data = {k: v for k, v in arrays.items() if k not in beside and options.variable in (None, k)}
    shapes = {array.shape for array in data.values()}
    if not data or (len(data) > 1 and (len(shapes) > 1 or len(shapes.pop()) > 1)):
        listed = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
        raise InputError(
            f"choose one of its numeric arrays with --variable: {listed or 'it has none'}."
        )
    columns = []
    for name, array in data.items():
        paths = _as_paths(name, array, options.transpose)
        count, length, width = paths.shape
        for j in range(width):
            columns += columns_of(name if width == 1 else f"{name}{j + 1}", paths[:, :, j].ravel())
    for name, array in beside.items():
        if len(array) != length:
            raise InputError(
                f"{name} has {len(array)} values, and the data {length} times. If time runs along "
                "their last axis, add --transpose."
            )
        columns = columns_of(name, np.tile(array, count)) + columns
    if count > 1:
        columns.insert(0, Column("trajectory", np.repeat(np.arange(count, dtype=float), length)))
    return Table(source, columns, np.arange(count * length) + 1, dt=dt)


def columns_of(name: str, values: np.ndarray) -> list[Column]:
    if values.dtype.kind == "c":
        return [*columns_of(f"Re {name}", values.real), *columns_of(f"Im {name}", values.imag)]
    return [Column(name, values.astype("datetime64[us]" if values.dtype.kind == "M" else float))]


def _as_paths(name: str, array: np.ndarray, transpose: bool) -> np.ndarray:
    """The array as (trajectories, time, d)."""
    if array.ndim > 3:
        raise InputError(
            f"{name} has shape {array.shape}. Give (time, d) or (trajectories, time, d)."
        )
    paths = array.reshape(1, len(array), -1) if array.ndim < 3 else array
    paths = paths.swapaxes(1, 2) if transpose and array.ndim > 1 else paths
    if paths.shape[2] > paths.shape[1] and (array.ndim < 3 or paths.shape[2] > 4 * paths.shape[1]):
        raise InputError(
            f"{name} has shape {array.shape}, with more coordinates than times, so it looks "
            f"transposed. {'Drop' if transpose else 'Add'} --transpose."
        )
    check_state_dimension(paths.shape[2])
    check_memory(32.0 * paths.size, name, "split it")
    return paths
