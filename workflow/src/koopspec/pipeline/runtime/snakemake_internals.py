"""All that koopspec uses of Snakemake beyond its documented interface.

`tests/pipeline/test_snakemake_internals.py` tests each use, and `pyproject.toml` caps Snakemake at
the newest minor version with which those tests were run.
"""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Protocol

from koopspec.pipeline.runtime.receipts import Recipe, why_stale

DEFAULT_RATE_LIMIT = (100, 1)
"""Snakemake's own limit: so many jobs in so many seconds."""
_latest_graph: list[Any] = []
"""The graph of jobs that this process built last, once there is one."""


@dataclass(frozen=True)
class PendingJob:
    """One of koopspec's jobs that the run is about to start."""

    recipe: Recipe
    command: str
    is_forced: bool


@dataclass(frozen=True)
class Invocation:
    """How Snakemake was called, as its `workflow` object tells."""

    workflow: Any

    @property
    def is_main_process(self) -> bool:
        """Whether this is the run's own process. A cluster's job reads the Snakefile again."""
        return bool(self.workflow.is_main_process)

    @property
    def is_on_cluster(self) -> bool:
        """Whether this process is a cluster's job."""
        return bool(self.workflow.remote_exec)

    @property
    def runs_locally(self) -> bool:
        """Whether this process runs its jobs itself. It is known once the Snakefile is read."""
        return bool(self.workflow.is_main_process and self.workflow.local_exec)

    @property
    def only_touches(self) -> bool:
        return bool(self.workflow.touch)

    @property
    def deploys_conda(self) -> bool:
        methods = self.workflow.deployment_settings.deployment_method
        return any(method.name == "CONDA" for method in methods)

    @property
    def config_files(self) -> list[Path]:
        """The files that `--configfile` named."""
        return [Path(path) for path in self.workflow.overwrite_configfiles or ()]

    def sizes_group(self, group: str | None) -> bool:
        """Return whether `--group-components` names this group."""
        return group in self.workflow.group_settings.group_components

    def limit_resource(self, name: str, amount: int) -> None:
        """Do what `--resources NAME=AMOUNT` does."""
        self.workflow.register_resource(name, amount)

    def drop_default_rate_limit(self) -> None:
        """Lift the limit on starting jobs, unless the user set it.

        Under a limit, each finished job wakes the scheduler once a second from then on.
        """
        limit = self.workflow.scheduling_settings.max_jobs_per_timespan
        if limit and (limit.max_jobs, limit.timespan) == DEFAULT_RATE_LIMIT:
            self.workflow.scheduler.job_rate_limiter = None


@cache
def judge_jobs_by_receipts() -> None:
    """Have Snakemake run a job whose receipts are stale, and spare one whose receipts hold.

    A receipt is kept with each output, and records what made it. It is stale if the job or its
    inputs have changed since.

    By itself Snakemake goes by `.snakemake/`, which a copy may lack, and by times, which a copy
    scrambles. A `--rerun-triggers` without `params` asks for just that, and gets it.
    """
    from snakemake.dag import DAG
    from snakemake.jobs import Job

    original_update_needrun = DAG.update_needrun
    original_output_mintime = Job.output_mintime.fget
    current_jobs: set[Any] = set()

    async def update_needrun(graph: Any, *arguments: Any, **options: Any) -> None:
        """Sort our jobs into stale and current ones, before Snakemake decides what to run."""
        _latest_graph[:] = [graph]
        current_jobs.clear()
        triggers = {trigger.name for trigger in graph.workflow.rerun_triggers}
        if graph.workflow.is_main_process and "PARAMS" in triggers:
            unfinished = [job for job in graph.jobs if _is_ours(job) and not graph.finished(job)]
            for job in unfinished:
                if cause := why_stale(_recipe_of(job)):
                    _give_reason_to_run(job, graph.reason(job), cause)
                else:
                    current_jobs.add(job)
        await original_update_needrun(graph, *arguments, **options)

    async def output_mintime(job: Any) -> float | None:
        """Make a current job's outputs seem newer than any input."""
        return math.inf if job in current_jobs else await original_output_mintime(job)

    DAG.update_needrun = update_needrun
    Job.output_mintime = property(output_mintime)


