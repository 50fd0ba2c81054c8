"""`koopspec analyze`: write a config for the user's files, and run the workflow on it."""

import math
import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from koopspec.cli.inspect import given
from koopspec.cli.run import run_workflow
from koopspec.errors import InputError
from koopspec.io.atomic import write_text
from koopspec.io.paths import find_files
from koopspec.io.readers import holds_grid
from koopspec.io.store import open_store
from koopspec.limits import check_dictionary_size
from koopspec.pipeline import ledger
from koopspec.pipeline.config import Analysis, load_config, validate
from koopspec.pipeline.stages.trajectories.read_files import check_enough, open_grid, read_pairs
from koopspec.reporting.verdict import display, verdict

PREAMBLE = """\
# Written by `koopspec analyze`. Edit it, then run `koopspec run` in this folder:
# only the stages that a change touches run again. null means "work it out from the files".
"""


def main(options: Namespace, rest: list[str]) -> int:
    analysis = validate(Analysis, given(options, Analysis)).model_dump(mode="json")
    analysis["files"] = [os.path.abspath(os.path.expanduser(file)) for file in analysis["files"]]
    settings = {key: getattr(options, key) for key in ("seeds", "tolerance", "device")}
    settings["analysis"] = analysis
    load_config(settings, None)
    ledger.check_replaceable(options.out, ("config.yaml", *ledger.OUTPUTS))
    _check_files(analysis)

    text = PREAMBLE + yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    options.out.mkdir(parents=True, exist_ok=True)
    ledger.record(options.out, {"config.yaml": text})
    write_text(options.out / "config.yaml", text)
    print("Fitting. This takes about a minute.", file=sys.stderr)
    profile = ["--profile", options.profile] if options.profile else []
    if status := run_workflow(options.out, None, ["--quiet", "all", *profile]):
        raise InputError(
            f"the analysis stopped with status {status}; see above, and {options.out}/results/logs."
        )
    _print_result(options.out, options.tolerance)
    return 0


def _check_files(analysis: dict[str, Any]) -> None:
    """Read the files once here, so that a fault in them is reported before anything is written."""
    paths = find_files(analysis["files"])
    if analysis["dictionary"] == "polynomials" and analysis["size"]:
        raise InputError("--size is for neural dictionaries. Use --degree for polynomials.")
    if holds_grid(paths[0]):
        open_grid(paths, analysis)
        return
    data, size = read_pairs(paths, analysis)[1], analysis["size"]
    if analysis["dictionary"] == "polynomials":
        check_dictionary_size(
            size := math.comb(data.dimension + analysis["degree"], data.dimension)
        )
    check_enough(data, size)


def _print_result(folder: Path, tolerance: float) -> None:
    table = pd.read_csv(folder / "eigenvalues.csv")
    unit = open_store(folder / "model.zarr", "model").attrs["time_unit"]
    print(*verdict(table, tolerance, unit)[:3], sep="\n", end="\n\n")
    print(display(table, unit)[:8].to_string(index=False), end="\n\n")
    print(f"Report: {folder / 'report.html'}")
