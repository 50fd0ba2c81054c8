"""A verdict on each of the paper's statements, for each experiment that it is made of."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from koopspec.reporting.paper.claim_rows import STATEMENT, Claim
from koopspec.reporting.paper.claim_rules import FAILS, HOLDS, Ratio
from koopspec.reporting.paper.evidence import (
    MEASURE_NAMES,
    PAPERS_TRAINING,
    Evidence,
    fixed_dictionary_of,
    ratio_over_seeds,
)
from koopspec.reporting.paper.published import MEASURES, PUBLISHED
from koopspec.reporting.paper.statements import (
    FIXED,
    STATEMENTS,
    UNPENALISED,
    UNTRAINED,
    Comparison,
    Passage,
)
from koopspec.reporting.tables import number_text

BASELINE_NAMES = {
    FIXED: "the fixed dictionary's",
    UNTRAINED: "the untrained networks'",
    UNPENALISED: "that of training without the penalty",
}
"""What a note calls each baseline's measure."""


@dataclass(frozen=True)
class _Outcome:
    """A comparison, and the ratio that the run measured for it."""

    comparison: Comparison
    ratio: Ratio

    @property
    def holds(self) -> bool:
        return self.comparison.rule.holds(self.ratio)

    @property
    def is_settled(self) -> bool:
        return self.comparison.rule.is_settled(self.ratio)

    @property
    def fraction_of_bound(self) -> float:
        """The ratio over the largest that the rule allows."""
        return self.ratio.value / self.comparison.rule.upper_bound


def judge_statements(evidence: Evidence) -> Iterator[Claim]:
    """Yield a claim, with its verdict, for each statement and each experiment that it names."""
    for statement in STATEMENTS:
        for passage in statement.passages:
            for experiment in passage.experiments:
                yield _judge(statement.title, passage, experiment, evidence)


def _judge(title: str, passage: Passage, experiment: str, evidence: Evidence) -> Claim:
    """Return the claim that a passage makes of one experiment, with its verdict."""
    main_comparison = passage.comparisons[0]
    published = _published_ratio(experiment, main_comparison)
    published_text = _one_against_other(published) if published else "stated in words"
    claim = Claim.about(experiment, title, passage.section, published_text)
    claim = replace(claim, kind=STATEMENT, quote=passage.quote)
    if main_comparison.baseline == UNPENALISED:
        return _judge_by_ablation(claim, main_comparison, evidence)
    return _judge_by_runs(claim, passage, evidence)


def _published_ratio(experiment: str, comparison: Comparison) -> Ratio | None:
    """Return the paper's own two numbers for a comparison, or None if it does not give them."""
    if comparison.baseline != FIXED or comparison.measure not in MEASURES:
        return None
    column = MEASURES.index(comparison.measure)
    trained = PUBLISHED[experiment, "trained"][column]
    fixed = PUBLISHED[experiment, "benchmark"][column]
    return Ratio(trained, fixed)


def _judge_by_runs(claim: Claim, passage: Passage, evidence: Evidence) -> Claim:
    """Return the claim with its verdict on the trained networks.

    As a control, the untrained networks are judged in their place. A statement that holds for them
    too says nothing about training.
    """
    outcomes = _measure(passage, claim.experiment, "trained", evidence)
    if outcomes is None:
        return claim.unmeasured(evidence)
    control = _measure(passage, claim.experiment, "untrained", evidence)
    untrained_pass = None if control is None else _all_hold(control)

    notes = []
    if untrained_pass and _all_hold(outcomes):
        notes.append("The untrained networks pass too, so this measure cannot tell them apart.")
    notes += _caveats(claim.experiment, outcomes[0], evidence)
    notes += evidence.describe_differences(claim.experiment)
    return replace(_with_verdict(claim, outcomes, notes), untrained_pass=untrained_pass)


