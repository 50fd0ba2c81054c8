"""A run's progress and failures, in place of Snakemake's own output."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

from koopspec.pipeline.runtime.snakemake_internals import listening
from koopspec.pipeline.stages import BRIEF_VARIABLE

MOST_LINES = 25
"""Off a terminal, progress takes at most this many lines, however many jobs there are."""
BAR = "{percentage:3.0f}% |{bar:24}| {n} of {total} jobs, {elapsed}  {desc}"
ERROR_PREFIX = "error: "
"""How the last line of a failed job's log begins."""
JOB_COMMAND = "-m koopspec.pipeline.stages"
"""What the command of every job holds. It is too long to be worth showing."""


class Progress:
    """One bar on a terminal, and a few lines anywhere else."""

    def __init__(self, directory: Path, counting: bool) -> None:
        self.directory = directory.absolute()  # Snakemake changes the working directory.
        self.counting = counting
        self.bar: Any = None
        self.lines_printed = 0
        self.failures: set[str] = set()

    def progressed(self, done: int, total: int, log: str) -> None:
        """Advance the bar to the job with this log, or print a line if one is due."""
        if not self.counting:
            return
        name = log.removeprefix("results/logs/").removesuffix(".log")
        if sys.stderr.isatty():
            if self.bar is None:
                self.bar = tqdm(total=total, bar_format=BAR, mininterval=0, miniters=1)
            self.bar.set_description_str(name, refresh=False)
            self.bar.update(done - self.bar.n)
            return
        lines_due = MOST_LINES * done // total
        if lines_due > self.lines_printed:
            self.lines_printed = lines_due
            print(f"[{done}/{total}] {name}", file=sys.stderr, flush=True)

    def failed(self, rule: str, log: str) -> None:
        """Print why a job failed, once, from the last line of its log."""
        if log in self.failures:
            return
        self.failures.add(log)
        path = self.directory / log
        lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
        if lines and lines[-1].startswith(ERROR_PREFIX):
            cause = lines[-1].removeprefix(ERROR_PREFIX)
        else:
            cause = "the job wrote no error message. Was it killed, or is the disk full?"
        tqdm.write(f"koopspec: {rule} failed: {cause}\n  Its log: {path}", file=sys.stderr)

    def shows(self, level: int, message: str) -> bool:
        """Return whether Snakemake may print this: a warning, until a job has given its cause."""
        return level >= logging.WARNING and not self.failures and JOB_COMMAND not in message


@contextmanager
def brief_output(directory: Path, counting: bool) -> Iterator[None]:
    """Replace Snakemake's output within this block by failures and, if `counting`, progress."""
    progress = Progress(directory, counting)
    os.environ[BRIEF_VARIABLE] = "1"
    try:
        with listening(progress):
            yield
    finally:
        del os.environ[BRIEF_VARIABLE]
        if progress.bar is not None:
            progress.bar.close()
