"""One line for each job, in place of Snakemake's own output."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from koopspec.pipeline.stages import BRIEF_VARIABLE


class Progress(logging.Filter):
    """Snakemake replaces its logger's handlers as it starts, but leaves a filter alone."""

    def __init__(self, directory: Path, counting: bool) -> None:
        super().__init__()
        self.directory, self.counting = directory.absolute(), counting  # Snakemake leaves for it.
        self.logs: dict[int, str] = {}
        self.finished: list[str] = []
        self.failed: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        event, about = str(getattr(record, "event", "")).lower().rpartition(".")[2], vars(record)
        if event == "job_info":
            self.logs[about["jobid"]] = (about["log"] or [about["rule_name"]])[0]
        elif event == "job_finished" and about["job_id"] in self.logs:
            self.finished.append(self.logs[about["job_id"]].removeprefix("results/logs/"))
        elif event == "progress" and self.finished:
            names = ", ".join(name.removesuffix(".log") for name in self.finished)
            self.finished = []
            if self.counting:
                print(f"[{about['done']}/{about['total']}] {names}", file=sys.stderr, flush=True)
        elif event in ("job_error", "group_error"):
            for job in about.get("job_error_info", [about]):
                self._tell_failure(job.get("rule_name", "a job"), job.get("log") or [""])
        # Once a job has told its cause, Snakemake's account only repeats its command.
        return record.levelno >= logging.WARNING and not (self.failed or _repeats(record))

    def _tell_failure(self, rule: str, logs: list[str]) -> None:
        if (name := str(logs[0])) not in self.failed:
            self.failed.add(name)
            path = self.directory / name
            lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
            cause = (
                lines[-1].removeprefix("error: ")
                if lines
                else "the job wrote no error message. Was it killed, or is the disk full?"
            )
            print(f"koopspec: {rule} failed: {cause}\n  Its log: {path}", file=sys.stderr)


def _repeats(record: logging.LogRecord) -> bool:
    return "stage() {" in str(record.msg)


@contextmanager
def brief_output(directory: Path, counting: bool) -> Iterator[None]:
    logger, progress = logging.getLogger("snakemake.logging"), Progress(directory, counting)
    logger.addFilter(progress)
    os.environ[BRIEF_VARIABLE] = "1"
    try:
        yield
    finally:
        del os.environ[BRIEF_VARIABLE]
        logger.removeFilter(progress)
