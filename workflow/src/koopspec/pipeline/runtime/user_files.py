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

CACHE_FOLDERS = {".cache", ".config", "__pycache__"}
"""A file up to two levels within one of these is some library's, and not the user's data."""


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
        """Return the spec that the later finders give, and track a module of the user's."""
        later_finders = sys.meta_path[sys.meta_path.index(self) + 1 :]
        specs = (finder.find_spec(name, path, target) for finder in later_finders)
        spec = next(filter(None, specs), None)
        if not (spec and spec.origin and spec.has_location):
            return spec
        file = Path(spec.origin)
        if _is_installed(file):
            return spec
        if isinstance(spec.loader, SourceFileLoader):
            spec.loader = FreshLoader(name, spec.origin)
        elif file.is_file():  # A compiled extension.
            USED_FILES[_absolute(file)] = digest_of_file(file)
        return spec


class _ReadWatcher(threading.local):
    """An audit hook that notes each file which the user's code opens, near the run or that code."""

    def __init__(self) -> None:
        self.busy = False
        self.written: set[Path] = set()

    def __call__(self, event: str, arguments: tuple[Any, ...]) -> None:
        """Note each file that is opened by name, once any code of the user's is loaded."""
        if event != "open" or not SOURCES or self.busy:
            return
        file, _mode, flags = arguments
        if isinstance(file, int):  # A descriptor.
            return
        self.busy = True  # Taking a digest opens the file again.
        try:
            self._note(_absolute(Path(os.fsdecode(file))), flags)
        finally:
            self.busy = False

    def _note(self, path: Path, flags: int) -> None:
        """Enter in `USED_FILES`, with a warning, a data file that the user's code reads undeclared.

        A file that the job itself has written is no input.
        """
        if flags & (os.O_WRONLY | os.O_RDWR):
            self.written.add(path)
        if path in self.written or path in USED_FILES or path in SOURCES:
            return
        if _may_be_users_data(path) and _has_user_frame(sys._getframe()):
            USED_FILES[path] = digest_of_file(path)
            name = os.path.relpath(path)
            warnings.warn(
                f"Your code reads {name}, which the config does not declare. Add `depends: "
                f"[{name}]` beside the key that names your function. Only then is an edit to such "
                "a file sure to be noticed.",
                stacklevel=1,
            )


def _may_be_users_data(path: Path) -> bool:
    """Return whether a file lies in the run's folder or by the user's code, and is no library's."""
    folders = {Path.cwd(), *(source.parent for source in SOURCES)}
    is_near = any(path.is_relative_to(folder) for folder in folders)
    is_cached = not CACHE_FOLDERS.isdisjoint(path.parts[-3:])
    return is_near and not is_cached and not _is_installed(path) and path.is_file()


def _has_user_frame(frame: FrameType | None) -> bool:
    """Return whether the user's code is among the callers of this frame."""
    while frame is not None:
        if Path(frame.f_code.co_filename) in SOURCES:
            return True
        frame = frame.f_back
    return False


def _is_installed(path: Path) -> bool:
    """Return whether a file belongs to Python, to an installed package or to koopspec."""
    return any(_absolute(path).is_relative_to(folder) for folder in _installation())


@cache
def _installation() -> set[Path]:
    """Return the folders of Python, of the installed packages and of koopspec."""
    folders = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), str(Path(__file__).parents[2])]
    folders += [entry for entry in sys.path if entry.endswith(("site-packages", "dist-packages"))]
    return {_absolute(Path(folder)) for folder in folders}


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(path))
