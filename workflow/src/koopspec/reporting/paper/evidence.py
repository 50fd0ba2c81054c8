"""What a run has measured, in the form in which claims and our own experiments ask for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from koopspec.quantities.phrases import listed
from koopspec.reporting.paper.claim_rules import Ratio, paired_ratio
from koopspec.reporting.paper.published import AS_PUBLISHED, ODES
from koopspec.training.settings import Training

MEASURE_NAMES = {
    "loss": "loss",
    "condition_number": "κ",
    "forecast_error": "forecast error",
    "paper_pollution": "mean τ at the eigenvalues",
    "inclusion_gap": "mean gap on the unit circle",
    "mode_residual": "residual of the mode",
    "heldout_residual": "held-out mean squared residual",
    "state_error_1": "one-step error of the state",
    "epochs": "epochs",
}
PAPERS_TRAINING = {
    f"training.{key}": getattr(Training.paper(), key)
    for key in ("objective", "penalty_weight", "condition_threshold")
}
"""An ablation changes one of these, and holds the others at the paper's values."""


@dataclass(frozen=True)
class Evidence:
    runs: pd.DataFrame
    sweeps: Sequence[pd.DataFrame] = ()
    """Each sweep's table, in which the varied keys stand before `experiment`."""
    differences: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each of the paper's experiments in the run, the settings that are not the authors'."""
    explained: Sequence[float] = ()
    """The EOFs' shares of the variance."""
    grid_step: float = np.inf
    """That of the SST field, in degrees."""

    def values(self, experiment: str, dictionary: str, measure: str) -> np.ndarray:
        """The measure by seed. It is empty unless every seed of a real experiment has it."""
        rows = _rows_of(self.runs, experiment, dictionary)
        if experiment not in self.differences or measure not in rows or rows["simulated"].any():
            return np.empty(0)
        values = rows[measure].to_numpy(float)
        return values if np.isfinite(values).all() else np.empty(0)

    def fixed_dictionary(self, experiment: str) -> str:
        """The authors' own, where their code and their text differ."""
        return AS_PUBLISHED if experiment in ODES else "benchmark"

    def ratio(self, experiment: str, measure: str, ours: str, other: str) -> Ratio | None:
        """The ratio of a measure for two dictionaries, or None if the run lacks either."""
        first = self.values(experiment, ours, measure)
        second = self.values(experiment, other, measure)
        return paired_ratio(first, second) if len(first) and len(second) else None

    def ablation(self, experiment: str, measure: str, key: str, value: Any) -> pd.DataFrame:
        """Fits with the paper's `key` beside fits that differ only in having `value` for it.

        The columns are `seed`, `ours` and `other`.
        """
        pairs = []
        for table in self.sweeps if experiment in self.differences else ():
            varied = list(table.columns[: table.columns.get_loc("experiment")])
            if key not in varied:
                continue
            varied.remove(key)
            rows = _rows_of(table, experiment, "trained")
            for other_key in set(varied) & set(PAPERS_TRAINING):
                rows = rows[rows[other_key] == PAPERS_TRAINING[other_key]]
            ours = rows[rows[key] == PAPERS_TRAINING[key]].rename(columns={measure: "ours"})
            other = rows[rows[key] == value].rename(columns={measure: "other"})
            pairs.append(ours.merge(other, on=[*varied, "seed"])[["seed", "ours", "other"]])
        found = [pair for pair in pairs if len(pair)]
        return pd.concat(found) if found else pd.DataFrame(columns=["seed", "ours", "other"])

    def circumstances(self, experiment: str) -> list[str]:
        """Sentences on how this run's data and settings differ from the authors'."""
        sources = self.runs.loc[self.runs["experiment"] == experiment, "source"].dropna()
        notes = [
            f"The data are {name}; the paper's are daily OISST v2.1." for name in {*sources} if name
        ]
        if changed := self.differences.get(experiment):
            notes.append(f"Here {listed(changed)}.")
        return notes


def ratio_over_seeds(pairs: pd.DataFrame) -> Ratio | None:
    """The ratio of an `ablation`. A seed's fits count as one, by their geometric mean."""
    if pairs.empty:
        return None
    means = np.exp(np.log(pairs.set_index("seed").astype(float)).groupby("seed").mean())
    return paired_ratio(means["ours"].to_numpy(), means["other"].to_numpy())


def _rows_of(table: pd.DataFrame, experiment: str, dictionary: str) -> pd.DataFrame:
    return table[(table["experiment"] == experiment) & (table["dictionary"] == dictionary)]
