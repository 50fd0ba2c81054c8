"""The paper's checkable claims, each with a verdict that is computed from a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from koopspec.phrases import listed
from koopspec.reporting import published as paper
from koopspec.reporting import verdicts
from koopspec.reporting.tables import number
from koopspec.reporting.verdicts import SUBSTANTIAL, UNTESTED, Verdict

COLUMNS = ["claim", "section", "published", "measured", "verdict", "note"]
ODES, SST = ["pendulum", "oscillator", "duffing"], ["sst5", "sst10"]
CONSERVATIVE = ODES[:2]
TITLES = {name: name.capitalize() for name in ODES} | {"sst5": "SST, 5 PCs", "sst10": "SST, 10 PCs"}
SECTIONS = dict(zip(TITLES, (f"Section {n}" for n in (4.1, 4.2, 4.3, 5, 5)), strict=True))
FIGURES = {name: f"Figure {2 * j + 2}" for j, name in enumerate(ODES)} | {"sst5": "Figure 10"}
WORDS = {"loss": "loss", "condition_number": "κ", "forecast_error": "forecast error"}
REMARKS = {
    "pollution": "Pollution is the mean of τ(λ) over K's eigenvalues, on held-out data.",
    "circle_tau": "Inclusion is better as the held-out mean of τ on the unit circle is lower.",
    "forecast_error": "This error depends on the basis, and is not skill at forecasting the state.",
    "state_error_1": "The paper measures only the lifted error; this is the PCs', when held out.",
    "mean_squared_residual": "The loss without its κ penalty.",
    "heldout_residual": "The paper has no held-out test; this is ours.",
}
LIKE_FOR_LIKE = "Of the fixed dictionary behind the published number, and not that of the text."
IN_WORDS = "stated in words"
Claim = tuple[str, str, str, Verdict]
"""What is claimed, where, the published value, and our verdict."""


@dataclass(frozen=True)
class Evidence:
    runs: pd.DataFrame
    sweeps: Sequence[pd.DataFrame]
    """Each sweep's table, in which the varied keys stand before `experiment`."""
    explained: np.ndarray
    """The EOFs' shares of the variance."""
    differences: Mapping[str, Sequence[str]]
    """By experiment, the settings that are not the paper's."""

    def values(self, experiment: str, dictionary: str, measure: str) -> np.ndarray:
        return _rows_of(self.runs, experiment, dictionary).get(measure, pd.Series()).to_numpy(float)

    def judged(
        self, experiment: str, rule: Callable[..., Verdict], *samples: np.ndarray, remark: str = ""
    ) -> Verdict:
        own = self.runs[self.runs["experiment"] == experiment]
        if own["simulated"].any():
            return Verdict("", UNTESTED, "The SST field is simulated. Run with sst=oisst or ersst.")
        if not all(len(each) and np.isfinite(each).all() for each in samples):
            return Verdict("", UNTESTED, "This run does not measure it.")
        found = rule(*samples)
        notes = [found.note, remark]
        for source in filter(None, own["source"].dropna().unique()):
            notes.append(f"Tested on {source}; the paper used daily OISST v2.1.")
        if changed := self.differences.get(experiment):
            notes.append(f"Here {listed(changed)}.")
        return found._replace(note=" ".join(filter(None, notes)))

    def paired(self, experiment: str, key: str, values: Sequence[Any], measure: str) -> np.ndarray:
        """(2, seeds): the geometric means of a measure, over fits that differ only in this key."""
        logs = []
        for table in (each for each in self.sweeps if key in each):
            rows = _rows_of(table, experiment, "trained")
            others = list(table.columns[: table.columns.get_loc("experiment")].drop(key))
            if "training.objective" in others:  # The penalty is judged with the paper's loss.
                rows = rows[rows["training.objective"] == "eigenpairs"]
            first, second = (rows[rows[key] == value] for value in values)
            both = first.merge(second, on=[*others, "seed"]).set_index("seed")
            logs.append(np.log(both[[f"{measure}_x", f"{measure}_y"]]))
        if not logs:
            return np.empty((2, 0))
        return np.exp(pd.concat(logs).groupby("seed").mean().to_numpy(float).T)


def claims_of(evidence: Evidence) -> pd.DataFrame:
    rows = [*_comparisons(evidence), *_ablations(evidence), *_numbers(evidence)]
    return pd.DataFrame([(*row[:3], *row[3]) for row in rows], columns=COLUMNS)


def _rows_of(table: pd.DataFrame, experiment: str, dictionary: str) -> pd.DataFrame:
    return table[(table["experiment"] == experiment) & (table["dictionary"] == dictionary)]


