"""Start local jobs as forks of one process that has imported their modules already.

Importing takes most of a short job's time. A job stays a process of its own, with the files,
folder and environment that Snakemake gave it. Run as a script, this file asks for one.
"""

import json
import os
import signal
import socket
import sys

ADDRESS_VARIABLE = "KOOPSPEC_WARM"


def request(words: list[str]) -> int:
    """Hand over this process's streams, and return the job's exit status."""
    with socket.socket(socket.AF_UNIX) as server:
        server.connect(os.environ[ADDRESS_VARIABLE])
        socket.send_fds(server, [b"\n"], [0, 1, 2])
        job = {"words": words, "folder": os.getcwd(), "environment": dict(os.environ)}
        server.sendall(json.dumps(job).encode() + b"\n")
        return (server.recv(1) or b"\1")[0]


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback.
    try:
        sys.exit(request(sys.argv[1:]))
    except (ConnectionError, FileNotFoundError):  # The server is gone, so the job starts cold.
        os.execl(
            sys.executable, sys.executable, "-P", "-m", "koopspec.pipeline.stages", *sys.argv[1:]
        )
