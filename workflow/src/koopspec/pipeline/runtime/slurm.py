"""Slurm jobs outlive the process that submitted them. Keep a new run from racing them."""

import os
import re
import shutil
import subprocess
from pathlib import Path

from koopspec.errors import InputError
from koopspec.stores.atomic import write_text

SUBMITTED = Path(".snakemake", "koopspec-submitted")
"""It stands from the start of a run on Slurm until a later run finds the queue clear."""
LIVE = "PENDING,CONFIGURING,RUNNING,SUSPENDED,STOPPED,RESIZING,REQUEUED,SIGNALING"
"""Plain squeue would list a job that has finished and is COMPLETING, and hide some partitions."""
RUN_NAME = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
"""Snakemake names the jobs of a run after its UUID."""


def note_submission(directory: Path) -> None:
    if shutil.which("squeue"):
        write_text(directory / SUBMITTED, "Jobs were submitted to Slurm from this folder.\n")


def check_no_orphans(directory: Path) -> None:
    if not (directory / SUBMITTED).exists():
        return
    if jobs := " ".join(_jobs_in(directory)):
        raise InputError(
            f"Slurm jobs of an earlier run are still queued or at work in {directory}. Wait for "
            f"them, or run `scancel {jobs}`. Then run the same command; finished results are kept."
        )
    (directory / SUBMITTED).unlink()


def _jobs_in(directory: Path) -> list[str]:
    command = ["squeue", "--noheader", "--all", f"--states={LIVE}", "--user", str(os.getuid())]
    command += ["--format", "%i|%j|%Z"]
    plain = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        queue = subprocess.check_output(command, text=True, timeout=120, env=plain)
    except (OSError, subprocess.SubprocessError) as error:
        raise InputError(
            f"An earlier run submitted Slurm jobs, and squeue cannot say whether they have ended "
            f"({error}). If you know that they have, delete {directory / SUBMITTED}."
        ) from None
    rows = (line.split("|", 2) for line in queue.splitlines() if line.count("|") >= 2)
    return [
        job
        for job, name, folder in rows
        if RUN_NAME.search(name) and os.path.realpath(folder) == os.path.realpath(directory)
    ]
