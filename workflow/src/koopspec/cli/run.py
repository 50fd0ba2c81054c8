"""`koopspec run`: Snakemake on the bundled workflow, safe to repeat after a crash."""

import json
import os
import re
import sys
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from koopspec.cli.progress import brief_output
from koopspec.errors import InputError
from koopspec.pipeline import ledger
from koopspec.pipeline.config import SNAKEFILE, WORKFLOW_ROOT
from koopspec.pipeline.planning.sst import SST_LABELS
from koopspec.pipeline.runtime.benchmarks import correcting_benchmarks
from koopspec.pipeline.runtime.forks import importing
from koopspec.pipeline.runtime.locks import exclusive_run
from koopspec.pipeline.runtime.machine import interruptible
from koopspec.pipeline.runtime.snakemake_internals import (
    load_snakemake,
    planned_files,
    run_snakemake,
)
from koopspec.pipeline.scalars import with_marked_quotes

WITHOUT_JOBS = re.compile(
    r"-[fFkpt]*n[a-zA-Z0-9]*$|-[lSD]$"
    r"|--(dry|unlock$|lint|summary|detailed-summary|list|dag$|rulegraph|filegraph|d3dag)"
)
"""Options with which Snakemake runs no job. Short ones may be joined, as in `-np`."""
OWN_OUTPUT = re.compile(r"-q$|-[fFkt]*p|--(quiet|print|report|cleanup|delete|log)")
"""Further options that ask Snakemake to tell something."""


def starts_jobs(words: list[str]) -> bool:
    return not any(map(WITHOUT_JOBS.match, words))


def run(options: Namespace, rest: list[str]) -> int:
    if (options.dir / ledger.LEDGER).exists():
        ledger.check_replaceable(options.dir, ledger.OUTPUTS)
    if options.verbose or not starts_jobs(rest) or any(map(OWN_OUTPUT.match, rest)):
        return run_workflow(options.dir, options.preset, rest)
    with brief_output(options.dir, counting=True):
        status = run_workflow(options.dir, options.preset, rest)
    if status:
        print("The run is not complete. What has finished is kept: run it again.", file=sys.stderr)
    else:
        _print_results(options.dir)
    return status


def _print_results(directory: Path) -> None:
    import pandas as pd

    from koopspec.reporting.paper.overview import read_claims, sentences_of
    from koopspec.reporting.tables import loss_table

    current = {name for name in planned_files() if (directory / name).exists()}
    if (name := "results/tables/summary.csv") in current:
        print("", loss_table(pd.read_csv(directory / name, dtype={"source": str})), sep="\n")
    if (name := "results/tables/claims.csv") in current:
        for sentence in sentences_of(read_claims(directory / name)):
            print(sentence)
    pages = sorted(current & {"results/report.html", "report.html"})
    print(f"Report: {directory / pages[0]}" if pages else f"Results: {directory / 'results'}")


def run_workflow(directory: Path, preset: str | None, words: list[str]) -> int:
    with importing():
        load_snakemake()
    directory = directory.absolute()
    directory.mkdir(parents=True, exist_ok=True)
    guard: AbstractContextManager[None] = (
        exclusive_run(directory) if starts_jobs(words) else nullcontext()
    )
    with guard, interruptible(), correcting_benchmarks(directory):
        status = run_snakemake(snakemake_arguments(directory, preset, words))
    if isinstance(status, str):  # The Snakefile's refusal of a config.
        raise InputError(status.removeprefix("koopspec: error: "))
    return status


def snakemake_arguments(directory: Path, preset: str | None, words: list[str]) -> list[str]:
    """The user's words, with every --config gathered last, and the bundled profiles by name."""
    others: list[str] = []
    entries = [f"preset={preset}"] if preset else []
    in_config = False
    for word in words:
        if word in ("--config", "-C") or word.startswith("--config="):
            in_config = True
            entries += [_entry(word.removeprefix("--config="))] if "=" in word else []
        elif in_config and "=" in word and not word.startswith("-"):
            entries.append(_entry(word))
        else:
            in_config = False
            bundled = WORKFLOW_ROOT / "workflow" / "profiles" / word
            is_profile = others[-1:] == ["--profile"] and word.isalpha() and bundled.is_dir()
            others.append(str(bundled) if is_profile else word)
    own = any(re.match(r"-s|--snakefile", word) for word in others)
    decided = any(re.match(r"-c|-j|--cores|--jobs|--profile", word) for word in others)
    has_scheduler = any(
        re.match(r"--scheduler(=|$)|--(workflow-)?profile", word) for word in others
    )
    return [
        *others,
        # Snakemake's default solves an integer program, in a process of its own, before each job.
        *([] if has_scheduler else ["--scheduler", "greedy"]),
        *([] if decided else ["--cores", "all"]),
        *([] if own else ["--snakefile", str(SNAKEFILE)]),
        *("--directory", str(directory)),
        *("--rerun-incomplete", "--keep-going"),
        *(["--config", *entries] if entries else []),
    ]


def _entry(word: str) -> str:
    """Snakemake reads a value as YAML: quote a path, keep quotes, and nest a dotted key."""
    key, value = word.split("=", 1)
    if key == "sst" and value and value not in SST_LABELS:
        value = json.dumps(os.path.abspath(os.path.expanduser(value)), ensure_ascii=False)
    value = with_marked_quotes(value)
    key, *inner = key.split(".")
    for part in reversed(inner):
        value = f"{{{part}: {value}}}"
    return f"{key}={value}"
