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
    """Return the machine's cards by their numbers, and one that MIG has divided as its slices."""
    if not shutil.which("nvidia-smi"):
        return []
    listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    names = []
    _, *cards = re.split(r"^GPU ", listing, flags=re.MULTILINE)
    for number, card in enumerate(cards):
        slices = re.findall(r"^\s+MIG .*UUID: ([^)]+)\)", card, re.MULTILINE)
        names += slices or [str(number)]
    return names


def visible_gpus() -> list[str]:
    """Return the GPUs that a job may use. CUDA ignores all from an invalid index on."""
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    if visible is None:
        return list_gpus()
    names = list(takewhile(lambda name: name and name[0] != "-", visible.split(",")))
    return names[: len(list_gpus())]


def count_gpus(device: str) -> int:
    """Return how many of this machine's GPUs the training jobs will share.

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
    """Hide every GPU from this process, and from the jobs that it starts."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def check_gpu() -> None:
    """Refuse a run on CUDA if torch can use no GPU, with the cause that the probe gives."""
    probe = _probe()
    if probe.returncode:
        raise InputError((probe.stderr.strip() or "torch crashed.").splitlines()[-1])


def _has_slices(names: list[str]) -> bool:
    return any(name.startswith("MIG-") for name in names)


def _probe() -> "subprocess.CompletedProcess[str]":
    """Try the GPUs in a process of its own, which prints how many work and frees their memory."""
    command = [sys.executable, "-P", "-m", "koopspec.training.devices"]
    return subprocess.run(command, capture_output=True, text=True)
