"""Start local jobs as forks of one process that has imported their modules already.

Importing takes most of a short job's time. A job stays a process of its own, with the files,
folder and environment that Snakemake gave it. This module asks for a fork, and `forks` makes it.
"""

import json
import os
import socket

from koopspec.pipeline.stages import OUR_FAULT

ADDRESS_VARIABLE = "KOOPSPEC_WARM"
"""The environment variable that holds the path of the fork server's socket."""
STANDARD_STREAMS = (0, 1, 2)
"""The descriptors of the input, the output and the errors, which a job takes over."""


def run_in_fork(arguments: list[str]) -> int | None:
    """Have the fork server run a job. Return the job's status, or None if there is no server."""
    if ADDRESS_VARIABLE not in os.environ:
        return None
    request = {"arguments": arguments, "folder": os.getcwd(), "environment": dict(os.environ)}
    with socket.socket(socket.AF_UNIX) as server:
        try:
            server.connect(os.environ[ADDRESS_VARIABLE])
            socket.send_fds(server, [b"\n"], STANDARD_STREAMS)  # They must go with some data.
            server.sendall(json.dumps(request).encode() + b"\n")
            reply = server.recv(1)
        except (ConnectionError, FileNotFoundError):
            return None
    return reply[0] if reply else OUR_FAULT  # A job that was killed sends nothing.
