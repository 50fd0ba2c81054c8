"""What a run has measured, in the form in which claims and our own experiments ask for it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from koopspec.quantities.phrases import listed
from koopspec.reporting.paper.claim_rules import Ratio, paired_ratio
from koopspec.reporting.paper.published import AS_PUBLISHED, ODES
from koopspec.reporting.tables import varied_keys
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
"""What sentences call each measure."""
PAPERS_TRAINING = {
    f"training.{key}": getattr(Training.paper(), key)
    for key in ("objective", "penalty_weight", "condition_threshold")
}
"""An ablation changes one of these settings, and holds the others at the paper's values."""
ABLATION_COLUMNS = ["seed", "ours", "other"]
"""A seed, the measure with the paper's setting, and the measure with the changed one."""


@dataclass(frozen=True)
class Evidence:
    """The measurements of one run of the workflow."""

    runs: pd.DataFrame
    """The table of runs.csv, with a row for each experiment, dictionary and seed."""
    sweeps: Sequence[pd.DataFrame] = ()
    """Each sweep's table, in which the varied keys stand before `experiment`."""
    differences: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For each of the paper's experiments in the run, the settings that are not the authors'."""
    explained: Sequence[float] = ()
    """The fraction of the SST's variance that each EOF explains."""
    grid_step: float = np.inf
    """The grid step of the SST field, in degrees."""

    def has_experiment(self, experiment: str) -> bool:
        """Return whether the run holds this experiment of the paper."""
        return experiment in self.differences

    def values(self, experiment: str, dictionary: str, measure: str) -> np.ndarray:
        """Return a measure by seed. It is empty if any seed lacks it, or the SST is simulated."""
        rows = _rows_of(self.runs, experiment, dictionary)
        if not self.has_experiment(experiment) or measure not in rows or rows["simulated"].any():
            return np.empty(0)
        values = rows[measure].to_numpy(float)
        return values if np.isfinite(values).all() else np.empty(0)

    def ratio(self, experiment: str, measure: str, ours: str, other: str) -> Ratio | None:
        """Return the ratio of a measure for two dictionaries, or None if the run lacks either."""
        our_values = self.values(experiment, ours, measure)
        other_values = self.values(experiment, other, measure)
        if len(our_values) and len(other_values):
            return paired_ratio(our_values, other_values)
        return None

    def ablation(self, experiment: str, measure: str, key: str, value: Any) -> pd.DataFrame:
        """Return a measure for pairs of fits: with the paper's `key`, and with `value` for it.

        The pairs come from all sweeps, and have the `ABLATION_COLUMNS`. There may be none.
        """
        tables = []
        for sweep in self.sweeps:
            if self.has_experiment(experiment) and key in varied_keys(sweep):
                pairs = _ablation_pairs(sweep, experiment, measure, key, value)
                if len(pairs):
                    tables.append(pairs)
        return pd.concat(tables) if tables else pd.DataFrame(columns=ABLATION_COLUMNS)

    def describe_differences(self, experiment: str) -> list[str]:
        """Return sentences on how this run's data and settings differ from the authors'."""
        sources = self.runs.loc[self.runs["experiment"] == experiment, "source"].dropna()
        notes = [
            f"The data are {source}; the paper's are daily OISST v2.1."
            for source in sources.unique()
            if source
        ]
        if changed_settings := self.differences.get(experiment):
            notes.append(f"Here {listed(changed_settings)}.")
        return notes


def fixed_dictionary_of(experiment: str) -> str:
    """Return the name of the fixed dictionary that the paper's numbers came from."""
    return AS_PUBLISHED if experiment in ODES else "benchmark"


def ratio_over_seeds(pairs: pd.DataFrame) -> Ratio | None:
    """Return the ratio of an `ablation`, or None if it has no pairs.

    Fits of one seed are not independent, so they count as one, by their geometric mean.
    """
    if pairs.empty:
        return None
    logarithms = np.log(pairs.set_index("seed").astype(float))
    means = np.exp(logarithms.groupby("seed").mean())
    return paired_ratio(means["ours"].to_numpy(), means["other"].to_numpy())


def _ablation_pairs(
    sweep: pd.DataFrame, experiment: str, measure: str, key: str, value: Any
) -> pd.DataFrame:
    """Return the pairs of one sweep's trained networks that differ in nothing but `key`."""
    other_keys = [name for name in varied_keys(sweep) if name != key]
    fits = _rows_of(sweep, experiment, "trained")
    for name in other_keys:
        if name in PAPERS_TRAINING:
            fits = fits[fits[name] == PAPERS_TRAINING[name]]
    as_in_paper = fits[fits[key] == PAPERS_TRAINING[key]].rename(columns={measure: "ours"})
    changed = fits[fits[key] == value].rename(columns={measure: "other"})
    return as_in_paper.merge(changed, on=[*other_keys, "seed"])[ABLATION_COLUMNS]


def _rows_of(table: pd.DataFrame, experiment: str, dictionary: str) -> pd.DataFrame:
    return table[(table["experiment"] == experiment) & (table["dictionary"] == dictionary)]
