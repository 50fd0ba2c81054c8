"""Run the workflow as a user does."""

import os
import re
import shutil
import subprocess
import sys
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from distributed import LocalCluster

from koopspec.pipeline.config import WORKFLOW_ROOT

KOOPSPEC = str(Path(sys.executable).with_name("koopspec"))


def koopspec(*words, check=True, environment=None, **options):
    """Returns the finished process, with everything that it printed in `stdout`."""
    result = subprocess.run(
        [KOOPSPEC, *map(str, words)],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | (environment or {}),
        **options,
    )
    assert "Traceback" not in result.stdout, result.stdout
    assert (result.returncode == 0) == check, result.stdout
    return result


def planned(directory, *words, **options):
    """How many jobs of each rule a run would start."""
    output = koopspec("run", "--dir", directory, "--dry-run", *words, **options).stdout
    return dict(Counter(re.findall(r"^(?:local)?rule (?!all:)(\w+):", output, re.MULTILINE)))


def copy_workflow(target):
    """Copy the source and the default config. Returns the environment that runs the copy."""
    for name in ("workflow", "envs"):
        shutil.copytree(WORKFLOW_ROOT / name, target / name)
    for name in ("Snakefile", "config.yaml"):
        shutil.copy(WORKFLOW_ROOT / name, target)
    return {"PYTHONPATH": str(target / "workflow/src")}


def start(*words):
    """Start a run in a process group of its own."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    return subprocess.Popen([KOOPSPEC, *map(str, words)], start_new_session=True, **quiet)


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


@contextmanager
def local_cluster(workers):
    """Dask leaves thread and malloc limits in the environment, which slow all that follows."""
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with patch.dict(os.environ), LocalCluster(n_workers=workers, **options) as cluster:
        yield cluster
