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

PACKAGE_PREFIX = "koopspec_user_"
"""A user's file runs in a package whose name starts so, lest it hide an installed module."""

LOADED: list[Any] = []
"""The functions that this process has loaded, so that an error can point at them."""

SOURCES: set[Path] = set()
"""The user's modules that this process has run."""

USED_FILES: dict[Path, str] = {}
"""A digest of each of those, and of the data that they use, as it was when it was read."""


class FreshLoader(SourceFileLoader):
    """Loads from the source, since cached bytecode can miss an edit made within the same second."""

    def get_code(self, fullname: str) -> CodeType:
        """Return the compiled source, and note the file in `SOURCES` and `USED_FILES`."""
        path = Path(os.path.abspath(self.path))
        SOURCES.add(path)
        source = path.read_bytes()
        USED_FILES[path] = hashlib.sha256(source).hexdigest()
        return compile(source, path, "exec", dont_inherit=True)


def is_reference(name: object) -> bool:
    """Return whether a config's value is meant as FILE:FUNCTION, and not as a built-in name."""
    return isinstance(name, str) and ":" in name


def check_reference(reference: str, leading: int, keywords: Iterable[str] = ()) -> None:
    """Raise unless FILE:FUNCTION exists and takes these arguments, without running the file.

    The function will get `leading` positional arguments, and then `keywords`. One that is imported,
    assigned or decorated gets the benefit of the doubt, as the source does not show its signature.
    """
    path, name = _split_reference(reference)
    tree = _parse_file(path)
    code = ast.unparse(tree)  # It has no comments, which might mention the name.
    if name not in re.findall(r"\w+", code) and "import *" not in code:
        known = [
            node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)
        ]
        raise InputError(f"{path} defines no {name}. It has: {', '.join(known) or 'nothing'}.")
    functions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    if name in functions and not functions[name].decorator_list:
        _check_signature(path, functions[name], leading, list(keywords))


def _check_signature(
    path: Path, function: ast.FunctionDef, leading: int, keywords: list[str]
) -> None:
    """Raise unless the function can be called with `leading` arguments and then `keywords`."""
    signature = function.args
    where = f"{path}, line {function.lineno}: {function.name}({ast.unparse(signature)})"
    positional = [parameter.arg for parameter in (*signature.posonlyargs, *signature.args)]
    if len(positional) < leading and not signature.vararg:
        raise InputError(f"{where} must take {leading} arguments first. See docs/extending.md.")

    remedy = "Correct the config, or the function."
    accepted = positional[leading:] + [parameter.arg for parameter in signature.kwonlyargs]
    for keyword in keywords:
        if keyword not in accepted and not signature.kwarg:
            raise InputError(f"{where} has no parameter {keyword}. {remedy}")
    required_count = len(positional) - len(signature.defaults)
    for required in positional[leading:required_count]:
        if required not in keywords:
            raise InputError(f"{where} needs a value for {required}. {remedy}")


def digest_of_file(path: Path) -> str:
    """Return the SHA-256 of a file's content, in hexadecimal."""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def declared_files(depends: Iterable[str]) -> list[Path]:
    """Return the files that a config's `depends` names, and all within the folders it names."""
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
    """Return a digest that changes with the files of these functions, or with their data.

    It comes as a list of one, which is empty if there are no such files.
    """
    sources = [digest_of_file(_split_reference(reference)[0]) for reference in references]
    data = [f"{path} {digest_of_file(path)}" for path in declared_files(depends)]
    if not sources and not data:
        return []
    return [_short_digest("\n".join([*sources, *data]))]


def seed_global_generators(seed: int) -> None:
    """Seed the generators that user code may draw from: Python's, NumPy's and a loaded torch's."""
    import numpy as np  # Only here, so that checking a config does not load NumPy.

    random.seed(seed)
    np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.manual_seed(seed % 2**63)


def load_function(reference: str) -> Any:
    """Return the function that FILE:FUNCTION names. The file is run again only if it changed."""
    path, name = _split_reference(reference)
    module = _run_file(Path(os.path.abspath(path)), digest_of_file(path))
    function = getattr(module, name, None)
    if not callable(function):
        raise InputError(f"{path} has no function {name}. Define it at the top level of the file.")
    LOADED.append(function)
    return function


def blame(error: BaseException) -> str | None:
    """Return a message with the last line of user code that an error passed through, if any."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if Path(frame.filename) in SOURCES]
    if not frames:
        return None
    innermost = frames[-1]
    where = f"{os.path.relpath(innermost.filename)}, line {innermost.lineno}"
    return f"{where}: {type(error).__name__}: {error}. Correct it, and run the same command."


def place_of_function(function: Any) -> str:
    """Return "FILE, line N" for a function's definition, or its repr if that has no source."""
    try:
        file = inspect.getsourcefile(function)
        _, line = inspect.getsourcelines(function)
    except (OSError, TypeError):
        return repr(function)
    return f"{os.path.relpath(str(file))}, line {line}"


@cache
def _run_file(path: Path, digest: str) -> ModuleType:
    """Return the module from running a file whose content has this digest.

    It can import the files beside it by their names, or as `.name`. For the latter it runs within
    a stand-in package, which is new for each version of the file.
    """
    sys.path.append(str(path.parent))
    root = path.parent  # The nearest folder that is not itself a package.
    while (root / "__init__.py").is_file() and root != root.parent:
        root = root.parent
    package = ModuleType(PACKAGE_PREFIX + _short_digest(f"{path} {digest}"))
    package.__path__ = [str(root)]
    sys.modules[package.__name__] = package

    subpackages = path.parent.relative_to(root).parts
    name = ".".join([package.__name__, *subpackages, path.stem.replace(".", "_")])
    spec: Any = spec_from_file_location(name, path, loader=FreshLoader(name, str(path)))
    module = module_from_spec(spec)
    sys.modules[name] = module
    spec.loader.exec_module(module)
    return module


def _short_digest(text: str) -> str:
    """Return 16 hexadecimal digits of the SHA-256 of a text, which may hold any file's name."""
    return hashlib.sha256(os.fsencode(text)).hexdigest()[:16]


def _split_reference(reference: str) -> tuple[Path, str]:
    """Return the path and the name in FILE:FUNCTION, and raise if there is no such file."""
    file, _, name = reference.rpartition(":")
    if not (file.endswith(".py") and name.isidentifier()):
        raise InputError(f"{reference!r} must be FILE:FUNCTION, such as mine.py:spring.")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{file} does not exist in {Path.cwd()}. Put it there, or give its path.")
    return path, name


def _parse_file(path: Path) -> ast.Module:
    """Return a file's syntax tree, or raise an error that names the line at fault."""
    try:
        return ast.parse(path.read_bytes())
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}. Correct it.") from None
