"""`fetch`, against a server on loopback. The list is replaced, so no other host can be asked."""

import hashlib
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

import koopspec as ks
from koopspec.datasets import catalogue, fetching
from tests.benchmarks import harness

CONTENT = b"time,level\n" + b"0,1.5\n" * 1000
FILE = "records/level.csv"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.fault
        if fault == "silent":
            self.server.closing.wait(10)
            return
        if fault == "missing":
            self.send_error(404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(CONTENT)))
        self.end_headers()
        bodies = {None: CONTENT, "cut short": CONTENT[:3000], "corrupt": CONTENT[::-1]}
        self.wfile.write(bodies[fault])

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server():
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests = []
        server.fault = None
        server.closing = threading.Event()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture(autouse=True)
def sources(server, tmp_path, monkeypatch):
    """The list, whose only record is on the server. The cache and the user's folder are empty."""
    url = f"http://127.0.0.1:{server.server_port}/level%40gauge.csv"
    sha256 = hashlib.sha256(CONTENT).hexdigest()
    listed = {"level": ks.datasets.Source("level", "", "", "", FILE, url, sha256)}
    monkeypatch.setattr(catalogue, "catalogue", lambda: listed)
    monkeypatch.setattr(fetching.pooch, "os_cache", lambda project: tmp_path / "cache")
    monkeypatch.setattr(harness, "DATA", tmp_path / "own")
    monkeypatch.setenv("KOOPSPEC_TEST_DATA", str(tmp_path / "own"))
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("KOOPSPEC_OFFLINE")
    return listed


def put(folder, content):
    path = folder / FILE
    path.parent.mkdir(parents=True)
    path.write_bytes(content)
    return path


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_a_record_is_downloaded_once(server, tmp_path):
    path = ks.datasets.fetch("level")
    assert path.read_bytes() == CONTENT
    assert ks.datasets.fetch("level") == path
    assert server.requests == ["/level%40gauge.csv"]
    assert files_in(tmp_path) == [path] == [tmp_path / "cache" / FILE]


def test_the_users_folder_comes_before_the_cache(server, tmp_path):
    put(tmp_path / "cache", CONTENT)
    own = put(tmp_path / "own", CONTENT)
    assert ks.datasets.fetch("level") == own
    assert server.requests == []


def test_a_wrong_file_in_the_users_folder_is_refused_and_left_alone(tmp_path):
    own = put(tmp_path / "own", b"mine")
    with pytest.raises(ks.InputError, match="is not the record 'level'"):
        ks.datasets.fetch("level")
    assert own.read_bytes() == b"mine"


def test_a_damaged_file_in_the_cache_is_downloaded_again(tmp_path):
    put(tmp_path / "cache", CONTENT[:10])
    assert ks.datasets.fetch("level").read_bytes() == CONTENT


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("corrupt", "wrong SHA-256"),
        ("cut short", "connection broke"),
        ("missing", "refused .404"),
        ("silent", "could not be reached"),
    ],
)
def test_a_failed_download_leaves_no_file_behind(fault, cause, server, tmp_path, monkeypatch):
    server.fault = fault
    if fault == "silent":
        monkeypatch.setattr(fetching, "TIMEOUT", 0.1)
    with pytest.raises(ks.InputError, match=cause):
        ks.datasets.fetch("level")
    assert files_in(tmp_path) == []
    assert len(server.requests) == 1


def test_with_no_network_the_error_says_how_to_get_the_file_by_hand(sources, tmp_path):
    with socket.socket() as deaf:  # It holds a port and does not listen, so it refuses callers.
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}/level.csv"
        sources["level"] = replace(sources["level"], url=url)
        with pytest.raises(ks.InputError) as refusal:
            ks.datasets.fetch("level")
        folder = tmp_path / "cache/records"
        assert url in str(refusal.value)
        assert f"folder {folder} under the name level.csv" in str(refusal.value)

        (folder / "level.csv").write_bytes(CONTENT)
        assert ks.datasets.fetch("level") == folder / "level.csv"


def test_a_cache_that_cannot_be_made_is_an_input_error(tmp_path):
    (tmp_path / "cache").write_text("a file, and no folder")
    with pytest.raises(ks.InputError, match="cache could not be written"):
        ks.datasets.fetch("level")


def test_offline_nothing_is_requested(server, monkeypatch):
    monkeypatch.setenv("KOOPSPEC_OFFLINE", "1")
    with pytest.raises(ks.InputError, match="KOOPSPEC_OFFLINE is set"):
        ks.datasets.fetch("level")
    assert server.requests == []


def test_a_benchmark_fetches_what_the_users_folder_lacks(tmp_path):
    assert harness.data_file(FILE).read_bytes() == CONTENT
    assert harness.folder_with(FILE) == tmp_path / "cache"


@pytest.mark.parametrize(
    ("file", "reason"), [("stars/curves.csv", "no public source"), (FILE, "404")]
)
def test_a_benchmark_that_lacks_its_record_says_why(file, reason, server):
    def benchmark():
        yield "simulated"
        yield harness.data_file(file)

    server.fault = "missing"
    first, second = harness.unless_missing(benchmark())
    assert first == "simulated"
    assert reason in second
