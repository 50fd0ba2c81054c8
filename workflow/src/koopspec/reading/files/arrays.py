"""The named arrays of .npy and .npz files. Nothing is ever unpickled."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError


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
