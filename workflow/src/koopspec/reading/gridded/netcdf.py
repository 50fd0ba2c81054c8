"""Open a NetCDF file or a Zarr store, only if it is whole."""

import warnings
from pathlib import Path

import xarray as xr
from scipy.io import netcdf_file

from koopspec.errors import InputError
from koopspec.reading.files.paths import is_zarr
from koopspec.reading.gridded.packing import decoded


def open_raw(path: Path) -> xr.Dataset:
    """A lazy dataset with packed values and fill values decoded, and its times still numbers."""
    try:
        with warnings.catch_warnings():
            # Several fill values, and stores without consolidated metadata, are both ordinary.
            warnings.filterwarnings("ignore", ".*(multiple fill values|[Cc]onsolidated).*")
            engine = "zarr" if is_zarr(path) else "netcdf4"
            raw = xr.open_dataset(path, engine=engine, decode_cf=False, cache=False)
            dataset = decoded(raw, engine == "netcdf4", (path / ".zgroup").is_file())
        if engine == "netcdf4":
            _check_classic_length(path, dataset)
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


def _check_classic_length(path: Path, dataset: xr.Dataset) -> None:
    """The NetCDF library reads zeros beyond the end of a classic file, without a word."""
    with path.open("rb") as file:
        magic = file.read(4)
    if magic in (b"CDF\x01", b"CDF\x02"):
        with warnings.catch_warnings(), path.open("rb") as file:
            warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
            try:
                netcdf_file(file, mmap=True).close()  # Maps every variable, or fails.
            except ValueError:
                raise ValueError("it is shorter than its header says") from None
    elif magic == b"CDF\x05":
        variables = dataset.variables.values()
        if path.stat().st_size < sum(v.size * v.encoding["dtype"].itemsize for v in variables):
            raise ValueError("it is shorter than its header says")
