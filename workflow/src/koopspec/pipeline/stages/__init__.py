"""One thin function for each rule: read stores, call the library, write a store."""

import errno
import json
import os
from typing import Any

MEANS_VARIABLE = "KOOPSPEC_MEANS"


def means(name: str) -> Any:
    """A setting that says how to work and has no bearing on the result, such as a timeout."""
    return json.loads(os.environ[MEANS_VARIABLE])[name]


def describe_os_error(error: OSError) -> str:
    full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "The disk is full: free some space" if full else "Put that right"
    return f"{error}. {remedy} and run the same command; finished results are kept."
