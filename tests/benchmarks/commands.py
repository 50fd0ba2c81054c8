"""the command line, from start to exit; medians of 3"""

import tempfile
from pathlib import Path

import numpy as np

from tests.benchmarks.harness import seconds
from tests.examples import two_tones
from tests.pipeline.running import koopspec, planned


def run():
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "tones.csv"), two_tones(1000))
        smoke = ("--dir", folder, "--preset", "smoke")
        koopspec("run", *smoke)
        assert planned(folder, "--preset", "smoke") == {}
        commands = {
            "--help": ["--help"],
            "inspect, 1,000 rows": ["inspect", Path(folder, "tones.csv")],
            "a rerun with nothing to do": ["run", *smoke],
        }
        for name, words in commands.items():
            yield f"{name}: {np.median([seconds(koopspec, *words) for _ in range(3)]):.2f} s"
