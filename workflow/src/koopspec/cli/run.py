"""`koopspec run`: Snakemake on the bundled workflow, safe to repeat after a crash."""

import json
import os
import re
import sys
from argparse import Namespace
from contextlib import nullcontext
from itertools import pairwise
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
"""Further options that ask for Snakemake's own output."""


def starts_jobs(arguments: list[str]) -> bool:
    return not _has_option(arguments, WITHOUT_JOBS)


def run(options: Namespace, arguments: list[str]) -> int:
    """Run the workflow, and return its status. `arguments` go on to Snakemake.

    Unless Snakemake's own output is asked for, this shows the progress and then the results.
    """
    if (options.dir / ledger.LEDGER).exists():  # The folder is that of an analysis.
        ledger.check_replaceable(options.dir, ledger.OUTPUTS)
    if options.verbose or not starts_jobs(arguments) or _has_option(arguments, OWN_OUTPUT):
        return run_workflow(options.dir, options.preset, arguments)
    with brief_output(options.dir, counting=True):
        status = run_workflow(options.dir, options.preset, arguments)
    if status:
        print("The run is not complete. What has finished is kept: run it again.", file=sys.stderr)
    else:
        _print_results(options.dir)
    return status


def _print_results(directory: Path) -> None:
    """Print the losses and the verdicts on the paper, if this run made them, and where to look."""
    import pandas as pd

    from koopspec.reporting.paper.overview import read_claims, sentences_of
    from koopspec.reporting.tables import loss_table

    current = {name for name in planned_files() if (directory / name).exists()}
    summary = "results/tables/summary.csv"
    if summary in current:
        print("", loss_table(pd.read_csv(directory / summary, dtype={"source": str})), sep="\n")
    claims = "results/tables/claims.csv"
    if claims in current:
        for sentence in sentences_of(read_claims(directory / claims)):
            print(sentence)
    pages = sorted(current & {"results/report.html", "report.html"})
    print(f"Report: {directory / pages[0]}" if pages else f"Results: {directory / 'results'}")


def run_workflow(directory: Path, preset: str | None, arguments: list[str]) -> int:
    """Run Snakemake in this process, as the only run in the folder, and return its status."""
    with importing():
        load_snakemake()
    directory = directory.absolute()
    directory.mkdir(parents=True, exist_ok=True)
    with (
        exclusive_run(directory) if starts_jobs(arguments) else nullcontext(),
        interruptible(),
        correcting_benchmarks(directory),
    ):
        status = run_snakemake(snakemake_arguments(directory, preset, arguments))
    if isinstance(status, str):  # The Snakefile's refusal of a config.
        raise InputError(status.removeprefix("koopspec: error: "))
    return status


def snakemake_arguments(directory: Path, preset: str | None, arguments: list[str]) -> list[str]:
    """Return the user's arguments, our defaults for what they leave open, and one last --config."""
    given, config_entries = _separate_config(arguments)
    command = _with_bundled_profiles(given)
    if not _has_option(given, r"--scheduler(=|$)|--(workflow-)?profile"):
        # Snakemake's default solves an integer program, in a process of its own, before each job.
        command += ["--scheduler", "greedy"]
    if not _has_option(given, r"-c|-j|--cores|--jobs|--profile"):
        command += ["--cores", "all"]
    if not _has_option(given, r"-s|--snakefile"):
        command += ["--snakefile", str(SNAKEFILE)]
    command += ["--directory", str(directory), "--rerun-incomplete", "--keep-going"]
    if preset:
        config_entries.insert(0, f"preset={preset}")
    if config_entries:
        command += ["--config", *config_entries]
    return command


def _has_option(arguments: list[str], pattern: str | re.Pattern[str]) -> bool:
    return any(re.match(pattern, argument) for argument in arguments)


def _separate_config(arguments: list[str]) -> tuple[list[str], list[str]]:
    """Return the arguments outside any --config, and the KEY=VALUE entries of all of those.

    A --config ends at the first argument that is no such entry, so a target may follow it.
    """
    others = []
    entries = []
    in_config = False
    for argument in arguments:
        if argument in ("--config", "-C"):
            in_config = True
        elif argument.startswith("--config="):
            in_config = True
            entries.append(_config_entry(argument.removeprefix("--config=")))
        elif in_config and "=" in argument and not argument.startswith("-"):
            entries.append(_config_entry(argument))
        else:
            in_config = False
            others.append(argument)
    return others, entries


def _with_bundled_profiles(arguments: list[str]) -> list[str]:
    """Return the arguments, with the path of a bundled profile where --profile gives its name."""
    resolved = list(arguments)
    for position, (flag, name) in enumerate(pairwise(arguments), start=1):
        bundled = WORKFLOW_ROOT / "workflow" / "profiles" / name
        if flag == "--profile" and name.isalpha() and bundled.is_dir():
            resolved[position] = str(bundled)
    return resolved


def _config_entry(entry: str) -> str:
    """Return KEY=VALUE as Snakemake must get it, since that reads each value as YAML.

    The path of `sst` is made absolute and quoted, quoted numbers are marked, and a.b=1 becomes
    a={b: 1}.
    """
    dotted_key, value = entry.split("=", 1)
    if dotted_key == "sst" and value and value not in SST_LABELS:
        value = json.dumps(os.path.abspath(os.path.expanduser(value)), ensure_ascii=False)
    value = with_marked_quotes(value)
    key, *inner_keys = dotted_key.split(".")
    for inner_key in reversed(inner_keys):
        value = f"{{{inner_key}: {value}}}"
    return f"{key}={value}"
