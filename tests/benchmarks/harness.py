"""Clocks, fresh processes, real records, and the paper's problems at full size."""

import multiprocessing
import os
import re
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import koopspec as ks
from koopspec.pipeline.layers import load_config
from koopspec.reading.snapshots import Snapshots
from koopspec.snapshots.simulation import simulate

SYSTEMS = ("oscillator", "pendulum", "duffing")
DATA = Path(os.environ.get("KOOPSPEC_TEST_DATA") or Path(__file__).parents[3] / "shared" / "data")
"""The folder of real records that is searched before any is downloaded. It need not exist."""


class MissingRecord(Exception):
    """A benchmark needs a record that is not here and cannot be downloaded."""


def data_file(file):
    """Return the path of a record, such as "systems/wake.mat". It is fetched if `DATA` lacks it."""
    if (DATA / file).exists():
        return DATA / file
    names = {ks.datasets.describe(name).file: name for name in ks.datasets.names()}
    if file not in names:
        raise MissingRecord(f"{file} has no public source, and is not in KOOPSPEC_TEST_DATA.")
    try:
        return ks.datasets.fetch(names[file])
    except ks.InputError as error:
        raise MissingRecord(str(error)) from error


def folder_with(file):
    """Return the folder within which a record has the path `file`: `DATA`, or else the cache."""
    return data_file(file).parents[len(Path(file).parts) - 1]


def unless_missing(lines):
    """Yield a benchmark's lines. If it lacks a record, yield the reason and stop."""
    try:
        yield from lines
    except MissingRecord as missing:
        yield f"Not run: {missing}"


def seconds(function, *arguments):
    started = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - started


def lacking(*peers):
    """A line that names the peers that are not installed, or None if all are."""
    absent = ", ".join(name for name in peers if not find_spec(name))
    return f"{absent} not run: install the peers with `pip install '.[peers]'`" if absent else None


def problem(name):
    """The experiment's config, and the snapshots of its first seed."""
    experiment = load_config({}, None).experiments[name]
    source = experiment.source.model_dump()
    paths = simulate(**source, rng=np.random.default_rng(0))
    return experiment, Snapshots.from_trajectories(paths, source["dt"])


def alone(function, *arguments):
    """Call a function in a fresh process. Returns its result, and that process's peak GB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function, *arguments):
    result = function(*arguments)
    # getrusage would report the parent's peak if that were higher.
    return result, int(
        re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1]
    ) * 1024 / 1e9
