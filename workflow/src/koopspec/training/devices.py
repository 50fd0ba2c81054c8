"""Choose the device that trains."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from koopspec.errors import InputError
from koopspec.stores.atomic import user_folder
from koopspec.training.places import least_used

TRIAL_BYTES = 2**27
FULL = (
    "The GPU {} ran out of memory. Lower jobs_per_gpu, the batch size or the dictionary's size, or "
    "use device=cpu."
)
OLDER_CARD = (
    ". This build of torch has no kernels for the card. For one as old as the V100, install "
    "the build for CUDA 12.6, which is called cu126, of torch 2.14 or earlier"
)


@contextmanager
def claim_device(name: str) -> Iterator[torch.device]:
    """Yield the device for "auto", "cpu", "cuda" or "cuda:N", and hold it while the block runs.

    Concurrent fits take the GPU that the fewest of them hold. Torch also counts GPUs that it cannot
    use, so each is tried first. If none works, "auto" falls back to the CPU, and "cuda" is an
    error.
    """
    if not re.fullmatch(r"auto|cpu|cuda(:\d+)?", name):
        raise InputError(f"device must be auto, cpu, cuda or cuda:N, not {name!r}.")
    count = 0 if name == "cpu" else torch.cuda.device_count()
    index_asked = int(name.partition(":")[2] or 0)
    if name.startswith("cuda") and index_asked >= count:
        found = f"only {count} GPUs" if count else "no GPU"
        raise InputError(f"device={name} was asked for, but torch finds {found}. Use device=cpu.")
    # Locks go by the machine's name for each GPU, which is the same in every process.
    names = os.environ.get("CUDA_VISIBLE_DEVICES", "").split(",")
    names = names[:count] if names[0] else [str(index) for index in range(count)]
    untried = [index_asked] if ":" in name else list(range(count))
    faults = []
    while untried:
        with least_used([names[index] for index in untried], user_folder()) as position:
            device = torch.device("cuda", untried.pop(position))
            if not (fault := _fault_of(device)):
                try:
                    yield device
                except torch.OutOfMemoryError:
                    raise InputError(FULL.format(device)) from None
                return
        faults.append(f"{device}: {fault}")
    causes = "; ".join(faults)
    if name.startswith("cuda"):
        raise InputError(f"device={name} was asked for, but fails ({causes}). Use device=cpu.")
    if faults:
        warnings.warn(f"Training on the CPU, since no GPU can be used ({causes}).", stacklevel=3)
    yield torch.device("cpu")


def _fault_of(device: torch.device) -> str | None:
    """Take some memory, and run a kernel of torch's own and one of cuBLAS."""
    try:
        room = torch.ones(TRIAL_BYTES // 4, device=device)
        square = room[:64].view(8, 8).double()
        (square @ square).sum().item()
    except Exception as error:  # A driver, a build and a card each fail with another type.
        fault = str(error).strip().partition("\n")[0][:300] or type(error).__name__
        return fault + OLDER_CARD * ("no kernel image" in fault or "ARCH_MISMATCH" in fault)
    return None


if __name__ == "__main__":  # The workflow's check: it prints how many GPUs work, if any does.
    try:
        with claim_device("cuda"):
            cards = [torch.device("cuda", index) for index in range(torch.cuda.device_count())]
            print(sum(_fault_of(card) is None for card in cards))
    except InputError as refusal:
        sys.exit(str(refusal))
