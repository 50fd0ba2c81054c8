"""The paper's checkable claims, each with a verdict that is computed from a run."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import pandas as pd

from koopspec.phrases import listed
from koopspec.reporting.published import (
    AS_PUBLISHED,
    EPOCHS,
    EXPLAINED_VARIANCE,
    MEASURES,
    PUBLISHED,
    REPORTED,
)
from koopspec.reporting.tables import number
from koopspec.reporting.verdicts import (
    SUBSTANTIAL,
    UNTESTED,
    Verdict,
    agrees,
    among,
    lower,
    rounds_to,
    within_factor,
)

COLUMNS = ["claim", "section", "published", "measured", "verdict", "note"]
SYSTEMS = {
    "pendulum": ("Pendulum", "4.1", "Figure 2"),
    "oscillator": ("Oscillator", "4.2", "Figure 4"),
    "duffing": ("Duffing", "4.3", "Figure 6"),
    "sst5": ("SST, 5 PCs", "5", ""),
    "sst10": ("SST, 10 PCs", "5", ""),
}
WORDS = {"loss": "loss", "condition_number": "κ", "forecast_error": "forecast error"}
POLLUTION = "Pollution is the mean of τ(λ) over K's eigenvalues, on held-out data."
INCLUSION = "Inclusion is better as the mean of τ on the unit circle is lower, on held-out data."
BASIS = "This error depends on the basis, and is not skill at forecasting the state."
COMPARISONS = [
    # The experiments, the section, the claim, the measure, the rival, the ratio, and a remark.
    (
        ODES := ("pendulum", "oscillator", "duffing"),
        "Abstract",
        "spectral pollution is sharply less than the fixed dictionary's",
        "pollution",
        "benchmark",
        SUBSTANTIAL,
        POLLUTION,
    ),
    (
        ODES[:2],
        "Abstract",
        "spectral inclusion is better than the fixed dictionary's",
        "circle_tau",
        "benchmark",
        1,
        INCLUSION,
    ),
    (
        ODES,
        "Abstract",
        "the forecast error is lower than the fixed dictionary's",
        "forecast_error",
        "benchmark",
        1,
        BASIS,
    ),
    (
        ("sst5", "sst10"),
        "Abstract",
        "the forecast error is substantially lower than the fixed dictionary's",
        "forecast_error",
        "benchmark",
        SUBSTANTIAL,
        BASIS,
    ),
    (
        ("sst5", "sst10"),
        "Abstract",
        "next month's state is forecast better than by the fixed dictionary",
        "state_error_1",
        "benchmark",
        1,
        "The paper measures only the lifted error; this is that of the PCs, on held-out months.",
    ),
    (
        SYSTEMS,
        "Text",
        "residuals are smaller than the fixed dictionary's",
        "mean_squared_residual",
        "benchmark",
        1,
        "The loss without its κ penalty.",
    ),
    (
        SYSTEMS,
        "Text",
        "residuals are smaller than the fixed dictionary's on new data too",
        "heldout_residual",
        "benchmark",
        1,
        "The paper has no held-out test; this is ours.",
    ),
    (ODES, "Text", "training lowers the loss", "loss", "untrained", 1, ""),
    (ODES, "Text", "training lowers κ", "condition_number", "untrained", 1, ""),
    (ODES, "Text", "training lowers the forecast error", "forecast_error", "untrained", 1, ""),
    (
        ODES,
        "Figure",
        "training substantially reduces pollution",
        "pollution",
        "untrained",
        SUBSTANTIAL,
        POLLUTION,
    ),
    (
        ODES[:2],
        "Figure",
        "training extends the coverage of the unit circle",
        "circle_tau",
        "untrained",
        1,
        INCLUSION,
    ),
    (
        ["sst5"],
        "Figure 10",
        "training substantially lowers the Niño 3.4 mode's residual",
        "mode_residual",
        "untrained",
        SUBSTANTIAL,
        "",
    ),
]


@dataclass(frozen=True)
class Evidence:
    runs: pd.DataFrame
    sweeps: pd.DataFrame
    """The rows of all sweeps, one after another."""
    explained: np.ndarray
    """The EOFs' shares of the variance."""
    differences: Mapping[str, Sequence[str]]
    """By experiment, the settings that are not the paper's."""

    def values(self, experiment: str, dictionary: str, measure: str) -> np.ndarray:
        rows = self.runs[
            (self.runs["experiment"] == experiment) & (self.runs["dictionary"] == dictionary)
        ]
        return rows.get(measure, pd.Series()).to_numpy(float)

    def judged(
        self, experiment: str, rule: Callable[..., Verdict], *samples: np.ndarray, remark: str = ""
    ) -> Verdict:
        own = self.runs[self.runs["experiment"] == experiment]
        if own["simulated"].any():
            return Verdict(
                "", UNTESTED, "The SST field is simulated. Run with sst=oisst, or sst=ersst."
            )
        if not all(len(each) and np.isfinite(each).all() for each in samples):
            return Verdict("", UNTESTED, "This run does not measure it.")
        found, notes = rule(*samples), [remark]
        notes += [
            f"Tested on {s}; the paper used daily OISST v2.1."
            for s in own["source"].dropna().unique()
            if s
        ]
        if changed := self.differences.get(experiment):
            notes.append(f"Here {listed(changed)}.")
        return found._replace(note=" ".join(filter(None, [found.note, *notes])))


