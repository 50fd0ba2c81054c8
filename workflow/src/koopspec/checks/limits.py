"""Sizes that koopspec refuses before it starts on them."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from koopspec.errors import InputError

MAX_DICTIONARY_SIZE = 2000
MAX_STATE_DIMENSION = 1000
MOST_DELAYS = 250
FEWEST_SAMPLES = 8
MAX_SAMPLES = 10_000_000
MAX_PCA_SIDE = 10_000
MAX_CELLS = 50_000_000
SURELY_THERE = 2**24
"""Bytes for which it is not worth asking."""


def check_dictionary_size(size: int) -> None:
    if size > MAX_DICTIONARY_SIZE:
        raise InputError(
            f"A dictionary of {size} functions exceeds the limit of {MAX_DICTIONARY_SIZE}. "
            "Choose a smaller size or degree."
        )


def check_state_dimension(dimension: int) -> None:
    if dimension > MAX_STATE_DIMENSION:
        raise InputError(
            f"A state of {dimension} numbers, delays included, exceeds the limit of "
            f"{MAX_STATE_DIMENSION}. Choose fewer columns or delays. For wide data use find_modes "
            "or `koopspec analyze`, which reduce it by PCA."
        )


def check_pca_size(times: int, cells: int) -> None:
    side = min(times, cells)
    if side > MAX_PCA_SIDE:
        raise InputError(
            f"{times:,} snapshots of {cells:,} cells exceed the limit: one of the two must be at "
            f"most {MAX_PCA_SIDE:,}. Take a shorter stretch, thin the snapshots, or coarsen them."
        )
    check_memory(12 * 8.0 * side**2, f"The PCA of {times:,} snapshots", "take a shorter stretch")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine, the job or `ulimit` allows."""
    if needed > SURELY_THERE and needed > (total := min(_memory_limits())):
        raise InputError(
            f"{what} would need about {needed / 1e9:.1f} GB of memory, and only "
            f"{total / 1e9:.1f} GB may be used here. Use less data, or {remedy}."
        )


def _memory_limits() -> Iterator[int]:
    yield psutil.virtual_memory().total
    if sys.platform == "linux":
        process = psutil.Process()
        used = process.memory_info()
        for kind, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (limit := process.rlimit(kind)[0]) != psutil.RLIM_INFINITY:
                yield max(limit - taken, 0)
        yield from cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    """Of this process's control group and those above it, as Slurm and containers set them."""
    for line in membership.read_text().splitlines() if membership.exists() else ():
        _, controllers, group = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            name = "memory.limit_in_bytes" if controllers else "memory.max"  # Versions 1 and 2.
            own = Path(group.lstrip("/"))
            for path in (root / controllers / folder / name for folder in (own, *own.parents)):
                if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
                    yield int(limit)
