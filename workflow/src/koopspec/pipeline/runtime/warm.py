"""Start local jobs as forks of one process that has imported their modules already.

Importing takes most of a short job's time. A job stays a process of its own, with the files,
folder and environment that Snakemake gave it. This module asks for a fork, and `forks` makes it.
"""

import json
import os
import socket

ADDRESS_VARIABLE = "KOOPSPEC_WARM"


def run_in_fork(words: list[str]) -> int | None:
    """Hand over this process's streams, and return the job's status; None if there is no server."""
    if ADDRESS_VARIABLE not in os.environ:
        return None
    job = {"words": words, "folder": os.getcwd(), "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[ADDRESS_VARIABLE])
            socket.send_fds(server, [b"\n"], [0, 1, 2])
            server.sendall(json.dumps(job).encode() + b"\n")
            return (server.recv(1) or b"\1")[0]
        except (ConnectionError, FileNotFoundError):
            return None
