"""Keep a caller's choice of torch's default device out of koopspec, without importing torch."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def cpu_by_default() -> Iterator[None]:
    """Make new tensors start on the CPU within the block. Only training moves them elsewhere."""
    torch = sys.modules.get("torch")
    # A new tensor shows the device in force, even one that was chosen by `with torch.device`.
    if torch is None or torch.empty(0).device.type == "cpu":
        yield
    else:
        with torch.device("cpu"):
            yield
