"""Sizes that koopspec refuses before it starts on them."""

from pathlib import Path

import psutil

from koopspec.errors import InputError

MAX_DICTIONARY_SIZE = 2000
MAX_STATE_DIMENSION = 1000
FEWEST_SAMPLES = 8
MAX_SAMPLES = 10_000_000
MAX_PCA_SIDE = 10_000
MAX_CELLS = 50_000_000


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
    """Refuse work that needs more bytes than this machine, or this container, has."""
    total = psutil.virtual_memory().total
    container = Path("/sys/fs/cgroup/memory.max")
    if container.exists() and (limit := container.read_text().strip()).isdigit():
        total = min(total, int(limit))
    if needed > total:
        raise InputError(
            f"{what} would need about {needed / 1e9:.1f} GB of memory, and this machine has "
            f"{total / 1e9:.1f} GB. Use less data, or {remedy}."
        )
