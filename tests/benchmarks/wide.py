"""`find_modes` on 1,000 snapshots in float32, against reading them and forming their Gram matrix"""

import tempfile
from pathlib import Path

import numpy as np
import zarr

import koopspec as ks
from tests.benchmarks.harness import alone, seconds

TIMES, SLAB = 1000, 10_000


def run():
    for cells in (100_000, 1_000_000):
        for suffix in (".npy", ".zarr"):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, f"field{suffix}")
                alone(_write, path, cells)
                floor, _ = alone(seconds, _gram, path)
                (elapsed, periods), peak = alone(_find, path)
            yield (
                f"{cells:,} cells from {suffix}: {elapsed:.1f} s, {elapsed / floor:.2f}× the Gram "
                f"matrix's, {peak:.2f} GB, periods {periods}"
            )


def _write(path, cells):
    rng, shape = np.random.default_rng(0), (TIMES, cells)
    if path.suffix == ".npy":
        field = np.lib.format.open_memmap(path, "w+", np.float32, shape)
    else:
        field = zarr.create_array(path, shape=shape, chunks=(TIMES, SLAB), dtype=np.float32)
    t = np.arange(TIMES, dtype=np.float32)[:, None]
    for start in range(0, cells, SLAB):
        x = np.arange(start, start + SLAB, dtype=np.float32) / cells
        waves = np.cos(0.3 * t - 20 * x) + np.cos(0.71 * t) * np.sin(30 * x)
        field[:, start : start + SLAB] = waves + rng.standard_normal(waves.shape, np.float32)


def _gram(path):
    field = np.load(path, mmap_mode="r") if path.suffix == ".npy" else zarr.open_array(path)
    slabs = (np.array(field[:, start : start + SLAB]) for start in range(0, field.shape[1], SLAB))
    return sum(slab @ slab.T for slab in slabs)


def _find(path):
    read, find_modes, found = ks.read, ks.find_modes, []
    elapsed = seconds(lambda: found.append(find_modes(read(path))))
    return elapsed, found[0].table()["period"].round(3).tolist()
