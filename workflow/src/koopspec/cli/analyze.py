"""`koopspec analyze`: write a config for the user's files, and run the workflow on it."""

import os
import sys
from argparse import Namespace
from pathlib import Path

import yaml

from koopspec.cli.inspect import given
from koopspec.cli.progress import brief_output
from koopspec.cli.run import run_workflow
from koopspec.errors import InputError
from koopspec.loading import load
from koopspec.modes import words
from koopspec.pipeline import ledger
from koopspec.pipeline.config import Analysis
from koopspec.pipeline.feasibility import obstacles
from koopspec.pipeline.layers import load_config, validate
from koopspec.pipeline.records import read_files
from koopspec.pipeline.runtime.locks import exclusive_run
from koopspec.pipeline.stages.runs import read_modes
from koopspec.rates.words import describe_failures
from koopspec.reading.files.pairs import read_pairs
from koopspec.reporting.model_summary import verdict
from koopspec.stores.atomic import remove
from koopspec.stores.store import open_store

PREAMBLE = """\
# Written by `koopspec analyze`. Edit it, then run `koopspec run` in this folder:
# only the stages that a change touches run again. null means "work it out from the files".
# If your edit removes the cause that no_model or no_modes gives, set that key to null.
"""
ROWS = 8
PAIRS = "the file holds snapshot pairs, which have no order in time. They need a dictionary."


def analyze(options: Namespace) -> int:
    analysis, text = _configure(options)
    with exclusive_run(options.out.absolute()):
        ledger.write({options.out / "config.yaml": PREAMBLE + text})
        # An earlier analysis in this folder must not pass for part of this one.
        for name in set(ledger.OUTPUTS) - set(ledger.outputs_of(analysis)):
            remove(options.out / name)
        return _analyze(analysis, options)


def _analyze(analysis: Analysis, options: Namespace) -> int:
    out, flags = options.out, (["--profile", options.profile] if options.profile else [])
    if analysis.why_no_modes:
        print(f"Cycles and decays were not searched for: {analysis.why_no_modes}", end="\n\n")
    else:  # The answer comes first, where a fit would keep it waiting.
        _make(out, [*(ledger.MODES if analysis.has_model else ()), *flags])
        _print_modes(out)
    if analysis.has_model:
        print(_waiting(options.seeds), file=sys.stderr)
        _make(out, flags)
        _print_model(out)
    elif analysis.no_model:
        print(f"There is no model: {analysis.no_model}", end="\n\n")
    print(f"Report: {out / 'report.html'}")
    return 0


def _waiting(seeds: int) -> str:
    """Training has a fixed number of steps, so its time hardly depends on the record's length."""
    more = ", and up to a minute more for each further seed" if seeds > 1 else ""
    return f"Fitting a dictionary. On two cores this takes one or two minutes{more}."


def _configure(options: Namespace) -> tuple[Analysis, str]:
    """Read the files once here, so that a fault in them is reported before anything is written."""
    chosen = validate(Analysis, given(options, Analysis)).model_dump(mode="json")
    for key in ("files", "test"):
        chosen[key] = [os.path.abspath(os.path.expanduser(file)) for file in chosen[key]]
    settings = {key: getattr(options, key) for key in ("seeds", "tolerance", "device")}
    load_config(settings | {"analysis": chosen}, None)
    ledger.check_replaceable(options.out, ("config.yaml", *ledger.OUTPUTS))
    if read_pairs(chosen["files"], chosen["dt"]):
        chosen["no_modes"], notes = PAIRS, []
        if chosen["forecast"]:
            raise InputError("--forecast goes on from a record, and these are pairs. Drop it.")
    else:
        paths, record = read_files(chosen)
        chosen |= obstacles(paths, record, chosen)
        notes = [*(note for note in record.notes if "--" in note), *record.cautions]
    if chosen["no_modes"] and (chosen["no_model"] or chosen["dictionary"] == "none"):
        raise InputError(chosen["no_modes"])
    analysis = validate(Analysis, chosen)
    for note in notes:
        print(f"koopspec: note: {note}", file=sys.stderr)
    settings["analysis"] = chosen
    return analysis, yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)


def _make(folder: Path, arguments: list[str]) -> None:
    with brief_output(folder, counting=False):
        if status := run_workflow(folder, None, arguments):
            raise InputError(f"the analysis stopped with status {status}; see above.")


def _print_modes(folder: Path) -> None:
    table, about = read_modes(folder / "modes.zarr")
    print(*about["summary"], *about["notes"], sep="\n", end="\n\n")
    if len(table):
        print(words.display(table, about["time_unit"])[:ROWS].to_string(index=False), end="\n\n")
    sys.stdout.flush()


def _print_model(folder: Path) -> None:
    if not (found := load(folder / "principal.zarr")).is_empty:
        print("Principal eigenfunctions:", *found.sentences(), sep="\n", end="\n\n")
    model = load(folder / "model.zarr")
    failures = describe_failures(model.known_claims, model.dt, model.layout)
    print("The learned dictionary:", *verdict(model), *failures, sep="\n", end="\n\n")
    for caution in open_store(folder / "model.zarr", "model").attrs.get("warnings", []):
        print(f"koopspec: warning: {caution}", file=sys.stderr)
    if (folder / ledger.FORECAST).exists():
        print(f"Forecast: {folder / ledger.FORECAST}")
