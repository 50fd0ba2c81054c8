"""The `koopspec` command. It imports what a command needs only once that is chosen."""

import io
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from contextlib import nullcontext

from koopspec.cli.arguments import parse
from koopspec.errors import InputError
from koopspec.pipeline.runtime.machine import prepare_folders
from koopspec.pipeline.stages import OUT_OF_MEMORY, USERS_FAULT, check_system, describe_os_error

INTERRUPTED = 130
"""The status that a shell gives after Ctrl-C: 128 + SIGINT."""
BROKEN_PIPE = 141
"""The status that a shell gives after a closed pipe: 128 + SIGPIPE."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. What the user can put right gets no traceback."""
    options, snakemake_arguments = parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may be in no encoding at all.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _print_message("warning", message)
            status = _dispatch(options, snakemake_arguments)
        sys.stdout.flush()
        return status
    except InputError as error:
        _print_message("error", error)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    except OSError as error:
        _print_message("error", describe_os_error(error))
    except MemoryError:
        _print_message("error", OUT_OF_MEMORY)
    except KeyboardInterrupt:
        return INTERRUPTED
    return USERS_FAULT


def _dispatch(options: Namespace, snakemake_arguments: list[str]) -> int:
    """Import and run the chosen command. A fork server must start before NumPy is imported."""
    if options.command == "inspect":
        from koopspec.cli.inspect import inspect

        return inspect(options)
    check_system()
    prepare_folders()
    from koopspec.pipeline.runtime.forks import importing, warm_starts

    if options.command == "analyze":
        with warm_starts("modes", "figures", "analysis"):
            with importing():
                from koopspec.cli.analyze import analyze

            return analyze(options)
    from koopspec.cli.run import run, starts_jobs

    with warm_starts("simulation") if starts_jobs(snakemake_arguments) else nullcontext():
        return run(options, snakemake_arguments)


def _print_message(kind: str, message: object) -> None:
    print(f"koopspec: {kind}: {message}", file=sys.stderr)
