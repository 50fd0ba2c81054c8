"""Watch which of the user's files a job imports and reads, so that its receipt can name them.

No reading of the source could follow an import through `sys.path`, so this watches the job itself.
It is meant for a process that runs one job: Python cannot remove an audit hook.
"""

import os
import site
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import FrameType
from typing import Any

from koopspec.environment.user_code import (
    SOURCES,
    USED_FILES,
    FreshLoader,
    declared_files,
    digest_of_file,
)


def watch_user_files(depends: Iterable[str]) -> None:
    """Enter in `USED_FILES` those that `depends` names, and from now on those that are met."""
    for path in declared_files(depends):
        USED_FILES[_absolute(path)] = digest_of_file(path)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _UserModuleFinder())
    sys.addaudithook(_ReadWatcher())


class _UserModuleFinder:
    """Finds what Python would find, and loads the user's own modules by a `FreshLoader`."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: Any = None
    ) -> ModuleSpec | None:
        later_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later_finders)
        spec = next(filter(None, specs), None)
        if spec and spec.origin and spec.has_location and not _is_installed(Path(spec.origin)):
            if isinstance(spec.loader, SourceFileLoader):
                spec.loader = FreshLoader(name, spec.origin)
            elif (file := Path(spec.origin)).is_file():  # A compiled extension.
                USED_FILES[_absolute(file)] = digest_of_file(file)
        return spec


class _ReadWatcher(threading.local):
    """An audit hook that notes each file which the user's code opens, near the run or that code."""

    def __init__(self) -> None:
        self.busy = False
        self.written: set[Path] = set()

    def __call__(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or not SOURCES or self.busy or isinstance(arguments[0], int):
            return
        self.busy = True  # Taking a digest opens the file again.
        try:
            self._note(_absolute(Path(os.fsdecode(arguments[0]))), flags=arguments[2])
        finally:
            self.busy = False

    def _note(self, path: Path, flags: int) -> None:
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.written.add(path)
        if path in self.written or path in USED_FILES or path in SOURCES:
            return
        folders = {Path.cwd(), *(source.parent for source in SOURCES)}
        is_near = any(path.is_relative_to(folder) for folder in folders)
        is_hidden_cache = bool({".cache", ".config", "__pycache__"} & set(path.parts[-3:]))
        if not is_near or is_hidden_cache or _is_installed(path) or not path.is_file():
            return
        if _has_user_frame(sys._getframe()):
            USED_FILES[path] = digest_of_file(path)
            name = os.path.relpath(path)
            warnings.warn(
                f"Your code reads {name}, which the config does not declare. Add `depends: "
                f"[{name}]` beside the key that names your function. Only then is an edit to such "
                "a file sure to be noticed.",
                stacklevel=1,
            )


def _has_user_frame(frame: FrameType | None) -> bool:
    while frame is not None:
        if Path(frame.f_code.co_filename) in SOURCES:
            return True
        frame = frame.f_back
    return False


def _is_installed(path: Path) -> bool:
    """Whether a file belongs to Python, to an installed package or to koopspec."""
    return any(_absolute(path).is_relative_to(folder) for folder in _installation())


@cache
def _installation() -> set[Path]:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return {_absolute(Path(folder)) for folder in folders}


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))
