"""Put a forked job's own memory into the benchmark that Snakemake wrote for it.

Snakemake measures the process that asked for the fork, which uses almost none.
"""

import os
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from koopspec.pipeline.runtime.warm import ADDRESS_VARIABLE

PEAK_MEGABYTES = re.compile(r"with at most (\d+) MB")
"""How a job records its peak memory, at the end of its log."""


@contextmanager
def correcting_benchmarks(directory: Path) -> Iterator[None]:
    """After a run with forked jobs, correct each benchmark that it wrote."""
    started = time.time()
    yield
    if ADDRESS_VARIABLE not in os.environ:
        return
    benchmarks = directory / "results" / "benchmarks"
    logs = directory / "results" / "logs"
    for benchmark in benchmarks.rglob("*.tsv"):
        log = (logs / benchmark.relative_to(benchmarks)).with_suffix(".log")
        if benchmark.stat().st_mtime <= started or not log.exists():
            continue
        if peak := PEAK_MEGABYTES.search(log.read_text()):
            _rewrite(benchmark, peak[1])


def _rewrite(benchmark: Path, megabytes: str) -> None:
    """Keep the two columns of time, set max_rss, and blank the rest, which are not the job's."""
    header, row = benchmark.read_text().splitlines()[:2]
    seconds, duration, _max_rss, *others = row.split("\t")
    cells = [seconds, duration, megabytes, *["NA"] * len(others)]
    benchmark.write_text(header + "\n" + "\t".join(cells) + "\n")
