"""El Niño's tables and figures. A table that the record cannot fill has only its header."""

from pathlib import Path

import pandas as pd

from koopspec.climate import oscillation, verification
from koopspec.io.atomic import replacing, write_text
from koopspec.io.store import read_store
from koopspec.reporting.figures import enso
from koopspec.reporting.formats import to_csv

SKILL = ["model", "lead", "rmse", "correlation", "bias", "rmse_std"]


def run(
    tables: list[Path],
    folder: Path,
    recipe: Path,
    forecasts: list[Path],
    hindcasts: Path,
    mode: Path,
) -> None:
    about = read_store(recipe, "enso_recipe").attrs
    rolled, found = read_store(hindcasts, "enso_hindcasts"), read_store(mode, "enso_mode")
    headers = (SKILL, verification.SCORES, oscillation.COLUMNS, verification.OUTLOOK)
    skill, scores, numbers, outlook = (pd.DataFrame(columns=names) for names in headers)
    source = about["source"]
    with replacing(folder) as partial:
        partial.mkdir()
        if about["recipe"]:
            seeds = pd.concat(read_store(path, "enso_skill").to_dataframe() for path in forecasts)
            groups = seeds.groupby(["model", "lead"], sort=False)
            skill = groups.mean().assign(rmse_std=groups["rmse"].std()).reset_index()[SKILL]
            enso.draw_skill(partial / "skill", source, skill)
        if "forecast" in rolled:
            scores = verification.scores(rolled)
            outlook = verification.outlook(rolled, scores)
            enso.draw_hindcasts(partial / "hindcasts", source, scores)
            enso.draw_prospect(partial / "prospect", source, rolled["recent"].values, outlook)
        if "maps" in found:
            numbers = pd.DataFrame({name: [float(found[name])] for name in oscillation.COLUMNS})
            enso.draw_oscillation(partial / "oscillation", source, found)
    for path, table in zip(tables, (skill, scores, numbers, outlook), strict=True):
        write_text(path, to_csv(table.assign(source=source)))