def _judge_by_ablation(claim: Claim, comparison: Comparison, evidence: Evidence) -> Claim:
    """Return the claim with its verdict on the κ penalty, from fits with it and without it.

    κ is the dictionary's condition number, and training penalises it only above a threshold κ₀. So
    only the fits that would exceed κ₀ without the penalty can test it.
    """
    # Each row is a pair of fits of one seed: κ is "ours" with the penalty, and "other" without.
    pairs = evidence.ablation(claim.experiment, "condition_number", "training.penalty_weight", 0)
    if pairs.empty:
        return claim.untested("It takes a sweep.", "koopspec run --preset ablations")
    threshold = PAPERS_TRAINING["training.condition_threshold"]
    above_threshold = pairs[pairs["other"] > threshold]
    ratio = ratio_over_seeds(above_threshold)
    if ratio is None:
        largest = number_text(pairs["other"].max())
        reason = f"Without the penalty κ ends at {largest} at most. Under {threshold:g} it is off."
        return claim.untested(reason, command="")
    notes = [
        f"It rests on the {len(above_threshold)} of {len(pairs)} fits whose κ ends above "
        f"{threshold:g} without the penalty.",
        *evidence.describe_differences(claim.experiment),
    ]
    return _with_verdict(claim, [_Outcome(comparison, ratio)], notes)


def _measure(
    passage: Passage, experiment: str, dictionary: str, evidence: Evidence
) -> list[_Outcome] | None:
    """Return how a dictionary fares in a passage's comparisons, or None if the run lacks any."""
    baselines = {FIXED: fixed_dictionary_of(experiment), UNTRAINED: "untrained"}
    outcomes = []
    for comparison in passage.comparisons:
        baseline = baselines[comparison.baseline]
        ratio = evidence.ratio(experiment, comparison.measure, dictionary, baseline)
        if ratio is None:
            return None
        outcomes.append(_Outcome(comparison, ratio))
    return outcomes


def _all_hold(outcomes: list[_Outcome]) -> bool:
    return all(outcome.holds for outcome in outcomes)


def _with_verdict(claim: Claim, outcomes: list[_Outcome], notes: list[str]) -> Claim:
    """Return the claim with its measurements, its verdict, and its rules before the `notes`.

    Each outcome is a measured ratio, with the rule that bounds it. It is settled if its whole
    interval gives the same verdict. The claim holds if all its outcomes do. Its ratio is that of
    the worst one: the nearest to its upper bound if all hold, and otherwise the largest of those
    that fail, relative to its bound.
    """
    holds = _all_hold(outcomes)
    if holds:
        deciding = outcomes
        settled = all(outcome.is_settled for outcome in deciding)
    else:
        deciding = [outcome for outcome in outcomes if not outcome.holds]
        settled = any(outcome.is_settled for outcome in deciding)  # One sure failure is enough.
    worst = max(deciding, key=lambda outcome: outcome.fraction_of_bound)

    sentences = [_describe_rule(outcome.comparison) for outcome in outcomes]
    if not settled:
        sentences.append("These seeds cannot settle this.")
    return replace(
        claim.with_ratio(worst.ratio),
        measured="; ".join(_one_against_other(outcome.ratio) for outcome in outcomes),
        verdict=HOLDS if holds else FAILS,
        note=" ".join([*sentences, *notes]),
        settled=settled,
    )


def _describe_rule(comparison: Comparison) -> str:
    measure = MEASURE_NAMES[comparison.measure]
    return f"The {measure} over {BASELINE_NAMES[comparison.baseline]} must be {comparison.rule}."


def _one_against_other(ratio: Ratio) -> str:
    return f"{number_text(ratio.ours)} against {number_text(ratio.other)}"


def _caveats(experiment: str, outcome: _Outcome, evidence: Evidence) -> Iterator[str]:
    """Yield what a referee should know beside a comparison that the paper gives numbers for."""
    comparison = outcome.comparison
    published = _published_ratio(experiment, comparison)
    if published is None:
        return
    if not comparison.rule.holds(published):
        yield "The paper's own Table 1 has the fixed dictionary ahead here."
    if comparison.measure == "loss" and outcome.holds:
        fixed = fixed_dictionary_of(experiment)
        residuals = evidence.ratio(experiment, "mean_squared_residual", "trained", fixed)
        if residuals and residuals.value >= 1:
            yield "The fixed dictionary has the smaller residuals, and loses by its κ penalty."
