"""The command line's options."""

import argparse
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path


class _Version(argparse.Action):
    """Look the version up only when it is asked for, since that takes a while."""

    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        print("koopspec", version("koopspec"))
        parser.exit()


def parse(argv: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Return the options, and for `run` the arguments that go on to Snakemake."""
    parser = argparse.ArgumentParser(
        "koopspec", description="Koopman spectra that can be trusted.", allow_abbrev=False
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True)

    def add_command(name: str, purpose: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=epilog, allow_abbrev=False
        )

    run = add_command(
        "run",
        "run the workflow: by default, reproduce the paper",
        "Other options and targets go to Snakemake, such as: tables -n --config seeds=15 sst=PATH",
    )
    _add_run_options(run)
    analyze = add_command("analyze", "find the cycles and decays in your data, with error bars")
    analyze.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    _add_reading_options(analyze)
    _add_fitting_options(analyze)
    _add_reading_options(add_command("inspect", "show how files are read"))

    options, unknown = parser.parse_known_args(argv)
    if unknown and options.command != "run":
        parser.error(f"unrecognized arguments: {' '.join(unknown)}")
    return options, unknown


def _add_run_options(run: argparse.ArgumentParser) -> None:
    """Add the few options of `run` that are not Snakemake's."""
    run.add_argument(
        "--preset", metavar="NAME", help="paper (OISST, 15 seeds), ablations, or smoke (toy size)"
    )
    run.add_argument(
        "--dir", type=Path, default=Path(), help="where results/ goes; its config.yaml is read"
    )
    run.add_argument("--verbose", action="store_true", help="show Snakemake's own output")


def _add_fitting_options(parser: argparse.ArgumentParser) -> None:
    """Add the options of `analyze` that choose the model, and what is done with it."""
    fitting = parser.add_argument_group("fitting")
    fitting.add_argument(
        "--dictionary",
        choices=("shared", "ensemble", "polynomials", "kernel", "none"),
        help="default: shared; none gives the modes alone",
    )
    fitting.add_argument(
        "--size", type=int, metavar="N", help="functions in a neural or kernel dictionary"
    )
    fitting.add_argument("--degree", type=int, metavar="N", help="of the polynomials (default 2)")
    fitting.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="repeat the fit, and count who agrees"
    )
    fitting.add_argument(
        "--tolerance", type=float, default=0.1, help="largest trusted residual (default 0.1)"
    )
    fitting.add_argument(
        "--test", nargs="+", metavar="FILE", help="judge the model on these records"
    )
    fitting.add_argument("--forecast", type=int, metavar="N", help="write the next N samples")
    fitting.add_argument(
        "--periods",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="search only these for cycles",
    )
    fitting.add_argument("--device", choices=("auto", "cpu", "cuda"), default="auto")
    fitting.add_argument("--profile", help="a Snakemake profile, such as slurm")


def _add_reading_options(parser: argparse.ArgumentParser) -> None:
    """Add the files and how they are read. An option that is not given is None, even a switch."""
    parser.add_argument(
        "files", nargs="+", metavar="FILE", help="text, xlsx, .npy, .npz, .mat, NetCDF or Zarr"
    )
    _add_table_options(parser)
    _add_field_options(parser)


def _add_table_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how a table or an array is read and paired."""
    add = parser.add_argument_group("tables and arrays (all worked out unless given)").add_argument
    add(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="the state's columns, by name or position from 1",
    )
    add("--time", metavar="NAME", help="the time column, or none")
    add("--trajectory", metavar="NAME", help="the column that tells trajectories apart, or none")
    add("--dt", type=float, help="the time step")
    add("--delays", metavar="N", help="earlier samples to add to the state (default auto)")
    add("--lag", type=int, metavar="N", help="pair samples this many apart (default 1)")
    add("--inputs", nargs="+", metavar="NAME", help="columns that drive the system")
    add("--feedthrough", action="store_true", default=None, help="an input acts on its own row")
    add("--skip", type=int, metavar="N", help="lines to pass over at the top")
    add("--errors", nargs="+", metavar="NAME", help="the columns' error bars, or none")
    add("--periodic", nargs="+", metavar="NAME", help="columns that are angles in radians")
    add("--variable", metavar="NAME", help="the array or field to read")
    add("--sheet", metavar="NAME", help="the sheet of a workbook")
    add("--encoding", metavar="NAME", help="of a text file, such as cp1251")
    add("--delimiter", metavar="CHAR", help="one character, tab or space")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a point or a comma")
    add("--date-order", choices=("dmy", "mdy"), help="of dates such as 01/02/2024")
    add("--missing", action="append", metavar="TEXT", help="another spelling of a missing value")
    add("--transpose", action="store_true", default=None, help="time runs along the last axis")


def _add_field_options(parser: argparse.ArgumentParser) -> None:
    """Add the options that say how a field is cropped and reduced."""
    add = parser.add_argument_group("fields").add_argument
    add("--field", action="store_true", default=None, help="an array (time, ...) is one field")
    add("--region", nargs=4, type=float, metavar=("WEST", "EAST", "SOUTH", "NORTH"))
    add("--pcs", type=int, metavar="N", help="principal components for the dictionary (at most 10)")
    add("--start", metavar="YYYY-MM")
    add("--end", metavar="YYYY-MM")
    add("--max-missing-days", type=int, metavar="N", help="that a month may lack (default 0)")
    add(
        "--max-missing",
        type=float,
        metavar="SHARE",
        help="of months that a cell may lack (default 0.1)",
    )
    add(
        "--allow-gaps",
        action="store_true",
        default=None,
        help="leave out missing and partial months",
    )
