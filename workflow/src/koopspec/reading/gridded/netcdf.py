"""Open a NetCDF file or a Zarr store, only if it is whole."""

import warnings
from pathlib import Path

import xarray as xr
from scipy.io import netcdf_file

from koopspec.errors import InputError
from koopspec.reading.files.paths import is_zarr
from koopspec.reading.gridded.packing import decoded

CLASSIC_SIGNATURES = (b"CDF\x01", b"CDF\x02")
"""The first bytes of the two classic formats that SciPy reads."""

CDF5_SIGNATURE = b"CDF\x05"
"""The first bytes of the classic format for 64-bit data, which SciPy does not read."""


def open_raw(path: Path) -> xr.Dataset:
    """Return a lazy dataset, unpacked and masked, with its times still numbers."""
    try:
        with warnings.catch_warnings():
            # Several fill values, and stores without consolidated metadata, are both ordinary.
            warnings.filterwarnings("ignore", ".*(multiple fill values|[Cc]onsolidated).*")
            engine = "zarr" if is_zarr(path) else "netcdf4"
            raw = xr.open_dataset(path, engine=engine, decode_cf=False, cache=False)
            is_netcdf = engine == "netcdf4"
            is_zarr_2 = (path / ".zgroup").is_file()
            dataset = decoded(raw, netcdf=is_netcdf, zero_is_default=is_zarr_2)
        if is_netcdf and _is_truncated(path, dataset):
            raise ValueError("it is shorter than its header says")
    except UnicodeEncodeError:
        raise InputError(
            f"{path} has a name that is not UTF-8, which the NetCDF library cannot open. Rename it."
        ) from None
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"{path} is cut off, damaged, or not NetCDF or Zarr ({cause}). Fetch it again."
        ) from None
    return dataset


def _is_truncated(path: Path, dataset: xr.Dataset) -> bool:
    """Return whether the file is in a classic format, and too short to hold its variables.

    The NetCDF library reads zeros beyond the end of such a file, without a word.
    """
    with path.open("rb") as file:
        signature = file.read(len(CDF5_SIGNATURE))
    if signature in CLASSIC_SIGNATURES:
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
            try:
                netcdf_file(file, mmap=True).close()  # Maps every variable, or fails.
            except ValueError:
                return True
    elif signature == CDF5_SIGNATURE:
        # SciPy cannot open the 64-bit format CDF-5, so the file's size is held against its data's.
        data_bytes = sum(
            variable.size * variable.encoding["dtype"].itemsize
            for variable in dataset.variables.values()
        )
        return path.stat().st_size < data_bytes
    return False
