"""`koopspec run`: Snakemake on the bundled workflow, safe to repeat after a crash."""

import json
import os
import re
import sys
import threading
from argparse import Namespace
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from koopspec.cli.progress import brief_output
from koopspec.errors import InputError
from koopspec.pipeline import ledger
from koopspec.pipeline.config import SNAKEFILE, WORKFLOW_ROOT
from koopspec.pipeline.plan import SST_LABELS
from koopspec.pipeline.runtime.forks import importing, measured_forks
from koopspec.pipeline.runtime.locks import exclusive_run
from koopspec.pipeline.runtime.surroundings import interruptible

WITHOUT_LOCK = {
    "-n",
    "--dry-run",
    "--dryrun",
    "--unlock",
    "--lint",
    "--summary",
    "--dag",
    "--rulegraph",
}


OWN_OUTPUT = re.compile(
    r"-[a-z]*n[a-z]*$|-[qplSD]$|--(quiet|list|print|detailed|filegraph|d3dag|report|cleanup|delete|log)"
)
"""Options that ask Snakemake to tell something."""


def run(options: Namespace, rest: list[str]) -> int:
    if (options.dir / ledger.LEDGER).exists():
        ledger.check_replaceable(options.dir, ledger.OUTPUTS)
    if options.verbose or WITHOUT_LOCK & set(rest) or any(map(OWN_OUTPUT.match, rest)):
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

    from koopspec.reporting.tables import beside_the_paper
    from koopspec.reporting.verdicts import count_of

    current = {name for name in ledger.planned_files() if (directory / name).exists()}
    if (name := "results/tables/summary.csv") in current:
        print("", beside_the_paper(pd.read_csv(directory / name, dtype={"source": str})), sep="\n")
    if (name := "results/tables/claims.csv") in current:
        print(count_of(pd.read_csv(directory / name, keep_default_na=False)))
    pages = sorted(current & {"results/report.html", "report.html"})
    print(f"Report: {directory / pages[0]}" if pages else f"Results: {directory / 'results'}")


def run_workflow(directory: Path, preset: str | None, words: list[str]) -> int:
    with importing():
        from snakemake.cli import main as snakemake

    directory = directory.absolute()
    directory.mkdir(parents=True, exist_ok=True)
    arguments = snakemake_arguments(directory, preset, words)
    guard: AbstractContextManager[None] = (
        nullcontext() if WITHOUT_LOCK & set(words) else exclusive_run(directory)
    )
    earlier = set(threading.enumerate())
    with guard, interruptible(), measured_forks(directory):
        try:
            snakemake(arguments)
        except SystemExit as stop:
            if isinstance(stop.code, str):  # The Snakefile's refusal of a config.
                raise InputError(stop.code.removeprefix("koopspec: error: ")) from None
            return stop.code or 0
        finally:  # Snakemake's scheduler leaves timers, for which Python would wait at its exit.
            for thread in set(threading.enumerate()) - earlier:
                if isinstance(thread, threading.Timer):
                    thread.cancel()
    return 0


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
    return [
        *others,
        *([] if decided else ["--cores", "all"]),
        *([] if own else ["--snakefile", str(SNAKEFILE)]),
        *("--directory", str(directory)),
        *("--rerun-incomplete", "--keep-going"),
        *(["--config", *entries] if entries else []),
    ]


def _entry(word: str) -> str:
    """Snakemake reads a value as YAML: quote a path, and nest a dotted key."""
    key, value = word.split("=", 1)
    if key == "sst" and value and value not in SST_LABELS:
        value = json.dumps(os.path.abspath(os.path.expanduser(value)), ensure_ascii=False)
    key, *inner = key.split(".")
    for part in reversed(inner):
        value = f"{{{part}: {value}}}"
    return f"{key}={value}"
