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
from koopspec.pipeline.stages import OUT_OF_MEMORY, check_system, describe_os_error


def main(argv: Sequence[str] | None = None) -> int:
    options, rest = parse(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A file's name may be in no encoding at all.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            status = _dispatch(options, rest)
        sys.stdout.flush()
        return status
    except InputError as error:
        _say("error", error)
    except BrokenPipeError:  # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        _say("error", describe_os_error(error))
    except MemoryError:
        _say("error", OUT_OF_MEMORY)
    except KeyboardInterrupt:
        return 130
    return 2


def _dispatch(options: Namespace, rest: list[str]) -> int:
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

    with warm_starts("simulation") if starts_jobs(rest) else nullcontext():
        return run(options, rest)


def _say(kind: str, message: object) -> None:
    print(f"koopspec: {kind}: {message}", file=sys.stderr)
