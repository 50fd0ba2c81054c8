"""What the workflow needs of the machine: room for scratch files, a cache, and Ctrl-C."""

import os
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from koopspec.errors import InputError
from koopspec.stores.atomic import user_folder

LEAST_ROOM = 2**17
"""A trial file has this many bytes, since a full disk may still take an empty one."""
CACHES = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}
"""The variables that place Snakemake's and Matplotlib's caches, each with its default."""


def prepare_folders() -> None:
    """Require room for scratch files, and move there any cache whose folder cannot be written."""
    try:
        with tempfile.TemporaryFile() as trial:
            trial.write(bytes(LEAST_ROOM))
    except OSError as error:
        raise InputError(
            f"No temporary file can be written ({error}). Free some space, or set TMPDIR to a "
            "folder that has some."
        ) from None
    for variable, default in CACHES.items():
        folder = os.environ.get(variable) or os.path.expanduser(default)
        try:
            os.makedirs(folder, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            user_folder().mkdir(mode=0o700, exist_ok=True)
            os.environ[variable] = str(user_folder())


@contextmanager
def interruptible() -> Iterator[None]:
    """Raise Ctrl-C again after this block, since Snakemake takes it for a mere failure."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()

    def interrupt(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    earlier_handler = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier_handler)
        if pressed.is_set():
            raise KeyboardInterrupt
