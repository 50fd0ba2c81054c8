"""The command of every rule. `python -m koopspec.pipeline.stages --help` describes it."""

import logging
import os
import signal
import sys

from koopspec.pipeline.runtime.warm import run_in_fork

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C ends it without a traceback.
    status = run_in_fork(sys.argv[1:])
    if status is None:
        from koopspec.pipeline.runtime.job import main

        status = main(sys.argv[1:])
    logging.shutdown()
    os._exit(status)  # Everything is written, and unloading torch would take half a second.
