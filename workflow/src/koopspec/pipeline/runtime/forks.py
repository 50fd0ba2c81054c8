"""The process that forks the jobs which `warm` asks for. It ends with the command that made it."""

import gc
import json
import os
import re
import select
import signal
import socket
import sys
import tempfile
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from koopspec.pipeline.runtime.hashes import source_hash
from koopspec.pipeline.runtime.warm import ADDRESS_VARIABLE
from koopspec.pipeline.stages import TRAINING_STAGES

PEAK = re.compile(r"with at most (\d+) MB")
LONGEST_ADDRESS = 100
"""The longest path that Linux allows for a Unix socket."""


@contextmanager
def importing() -> Iterator[None]:
    """Modules live for good, so spare the garbage collector their objects, now and at the exit."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


@contextmanager
def warm_starts(*first: str) -> Iterator[None]:
    """Jobs start cold off Linux, or where threads run already: a fork is safe in neither case.

    `first` names the stages that are made ready, in turn, while no job is waiting.
    """
    with tempfile.TemporaryDirectory(prefix="koopspec-") as folder:  # Only its owner can enter it.
        address = os.path.join(folder, "jobs")
        if (
            sys.platform != "linux"
            or "numpy" in sys.modules
            or len(os.fsencode(address)) > LONGEST_ADDRESS
        ):
            yield
            return
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(address)
            listener.listen(256)
            ended, alive = os.pipe()
            if (server := os.fork()) == 0:
                try:
                    os.close(alive)
                    _serve(listener, ended, list(first))
                finally:
                    os._exit(0)
        os.close(ended)
        os.environ[ADDRESS_VARIABLE] = address
        try:
            yield
        finally:
            del os.environ[ADDRESS_VARIABLE]
            os.kill(server, signal.SIGKILL)
            os.waitpid(server, 0)
            os.close(alive)


def _serve(listener: socket.socket, ended: int, first: list[str]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Jobs tell their own status, and need no reaping.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    watched = [listener.fileno(), ended]
    while ended not in (ready := select.select(watched, [], [], 0 if first else None)[0]):
        if not ready:
            _prepare(first.pop(0))
            continue
        with listener.accept()[0] as client, client.makefile("rb") as reader:
            streams = socket.recv_fds(client, 1, 3)[1]
            with suppress(ValueError):  # The client was killed before it had spoken.
                job = json.loads(reader.readline())
                _prepare(job["words"][0])
                if os.fork() == 0:
                    listener.close()
                    _work(client, streams, job)
            for stream in streams:
                os.close(stream)


def _prepare(stage: str) -> None:
    """A module that fails here fails again in its job, which says so."""
    module = stage.split(".")[0]
    names = ["koopspec.pipeline.runtime.job", f"koopspec.pipeline.stages.{module}"]
    names += ["zarr", "dask.array"]
    names += ["koopspec.training.networks"] if stage in TRAINING_STAGES else []
    names += ["matplotlib.backends.backend_pdf"] if module == "figures" else []
    with importing():
        with suppress(OSError):
            source_hash(module)  # Receipts must name the source as it was when it was imported.
        for name in names:
            with suppress(Exception):
                import_module(name)


def _work(client: socket.socket, streams: list[int], job: dict[str, Any]) -> None:
    status = 1
    try:
        from threadpoolctl import threadpool_limits

        from koopspec.pipeline.runtime.job import main

        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        for number, stream in enumerate(streams):
            os.dup2(stream, number)
        os.chdir(job["folder"])
        os.environ.clear()
        os.environ.update(job["environment"])
        # The libraries read their number of threads when they were imported.
        threadpool_limits(threads := int(os.environ.get("OMP_NUM_THREADS", 1)))
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(threads)
        threading.Thread(target=_end_with, args=(client,), daemon=True).start()
        status = main(job["words"])
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            client.sendall(bytes([status]))
        os._exit(status)


def _end_with(client: socket.socket) -> None:
    """Snakemake stops a job by killing the process that asked for it."""
    with suppress(OSError):
        client.recv(1)
    os._exit(1)


@contextmanager
def measured_forks(directory: Path) -> Iterator[None]:
    """Snakemake benchmarks the process that asks for a fork, so put in the job's own memory."""
    started, folder = time.time(), directory / "results" / "benchmarks"
    yield
    for path in folder.rglob("*.tsv") if ADDRESS_VARIABLE in os.environ else ():
        log = (folder.with_name("logs") / path.relative_to(folder)).with_suffix(".log")
        fresh = path.stat().st_mtime > started and log.exists()
        if fresh and (peak := PEAK.search(log.read_text())):
            header, row = (line.split("\t") for line in path.read_text().splitlines()[:2])
            cells = [*row[:2], peak[1], *["NA"] * (len(header) - 3)]
            path.write_text("".join("\t".join(line) + "\n" for line in (header, cells)))
