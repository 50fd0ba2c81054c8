"""Clocks, fresh processes, and the paper's problems at full size."""

import multiprocessing
import re
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from koopspec.pipeline.layers import load_config
from koopspec.reading.snapshots import Snapshots
from koopspec.snapshots.simulation import simulate

SYSTEMS = ("oscillator", "pendulum", "duffing")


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
