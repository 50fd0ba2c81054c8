"""One thin function for each rule: read stores, call the library, write a store."""

import errno
import logging
import sys
from typing import Any

from koopspec.errors import InputError

log = logging.getLogger("koopspec")

RUNTIME: dict[str, Any] = {"scheduler": "threads"}
"""The job's settings that say how to work and have no bearing on the result, such as a timeout."""
BRIEF_VARIABLE = "KOOPSPEC_BRIEF"
"""Set where the command itself tells of progress and of failures."""
OUR_FAULT = 1
"""The exit status of a job that failed through a fault in koopspec."""
USERS_FAULT = 2
"""The exit status of a job or a command that failed for a cause which the user can put right."""
TRAINING_STAGES = (
    "dictionary.train",
    "forecaster.train",
    "principal.learn",
    "refined.refine",
    "enso.choose",
    "enso.forecasts",
    "enso.hindcasts",
)
"""The stages that train networks. Their results are reused if their inputs come out the same."""
OUT_OF_MEMORY = "out of memory. Use less data or a smaller dictionary, or allow more memory."


def check_system() -> None:
    """Refuse to run the workflow on Windows."""
    if sys.platform == "win32":
        raise InputError(
            "the workflow needs bash, which Windows lacks. Run it under WSL (`wsl --install`). "
            "`koopspec inspect` and the Python library, with find_modes and fit, work here."
        )


def describe_os_error(error: OSError) -> str:
    """Return a message for an error of the system, with its remedy."""
    if error.errno == errno.ENOMEM:
        return OUT_OF_MEMORY
    is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = "The disk is full: free some space" if is_full else "Put that right"
    return f"{error}. {remedy} and run the same command; finished results are kept."
