"""claims.csv: a verdict on each of the paper's statements, and our value of each of its numbers."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields, replace

import numpy as np
import pandas as pd

from koopspec.reporting.paper import published as paper
from koopspec.reporting.paper.claim_rules import (
    FAILS,
    HOLDS,
    UNTESTED,
    Ratio,
    ratio_of_deviations,
    ratio_of_means,
)
from koopspec.reporting.paper.evidence import (
    MEASURE_NAMES,
    PAPERS_TRAINING,
    Evidence,
    ratio_over_seeds,
)
from koopspec.reporting.paper.statements import (
    FIXED,
    STATEMENTS,
    UNPENALISED,
    UNTRAINED,
    Comparison,
    Passage,
)
from koopspec.reporting.tables import number

STATEMENT = "statement"
NUMBER = "number"
IN_WORDS = "stated in words"
ABLATIONS = "koopspec run --preset ablations"
ON_OBSERVATIONS = "koopspec run --config sst=ersst"
ON_OISST = "koopspec run --preset paper"
MORE_SEEDS = "koopspec run --config seeds=15"
FEWEST_FOR_A_SPREAD = 3
RIVAL_NAMES = {
    FIXED: "the fixed dictionary's",
    UNTRAINED: "the untrained networks'",
    UNPENALISED: "that of training without the penalty",
}


@dataclass(frozen=True)
class Claim:
    """A row of claims.csv. docs/workflow.md describes the columns."""

    claim: str
    section: str
    published: str
    measured: str = ""
    verdict: str = ""
    note: str = ""
    kind: str = NUMBER
    quote: str = ""
    experiment: str = ""
    subject: str = ""
    ratio: float = math.nan
    ratio_low: float = math.nan
    ratio_high: float = math.nan
    settled: bool | None = None
    untrained_pass: bool | None = None
    command: str = ""

    def with_ratio(self, ratio: Ratio) -> "Claim":
        return replace(self, ratio=ratio.value, ratio_low=ratio.low, ratio_high=ratio.high)

    def untested(self, note: str, command: str) -> "Claim":
        return replace(self, verdict=UNTESTED, note=note, command=command)


def claims_of(evidence: Evidence) -> pd.DataFrame:
    """The table has no rows if the run has none of the paper's experiments."""
    claims = [*_statements(evidence), *_numbers(evidence)] if evidence.differences else []
    return pd.DataFrame(map(asdict, claims), columns=[field.name for field in fields(Claim)])


def _claim(experiment: str, subject: str, section: str, published: str) -> Claim:
    title = f"{paper.TITLES[experiment]}: {subject[0].lower()}{subject[1:]}"
    return Claim(title, section, published, experiment=experiment, subject=subject)


def _unmeasured(claim: Claim, evidence: Evidence) -> Claim:
    command = ON_OBSERVATIONS if claim.experiment in paper.SST else "koopspec run"
    rows = evidence.runs[evidence.runs["experiment"] == claim.experiment]
    if rows["simulated"].any():
        return claim.untested("The SST field is simulated.", command)
    return claim.untested("This run does not measure it.", command)


def _statements(evidence: Evidence) -> Iterator[Claim]:
    for statement in STATEMENTS:
        for passage in statement.passages:
            for experiment in passage.experiments:
                published = _published_pair(experiment, passage.comparisons[0])
                claim = _claim(experiment, statement.title, passage.section, published)
                claim = replace(claim, kind=STATEMENT, quote=passage.quote)
                if passage.comparisons[0].rival == UNPENALISED:
                    yield _judged_by_ablation(claim, passage, evidence)
                else:
                    yield _judged_by_runs(claim, passage, evidence)


def _published_pair(experiment: str, comparison: Comparison) -> str:
    if comparison.rival != FIXED or comparison.measure not in paper.MEASURES:
        return IN_WORDS
    column = paper.MEASURES.index(comparison.measure)
    values = (paper.PUBLISHED[experiment, name][column] for name in ("trained", "benchmark"))
    return " against ".join(map(number, values))


