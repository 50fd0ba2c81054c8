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
from koopspec.pipeline.runtime.handover import from_word
from koopspec.pipeline.runtime.hashes import source_hash
from koopspec.pipeline.runtime.locks import exit_with_parent
from koopspec.pipeline.runtime.memory import keep_freed_memory
from koopspec.pipeline.runtime.receipts import (
    Receipt,
    Recipe,
    located,
    withdraw_receipts,
    write_receipts,
)
from koopspec.pipeline.runtime.reuse import reuse_networks
from koopspec.pipeline.runtime.user_files import watch_user_files
from koopspec.pipeline.stages import (
    BRIEF_VARIABLE,
    OUT_OF_MEMORY,
    RUNTIME,
    TRAINING_STAGES,
    describe_os_error,
    log,
)

NOT_ARGUMENTS = ("signature", "depends")
"""Settings that only tell of the user's files."""


def main(words: list[str]) -> int:
    """Return the exit status: 2 for what the user can put right, and 1 for a fault of ours."""
    options = _parser().parse_args(words)
    exit_with_parent()
    keep_freed_memory()
    started = time.monotonic()
    try:
        _log_to(options.log)
        _run(options)
    except Exception as error:
        if (cause := _cause_of(error)) is None:
            log.exception("The job failed.")
            log.error("error: this is a fault in koopspec: %r", error)
            return 1
        log.error("error: %s", " ".join(cause.splitlines()))
        return 2
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte
    log.debug("finished in %.1f s, with at most %.0f MB", time.monotonic() - started, peak)
    return 0


def _parser() -> ArgumentParser:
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
    module = options.stage.partition(".")[0]
    inputs = _paths_by_name(options.input)
    outputs = _paths_by_name(options.output)
    recipe = Recipe(source_hash(module), options.settings, _joined(inputs), _joined(outputs))
    receipt = Receipt.before_running(recipe)
    withdraw_receipts(recipe.outputs)
    if options.stage in TRAINING_STAGES and (kept := reuse_networks(recipe, receipt)):
        log.info("The inputs are the same as before, so the trained networks are reused.")
        user_files = kept.user_files
    else:
        RUNTIME.update(from_word(options.runtime))
        _call(options.stage, from_word(options.settings), inputs | outputs)
        user_files = located(USED_FILES)
    write_receipts(recipe.outputs, replace(receipt, user_files=user_files))


def _call(stage: str, settings: dict[str, Any], files: dict[str, list[Path]]) -> None:
    """A parameter of the stage takes one path or a list of them, as its annotation says."""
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
    """Snakemake writes an empty list as an empty word."""
    return {name: [Path(word) for word in words if word] for name, *words in groups}


def _joined(groups: dict[str, list[Path]]) -> list[Path]:
    return [path for paths in groups.values() for path in paths]


def _cause_of(error: Exception) -> str | None:
    """None unless the user can put it right."""
    places = " and ".join(dict.fromkeys(map(place_of_function, LOADED)))
    own = f" (This job ran your {places}.)" if LOADED else ""
    if isinstance(error, InputError):
        return f"{error}{own}"
    if isinstance(error, MemoryError):
        return OUT_OF_MEMORY
    if cause := blame(error):
        return cause
    if isinstance(error, OSError):
        return describe_os_error(error)
    # Torch's own layers raise outside the user's file, as where their shapes do not fit.
    return f"{type(error).__name__}: {error}{own}" if LOADED else None


def _log_to(path: Path) -> None:
    """Send progress and warnings to the rule's log, and under its name to the terminal."""
    logging.raiseExceptions = False  # On a full disk the terminal must still get the message.
    terminal = logging.StreamHandler()
    terminal.setLevel(logging.INFO)
    if os.environ.get(BRIEF_VARIABLE):
        terminal.addFilter(lambda record: record.levelno == logging.WARNING)
    label = str(path.with_suffix("")).removeprefix("results/logs/")
    over_the_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
    terminal.setFormatter(logging.Formatter(f"{over_the_bar}[{label}] %(message)s"))
    log.setLevel(logging.DEBUG)
    log.addHandler(terminal)
    path.parent.mkdir(parents=True, exist_ok=True)
    log.addHandler(logging.FileHandler(path, "w", "utf-8", errors="backslashreplace"))
    warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)
