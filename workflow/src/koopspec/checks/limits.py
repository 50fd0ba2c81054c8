"""Sizes that koopspec refuses before it starts on them."""

import os
import sys
from collections.abc import Iterator
from pathlib import Path

import psutil

from koopspec.errors import InputError

MAX_DICTIONARY_SIZE = 2000
"""The most functions in a dictionary, as its dense eigenproblem costs the cube of their number."""

MAX_STATE_DIMENSION = 1000
"""The most coordinates in a state, delays included. Wider data are reduced by PCA."""

MOST_DELAYS = 250
"""The most delays that are tried where their number is chosen from the data."""

FEWEST_SAMPLES = 8
"""The shortest series that is searched for modes. Readers doubt that a shorter axis is time."""

MAX_SAMPLES = 10_000_000
"""The most samples, counted over all channels, that are searched for modes."""

MAX_PCA_SIDE = 10_000
"""The largest side of the Gram matrix, of times or of cells, that a PCA decomposes."""

PCA_MATRICES = 12
"""The matrices of that size for which a PCA must have room."""

MAX_CELLS = 50_000_000
"""The most cells in one snapshot of a field, which is then 400 MB in double precision."""

NEGLIGIBLE_BYTES = 2**24
"""Work that needs no more memory than this is not worth a look at the limits."""


def check_dictionary_size(size: int) -> None:
    """Refuse a dictionary of more than `MAX_DICTIONARY_SIZE` functions."""
    if size > MAX_DICTIONARY_SIZE:
        raise InputError(
            f"A dictionary of {size} functions exceeds the limit of {MAX_DICTIONARY_SIZE}. "
            "Choose a smaller size or degree."
        )


def check_state_dimension(dimension: int) -> None:
    """Refuse a state of more than `MAX_STATE_DIMENSION` coordinates."""
    if dimension > MAX_STATE_DIMENSION:
        raise InputError(
            f"A state of {dimension} numbers, delays included, exceeds the limit of "
            f"{MAX_STATE_DIMENSION}. Choose fewer columns or delays. For wide data use find_modes "
            "or `koopspec analyze`, which reduce it by PCA."
        )


def check_pca_size(times: int, cells: int) -> None:
    """Refuse a PCA whose smaller Gram matrix is too large to decompose, or to hold."""
    side = min(times, cells)
    if side > MAX_PCA_SIDE:
        raise InputError(
            f"{times:,} snapshots of {cells:,} cells exceed the limit: one of the two must be at "
            f"most {MAX_PCA_SIDE:,}. Take a shorter stretch, thin the snapshots, or coarsen them."
        )
    needed_bytes = PCA_MATRICES * 8.0 * side**2
    check_memory(needed_bytes, f"The PCA of {times:,} snapshots", "take a shorter stretch")


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than the machine, the job or `ulimit` allows."""
    if needed <= NEGLIGIBLE_BYTES:
        return
    allowed = min(_memory_limits())
    if needed > allowed:
        raise InputError(
            f"{what} would need about {needed / 1e9:.1f} GB of memory, and only "
            f"{allowed / 1e9:.1f} GB may be used here. Use less data, or {remedy}."
        )


def _memory_limits() -> Iterator[int]:
    """Yield the machine's memory in bytes, and on Linux each further limit on this process."""
    yield psutil.virtual_memory().total
    if sys.platform == "linux":
        process = psutil.Process()
        usage = process.memory_info()
        for resource, used in ((psutil.RLIMIT_AS, usage.vms), (psutil.RLIMIT_DATA, usage.data)):
            soft_limit, _ = process.rlimit(resource)
            if soft_limit != psutil.RLIM_INFINITY:
                yield max(soft_limit - used, 0)
        yield from cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


def cgroup_limits(membership: Path, root: Path) -> Iterator[int]:
    """Yield the memory limits in bytes of this process's control group, and of those above it.

    Slurm and containers set them. `membership` is the file that lists the process's groups, in
    lines of ID:CONTROLLERS:GROUP, and `root` is where the groups are mounted.
    """
    if not membership.exists():
        return
    for line in membership.read_text().splitlines():
        _, controllers, group = line.split(":", 2)
        if not controllers:  # Version 2 has one hierarchy for all controllers.
            file_name = "memory.max"
        elif "memory" in controllers.split(","):
            file_name = "memory.limit_in_bytes"
        else:
            continue
        own_folder = Path(group.lstrip("/"))
        for folder in (own_folder, *own_folder.parents):
            path = root / controllers / folder / file_name
            limit = path.read_text().strip() if os.access(path, os.R_OK) else ""
            if limit.isdigit():  # A group without a limit may say "max".
                yield int(limit)
