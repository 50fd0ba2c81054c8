"""Real records with their accepted periods, and whether `find_modes` gives those."""

import shlex

import numpy as np
import pandas as pd

import koopspec as ks
from koopspec.cli.arguments import parse
from koopspec.quantities.units import ALIASES, SECONDS

READING = ("columns", "time", "trajectory", "errors", "dt", "variable")


def answers(folder, kind="records"):
    return pd.read_csv(folder / kind / "answers.tsv", sep="\t", keep_default_na=False)


def read_answer(folder, row, kind="records"):
    options = parse(["inspect", "-", *shlex.split(row.options)])[0]
    return ks.read(folder / kind / row.file, **{k: getattr(options, k) for k in READING})


def is_answered(modes, row):
    """Every accepted period has a row, and one of them leads."""
    table = modes.table().query("kind != 'decay'")
    if row.periods == "none" or table.empty:
        return row.periods == "none" and table.empty
    ours, theirs = (SECONDS.get(ALIASES.get(u, u)) for u in (modes.time_unit, f"{row.unit}s"))
    found = table["period"].to_numpy() * (ours / theirs if ours and theirs else 1)
    errors = np.abs(np.divide.outer(found, np.array(row.periods.split(), float)) - 1)
    return bool(max(errors.min(axis=0).max(), errors[0].min()) < row.tolerance)


def stars(folder):
    """Each star's g band, and its period."""
    curves = pd.read_csv(folder / "stars/curves.csv").query("band == 'g'").groupby("star")
    periods = pd.read_csv(folder / "stars/periods.csv")
    return [
        (curves.get_group(row.star)[["time", "mag", "magerr"]], row.period)
        for row in periods.itertuples()
    ]


def seasons(folder):
    series = pd.read_csv(folder / "seasonal/series.csv").groupby("series")["value"]
    periods = pd.read_csv(folder / "seasonal/periods.csv")
    return [(series.get_group(row.series).to_numpy(), row.period) for row in periods.itertuples()]
