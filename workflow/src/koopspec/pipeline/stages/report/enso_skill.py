"""Niño 3.4 skill, averaged over seeds, as a table and a figure."""

from pathlib import Path

import pandas as pd

from koopspec.io.atomic import replacing, write_text
from koopspec.io.store import read_store
from koopspec.plotting.curves import draw_enso
from koopspec.reporting.formats import to_csv

COLUMNS = ["model", "lead", "rmse", "correlation", "bias", "rmse_std", "source"]


def run(table: Path, folder: Path, recipe: Path, forecasts: list[Path]) -> None:
    about = read_store(recipe, "enso_recipe").attrs
    skill = pd.DataFrame(columns=COLUMNS)
    with replacing(folder) as partial:
        partial.mkdir()
        if about["recipe"]:  # There is none where the data do not cover the box.
            seeds = pd.concat(read_store(path, "enso_skill").to_dataframe() for path in forecasts)
            groups = seeds.groupby(["model", "lead"], sort=False)
            skill = groups.mean().assign(rmse_std=groups["rmse"].std(), source=about["source"])
            skill = skill.reset_index()[COLUMNS]
            draw_enso(partial / "skill", f"Niño 3.4 forecasts ({about['source']})", skill)
    write_text(table, to_csv(skill))
