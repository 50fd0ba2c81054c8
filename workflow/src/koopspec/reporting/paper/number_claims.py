"""Our value of each number that the paper reports, and its ratio to the published one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from koopspec.reporting.paper import published as paper
from koopspec.reporting.paper.claim_rows import Claim
from koopspec.reporting.paper.claim_rules import Ratio, ratio_of_deviations, ratio_of_means
from koopspec.reporting.paper.evidence import MEASURE_NAMES, Evidence, fixed_dictionary_of
from koopspec.reporting.paper.published import Reported
from koopspec.reporting.tables import number_text

FEWEST_SEEDS_FOR_A_DEVIATION = 3
"""The standard deviation of two values is too uncertain to compare."""
GRID_STEP_TOLERANCE = 0.01
"""A grid whose step is within this fraction of the paper's is taken for the same grid."""


def compare_numbers(evidence: Evidence) -> Iterator[Claim]:
    """Yield a claim for each published number, with our value if the run measures it."""
    for (experiment, dictionary), values in paper.REPORTED.items():
        for measure, reported in zip(paper.MEASURES, values, strict=True):
            section = _where_reported(experiment, dictionary, measure)
            yield _compare_mean(evidence, experiment, dictionary, measure, reported, section)

    kappa = paper.PENDULUM_CONDITION_IN_TABLE
    yield _compare_mean(evidence, "pendulum", "trained", "condition_number", kappa, "Table 1")
    kappa = paper.UNTRAINED_OSCILLATOR_CONDITION
    section = paper.SECTIONS["oscillator"]
    yield _compare_mean(evidence, "oscillator", "untrained", "condition_number", kappa, section)

    for experiment in paper.ODES:
        yield _compare_deviation_of_loss(evidence, experiment)
    for experiment, (epochs, figure) in paper.EPOCHS.items():
        reported = Reported(epochs)
        yield _compare_mean(evidence, experiment, "trained", "epochs", reported, figure, runs=1)
    for pcs, fraction in paper.EXPLAINED_VARIANCE.items():
        yield _compare_explained_variance(evidence, pcs, fraction)


def _where_reported(experiment: str, dictionary: str, measure: str) -> str:
    """Return the part of the paper that a value of `REPORTED` is from."""
    # For this one, Table 1 differs from the text, and has a claim of its own.
    differs_in_table = ("pendulum", "trained", "condition_number")
    if measure == "loss" or (experiment, dictionary, measure) == differs_in_table:
        return paper.SECTIONS[experiment]
    return "Table 1"


def _compare_mean(
    evidence: Evidence,
    experiment: str,
    dictionary: str,
    measure: str,
    reported: Reported,
    section: str,
    runs: int | None = None,
) -> Claim:
    """Return the claim that sets a measure's mean over our seeds beside the `reported` mean.

    A claim is a row of the table that compares this run with the paper, and `section` is where the
    paper gives the number. The reported mean is over `runs` runs of the authors, or else their
    usual number for the experiment.
    """
    if dictionary == "benchmark":
        subject = f"The fixed dictionary's {MEASURE_NAMES[measure]}"
        values = evidence.values(experiment, fixed_dictionary_of(experiment), measure)
    else:
        subject = f"The {dictionary} networks' {MEASURE_NAMES[measure]}"
        values = evidence.values(experiment, dictionary, measure)
    claim = Claim.about(
        experiment, subject, section, number_text(reported.mean, reported.deviation)
    )
    if not len(values):
        return claim.unmeasured(evidence)

    runs = runs or paper.RUNS[experiment]
    ratio = ratio_of_means(values, reported.mean, reported.deviation, runs)
    deviation = values.std(ddof=1) if len(values) > 1 else math.nan
    notes = evidence.describe_differences(experiment)
    if runs == 1:
        notes.insert(0, "The paper's is that of one run.")
    return replace(
        claim.with_ratio(ratio),
        measured=number_text(values.mean(), deviation),
        note=" ".join(notes),
    )


def _compare_deviation_of_loss(evidence: Evidence, experiment: str) -> Claim:
    """Return the claim on how much the trained networks' loss varies from seed to seed."""
    published = paper.REPORTED[experiment, "trained"].loss.deviation
    subject = "The standard deviation of the loss over seeds"
    claim = Claim.about(experiment, subject, paper.SECTIONS[experiment], number_text(published))
    losses = evidence.values(experiment, "trained", "loss")
    if len(losses) < FEWEST_SEEDS_FOR_A_DEVIATION:
        return claim.untested("It takes several seeds.", "koopspec run --config seeds=15")
    ratio = ratio_of_deviations(losses, published, paper.RUNS[experiment])
    note = " ".join(evidence.describe_differences(experiment))
    return replace(claim.with_ratio(ratio), measured=number_text(ratio.ours), note=note)


def _compare_explained_variance(evidence: Evidence, pcs: int, published: float) -> Claim:
    """Return the claim on the fraction of the SST's variance that the first `pcs` PCs explain.

    The fraction depends on the resolution, so only observations on the paper's grid can test it.
    """
    claim = Claim(
        claim=f"SST: the variance that {pcs} PCs explain",
        section=paper.SECTIONS["sst5"],
        published=f"about {published:.0%}",
        experiment="sst5",
        subject=f"The variance that {pcs} PCs explain",
    )
    command = "koopspec run --preset paper"
    # The evidence gives no values of any measure if the SST is simulated, or was not fitted.
    is_observed = len(evidence.values("sst5", "trained", "loss")) > 0
    is_papers_grid = np.isclose(evidence.grid_step, paper.GRID_STEP, rtol=GRID_STEP_TOLERANCE)
    if not (is_observed and is_papers_grid):
        reason = f"It is of OISST at {paper.GRID_STEP}°. No other field tests it."
        return claim.untested(reason, command)
    if len(evidence.explained) < pcs:
        return claim.untested("The run keeps too few EOFs.", command)
    ours = float(np.sum(evidence.explained[:pcs]))
    note = " ".join(evidence.describe_differences("sst5"))
    return replace(claim.with_ratio(Ratio(ours, published)), measured=f"{ours:.1%}", note=note)
