"""The `koopspec` command. It imports what a command needs only once that is chosen."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from koopspec.cli.arguments import parse
from koopspec.errors import InputError
from koopspec.stages import describe_os_error


def main(argv: Sequence[str] | None = None) -> int:
    options, rest = parse(sys.argv[1:] if argv is None else argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _say("warning", message)
            return int(import_module(f"koopspec.cli.{options.command}").main(options, rest))
    except InputError as error:
        _say("error", error)
    except OSError as error:
        _say("error", describe_os_error(error))
    except KeyboardInterrupt:
        return 130
    return 2


def _say(kind: str, message: object) -> None:
    print(f"koopspec: {kind}: {message}", file=sys.stderr)
