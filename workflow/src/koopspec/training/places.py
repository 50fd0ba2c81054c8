"""Spread concurrent fits over a machine's GPUs, by lock files."""

import itertools
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout


@contextmanager
def least_used(names: Sequence[str], folder: Path) -> Iterator[int]:
    """Hold a place on the GPU that has the fewest. The system frees it if the process dies."""
    folder.mkdir(exist_ok=True)
    for place, (index, name) in ((p, gpu) for p in itertools.count() for gpu in enumerate(names)):
        try:
            held = FileLock(folder / f"gpu-{name.replace('/', '-')}-{place}.lock").acquire(0)
        except Timeout:
            continue
        with held:
            yield index
        return
