"""Keep the memory that a job frees, which it would otherwise fetch from the system again."""

import ctypes
import platform

TRIM_THRESHOLD, MMAP_THRESHOLD = -1, -3
"""The names of two settings in glibc's malloc.h."""
LARGEST_KEPT_ARRAY = 2**25
"""In bytes. glibc allows no more."""
KEPT_BYTES = 2**28


def keep_freed_memory() -> None:
    """Page faults on NumPy's and torch's temporary arrays take up to a sixth of a job's time."""
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(MMAP_THRESHOLD, LARGEST_KEPT_ARRAY)
        mallopt(TRIM_THRESHOLD, KEPT_BYTES)
