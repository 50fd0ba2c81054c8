"""Fetch files over HTTP from hosts that fail, stall, throttle and change their files."""

import json
import logging
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar

import httpx
import tenacity

from koopspec.errors import InputError
from koopspec.stores.atomic import write_text

log = logging.getLogger(__name__)
Result = TypeVar("Result")
LONGEST_WAIT = 900.0
CONNECT_SECONDS = 5.0
FIRST_ATTEMPTS = 4
"""A machine without a network should hear so within seconds, whatever the patience."""


class TransferError(Exception):
    """A failure that another attempt, or another host, may not have."""

    def __init__(self, message: str, retry_after: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after = retry_after


class Unreachable(TransferError):
    """No host has answered yet, and none took the connection."""


class Unsettled(TransferError):
    """One host has no such file, and the others fail."""


class Absent(Exception):
    """The host answered that it has no such file."""


@dataclass(frozen=True)
class Patience:
    timeout: float = 30.0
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
        self._answered = False
        self._down: set[str] = set()
        self._failures: dict[str, int] = {}
        self._quiet_until: dict[str, float] = {}

    def close(self) -> None:
        self.client.close()

    def first_success(self, hosts: Sequence[str], fetch: Callable[[str], Result]) -> Result:
        """Call `fetch` on each host in turn, and again after a growing wait if all fail.

        Raises `Absent` only if every host says so.
        """
        absent: set[str] = set()

        def done(attempts: tenacity.RetryCallState) -> bool:
            # An outage is waited out once, and not again for each file that only it may hold.
            hopeless = bool(absent) and set(hosts) - absent <= self._down
            spent = attempts.attempt_number > self.patience.retries
            return hopeless or spent or self.stopped.is_set()

        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(TransferError),
            stop=done,
            wait=tenacity.wait_exponential(self.patience.backoff, max=60),
            sleep=self._sleep,
            reraise=True,
        )
        try:
            return retrying(self._connect, hosts, fetch, absent)
        except TransferError as error:
            self._down |= set(hosts) - absent
            raise Unsettled(str(error)) if absent else error from None

    def _connect(
        self, hosts: Sequence[str], fetch: Callable[[str], Result], absent: set[str]
    ) -> Result:
        retrying = tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(Unreachable),
            stop=tenacity.stop_after_attempt(FIRST_ATTEMPTS),
            wait=tenacity.wait_exponential(min(self.patience.backoff, 0.5)),
            sleep=self._sleep,
            reraise=True,
        )
        try:
            return retrying(self._try_hosts, hosts, fetch, absent)
        except Unreachable as error:
            raise InputError(
                f"Cannot reach {' or '.join(hosts)} ({error}). Without a network, give files "
                "that you have with sst=PATH, or use sst=demo."
            ) from None

    def _try_hosts(
        self, hosts: Sequence[str], fetch: Callable[[str], Result], absent: set[str]
    ) -> Result:
        errors: list[Exception] = []
        # A failing host goes last, so that an outage costs one timeout and not one for each day.
        for host in sorted(
            set(hosts) - absent, key=lambda h: (self._failures.get(h, 0), hosts.index(h))
        ):
            self._sleep(self._quiet_until.get(host, 0.0) - time.monotonic())
            try:
                return fetch(host)
            except Absent:
                absent.add(host)
            except (httpx.RequestError, TransferError) as error:
                wait = getattr(error, "retry_after", 0.0)
                self._quiet_until[host] = max(
                    self._quiet_until.get(host, 0), time.monotonic() + wait
                )
                self._failures[host] = self._failures.get(host, 0) + 1
                log.warning("%s failed: %s", host, str(error) or type(error).__name__)
                errors.append(error)
        if not errors:
            raise Absent
        unreachable = (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError)
        if not self._answered and all(isinstance(error, unreachable) for error in errors):
            raise Unreachable(str(errors[-1]))
        raise TransferError(str(errors[-1]) or type(errors[-1]).__name__)

    def _sleep(self, seconds: float) -> None:
        self.stopped.wait(max(seconds, 0.0))

    def get(self, url: str) -> bytes:
        with self.client.stream("GET", url) as response:
            self._check(response)
            return response.read()

    def download(self, url: str, target: Path, progress: Callable[[int, int], None]) -> None:
        """Fetch a large file, going on from the bytes in `target` if it is still the same file."""
        record = target.with_suffix(".json")
        known = json.loads(record.read_text()) if record.exists() and target.exists() else {}
        have = target.stat().st_size if known.get("url") == url and known["validator"] else 0
        headers = {"Range": f"bytes={have}-", "If-Range": known["validator"]} if have else {}
        with self.client.stream("GET", url, headers=headers) as response:
            if response.status_code == 416 and have == known.get("size"):
                return
            if response.status_code != 416:
                self._check(response)
            tag = response.headers.get("ETag", "W/")
            validator = response.headers.get("Last-Modified") if tag.startswith("W/") else tag
            if response.status_code == 200:
                target.write_bytes(b"")
                size = int(response.headers.get("Content-Length", 0))
                known, have = {"url": url, "validator": validator, "size": size}, 0
                write_text(record, json.dumps(known))
            else:
                # Some servers honour Range and ignore If-Range.
                size = known.get("size", 0)
                expected = (known.get("validator"), f"bytes {have}-{size - 1}/{size}")
                if (validator, response.headers.get("Content-Range")) != expected:
                    record.unlink(missing_ok=True)
                    raise TransferError("the file changed on the server, so it starts afresh")
            with target.open("ab") as file:
                for block in response.iter_bytes():
                    have += file.write(block)
                    progress(have, known["size"])

    def _check(self, response: httpx.Response) -> None:
        self._answered = True
        if response.status_code in (404, 410):
            raise Absent
        if response.status_code not in (200, 206):
            wait = _seconds(response.headers.get("Retry-After", ""))
            if wait > LONGEST_WAIT:
                raise InputError(
                    f"{response.url.host} asks for a pause of {wait / 60:.0f} minutes. Run the "
                    "same command after that; finished months are kept."
                )
            raise TransferError(f"HTTP {response.status_code} for {response.url}", wait)


def _seconds(retry_after: str) -> float:
    """Retry-After holds seconds or a date."""
    if retry_after.strip().isdigit():
        return float(retry_after)
    with suppress(ValueError):
        return max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0.0)
    return 0.0
