"""Keep a caller's choice of torch's default device out of koopspec, without importing torch."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext


@contextmanager
def cpu_by_default() -> Iterator[None]:
    """Tensors start on the CPU, and only training moves them to the device that it was given."""
    torch = sys.modules.get("torch")
    moved = torch and torch.empty(0).device.type != "cpu"  # `with torch.device` counts too.
    with torch.device("cpu") if torch and moved else nullcontext():
        yield
