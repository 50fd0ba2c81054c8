"""a generated NetCDF field of 537 months to 30 PCs, through the workflow's three stages"""

import os
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr

from koopspec.pipeline.stages import RUNTIME, sst
from tests.benchmarks.harness import alone
from tests.pipeline.running import local_cluster

MONTHS = 537


def run():
    with tempfile.TemporaryDirectory() as name:
        path = _generate(Path(name, "sst.nc"), 160, 640)
        (base, shares), peak = alone(_to_pcs, path, "threads")
        error = np.abs(shares - alone(_dense_shares, path)[0]).max()
        yield f"160 × 640: {base:.1f} s, {peak:.2f} GB; variances within {error:.0e} of an SVD"
        with local_cluster(2) as cluster:
            (took, again), _ = alone(_to_pcs, path, cluster.scheduler_address)
        yield f"on dask.distributed: {took:.1f} s, within {np.abs(again - shares).max():.0e}"
        (took, _), peak = alone(_to_pcs, _generate(path, 500, 2048), "threads")
        yield f"500 × 2048: {took:.0f} s, {took / base:.1f}× the time, {peak:.2f} GB"


def _generate(path, rows, columns):
    rng = np.random.default_rng(0)
    patterns = rng.standard_normal((40, rows * columns), np.float32)
    strengths = (0.85 ** np.arange(40)).astype(np.float32)
    axes = {
        "time": np.arange(MONTHS),
        "lat": np.linspace(-20, 20, rows),
        "lon": np.linspace(120, 280, columns),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", name)[:] = values
        file["time"].units = "months since 1981-09-01"
        sst = file.createVariable("sst", "f4", tuple(axes))
        sst.units = "degC"
        for month in range(MONTHS):
            values = (strengths * rng.standard_normal(40, np.float32)) @ patterns
            values += (
                25 + np.cos(month * np.pi / 6) + 0.1 * rng.standard_normal(values.shape, np.float32)
            )
            values[: values.size // 20] = np.nan
            sst[month] = values.reshape(rows, columns)
    os.sync()  # Or flushing this file would be timed with the stages.
    return path


def _to_pcs(path, scheduler):
    os.environ["OMP_NUM_THREADS"] = "2"
    RUNTIME["scheduler"] = scheduler
    stores = [path.with_name(f"{stage}.zarr") for stage in ("field", "anomalies", "eofs")]
    started = time.perf_counter()
    sst.make_field(stores[0], [], str(path), "generated", {})
    sst.make_anomalies(stores[1], stores[0], 0.0, 0.1)
    sst.make_eofs(stores[2], stores[1], 30)
    return time.perf_counter() - started, xr.open_zarr(stores[2])["explained_variance_ratio"].values


def _dense_shares(path):
    sst = xr.open_dataset(path, decode_times=False)["sst"]
    values = np.nan_to_num((sst.astype(float) * np.sqrt(np.cos(np.deg2rad(sst["lat"])))).values)
    for month in range(12):
        values[month::12] -= values[month::12].mean(axis=0)
    variances = np.linalg.svd(values.reshape(MONTHS, -1).T, compute_uv=False) ** 2
    return variances[:30] / variances.sum()
