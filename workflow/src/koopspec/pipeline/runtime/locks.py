"""Tell a dead run from a live one. Snakemake's lock does not say who holds it."""

import json
import os
import shutil
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import psutil
from filelock import FileLock, Timeout

from koopspec.errors import InputError
from koopspec.stores.atomic import write_text

PARENT_VARIABLE = "KOOPSPEC_PARENT"
"""The environment variable that gives a job the process id of its Snakemake."""
OWNER = Path(".snakemake", "koopspec-owner.json")
"""The file that names the host and the process of the run in a folder."""
HELD: set[Path] = set()
"""The folders that this process has locked. It may run the workflow several times in one."""
WATCH_SECONDS = 0.25
"""How often a job looks whether its Snakemake still lives."""
START_TIME_TOLERANCE = 2
"""In seconds, how far two readings of one process's start may differ as the clock is adjusted."""


def record_owner(directory: Path) -> None:
    """Note in the folder that this process runs the workflow there."""
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }
    write_text(directory / OWNER, json.dumps(owner))


@contextmanager
def exclusive_run(directory: Path) -> Iterator[None]:
    """Be the one run in `directory`, after clearing a lock that a dead run on this host left."""
    if directory in HELD:  # This process holds the lock already.
        yield
        return
    (directory / OWNER).parent.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock((directory / OWNER).with_suffix(".lock")).acquire(0)
    except Timeout:
        raise InputError(
            f"Another run is at work in {directory}. Wait for it, or stop it."
        ) from None
    with held:
        if any((directory / ".snakemake" / "locks").glob("*")):
            _clear_dead_lock(directory)
        record_owner(directory)
        HELD.add(directory)
        try:
            yield
        finally:
            HELD.remove(directory)
            (directory / OWNER).unlink(missing_ok=True)


def _clear_dead_lock(directory: Path) -> None:
    """Remove Snakemake's lock if its owner ran on this host and has ended, and refuse if not."""
    record = directory / OWNER
    owner: dict[str, Any] = (
        json.loads(record.read_text()) if record.exists() else {"host": "an unknown host"}
    )
    if owner["host"] != socket.gethostname():
        raise InputError(
            f"{directory} is locked by a run on {owner['host']}. If you know that it has ended, "
            "run the same command with --unlock, and then again without."
        )
    if _is_alive(owner["pid"], owner["born"]):
        raise InputError(
            f"Another run (process {owner['pid']}) is at work in {directory}. Wait for it, or "
            "stop it."
        )
    shutil.rmtree(directory / ".snakemake" / "locks")


def exit_with_parent() -> None:
    """End this job if its Snakemake is killed, lest it race the next run for its output."""

    def watch(pid: int) -> None:
        while _is_alive(pid):
            time.sleep(WATCH_SECONDS)
        os._exit(1)

    if pid := os.environ.get(PARENT_VARIABLE):
        threading.Thread(target=watch, args=(int(pid),), daemon=True).start()


def _is_alive(pid: int, start_time: float | None = None) -> bool:
    """Return whether a process runs. Its start time tells it from a later one with the same id."""
    try:
        process = psutil.Process(pid)
        if (
            start_time is not None
            and abs(process.create_time() - start_time) >= START_TIME_TOLERANCE
        ):
            return False
        return bool(process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False
