"""The named arrays of .npy and .npz files. Nothing is ever unpickled."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError

MEMORY_PER_BYTE = 4
"""The copies of an archive's arrays that are made on their way into a record."""


def read_numpy(path: Path) -> dict[str, np.ndarray]:
    """Return the arrays of a .npy or .npz file, by name."""
    try:
        return _read_npz(path) if zipfile.is_zipfile(path) else _read_npy(path)
    except InputError:
        raise
    except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        # NumPy refuses a pickle with a plain ValueError, so only its words tell the two apart.
        if "pickle" in str(error) or "Python objects" in str(error):
            raise InputError(
                "it holds pickled objects, which koopspec never loads. Save plain numeric arrays."
            ) from None
        raise InputError(f"it is cut off or damaged ({error}). Save it again.") from None


def _read_npy(path: Path) -> dict[str, np.ndarray]:
    """Return the file's array as `x`, or each of its named fields, mapped and not loaded."""
    array = np.load(path, mmap_mode="r", allow_pickle=False)
    if array.dtype.names:
        return {name: array[name] for name in array.dtype.names}
    return {"x": array}


def _read_npz(path: Path) -> dict[str, np.ndarray]:
    """Return every array of the archive, if they fit in memory once unpacked."""
    with zipfile.ZipFile(path) as archive:
        unpacked_size = sum(member.file_size for member in archive.infolist())
    check_memory(MEMORY_PER_BYTE * unpacked_size, "It", "split it")
    with np.load(path, allow_pickle=False) as arrays:
        return {name: np.asarray(array) for name, array in arrays.items()}