def claims_of(evidence: Evidence) -> pd.DataFrame:
    rows = [*_comparisons(evidence), *_ablations(evidence), *_numbers(evidence)]
    return pd.DataFrame([(*row[:3], *row[3]) for row in rows], columns=COLUMNS)


Claim = tuple[str, str, str, Verdict]


def _comparisons(evidence: Evidence) -> Iterator[Claim]:
    for experiments, where, claim, measure, rival, ratio, remark in COMPARISONS:
        for name in experiments:
            title, section, figure = SYSTEMS[name]
            both = (evidence.values(name, each, measure) for each in ("trained", rival))
            verdict = evidence.judged(name, partial(lower, ratio=ratio), *both, remark=remark)
            published = "stated in words"
            if measure in MEASURES and rival == "benchmark":
                numbers = (
                    PUBLISHED[name, each][MEASURES.index(measure)] for each in ("trained", rival)
                )
                published = " against ".join(map(number, numbers))
            yield (
                f"{title}: {claim}",
                {"Text": f"Section {section}", "Figure": figure}.get(where, where),
                published,
                verdict,
            )


def _ablations(evidence: Evidence) -> Iterator[Claim]:
    """The paper states these, and has no experiment for them. A sweep tests each."""
    questions = [
        (
            "residuals are a better loss than the prediction error",
            "objective",
            "eigenpairs",
            "prediction",
            "heldout_residual",
        ),
        (
            "the κ penalty keeps the dictionary well conditioned",
            "penalty_weight",
            0.01,
            0,
            "condition_number",
        ),
        (
            "the κ penalty is needed for small residuals",
            "penalty_weight",
            0.01,
            0,
            "heldout_residual",
        ),
    ]
    for (claim, key, ours, other, measure), name in product(questions, ODES):
        verdict = Verdict("", UNTESTED, "It takes a sweep: run with --preset ablations.")
        rows, column = evidence.sweeps, f"training.{key}"
        if column in rows:
            rows = rows[(rows["experiment"] == name) & (rows["dictionary"] == "trained")]
            rows = rows[
                rows.get("training.objective", pd.Series(index=rows.index)).ne("prediction")
                | (key == "objective")
            ]
            sides = (rows[rows[column] == value] for value in (ours, other))
            logs = [np.log(side[measure]).groupby(side["seed"]).mean().to_numpy() for side in sides]
            if len(logs[0]) == len(logs[1]) > 0:
                verdict = lower(np.exp(logs[0]), np.exp(logs[1]), SUBSTANTIAL)
                note = f"{verdict.note} It compares {measure} at {key} {ours} and at {other}, "
                note += "averaged over the sweeps' other values, on their data."
                verdict = verdict._replace(note=note)
        yield f"{SYSTEMS[name][0]}: {claim}", "Abstract", "stated in words", verdict


def _numbers(evidence: Evidence) -> Iterator[Claim]:
    reported = [
        (
            name,
            dictionary,
            measure,
            *value,
            "Table 1" if measure != "loss" else f"Section {SYSTEMS[name][1]}",
        )
        for (name, dictionary), values in REPORTED.items()
        for measure, value in zip(MEASURES, values, strict=True)
    ]
    reported[1] = (*reported[1][:-1], "Section 4.1")
    reported += [
        ("pendulum", "trained", "condition_number", 906, 81, "Table 1"),
        ("oscillator", "untrained", "condition_number", 634, 54.6, "Section 4.2"),
    ]
    for name, dictionary, measure, mean, deviation, section in reported:
        like = AS_PUBLISHED if dictionary == "benchmark" and name in ODES else dictionary
        remark = (
            "Of the fixed dictionary behind the published number, which is not that of the text."
            * (like != dictionary)
        )
        rule = partial(agrees, mean=mean, deviation=deviation, random=dictionary != "benchmark")
        verdict = evidence.judged(name, rule, evidence.values(name, like, measure), remark=remark)
        yield (
            f"{SYSTEMS[name][0]}: the {dictionary} dictionary's {WORDS[measure]}",
            section,
            number(mean, deviation),
            verdict,
        )
    for name in ODES:
        losses, published = (
            evidence.values(name, "trained", "loss"),
            REPORTED[name, "trained"][0][1],
        )
        spread = np.array([losses.std(ddof=1) if len(losses) > 2 else np.nan])
        verdict = evidence.judged(
            name, partial(within_factor, published=published, count=len(losses)), spread
        )
        yield (
            f"{SYSTEMS[name][0]}: the spread of the loss over seeds",
            f"Section {SYSTEMS[name][1]}",
            number(published),
            verdict,
        )
    for place, (name, epochs) in enumerate(EPOCHS.items()):
        verdict = evidence.judged(
            name, partial(among, published=epochs), evidence.values(name, "trained", "epochs")
        )
        yield (
            f"{SYSTEMS[name][0]}: a typical run's epochs",
            f"Figure {2 * place + 1}",
            str(epochs),
            verdict,
        )
    for count, share in EXPLAINED_VARIANCE.items():
        ours = evidence.explained.cumsum()[count - 1 : count]
        verdict = evidence.judged("sst5", partial(rounds_to, published=share), ours)
        yield (
            f"SST: the variance that {count} PCs explain",
            "Section 5",
            f"about {share:.0%}",
            verdict,
        )
