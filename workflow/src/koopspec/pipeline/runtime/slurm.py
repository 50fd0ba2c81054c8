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
LIVE_STATES = "PENDING,CONFIGURING,RUNNING,SUSPENDED,STOPPED,RESIZING,REQUEUED,SIGNALING"
"""Plain squeue would list a job that has finished and is COMPLETING, and hide some partitions."""
RUN_NAME = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
"""Snakemake names the jobs of a run after its UUID."""
SQUEUE_SECONDS = 120
"""How long a busy controller may take to answer."""


def note_submission(directory: Path) -> None:
    if shutil.which("squeue"):
        write_text(directory / SUBMITTED, "Jobs were submitted to Slurm from this folder.\n")


def check_no_orphans(directory: Path) -> None:
    """Refuse to start while Slurm holds jobs that an earlier run submitted from this folder."""
    if not (directory / SUBMITTED).exists():
        return
    if jobs := " ".join(_jobs_in(directory)):
        raise InputError(
            f"Slurm jobs of an earlier run are still queued or at work in {directory}. Wait for "
            f"them, or run `scancel {jobs}`. Then run the same command; finished results are kept."
        )
    (directory / SUBMITTED).unlink()


def _jobs_in(directory: Path) -> list[str]:
    """Return the ids of the user's live Snakemake jobs that work in this folder."""
    command = [
        "squeue",
        "--noheader",
        "--all",
        f"--states={LIVE_STATES}",
        "--user",
        str(os.getuid()),
    ]
    command += ["--format", "%i|%j|%Z"]  # The id, the name and the folder.
    # The user's own defaults for squeue could hide jobs.
    environment = {key: value for key, value in os.environ.items() if not key.startswith("SQUEUE_")}
    try:
        queue = subprocess.check_output(command, text=True, timeout=SQUEUE_SECONDS, env=environment)
    except (OSError, subprocess.SubprocessError) as error:
        raise InputError(
            f"An earlier run submitted Slurm jobs, and squeue cannot say whether they have ended "
            f"({error}). If you know that they have, delete {directory / SUBMITTED}."
        ) from None
    rows = (line.split("|", 2) for line in queue.splitlines() if line.count("|") >= 2)
    return [
        job_id
        for job_id, name, folder in rows
        if RUN_NAME.search(name) and os.path.realpath(folder) == os.path.realpath(directory)
    ]
