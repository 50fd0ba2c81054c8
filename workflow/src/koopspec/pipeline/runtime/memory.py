"""Keep the memory that a job frees, which it would otherwise fetch from the system again."""

import ctypes
import platform

M_TRIM_THRESHOLD = -1
"""In glibc's malloc.h, the setting for how much free memory a process keeps."""
M_MMAP_THRESHOLD = -3
"""In glibc's malloc.h, the setting for the size from which a block goes back once it is freed."""
LARGEST_KEPT_ARRAY = 2**25
"""In bytes. glibc allows no more."""
KEPT_BYTES = 2**28
"""Room for eight such arrays."""


def keep_freed_memory() -> None:
    """Have glibc keep freed memory for this process to use again.

    Page faults on NumPy's and torch's temporary arrays take up to a sixth of a job's time.
    """
    library, _version = platform.libc_ver()
    if library == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)
        mallopt(M_TRIM_THRESHOLD, KEPT_BYTES)
