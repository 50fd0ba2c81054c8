"""The named arrays of .npy, .npz and .mat files. Nothing is ever unpickled."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from koopspec.errors import InputError
from koopspec.limits import check_memory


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
                return {name: _complex(item[()]).T.squeeze() for name, item in found.items()}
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


def _complex(array: np.ndarray) -> np.ndarray:
    """Version 7.3 keeps complex numbers as records."""
    return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array