def _judged_by_runs(claim: Claim, passage: Passage, evidence: Evidence) -> Claim:
    """Judge the trained networks, and then the untrained ones in their place as a control."""
    ratios = _ratios(claim.experiment, passage, evidence, "trained")
    if ratios is None:
        return _unmeasured(claim, evidence)
    control = _ratios(claim.experiment, passage, evidence, "untrained")
    untrained_pass = None if control is None else _all_hold(passage, control)
    notes = []
    if untrained_pass and _all_hold(passage, ratios):
        notes.append("The untrained networks pass too, so this measure cannot tell them apart.")
    notes += _qualifications(claim.experiment, passage.comparisons[0], ratios[0], evidence)
    notes += evidence.circumstances(claim.experiment)
    return replace(_judged(claim, passage, ratios, notes), untrained_pass=untrained_pass)


def _judged_by_ablation(claim: Claim, passage: Passage, evidence: Evidence) -> Claim:
    """The penalty is off below κ₀, so only the fits that would pass κ₀ without it can test it."""
    pairs = evidence.ablation(claim.experiment, "condition_number", "training.penalty_weight", 0)
    if pairs.empty:
        return claim.untested("It takes a sweep.", ABLATIONS)
    threshold = PAPERS_TRAINING["training.condition_threshold"]
    active = pairs[pairs["other"] > threshold]
    ratio = ratio_over_seeds(active)
    if ratio is None:
        largest = number(pairs["other"].max())
        note = f"Without the penalty κ ends at {largest} at most. Under {threshold:g} it is off."
        return claim.untested(note, command="")
    note = f"It rests on the {len(active)} of {len(pairs)} fits whose κ ends above {threshold:g} "
    note += "without the penalty."
    return _judged(claim, passage, [ratio], [note, *evidence.circumstances(claim.experiment)])


def _ratios(experiment: str, passage: Passage, evidence: Evidence, ours: str) -> list[Ratio] | None:
    dictionaries = {FIXED: evidence.fixed_dictionary(experiment), UNTRAINED: "untrained"}
    ratios = []
    for comparison in passage.comparisons:
        ratio = evidence.ratio(experiment, comparison.measure, ours, dictionaries[comparison.rival])
        if ratio is None:
            return None
        ratios.append(ratio)
    return ratios


def _all_hold(passage: Passage, ratios: list[Ratio]) -> bool:
    pairs = zip(passage.comparisons, ratios, strict=True)
    return all(comparison.rule.holds(ratio) for comparison, ratio in pairs)


def _judged(claim: Claim, passage: Passage, ratios: list[Ratio], notes: list[str]) -> Claim:
    """The row's ratio is that of the comparison which comes nearest to failing."""
    pairs = list(zip(passage.comparisons, ratios, strict=True))
    holds = _all_hold(passage, ratios)
    deciding = [(c.rule, ratio) for c, ratio in pairs if c.rule.holds(ratio) == holds]
    sure = [rule.is_settled(ratio) for rule, ratio in deciding]
    settled = all(sure) if holds else any(sure)
    rules = [
        f"The {MEASURE_NAMES[c.measure]} over {RIVAL_NAMES[c.rival]} must be {c.rule}."
        for c in passage.comparisons
    ]
    doubt = [] if settled else ["These seeds cannot settle this."]
    weakest = max(deciding, key=lambda pair: pair[1].value / pair[0].most)[1]
    return replace(
        claim.with_ratio(weakest),
        measured="; ".join(f"{number(r.ours)} against {number(r.other)}" for r in ratios),
        verdict=HOLDS if holds else FAILS,
        note=" ".join([*rules, *doubt, *notes]),
        settled=settled,
    )


def _qualifications(
    experiment: str, comparison: Comparison, ratio: Ratio, evidence: Evidence
) -> Iterator[str]:
    """What a referee should know beside a comparison with the fixed dictionary."""
    if comparison.rival != FIXED or comparison.measure not in paper.MEASURES:
        return
    column = paper.MEASURES.index(comparison.measure)
    trained, fixed = (
        paper.PUBLISHED[experiment, name][column] for name in ("trained", "benchmark")
    )
    if not comparison.rule.holds(Ratio(trained, fixed)):
        yield "The paper's own Table 1 has the fixed dictionary ahead here."
    if comparison.measure == "loss" and comparison.rule.holds(ratio):
        rival = evidence.fixed_dictionary(experiment)
        residuals = evidence.ratio(experiment, "mean_squared_residual", "trained", rival)
        if residuals and residuals.value >= 1:
            yield "The fixed dictionary has the smaller residuals, and loses by its κ penalty."


