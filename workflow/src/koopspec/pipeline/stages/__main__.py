"""python -m koopspec.pipeline.stages MODULE.FUNCTION SETTINGS LOG [--key PATH ...]."""

import logging
import os
import resource
import signal
import sys
import time
import warnings
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, get_type_hints

from koopspec.errors import InputError
from koopspec.pipeline.runtime.handover import from_word
from koopspec.pipeline.runtime.hashes import code_hash
from koopspec.pipeline.runtime.locks import exit_with_parent
from koopspec.pipeline.runtime.reuse import unless_trained
from koopspec.pipeline.stages import (
    BRIEF_VARIABLE,
    OUT_OF_MEMORY,
    TRAINING_STAGES,
    describe_os_error,
    log,
)
from koopspec.user_code import LOADED, blame, place_of_function


def main(name: str, settings: str, log_file: str, *words: str) -> int:
    exit_with_parent()
    started = time.monotonic()
    try:
        _log_to(Path(log_file))
        module, function = name.split(".")
        run = getattr(import_module(f"koopspec.pipeline.stages.{module}"), function)
        given, paths = from_word(settings), _paths(words, get_type_hints(run))
        job = partial(run, **{k: v for k, v in given.items() if k != "signature"}, **paths)
        if name in TRAINING_STAGES:
            store = paths.pop("store")
            unless_trained(job, store, [code_hash(name), given], paths.values())
        else:
            job()
    except Exception as error:
        if (cause := _cause_of(error)) is None:
            log.exception("error: this is a fault in koopspec.")
            return 1
        log.error("error: %s", " ".join(cause.splitlines()))
        return 2
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte
    log.debug("finished in %.1f s, with at most %.0f MB", time.monotonic() - started, peak)
    return 0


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
    terminal.setFormatter(logging.Formatter(f"[{label}] %(message)s"))
    log.setLevel(logging.DEBUG)
    log.addHandler(terminal)
    log.addHandler(logging.FileHandler(path, "w", "utf-8", errors="backslashreplace"))
    warnings.showwarning = lambda message, *_, **__: log.warning("warning: %s", message)


def _paths(words: tuple[str, ...], types: dict[str, Any]) -> dict[str, Any]:
    groups: dict[str, list[Path]] = {}
    for word in words:
        if word.startswith("--"):
            paths = groups.setdefault(word[2:], [])
        elif word:
            paths.append(Path(word))
    wanted = {key: paths for key, paths in groups.items() if key in types}
    return {key: paths[0] if types[key] is Path else paths for key, paths in wanted.items()}


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    status = main(*sys.argv[1:])
    logging.shutdown()
    os._exit(status)  # Everything is written, and unloading torch would take half a second.
