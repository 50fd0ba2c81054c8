"""What a run does once its jobs are planned, and before the first one starts."""

import sys
from pathlib import Path

from koopspec.pipeline.runtime import gpus, locks, slurm
from koopspec.pipeline.runtime.receipts import declare_current
from koopspec.pipeline.runtime.reuse import set_aside, start_afresh
from koopspec.pipeline.runtime.snakemake_internals import Invocation, pending_jobs
from koopspec.pipeline.stages import TRAINING_STAGES


def start_run(invocation: Invocation, device: str) -> None:
    """Claim the folder, check where the jobs will run, and keep what trainings may reuse."""
    locks.record_owner(Path.cwd())
    slurm.check_no_orphans(Path.cwd())
    if invocation.only_touches:
        for job in pending_jobs():
            declare_current(job.recipe)
        return
    if invocation.runs_locally:
        invocation.drop_default_rate_limit()
        if device == "cuda":
            gpus.check_gpu()
    else:
        slurm.note_submission(Path.cwd())
        if device == "auto":
            print(gpus.AUTO_ON_A_CLUSTER, file=sys.stderr)
    _prepare_trainings()


def _prepare_trainings() -> None:
    """Set aside the networks that may be reused, before Snakemake deletes them as old outputs."""
    for job in pending_jobs():
        is_training = any(stage in job.command.split() for stage in TRAINING_STAGES)
        if not is_training:
            continue
        if job.is_forced:
            start_afresh(job.recipe)
        else:
            set_aside(job.recipe)
