"""Functions from a user's own files, named as FILE:FUNCTION from the run's folder."""

import ast
import hashlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from typing import Any

from koopspec.errors import InputError

PREFIX = "koopspec_user_"
LOADED: list[Any] = []
"""The functions that this process has loaded, so that an error can point at them."""


def is_reference(name: object) -> bool:
    return isinstance(name, str) and ":" in name


def check_reference(reference: str, leading: int, keywords: Iterable[str] = ()) -> None:
    """Without running the file: it exists, and its function takes these arguments."""
    path, name = _parts(reference)
    tree = _parsed(path)
    definitions = [n for n in tree.body if isinstance(n, ast.FunctionDef) and n.name == name]
    if name not in re.findall(r"\w+", ast.unparse(tree)) and "import *" not in ast.unparse(tree):
        known = [n.name for n in tree.body if isinstance(n, ast.FunctionDef | ast.ClassDef)]
        raise InputError(f"{path} defines no {name}. It has: {', '.join(known) or 'nothing'}.")
    for definition in definitions[-1:]:
        given = definition.args
        names = [each.arg for each in (*given.posonlyargs, *given.args)]
        open_names = [*names[leading:], *(each.arg for each in given.kwonlyargs)]
        unknown = [key for key in keywords if key not in open_names and not given.kwarg]
        unset = [k for k in names[leading : len(names) - len(given.defaults)] if k not in keywords]
        where = f"{path}, line {definition.lineno}: {name}({ast.unparse(given)})"
        if definition.decorator_list:
            return
        if len(names) < leading and not given.vararg:
            raise InputError(f"{where} must take {leading} arguments first. See docs/extending.md.")
        if unknown or unset:
            fault = f"has no parameter {unknown[0]}" if unknown else f"needs a value for {unset[0]}"
            raise InputError(f"{where} {fault}. Correct the config, or the function.")


def digest_of(reference: str) -> str:
    """Of the file, and of those in its folder that it imports."""
    first = _parts(reference)[0]
    files, digest = [first], hashlib.sha256()
    for path in files:
        digest.update(path.read_bytes())
        for node in ast.walk(_parsed(path)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                base = (getattr(node, "module", None) or "").split(".")
                for parts in (base, *([*base, *each.name.split(".")] for each in node.names)):
                    stem = first.parent.joinpath(*parts)
                    near = (Path(f"{stem}.py"), stem / "__init__.py")
                    files += [each for each in near if each.is_file() and each not in files]
    return digest.hexdigest()[:16]


def load_function(reference: str) -> Any:
    path, name = _parts(reference)
    function = getattr(_module(path.absolute(), digest_of(reference)), name, None)
    if not callable(function):
        raise InputError(f"{path} has no function {name}. Define it at the top level of the file.")
    LOADED.append(function)
    return function


def blame(error: BaseException) -> str | None:
    """The error with the line of the user's code that raised it, if one did."""
    files = {str(module.__file__) for key, module in sys.modules.items() if key.startswith(PREFIX)}
    frames = [each for each in traceback.extract_tb(error.__traceback__) if each.filename in files]
    if not frames:
        return None
    where = f"{os.path.relpath(frames[-1].filename)}, line {frames[-1].lineno}"
    return f"{where}: {type(error).__name__}: {error}. Correct it, and run the same command."


def place_of_function(function: Any) -> str:
    try:
        file, line = inspect.getsourcefile(function), inspect.getsourcelines(function)[1]
    except (OSError, TypeError):
        return repr(function)
    return f"{os.path.relpath(str(file))}, line {line}"


@cache
def _module(path: Path, digest: str) -> Any:
    sys.path.append(str(path.parent))
    spec: Any = spec_from_file_location(f"{PREFIX}{digest}", path)
    module = sys.modules[spec.name] = module_from_spec(spec)
    # From the source, since cached bytecode can miss an edit made within the same second.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _parts(reference: str) -> tuple[Path, str]:
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"{reference!r} must be FILE:FUNCTION, such as mine.py:spring.")
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(f"{file} does not exist in {Path.cwd()}. Put it there, or give its path.")
    return path, name


def _parsed(path: Path) -> ast.Module:
    try:
        return ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Correct it.") from None
