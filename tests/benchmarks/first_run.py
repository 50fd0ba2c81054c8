"""`make run` from an empty folder, with and without the server of forks"""

import subprocess
import sys
import tempfile

from koopspec.pipeline.config import SNAKEFILE
from tests.benchmarks.harness import seconds
from tests.pipeline.running import koopspec


def plain_snakemake(folder):
    """The same jobs, each of which makes its own imports."""
    words = ["--snakefile", SNAKEFILE, "--directory", folder, "--cores=all", "--scheduler=greedy"]
    subprocess.run([sys.executable, "-m", "snakemake", *words], capture_output=True, check=True)


def run():
    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        forked = seconds(koopspec, "run", "--dir", first)
        cold = seconds(plain_snakemake, second)
    yield f"with forks {forked:.0f} s, without {cold:.0f} s: they save {1 - forked / cold:.0%}"
