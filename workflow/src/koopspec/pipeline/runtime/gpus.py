"""What a job that trains asks the scheduler for. This imports no torch, which is slow to load."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from itertools import takewhile

from koopspec.errors import InputError
from koopspec.stores.atomic import user_folder
from koopspec.training.places import least_used

HOST_MEGABYTES = 3000
"""An allowance for what CUDA's libraries take of the host's memory. It was not measured."""
AUTO_ON_A_CLUSTER = (
    "device=auto asks the cluster for no GPU, so training runs on CPUs. For a GPU for each "
    "training job, add --config device=cuda, or --device cuda to analyze."
)


@cache
def list_gpus() -> list[str]:
    """The machine's cards by their numbers. One that MIG has divided is listed as its slices."""
    if not shutil.which("nvidia-smi"):
        return []
    listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    names = []
    for number, card in enumerate(re.split(r"^GPU ", listing, flags=re.MULTILINE)[1:]):
        names += re.findall(r"^\s+MIG .*UUID: ([^)]+)\)", card, re.MULTILINE) or [str(number)]
    return names


def visible_gpus() -> list[str]:
    """Those that a job may use. CUDA ignores all from an invalid index on."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return list_gpus()
    names = list(takewhile(lambda name: name and name[0] != "-", visible.split(",")))
    return names[: len(list_gpus())]


def count_gpus(device: str) -> int:
    """How many of this machine's GPUs the training jobs will share.

    With `auto`, a card that torch cannot use does not count, since its jobs train on the CPU.
    """
    names = [] if device == "cpu" else visible_gpus()
    if not names or device == "cuda":
        return len(names)
    probe = _probe()
    usable = 0 if probe.returncode else int(probe.stdout.split()[-1])
    if usable and _has_slices(names):  # A process may see only the first of them.
        return len(names)
    return min(usable, len(names))


@contextmanager
def own_slice() -> Iterator[None]:
    """Show this job only the least used of the MIG slices, since CUDA would take the first."""
    names = visible_gpus()
    if not _has_slices(names):
        yield
        return
    with least_used([f"{name}-job" for name in names], user_folder()) as index:
        os.environ["CUDA_VISIBLE_DEVICES"] = names[index]
        yield


def hide_gpus() -> None:
    """From this process, and from the jobs that it starts."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def check_gpu() -> None:
    probe = _probe()
    if probe.returncode:
        raise InputError((probe.stderr.strip() or "torch crashed.").splitlines()[-1])


def _has_slices(names: list[str]) -> bool:
    return any(name.startswith("MIG-") for name in names)


def _probe() -> "subprocess.CompletedProcess[str]":
    """Try the GPUs in a process of its own, which gives their memory back."""
    command = [sys.executable, "-P", "-m", "koopspec.training.devices"]
    return subprocess.run(command, capture_output=True, text=True)
