"""What a job that trains asks the scheduler for. This imports no torch, which is slow to load."""

import os
import shutil
import subprocess
import sys
from functools import cache
from itertools import takewhile

from koopspec.errors import InputError

HOST_MEGABYTES = 3000
"""An allowance for what CUDA's libraries take of the host's memory. It was not measured."""
AUTO_ON_A_CLUSTER = (
    "device=auto asks the cluster for no GPU, so training runs on CPUs. For a GPU for each "
    "training job, add --config device=cuda, or --device cuda to analyze."
)


@cache
def count_gpus() -> int:
    """Those of this machine that the job may use. CUDA ignores all from an invalid index on."""
    if not shutil.which("nvidia-smi"):
        return 0
    listing = subprocess.run(["nvidia-smi", "-L"], capture_output=True, text=True).stdout
    count = sum(line.lstrip().startswith(("GPU ", "MIG ")) for line in listing.splitlines())
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return count
    return min(count, len([*takewhile(lambda k: k and k[0] != "-", visible.split(","))]))


def hide_gpus() -> None:
    """From this process, and from the jobs that it starts."""
    os.environ["CUDA_VISIBLE_DEVICES"] = ""


def check_gpu() -> None:
    """Try the GPU in a process of its own, which gives its memory back."""
    probe = [sys.executable, "-P", "-m", "koopspec.training.devices"]
    result = subprocess.run(probe, capture_output=True, text=True)
    if result.returncode:
        raise InputError((result.stderr.strip() or "torch crashed.").splitlines()[-1])
