"""Files and folders that are whole or absent."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    path = Path(os.path.abspath(path))
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".partial-{path.name}")
    previous = path.with_name(f".old-{path.name}")
    remove(partial)
    try:
        yield partial
        if path.is_dir():  # A rename cannot replace a folder.
            remove(previous)
            path.rename(previous)
        partial.replace(path)
        remove(previous)
    finally:
        # After a failure Zarr's threads may still be writing here. Tripping over them must not
        # hide that failure, and the next write clears what is left.
        with suppress(OSError):
            remove(partial)


def write_text(path: str | Path, text: str) -> None:
    """Write a text file in UTF-8, so that it is whole or absent."""
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="backslashreplace")


def remove(path: Path) -> None:
    """Delete a file or a whole folder, if it exists."""
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def user_folder() -> Path:
    """Return the path of this user's temporary folder, which may not exist yet.

    It is named by the user's number, as a container's user may have no name.
    """
    user = os.getuid() if hasattr(os, "getuid") else "user"
    return Path(tempfile.gettempdir(), f"koopspec-{user}")
