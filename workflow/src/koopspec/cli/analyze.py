"""`koopspec analyze`: write a config for the user's files, and run the workflow on it."""

import os
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import yaml

from koopspec.cli.inspect import given_options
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
PRINTED_MODES = 8
"""The terminal shows this many modes, and modes.csv has them all."""
WHY_PAIRS_HAVE_NO_MODES = (
    "the file holds snapshot pairs, which have no order in time. They need a dictionary."
)


def analyze(options: Namespace) -> int:
    """Write the config into the output folder, run it, and print what was found."""
    analysis, config_text = _configure(options)
    with exclusive_run(options.out.absolute()):
        ledger.write({options.out / "config.yaml": PREAMBLE + config_text})
        # An earlier analysis in this folder must not pass for part of this one.
        for name in set(ledger.OUTPUTS) - set(ledger.outputs_of(analysis)):
            remove(options.out / name)
        _run_and_print(analysis, options)
    return 0


def _run_and_print(analysis: Analysis, options: Namespace) -> None:
    """Find and print the modes, and only then the model, which would keep them waiting."""
    folder = options.out
    flags = ["--profile", options.profile] if options.profile else []
    if analysis.why_no_modes:
        print(f"Cycles and decays were not searched for: {analysis.why_no_modes}", end="\n\n")
    else:
        targets = ledger.MODES if analysis.has_model else ()  # No target means everything.
        _make(folder, [*targets, *flags])
        _print_modes(folder)
    if analysis.has_model:
        print(_waiting_notice(options.seeds), file=sys.stderr)
        _make(folder, flags)
        _print_model(folder)
    elif analysis.no_model:
        print(f"There is no model: {analysis.no_model}", end="\n\n")
    print(f"Report: {folder / 'report.html'}")


def _waiting_notice(seeds: int) -> str:
    """Return how long the fit will take. Its steps are fixed, so the record hardly matters."""
    more = ", and up to a minute more for each further seed" if seeds > 1 else ""
    return f"Fitting a dictionary. On two cores this takes one or two minutes{more}."


def _configure(options: Namespace) -> tuple[Analysis, str]:
    """Return the analysis that the options ask for, and the text of its config.yaml.

    The files are read once here, so that a fault in them is reported before anything is written.
    """
    section = validate(Analysis, given_options(options, Analysis)).model_dump(mode="json")
    for key in ("files", "test"):
        section[key] = [os.path.abspath(os.path.expanduser(file)) for file in section[key]]
    run_settings = {key: getattr(options, key) for key in ("seeds", "tolerance", "device")}
    load_config(run_settings | {"analysis": section}, None)  # This refuses options without effect.
    ledger.check_replaceable(options.out, ("config.yaml", *ledger.OUTPUTS))

    # An analysis has two parts: the search for modes, and a fitted model. The keys "no_modes" and
    # "no_model" each hold a sentence on why the files do not allow that part, or None if they do.
    reasons, notes = _examine_files(section)
    section |= reasons
    if section["no_modes"] and (section["no_model"] or section["dictionary"] == "none"):
        raise InputError(section["no_modes"])  # Neither part is left to run.
    analysis = validate(Analysis, section)
    for note in notes:
        print(f"koopspec: note: {note}", file=sys.stderr)
    config = run_settings | {"analysis": section}
    return analysis, yaml.safe_dump(config, sort_keys=False, allow_unicode=True)


def _examine_files(section: dict[str, Any]) -> tuple[dict[str, str | None], list[str]]:
    """Return why the files allow no modes or no model, and the notes to show the user at once."""
    if read_pairs(section["files"], section["dt"]):
        if section["forecast"]:
            raise InputError("--forecast goes on from a record, and these are pairs. Drop it.")
        return {"no_modes": WHY_PAIRS_HAVE_NO_MODES}, []
    paths, record = read_files(section)
    reasons = obstacles(paths, record, section)
    # A note that names a flag offers the user a choice. The others can wait for the report.
    choices = [note for note in record.notes if "--" in note]
    return reasons, [*choices, *record.cautions]


def _make(folder: Path, arguments: list[str]) -> None:
    """Run the workflow in the folder, and show only its failures."""
    with brief_output(folder, counting=False):
        if status := run_workflow(folder, None, arguments):
            raise InputError(f"the analysis stopped with status {status}; see above.")


def _print_modes(folder: Path) -> None:
    """Print the summary of the modes, and the first rows of their table."""
    table, about = read_modes(folder / "modes.zarr")
    print(*about["summary"], *about["notes"], sep="\n", end="\n\n")
    if len(table):
        print(
            words.display(table, about["time_unit"])[:PRINTED_MODES].to_string(index=False),
            end="\n\n",
        )
    sys.stdout.flush()


def _print_model(folder: Path) -> None:
    """Print the principal eigenfunctions, the verdict on the model, and its warnings."""
    principal = load(folder / "principal.zarr")
    if not principal.is_empty:
        print("Principal eigenfunctions:", *principal.sentences(), sep="\n", end="\n\n")
    model = load(folder / "model.zarr")
    failures = describe_failures(model.known_exponents, model.dt, model.layout)
    print("The learned dictionary:", *verdict(model), *failures, sep="\n", end="\n\n")
    for caution in open_store(folder / "model.zarr", "model").attrs.get("warnings", []):
        print(f"koopspec: warning: {caution}", file=sys.stderr)
    if (folder / ledger.FORECAST).exists():
        print(f"Forecast: {folder / ledger.FORECAST}")
