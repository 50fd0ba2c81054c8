"""own_experiments.csv: questions that the paper does not ask, put to its networks."""

from collections.abc import Iterator

import pandas as pd

from koopspec.reporting.paper.claim_rules import Ratio
from koopspec.reporting.paper.evidence import Evidence, ratio_over_seeds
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
MEASURES = ("heldout_residual", "state_error_1")
ABLATIONS = {
    "Training on residuals, over training on predictions": ("training.objective", "prediction"),
    "Training with the κ penalty, over training without": ("training.penalty_weight", 0),
}


def own_experiments_of(evidence: Evidence) -> pd.DataFrame:
    rows = [
        (
            comparison,
            measure,
            experiment,
            ratio.ours,
            ratio.other,
            ratio.value,
            ratio.low,
            ratio.high,
        )
        for measure in MEASURES
        for experiment in TITLES
        for comparison, ratio in _ratios(evidence, experiment, measure)
        if ratio
    ]
    return pd.DataFrame(rows, columns=COLUMNS).sort_values("comparison", kind="stable")


def _ratios(
    evidence: Evidence, experiment: str, measure: str
) -> Iterator[tuple[str, Ratio | None]]:
    fixed = evidence.fixed_dictionary(experiment)
    yield (
        "The paper's networks, over its fixed dictionary",
        evidence.ratio(experiment, measure, "trained", fixed),
    )
    yield (
        "Our shared network, over the paper's networks",
        evidence.ratio(experiment, measure, "shared", "trained"),
    )
    for comparison, (key, value) in ABLATIONS.items():
        yield comparison, ratio_over_seeds(evidence.ablation(experiment, measure, key, value))
