"""Functions from a user's own files, named as FILE:FUNCTION from the run's folder."""

import ast
import hashlib
import inspect
import os
import random
import re
import sys
import traceback
from collections.abc import Iterable
from functools import cache
from importlib.machinery import SourceFileLoader
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from koopspec.errors import InputError

PREFIX = "koopspec_user_"
LOADED: list[Any] = []
"""The functions that this process has loaded, so that an error can point at them."""
SOURCES: set[Path] = set()
"""The user's modules that this process has run."""
USED_FILES: dict[Path, str] = {}
"""A digest of each of those, and of the data that they use, as it was when it was read."""


class FreshLoader(SourceFileLoader):
    """Loads from the source, since cached bytecode can miss an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        path = Path(os.path.abspath(self.path))
        SOURCES.add(path)
        source = path.read_bytes()
        USED_FILES[path] = hashlib.sha256(source).hexdigest()
        return compile(source, path, "exec", dont_inherit=True)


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


def digest_of_file(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def declared_files(depends: Iterable[str]) -> list[Path]:
    """The files that a config's `depends` names, with all that lie in the folders that it names."""
    files = []
    for entry in depends:
        path = Path(entry).expanduser()
        if not path.exists():
            raise InputError(f"depends: {entry} does not exist in {Path.cwd()}. Check the path.")
        if Path.cwd().is_relative_to(path.resolve()):
            raise InputError(
                f"depends: {entry} holds the run's own results, which would never be current. "
                "Name the files, or a folder beside `results`."
            )
        files += sorted(path.rglob("*")) if path.is_dir() else [path]
    return [path for path in files if path.is_file() and "__pycache__" not in path.parts]


def signature_of(references: Iterable[str], depends: Iterable[str]) -> list[str]:
    """Digests that change with the files of these functions, or with the data that they read."""
    sources = [digest_of_file(_parts(reference)[0]) for reference in references]
    data = [f"{path} {digest_of_file(path)}" for path in declared_files(depends)]
    lines = "\n".join([*sources, *data])
    return [hashlib.sha256(os.fsencode(lines)).hexdigest()[:16]] if lines else []


def seed_global_generators(seed: int) -> None:
    """Seed those that a user's code may draw from: Python's, NumPy's and, if loaded, torch's."""
    import numpy as np

    random.seed(seed)
    np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**63)


def load_function(reference: str) -> Any:
    path, name = _parts(reference)
    function = getattr(_module(Path(os.path.abspath(path)), digest_of_file(path)), name, None)
    if not callable(function):
        raise InputError(f"{path} has no function {name}. Define it at the top level of the file.")
    LOADED.append(function)
    return function


def blame(error: BaseException) -> str | None:
    """The error with the line of the user's code that raised it, if one did."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if Path(frame.filename) in SOURCES]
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
def _module(path: Path, digest: str) -> ModuleType:
    """Run a file so that it can import those beside it, by their names or as `.name`."""
    sys.path.append(str(path.parent))
    root = path.parent
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    package = PREFIX + hashlib.sha256(os.fsencode(f"{path} {digest}")).hexdigest()[:16]
    sys.modules[package] = ModuleType(package)
    sys.modules[package].__path__ = [str(root)]
    name = ".".join([package, *path.parent.relative_to(root).parts, path.stem.replace(".", "_")])
    spec: Any = spec_from_file_location(name, path, loader=FreshLoader(name, str(path)))
    module = sys.modules[name] = module_from_spec(spec)
    spec.loader.exec_module(module)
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
