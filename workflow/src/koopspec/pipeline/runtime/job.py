"""Run one job: call its stage with its settings and files, and write its receipts."""

import logging
import os
import resource
import sys
import time
import warnings
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from koopspec.environment.user_code import LOADED, USED_FILES, blame, place_of_function
from koopspec.errors import InputError
from koopspec.pipeline.runtime.gpus import own_slice
from koopspec.pipeline.runtime.hashes import source_hash
from koopspec.pipeline.runtime.job_settings import decode_settings
from koopspec.pipeline.runtime.locks import exit_with_parent
from koopspec.pipeline.runtime.memory import keep_freed_memory
from koopspec.pipeline.runtime.receipts import (
    Receipt,
    Recipe,
    user_file_entries,
    withdraw_receipts,
    write_receipts,
)
from koopspec.pipeline.runtime.reuse import reuse_networks
from koopspec.pipeline.runtime.user_files import watch_user_files
from koopspec.pipeline.stages import (
    BRIEF_VARIABLE,
    OUR_FAULT,
    OUT_OF_MEMORY,
    RUNTIME,
    TRAINING_STAGES,
    USERS_FAULT,
    describe_os_error,
    log,
)

NOT_ARGUMENTS = ("signature", "depends")
"""Settings that only stand for the user's files, so that an edit to those reruns the job."""


def main(arguments: list[str]) -> int:
    """Run the job that these command-line arguments describe, and return its exit status."""
    options = _parser().parse_args(arguments)
    exit_with_parent()
    keep_freed_memory()
    started = time.monotonic()
    try:
        _log_to(options.log)
        _run(options)
    except Exception as error:
        cause = _users_cause_of(error)
        if cause is None:
            log.exception("The job failed.")
            log.error("error: this is a fault in koopspec: %r", error)
            return OUR_FAULT
        log.error("error: %s", " ".join(cause.splitlines()))
        return USERS_FAULT
    seconds = time.monotonic() - started
    log.debug("finished in %.1f s, with at most %.0f MB", seconds, _peak_megabytes())
    return 0


def _peak_megabytes() -> float:
    units_per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / units_per_megabyte


def _parser() -> ArgumentParser:
    """Return the parser of the command that every rule runs."""
    parser = ArgumentParser(
        "python -m koopspec.pipeline.stages",
        description="Run one job of the workflow, from the run's folder.",
    )
    parser.add_argument("stage", help="MODULE.FUNCTION, in koopspec/pipeline/stages/")
    parser.add_argument("settings", help="the function's other arguments, as JSON or @FILE")
    parser.add_argument("--log", type=Path, required=True)
    for flag in ("--input", "--output"):
        parser.add_argument(flag, action="append", nargs="+", default=[], metavar=("NAME", "PATH"))
    parser.add_argument("--runtime", default="{}", help="settings that change no result, as JSON")
    return parser


def _run(options: Namespace) -> None:
    """Call the stage, or reuse its earlier networks, and then write the outputs' receipts."""
    module = options.stage.partition(".")[0]
    inputs = _paths_by_name(options.input)
    outputs = _paths_by_name(options.output)
    recipe = Recipe(source_hash(module), options.settings, _joined(inputs), _joined(outputs))
    receipt = Receipt.before_running(recipe)
    withdraw_receipts(recipe.outputs)
    reused = reuse_networks(recipe, receipt) if options.stage in TRAINING_STAGES else None
    if reused:
        log.info("The inputs are the same as before, so the trained networks are reused.")
        user_files = reused.user_files
    else:
        RUNTIME.update(decode_settings(options.runtime))
        _call(options.stage, decode_settings(options.settings), inputs | outputs)
        user_files = user_file_entries(USED_FILES)
    write_receipts(recipe.outputs, replace(receipt, user_files=user_files))


def _call(stage: str, settings: dict[str, Any], files: dict[str, list[Path]]) -> None:
    """Call a stage's function. A parameter takes one path or a list, as its annotation says."""
    module, name = stage.split(".")
    function = getattr(import_module(f"koopspec.pipeline.stages.{module}"), name)
    arguments = {key: value for key, value in settings.items() if key not in NOT_ARGUMENTS}
    for key, annotation in get_type_hints(function).items():
        if key in files:
            arguments[key] = files[key][0] if annotation is Path else files[key]
    watch_user_files(settings.get("depends", ()))
    may_use_gpu = settings.get("device", "cpu") != "cpu"
    with own_slice() if may_use_gpu else nullcontext():
        function(**arguments)


def _paths_by_name(groups: list[list[str]]) -> dict[str, list[Path]]:
    """Return the paths of each `--input NAME PATH...`. Snakemake writes an empty list as ''."""
    return {name: [Path(word) for word in words if word] for name, *words in groups}


def _joined(groups: dict[str, list[Path]]) -> list[Path]:
    return [path for paths in groups.values() for path in paths]


def _users_cause_of(error: Exception) -> str | None:
    """Return the message for an error that the user can put right, or None for a fault of ours."""
    places = " and ".join(dict.fromkeys(map(place_of_function, LOADED)))
    ran_users_code = f" (This job ran your {places}.)" if LOADED else ""
    if isinstance(error, InputError):
        return f"{error}{ran_users_code}"
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    if cause := blame(error):
        return cause
    if isinstance(error, OSError):
        return describe_os_error(error)
    # Torch's own layers raise outside the user's file, as where their shapes do not fit.
    return f"{type(error).__name__}: {error}{ran_users_code}" if LOADED else None


def _log_to(path: Path) -> None:
    """Send progress and warnings to the rule's log, and under its name to the terminal."""
    logging.raiseExceptions = False  # On a full disk the terminal must still get the message.
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    if os.environ.get(BRIEF_VARIABLE):
        terminal.addFilter(lambda record: record.levelno == logging.WARNING)
    label = str(path.with_suffix("")).removeprefix("results/logs/")
    erase_progress_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    terminal.setFormatter(logging.Formatter(f"{erase_progress_bar}[{label}] %(message)s"))
    log.setLevel(logging.DEBUG)
    log.addHandler(terminal)
    path.parent.mkdir(parents=True, exist_ok=True)
    log.addHandler(logging.FileHandler(path, "w", "utf-8", errors="backslashreplace"))
    warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
