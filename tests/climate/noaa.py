"""A stand-in for NOAA's servers on loopback, which misbehaves on request."""

import hashlib
import re
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from datetime import date, timedelta
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.climate.generated import dataset, temperatures

FIRST, DAYS = date(2000, 1, 1), temperatures(91)
"""January to March 2000."""


def netcdf_bytes(data):
    with tempfile.TemporaryDirectory() as folder:
        data.to_netcdf(Path(folder, "file.nc"))
        return Path(folder, "file.nc").read_bytes()


def name_of(day, suffix=""):
    when = FIRST + timedelta(day)
    return f"{when:%Y%m}/oisst-avhrr-v02r01.{when:%Y%m%d}{suffix}.nc"


@cache
def daily_file(day, warmer=0):
    data = dataset(DAYS[day : day + 1] + warmer).expand_dims(zlev=[0.0], axis=1)
    data = data.assign_coords(
        time=("time", [float(day)], {"units": "days since 2000-01-01 12:00:00"})
    )
    data.sst.encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}
    return netcdf_bytes(data.assign(anom=data.sst * 0))


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        host, name = self.path[1:].split("/", 1)
        server = self.server
        server.requests.append((host, name, time.monotonic(), self.headers.get("Range")))
        queue = server.faults.get((host, name)) or server.faults.get((host, "*"))
        fault, body = queue.pop(0) if queue else None, server.files.get(name)
        if fault == "stall":
            server.closing.wait(30)
        elif isinstance(fault, int) or body is None:
            self.reply(fault or 404, b"", {"Retry-After": 1} if fault == 429 else {})
        else:
            self.send_file(fault if isinstance(fault, bytes) else body, cut=fault == "cut")
            server.files[name] = server.successors.pop(name, body)

    def send_file(self, body, cut):
        headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()}"'}
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        if asked and (self.server.ignores_if_range or self.headers["If-Range"] == headers["ETag"]):
            headers["Content-Range"] = f"bytes {asked[1]}-{len(body) - 1}/{len(body)}"
            self.reply(206, body[int(asked[1]) :], headers, cut)
        else:
            self.reply(200, body, headers, cut)

    def reply(self, status, body, headers, cut=False):
        with suppress(ConnectionError):
            self.send_response(status)
            for key, value in (headers | {"Content-Length": len(body)}).items():
                self.send_header(key, str(value))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if cut else body)

    def log_message(self, *arguments):
        pass


@contextmanager
def serve():
    """Serves `files` under /first and /mirror. `faults` holds a queue for each host and name."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {name_of(day): daily_file(day) for day in range(len(DAYS))}
        server.faults, server.successors, server.requests = {}, {}, []
        server.ignores_if_range, server.closing = False, threading.Event()
        server.urls = [
            f"http://127.0.0.1:{server.server_port}/{host}" for host in ("first", "mirror")
        ]
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
