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
CACHES = {"XDG_CACHE_HOME": "~/.cache", "XDG_CONFIG_HOME": "~/.config"}


def prepare_folders() -> None:
    """Snakemake and Matplotlib keep caches at home, or among the scratch files if they cannot."""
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
    """Snakemake takes Ctrl-C for a failure. Raise it again once that has stopped its jobs."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    pressed = threading.Event()

    def note(*_: object) -> None:
        pressed.set()
        raise KeyboardInterrupt

    earlier = signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)
        if pressed.is_set():
            raise KeyboardInterrupt
