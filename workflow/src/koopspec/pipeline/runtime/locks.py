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
OWNER = Path(".snakemake", "koopspec-owner.json")
HELD: set[Path] = set()
"""By this process, which may run the workflow several times under one lock."""


def record_owner(directory: Path) -> None:
    owner = {
        "host": socket.gethostname(),
        "pid": os.getpid(),
        "born": psutil.Process().create_time(),
    }
    write_text(directory / OWNER, json.dumps(owner))


@contextmanager
def exclusive_run(directory: Path) -> Iterator[None]:
    """Be the one run in `directory`, after clearing a lock that a dead run on this host left."""
    if directory in HELD:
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
    record = directory / OWNER
    owner: dict[str, Any] = (
        json.loads(record.read_text()) if record.exists() else {"host": "an unknown host"}
    )
    if owner["host"] != socket.gethostname():
        raise InputError(
            f"{directory} is locked by a run on {owner['host']}. If you know that it has ended, "
            "run the same command with --unlock, and then again without."
        )
    if _alive(owner["pid"], owner["born"]):
        raise InputError(
            f"Another run (process {owner['pid']}) is at work in {directory}. Wait for it, or "
            "stop it."
        )
    shutil.rmtree(directory / ".snakemake" / "locks")


def exit_with_parent() -> None:
    """End this job if its Snakemake is killed, lest it race the next run for its output."""

    def watch(pid: int) -> None:
        while _alive(pid):
            time.sleep(0.25)
        os._exit(1)

    if pid := os.environ.get(PARENT_VARIABLE):
        threading.Thread(target=watch, args=(int(pid),), daemon=True).start()


def _alive(pid: int, born: float | None = None) -> bool:
    try:
        process = psutil.Process(pid)
        same = born is None or abs(process.create_time() - born) < 2
        return same and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
