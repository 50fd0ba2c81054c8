"""own_experiments.csv: questions that the paper does not ask, put to its networks."""

import pandas as pd

from koopspec.reporting.paper.claim_rules import Ratio
from koopspec.reporting.paper.evidence import Evidence, fixed_dictionary_of, ratio_over_seeds
from koopspec.reporting.paper.published import TITLES

COLUMNS = [
    "comparison",
    "measure",
    "experiment",
    "first",
    "second",
    "ratio",
    "ratio_low",
    "ratio_high",
]
"""`first` and `second` are the measure's geometric means on the two sides of the comparison."""
MEASURES = ("heldout_residual", "state_error_1")
"""Columns of runs.csv that are measured on new data, and that the paper does not have."""
ABLATIONS = {
    "Training on residuals, over training on predictions": ("training.objective", "prediction"),
    "Training with the κ penalty, over training without": ("training.penalty_weight", 0),
}
"""For each comparison that needs a sweep, the config key that it changes and the other value."""


def own_experiments_of(evidence: Evidence) -> pd.DataFrame:
    """Return a row for each comparison, measure and experiment that the run has measured."""
    rows = []
    for measure in MEASURES:
        for experiment in TITLES:
            for comparison, ratio in _ratios(evidence, experiment, measure).items():
                if ratio is not None:
                    numbers = (ratio.ours, ratio.other, ratio.value, ratio.low, ratio.high)
                    rows.append((comparison, measure, experiment, *numbers))
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("comparison", kind="stable")


def _ratios(evidence: Evidence, experiment: str, measure: str) -> dict[str, Ratio | None]:
    """Return a measure's ratio for each comparison, or None for one that the run lacks."""
    over_fixed = evidence.ratio(experiment, measure, "trained", fixed_dictionary_of(experiment))
    over_papers_networks = evidence.ratio(experiment, measure, "shared", "trained")
    ratios = {
        "The paper's networks, over its fixed dictionary": over_fixed,
        "Our shared network, over the paper's networks": over_papers_networks,
    }
    for comparison, (key, value) in ABLATIONS.items():
        ratios[comparison] = ratio_over_seeds(evidence.ablation(experiment, measure, key, value))
    return ratios