def _comparisons(evidence: Evidence) -> Iterator[Claim]:
    """That the trained networks have a lower measure than a rival. Strong words ask for more."""

    def compare(
        rival: str, places: Mapping[str, str], names: Sequence[str], measure: str, claim: str
    ) -> Iterator[Claim]:
        strongly = "sharply" in claim or "substantially" in claim
        rule = partial(verdicts.lower, ratio=SUBSTANTIAL if strongly else 1)
        for name in names:
            both = (evidence.values(name, each, measure) for each in ("trained", rival))
            verdict = evidence.judged(name, rule, *both, remark=REMARKS.get(measure, ""))
            published = IN_WORDS
            if measure in paper.MEASURES and rival == "benchmark":
                column = paper.MEASURES.index(measure)
                numbers = (paper.PUBLISHED[name, each][column] for each in ("trained", rival))
                published = " against ".join(map(number, numbers))
            yield f"{TITLES[name]}: {claim}", places[name], published, verdict

    fixed = "than the fixed dictionary's"
    for names, measure, claim in (
        (ODES, "pollution", f"spectral pollution is sharply less {fixed}"),
        (CONSERVATIVE, "circle_tau", f"spectral inclusion is better {fixed}"),
        (ODES, "forecast_error", f"the forecast error is lower {fixed}"),
        (SST, "forecast_error", f"the forecast error is substantially lower {fixed}"),
        (
            SST,
            "state_error_1",
            "next month's state is forecast better than by the fixed one",
        ),
    ):
        yield from compare("benchmark", dict.fromkeys(names, "Abstract"), names, measure, claim)
    for measure, claim in (
        ("mean_squared_residual", f"residuals are smaller {fixed}"),
        ("heldout_residual", f"residuals are smaller {fixed} on new data too"),
    ):
        yield from compare("benchmark", SECTIONS, (*ODES, *SST), measure, claim)
    for measure, claim in (
        ("loss", "training lowers the loss"),
        ("condition_number", "training lowers κ"),
        ("forecast_error", "training lowers the forecast error"),
    ):
        yield from compare("untrained", SECTIONS, ODES, measure, claim)
    for names, measure, claim in (
        (ODES, "pollution", "training substantially reduces pollution"),
        (CONSERVATIVE, "circle_tau", "training extends the coverage of the unit circle"),
        (SST[:1], "mode_residual", "training substantially lowers the Niño 3.4 mode's residual"),
    ):
        yield from compare("untrained", FIGURES, names, measure, claim)


def _ablations(evidence: Evidence) -> Iterator[Claim]:
    """The paper states these, and has no experiment for them. A sweep tests each."""
    objective, penalty = ("objective", ("eigenpairs", "prediction")), ("penalty_weight", (0.01, 0))
    questions: list[tuple[str, tuple[str, Any], str]] = [
        ("residuals are a better loss than the prediction error", objective, "heldout_residual"),
        ("the κ penalty keeps the dictionary well conditioned", penalty, "condition_number"),
        ("the κ penalty is needed for small residuals", penalty, "heldout_residual"),
    ]
    for (claim, (key, values), measure), name in product(questions, ODES):
        verdict = Verdict("", UNTESTED, "It takes a sweep: run with --preset ablations.")
        ours, other = evidence.paired(name, f"training.{key}", values, measure)
        if len(ours):
            verdict = verdicts.lower(ours, other, SUBSTANTIAL)
            note = (
                f"{verdict.note} It compares {measure} at {key} {values[0]} and at {values[1]}, "
                "over the sweeps' fits that differ in nothing else, on the sweeps' data."
            )
            verdict = verdict._replace(note=note)
        yield f"{TITLES[name]}: {claim}", "Abstract", IN_WORDS, verdict


def _numbers(evidence: Evidence) -> Iterator[Claim]:
    for name, dictionary, measure, mean, deviation, section in _reported():
        like = paper.AS_PUBLISHED if dictionary == "benchmark" and name in ODES else dictionary
        remark = LIKE_FOR_LIKE if like != dictionary else ""
        random = dictionary != "benchmark"
        rule = partial(verdicts.agrees, mean=mean, deviation=deviation, random=random)
        verdict = evidence.judged(name, rule, evidence.values(name, like, measure), remark=remark)
        claim = f"{TITLES[name]}: the {dictionary} dictionary's {WORDS[measure]}"
        yield claim, section, number(mean, deviation), verdict
    for name in ODES:
        losses = evidence.values(name, "trained", "loss")
        published = paper.REPORTED[name, "trained"][0][1]
        spread = np.array([losses.std(ddof=1) if len(losses) > 2 else np.nan])
        rule = partial(verdicts.within_factor, published=published, count=len(losses))
        claim = f"{TITLES[name]}: the spread of the loss over seeds"
        yield claim, SECTIONS[name], number(published), evidence.judged(name, rule, spread)
    for place, (name, epochs) in enumerate(paper.EPOCHS.items()):
        ours = evidence.values(name, "trained", "epochs")
        verdict = evidence.judged(name, partial(verdicts.among, published=epochs), ours)
        claim = f"{TITLES[name]}: a typical run's epochs"
        yield claim, f"Figure {2 * place + 1}", str(epochs), verdict
    for count, share in paper.EXPLAINED_VARIANCE.items():
        ours = evidence.explained.cumsum()[count - 1 : count]
        verdict = evidence.judged("sst5", partial(verdicts.rounds_to, published=share), ours)
        claim = f"SST: the variance that {count} PCs explain"
        yield claim, "Section 5", f"about {share:.0%}", verdict


def _reported() -> Iterator[tuple[str, str, str, float, float, str]]:
    """Each published mean and deviation, with its experiment, dictionary, measure and place."""
    for (name, dictionary), values in paper.REPORTED.items():
        for measure, (mean, deviation) in zip(paper.MEASURES, values, strict=True):
            # Table 1 and the text give the pendulum's networks two different κ.
            twice = (name, dictionary, measure) == ("pendulum", "trained", "condition_number")
            place = SECTIONS[name] if measure == "loss" or twice else "Table 1"
            yield name, dictionary, measure, mean, deviation, place
    yield "pendulum", "trained", "condition_number", 906, 81, "Table 1"
    yield "oscillator", "untrained", "condition_number", 634, 54.6, SECTIONS["oscillator"]