def _numbers(evidence: Evidence) -> Iterator[Claim]:
    for (experiment, dictionary), reported in paper.REPORTED.items():
        for measure, value in zip(paper.MEASURES, reported, strict=True):
            in_text = (experiment, dictionary, measure) == (
                "pendulum",
                "trained",
                "condition_number",
            )
            section = paper.SECTIONS[experiment] if measure == "loss" or in_text else "Table 1"
            yield _mean(evidence, experiment, dictionary, measure, value, section)
    in_table = paper.PENDULUM_CONDITION_IN_TABLE
    yield _mean(evidence, "pendulum", "trained", "condition_number", in_table, "Table 1")
    untrained = paper.UNTRAINED_OSCILLATOR_CONDITION
    yield _mean(evidence, "oscillator", "untrained", "condition_number", untrained, "Section 4.2")
    for experiment in paper.ODES:
        yield _spread_of_loss(evidence, experiment)
    for experiment, (epochs, figure) in paper.EPOCHS.items():
        yield _mean(evidence, experiment, "trained", "epochs", (epochs, 0), figure, runs=1)
    for count, share in paper.EXPLAINED_VARIANCE.items():
        yield _explained_variance(evidence, count, share)


def _mean(
    evidence: Evidence,
    experiment: str,
    dictionary: str,
    measure: str,
    reported: tuple[float, float],
    section: str,
    runs: int | None = None,
) -> Claim:
    """`reported` is a mean and a deviation, over the experiment's usual number of `runs`."""
    is_fixed = dictionary == "benchmark"
    owner = "fixed dictionary's" if is_fixed else f"{dictionary} networks'"
    claim = _claim(experiment, f"The {owner} {MEASURE_NAMES[measure]}", section, number(*reported))
    ours = evidence.fixed_dictionary(experiment) if is_fixed else dictionary
    values = evidence.values(experiment, ours, measure)
    if not len(values):
        return _unmeasured(claim, evidence)
    notes = ["The paper's is that of one run."] if runs == 1 else []
    return replace(
        claim.with_ratio(ratio_of_means(values, *reported, runs or paper.RUNS[experiment])),
        measured=number(values.mean(), values.std(ddof=1) if len(values) > 1 else math.nan),
        note=" ".join([*notes, *evidence.circumstances(experiment)]),
    )


def _spread_of_loss(evidence: Evidence, experiment: str) -> Claim:
    published = paper.REPORTED[experiment, "trained"][0][1]
    subject = "The standard deviation of the loss over seeds"
    claim = _claim(experiment, subject, paper.SECTIONS[experiment], number(published))
    losses = evidence.values(experiment, "trained", "loss")
    if len(losses) < FEWEST_FOR_A_SPREAD:
        return claim.untested("It takes several seeds.", MORE_SEEDS)
    ratio = ratio_of_deviations(losses, published, paper.RUNS[experiment])
    note = " ".join(evidence.circumstances(experiment))
    return replace(claim.with_ratio(ratio), measured=number(ratio.ours), note=note)


def _explained_variance(evidence: Evidence, count: int, share: float) -> Claim:
    subject = f"The variance that {count} PCs explain"
    claim = _claim("sst5", subject, "Section 5", f"about {share:.0%}")
    claim = replace(claim, claim=f"SST: the variance that {count} PCs explain")
    is_observed = len(evidence.values("sst5", "trained", "loss")) > 0
    if not is_observed or not np.isclose(evidence.grid_step, paper.GRID_STEP, rtol=0.01):
        return claim.untested(
            f"It is of OISST at {paper.GRID_STEP}°. No other field tests it.", ON_OISST
        )
    if len(evidence.explained) < count:
        return claim.untested("The run keeps too few EOFs.", ON_OISST)
    ours = float(np.sum(evidence.explained[:count]))
    note = " ".join(evidence.circumstances("sst5"))
    return replace(claim.with_ratio(Ratio(ours, share)), measured=f"{ours:.1%}", note=note)
