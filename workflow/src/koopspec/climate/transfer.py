"""Fetch files over HTTP from hosts that fail, stall, throttle and change their files."""

import json
import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

import httpx
import tenacity

from koopspec.errors import InputError
from koopspec.stores.atomic import write_text

log = logging.getLogger(__name__)
Result = TypeVar("Result")

MAX_RETRY_AFTER_SECONDS = 900.0
"""If a host asks for a longer pause, the user is told to come back, and is not kept waiting."""

MAX_BACKOFF_SECONDS = 60
"""The wait between retries stops doubling here."""

CONNECT_SECONDS = 5.0
"""A host that is up takes a connection within this time, however slowly it then sends."""

FIRST_CONNECTION_ATTEMPTS = 4
"""A machine without a network should hear so within seconds, whatever the patience."""

FIRST_CONNECTION_BACKOFF = 0.5
"""The most seconds between the first two of those attempts. The later waits double."""


class TransferError(Exception):
    """A failure that another attempt, or another host, may not have."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after
        """The seconds for which the host asked to be left alone."""


class Unreachable(TransferError):
    """No host has answered yet, and none took the connection."""


class Unconfirmed(TransferError):
    """One host has no such file, and the others fail."""


class Absent(Exception):
    """The host answered that it has no such file."""


@dataclass(frozen=True)
class Patience:
    """How long to wait for a host, and how often to try again."""

    timeout: float = 30.0
    """Seconds of silence after which a request fails."""
    retries: int = 5
    backoff: float = 1.0
    """Seconds before the first retry; each later wait is twice as long."""


class Session:
    """One pool of connections, shared by threads."""

    def __init__(self, patience: Patience) -> None:
        timeout = httpx.Timeout(patience.timeout, connect=min(patience.timeout, CONNECT_SECONDS))
        headers = {"User-Agent": "koopspec", "Accept-Encoding": "identity"}
        self.client = httpx.Client(timeout=timeout, follow_redirects=True, headers=headers)
        self.patience = patience
        self.stopped = threading.Event()
        """Set to make every thread give up."""
        self._any_host_answered = False
        self._hosts_down: set[str] = set()
        """The hosts that have used up the retries for some file."""
        self._failure_counts: dict[str, int] = {}
        self._paused_until: dict[str, float] = {}
        """For each host, the `time.monotonic()` before which it asked not to be called."""

    def close(self) -> None:
        self.client.close()

    def first_success(self, hosts: Sequence[str], fetch: Callable[[str], Result]) -> Result:
        """Return `fetch(host)` for the first host that succeeds, retrying while all fail.

        Raises:
            Absent: Every host says that it has no such file.
            Unconfirmed: Some hosts say so, and the others keep failing.
            TransferError: Every host keeps failing.
            InputError: There seems to be no network, or a host asks for too long a pause.
        """
        hosts_without_file: set[str] = set()

        def should_stop(attempts: tenacity.RetryCallState) -> bool:
            # An outage is waited out once, and not again for each file that only it may hold.
            remaining_hosts = set(hosts) - hosts_without_file
            is_known_outage = bool(hosts_without_file) and remaining_hosts <= self._hosts_down
            is_out_of_retries = attempts.attempt_number > self.patience.retries
            return is_known_outage or is_out_of_retries or self.stopped.is_set()

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransferError),
            stop=should_stop,
            wait=tenacity.wait_exponential(self.patience.backoff, max=MAX_BACKOFF_SECONDS),
            sleep=self._sleep,
            reraise=True,
        )
        try:
            return retrying(self._try_until_connected, hosts, fetch, hosts_without_file)
        except TransferError as error:
            self._hosts_down |= set(hosts) - hosts_without_file
            if hosts_without_file:
                raise Unconfirmed(str(error)) from None
            raise error from None

    def _try_until_connected(
        self, hosts: Sequence[str], fetch: Callable[[str], Result], hosts_without_file: set[str]
    ) -> Result:
        """Return the result of `_try_each_host`, retrying briefly if no host can be reached."""
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Unreachable),
            stop=tenacity.stop_after_attempt(FIRST_CONNECTION_ATTEMPTS),
            wait=tenacity.wait_exponential(min(self.patience.backoff, FIRST_CONNECTION_BACKOFF)),
            sleep=self._sleep,
            reraise=True,
        )
        try:
            return retrying(self._try_each_host, hosts, fetch, hosts_without_file)
        except Unreachable as error:
            raise InputError(
                f"Cannot reach {' or '.join(hosts)} ({error}). Without a network, give files "
                "that you have with sst=PATH, or use sst=demo."
            ) from None

    def _try_each_host(
        self, hosts: Sequence[str], fetch: Callable[[str], Result], hosts_without_file: set[str]
    ) -> Result:
        """Return `fetch(host)` for the first host that succeeds, asking each at most once.

        Those in `hosts_without_file` are skipped, and any that lacks the file is added to it.
        """
        # A failing host goes last, so that an outage costs one timeout and not one for each day.
        candidates = sorted(
            set(hosts) - hosts_without_file,
            key=lambda host: (self._failure_counts.get(host, 0), hosts.index(host)),
        )
        errors: list[Exception] = []
        for host in candidates:
            self._sleep(self._paused_until.get(host, 0.0) - time.monotonic())
            try:
                return fetch(host)
            except Absent:
                hosts_without_file.add(host)
            except (httpx.RequestError, TransferError) as error:
                self._note_failure(host, error)
                errors.append(error)
        if not errors:
            raise Absent
        connection_errors = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)
        none_connected = all(isinstance(error, connection_errors) for error in errors)
        if none_connected and not self._any_host_answered:
            raise Unreachable(str(errors[-1]))
        raise TransferError(_describe(errors[-1]))

    def _note_failure(self, host: str, error: Exception) -> None:
        """Count and log a host's failure, and remember any pause that it asked for."""
        resume_time = time.monotonic() + getattr(error, "retry_after", 0.0)
        self._paused_until[host] = max(self._paused_until.get(host, 0), resume_time)
        self._failure_counts[host] = self._failure_counts.get(host, 0) + 1
        log.warning("%s failed: %s", host, _describe(error))

    def _sleep(self, seconds: float) -> None:
        """Wait for so long, or until the session is stopped."""
        self.stopped.wait(max(seconds, 0.0))

    def get(self, url: str) -> bytes:
        """Return the content of a small file."""
        with self.client.stream("GET", url) as response:
            self._check_status(response)
            return response.read()

    def download(self, url: str, target: Path, progress: Callable[[int, int], None]) -> None:
        """Fetch a large file, going on from the bytes in `target` if it is still the same file.

        A JSON file beside `target` records the `url`, `validator` and `size` of what it is a part
        of. The validator is the ETag or the date by which the host tells whether the file has
        changed. `progress` is called with the bytes so far and the total, which is 0 if unknown.
        """
        record_path = target.with_suffix(".json")
        record: dict[str, Any] = {}
        if record_path.exists() and target.exists():
            record = json.loads(record_path.read_text())
        can_resume = record.get("url") == url and record["validator"]
        offset = target.stat().st_size if can_resume else 0
        headers = {"Range": f"bytes={offset}-", "If-Range": record["validator"]} if offset else {}

        with self.client.stream("GET", url, headers=headers) as response:
            if response.status_code != HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
                self._check_status(response)
            elif offset == record.get("size"):
                return  # An earlier attempt got every byte.

            if response.status_code == HTTPStatus.OK:  # The host sends the file from its start.
                target.write_bytes(b"")
                offset = 0
                size = int(response.headers.get("Content-Length", 0))
                record = {"url": url, "validator": _validator(response), "size": size}
                write_text(record_path, json.dumps(record))
            elif not _is_continuation(response, record, offset):
                record_path.unlink(missing_ok=True)
                raise TransferError("the file changed on the server, so it starts afresh")

            with target.open("ab") as file:
                for block in response.iter_bytes():
                    offset += file.write(block)
                    progress(offset, record["size"])

    def _check_status(self, response: httpx.Response) -> None:
        """Note that a host has answered, and raise unless it sends the file or a part of it."""
        self._any_host_answered = True
        if response.status_code in (HTTPStatus.OK, HTTPStatus.PARTIAL_CONTENT):
            return
        if response.status_code in (HTTPStatus.NOT_FOUND, HTTPStatus.GONE):
            raise Absent
        pause = _retry_after_seconds(response.headers.get("Retry-After", ""))
        if pause > MAX_RETRY_AFTER_SECONDS:
            raise InputError(
                f"{response.url.host} asks for a pause of {pause / 60:.0f} minutes. Run the "
                "same command after that; finished months are kept."
            )
        raise TransferError(f"HTTP {response.status_code} for {response.url}", pause)


def _validator(response: httpx.Response) -> str | None:
    """Return what identifies this version of a file: a strong ETag, or else its date, if any."""
    etag = response.headers.get("ETag")
    if etag is None or etag.startswith("W/"):  # If-Range does not take a weak ETag.
        return response.headers.get("Last-Modified")
    return etag


def _is_continuation(response: httpx.Response, record: dict[str, Any], offset: int) -> bool:
    """Return whether a response holds the rest of the recorded file, from `offset` on.

    Its status does not prove that, since some servers honour Range and ignore If-Range.
    """
    size = record.get("size", 0)
    is_same_file = _validator(response) == record.get("validator")
    is_the_rest = response.headers.get("Content-Range") == f"bytes {offset}-{size - 1}/{size}"
    return is_same_file and is_the_rest


def _retry_after_seconds(header: str) -> float:
    """Return the pause that a Retry-After header asks for, in seconds or by a date; else 0."""
    if header.strip().isdigit():
        return float(header)
    with suppress(ValueError):
        return max(parsedate_to_datetime(header).timestamp() - time.time(), 0.0)
    return 0.0


def _describe(error: Exception) -> str:
    """Return an error's message, or the name of its type if it has none, as timeouts may not."""
    return str(error) or type(error).__name__
