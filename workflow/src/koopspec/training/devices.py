"""Choose the device that trains."""

import getpass
import itertools
import os
import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import torch
from filelock import FileLock, Timeout

from koopspec.errors import InputError


@contextmanager
def claim_device(name: str) -> Iterator[torch.device]:
    """The device for "auto", "cpu", "cuda" or "cuda:N". Concurrent fits take different GPUs."""
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    count = 0 if name == "cpu" else torch.cuda.device_count()
    if name.startswith("cuda") and int(name.partition(":")[2] or 0) >= count:
        raise InputError(f"device={name} was asked for, but torch finds {count} GPUs. Use cpu.")
    if count == 0 or ":" in name:
        yield torch.device(name if count else "cpu")
        return
    # Locks go by the machine's name for each GPU, which is the same in every process.
    names = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    names = names[:count] if names[0] else [str(index) for index in range(count)]
    with least_used(names, Path(tempfile.gettempdir(), f"koopspec-{getpass.getuser()}")) as index:
        yield torch.device("cuda", index)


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
