"""`fetch`: a record's file, from the user's own folder, the cache, or its public source."""

import os
from pathlib import Path

import pooch
import requests

from koopspec.datasets.catalogue import Source, describe
from koopspec.errors import InputError

TIMEOUT = 10.0
"""The seconds of silence after which a download stops, so that no network gives a quick error."""


def fetch(name: str) -> Path:
    """Return the path of a record's file, which is downloaded once and checked against its hash.

    The folder that the environment variable `KOOPSPEC_TEST_DATA` names is searched first, and is
    never written to. Downloads go to the user's cache, which on Linux is `~/.cache/koopspec`.
    With `KOOPSPEC_OFFLINE=1` nothing is downloaded.

    Args:
        name: One of `names()`. `describe(name)` gives the record's credit and licence.

    Raises:
        InputError: If the name is unknown, or no intact file can be had. The message gives the
            record's address, and the place to put the file by hand.

    >>> import koopspec as ks
    >>> record = ks.read(fetch("sunspots"))  # doctest: +SKIP
    >>> try:
    ...     fetch("sunspot")
    ... except ks.InputError as error:
    ...     print(error)
    There is no record 'sunspot'. Did you mean 'sunspots'? ks.datasets.names() lists them all.
    """
    source = describe(name)
    if own_copy := _own_copy(source):
        return own_copy
    cached = pooch.os_cache("koopspec").absolute() / source.file
    if not _is_intact(cached, source):
        _download(source, cached)
    return cached


def _own_copy(source: Source) -> Path | None:
    """Return the record's file in the folder `KOOPSPEC_TEST_DATA`, or None if it is not there."""
    folder = os.environ.get("KOOPSPEC_TEST_DATA")
    if not folder:
        return None
    path = Path(folder).expanduser().absolute() / source.file
    if not path.exists():
        return None
    if not _is_intact(path, source):
        raise InputError(
            f"{path} is not the record {source.name!r}: its SHA-256 hash differs. Remove it, or "
            f"replace it with {source.url}"
        )
    return path


def _is_intact(path: Path, source: Source) -> bool:
    return path.is_file() and pooch.file_hash(str(path)) == source.sha256


def _download(source: Source, path: Path) -> None:
    """Download a record to `path`. pooch moves it there only once its hash has been checked."""
    if os.environ.get("KOOPSPEC_OFFLINE", "") not in ("", "0"):
        raise _not_downloaded(source, path, "KOOPSPEC_OFFLINE is set")
    downloader = pooch.HTTPDownloader(timeout=TIMEOUT)
    try:
        pooch.retrieve(source.url, source.sha256, path.name, path.parent, downloader=downloader)
    except requests.HTTPError as error:
        cause = f"the server refused ({error})"
        raise _not_downloaded(source, path, cause) from error
    except requests.RequestException as error:
        cause = "the server could not be reached, or the connection broke"
        raise _not_downloaded(source, path, cause) from error
    except OSError as error:
        cause = f"the cache could not be written to ({error})"
        raise _not_downloaded(source, path, cause) from error
    except ValueError as error:
        cause = "the file that arrived has the wrong SHA-256 hash, and was discarded"
        raise _not_downloaded(source, path, cause) from error


def _not_downloaded(source: Source, path: Path, cause: str) -> InputError:
    """Return the error that says why a download failed, and how to get the file by hand."""
    damaged = " The file that is there now has the wrong hash." if path.exists() else ""
    return InputError(
        f"The record {source.name!r} was not downloaded: {cause}. Get {source.url} by other means, "
        f"and put it in the folder {path.parent} under the name {path.name}.{damaged}"
    )
