"""What the stages on gridded data share: the dask scheduler, and how fields are stored."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import xarray as xr
from threadpoolctl import threadpool_limits

from koopspec.climate.eofs import band_chunks
from koopspec.errors import InputError
from koopspec.pipeline.stages import RUNTIME
from koopspec.stores.store import open_store, write_store

MONTHS_IN_CHUNK = 24
"""Writing a field holds this many months in memory at a time."""


@contextmanager
def scheduler() -> Iterator[None]:
    """Compute on the job's threads, or on the cluster that the config names."""
    address = RUNTIME["scheduler"]
    if address == "threads":
        workers = int(os.environ.get("OMP_NUM_THREADS", 1))  # Snakemake sets it to the job's.
        with dask.config.set(scheduler="threads", num_workers=workers), threadpool_limits(1):
            yield
        return
    from distributed import Client

    try:
        client = Client(address, timeout=10)
    except (OSError, ValueError):
        raise InputError(f"scheduler: no dask scheduler answers at {address}. Start it.") from None
    with client:
        yield


def write_field(path: Path, field: xr.DataArray, settings: Mapping[str, Any]) -> None:
    """Store a field in chunks that are written a few months and read a band at a time."""
    chunks = band_chunks(field) | {"time": MONTHS_IN_CHUNK}
    dataset = field.drop_encoding().chunk(chunks).to_dataset().assign_attrs(field.attrs)
    write_store(path.absolute(), dataset, "field", settings)


def read_field(path: Path) -> xr.DataArray:
    """Return a stored field, lazily, in chunks that are bands of latitude."""
    (field,) = open_store(path.absolute(), "field").data_vars.values()
    return field.chunk(band_chunks(field))