def pending_jobs() -> list[PendingJob]:
    """Return our jobs that the run will start, each after the ones that it follows from."""
    graph = _latest_graph[0]
    jobs = [job for level in graph.toposorted() for job in level if graph.needrun(job)]
    return [
        PendingJob(_recipe_of(job), job.rule.shellcmd, bool(graph.reason(job).forced))
        for job in filter(_is_ours, jobs)
    ]


def planned_files() -> set[str]:
    """Return the outputs that the latest run made, or found up to date."""
    return {str(path) for graph in _latest_graph for job in graph.jobs for path in job.output}


def _is_ours(job: Any) -> bool:
    return job.rule.params.get("source_hash") is not None and bool(job.output)


def _recipe_of(job: Any) -> Recipe:
    inputs = [Path(str(path)) for path in job.input]
    outputs = [Path(str(path)) for path in job.output]
    return Recipe(job.params.source_hash, job.params.settings, inputs, outputs)


def _give_reason_to_run(job: Any, reason: Any, cause: str) -> None:
    """Enter in Snakemake's `reason`, which it prints, the missing outputs or else the cause."""
    if missing := [path for path in job.output if not Path(str(path)).exists()]:
        reason.missing_output.update(missing)
    else:
        reason.params_changed = cause


def load_snakemake() -> Callable[[list[str]], None]:
    """Return Snakemake's command, which takes about a second to import."""
    from snakemake.cli import main

    return main


def run_snakemake(arguments: list[str]) -> int | str:
    """Run Snakemake's command in this process. Return its status, or the Snakefile's refusal."""
    earlier_threads = set(threading.enumerate())
    try:
        load_snakemake()(arguments)
    except SystemExit as stop:
        return stop.code or 0
    finally:  # Its scheduler leaves timers, for which Python would wait at its exit.
        for thread in set(threading.enumerate()) - earlier_threads:
            if isinstance(thread, threading.Timer):
                thread.cancel()
    return 0


class Listener(Protocol):
    """What `listening` tells of a run. A job goes by the path of its log."""

    def progressed(self, done: int, total: int, log: str) -> None: ...

    def failed(self, rule: str, log: str) -> None: ...

    def shows(self, level: int, message: str) -> bool:
        """Return whether Snakemake may print this message of its own."""


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Pass the events of Snakemake's log to `listener` within this block."""
    logger = logging.getLogger("snakemake.logging")
    # Snakemake replaces its logger's handlers as it starts, but leaves a filter alone.
    relay = _relay_to(listener)
    logger.addFilter(relay)
    try:
        yield
    finally:
        logger.removeFilter(relay)


def _relay_to(listener: Listener) -> Callable[[logging.LogRecord], bool]:
    """Return a log filter that tells `listener` of the run, and asks it what to show."""
    log_of_job: dict[int, str] = {}
    last_finished = ""

    def relay(record: logging.LogRecord) -> bool:
        nonlocal last_finished
        details = vars(record)
        # An event prints as "job_info" or as "LogEvent.JOB_INFO".
        event = str(details.get("event", "")).lower().rpartition(".")[2]
        if event == "job_info":
            logs = details["log"]
            log_of_job[details["jobid"]] = str(logs[0] if logs else details["rule_name"])
        elif event == "job_finished":
            last_finished = log_of_job.get(details["job_id"], "")
        elif event == "progress":
            listener.progressed(details["done"], details["total"], last_finished)
        elif event in ("job_error", "group_error"):
            for job in details.get("job_error_info", [details]):  # A group lists its jobs.
                logs = job.get("log")
                listener.failed(job.get("rule_name", "a job"), str(logs[0]) if logs else "")
        return listener.shows(record.levelno, str(record.msg))

    return relay
