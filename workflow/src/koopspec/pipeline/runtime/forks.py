"""The fork server, which starts the jobs that `warm` asks for. It ends with its command."""

import gc
import json
import os
import select
import signal
import socket
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any

from koopspec.pipeline.runtime.hashes import source_hash
from koopspec.pipeline.runtime.warm import ADDRESS_VARIABLE, STANDARD_STREAMS
from koopspec.pipeline.stages import OUR_FAULT, TRAINING_STAGES

LONGEST_ADDRESS = 100
"""Linux allows the path of a Unix socket little more than this many bytes."""
BACKLOG = 256
"""How many jobs may wait while the server imports a stage: one for each core of a large node."""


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
def warm_starts(*preloaded: str) -> Iterator[None]:
    """Run a fork server for the jobs that start within this block, where that is safe.

    `preloaded` names the stages that it imports, in turn, while no job is waiting.
    """
    with tempfile.TemporaryDirectory(prefix="koopspec-") as folder:  # Only its owner can enter it.
        address = os.path.join(folder, "jobs")
        if not _can_serve_at(address):
            yield
            return
        server, lifeline = _start_server(address, list(preloaded))
        os.environ[ADDRESS_VARIABLE] = address
        try:
            yield
        finally:
            del os.environ[ADDRESS_VARIABLE]
            os.kill(server, signal.SIGKILL)
            os.waitpid(server, 0)
            os.close(lifeline)


def _can_serve_at(address: str) -> bool:
    """Return whether a fork is safe: only on Linux, and before NumPy has started its threads."""
    is_safe = sys.platform == "linux" and "numpy" not in sys.modules
    return is_safe and len(os.fsencode(address)) <= LONGEST_ADDRESS


def _start_server(address: str, preloaded: list[str]) -> tuple[int, int]:
    """Fork the server. Return its process id, and the end of a pipe that keeps it alive.

    The system closes that pipe however this process ends, and the server then ends too.
    """
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(address)
        listener.listen(BACKLOG)
        read_end, write_end = os.pipe()
        server = os.fork()
        if server == 0:
            try:
                os.close(write_end)
                _serve(listener, read_end, preloaded)
            finally:
                os._exit(0)
    os.close(read_end)
    return server, write_end


def _serve(listener: socket.socket, lifeline: int, preloaded: list[str]) -> None:
    """Fork a job for each client, and import stages while idle, until the lifeline closes."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    # Jobs report their own status, and need no reaping.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while True:
        timeout = 0 if preloaded else None
        readable, _, _ = select.select([listener.fileno(), lifeline], [], [], timeout)
        if lifeline in readable:
            return
        if readable:
            _fork_next_job(listener)
        else:
            _import_stage(preloaded.pop(0))


def _fork_next_job(listener: socket.socket) -> None:
    """Take a client's standard streams and its request, and fork a process that runs it."""
    client, _ = listener.accept()
    with client, client.makefile("rb") as reader:
        _, streams, _, _ = socket.recv_fds(client, 1, len(STANDARD_STREAMS))
        with suppress(ValueError):  # The client was killed before it had sent its request.
            request = json.loads(reader.readline())
            _import_stage(request["arguments"][0])
            if os.fork() == 0:
                listener.close()
                _run_job_and_exit(client, streams, request)
        for stream in streams:
            os.close(stream)


def _import_stage(stage: str) -> None:
    """Import what a stage needs. A module that fails here fails again in its job, which says so."""
    module = stage.split(".")[0]
    names = [
        "koopspec.pipeline.runtime.job",
        f"koopspec.pipeline.stages.{module}",
        "zarr",
        "dask.array",
    ]
    if stage in TRAINING_STAGES:
        names.append("koopspec.training.networks")
    if module == "figures":
        names.append("matplotlib.backends.backend_pdf")
    with importing():
        with suppress(OSError):
            source_hash(module)  # Receipts must name the source as it was when it was imported.
        for name in names:
            with suppress(Exception):
                import_module(name)


def _run_job_and_exit(client: socket.socket, streams: list[int], request: dict[str, Any]) -> None:
    """In a fresh fork, run the job, send its status to the client, and end the process."""
    status = OUR_FAULT
    try:
        from koopspec.pipeline.runtime.job import main

        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        _take_clients_place(streams, request)
        threading.Thread(target=_exit_with_client, args=(client,), daemon=True).start()
        status = main(request["arguments"])
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            client.sendall(bytes([status]))
        os._exit(status)


def _take_clients_place(streams: list[int], request: dict[str, Any]) -> None:
    """Adopt the client's standard streams, folder, environment and number of threads."""
    from threadpoolctl import threadpool_limits

    for descriptor, stream in enumerate(streams):
        os.dup2(stream, descriptor)
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    # The libraries read their number of threads when they were imported.
    threads = int(os.environ.get("OMP_NUM_THREADS", 1))
    threadpool_limits(threads)
    if torch := sys.modules.get("torch"):
        torch.set_num_threads(threads)


def _exit_with_client(client: socket.socket) -> None:
    """End this job once its client is gone, since Snakemake stops a job by killing that."""
    with suppress(OSError):
        client.recv(1)
    os._exit(1)
