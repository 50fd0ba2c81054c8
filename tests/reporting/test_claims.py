"""The paper is judged on what it says, by rules that can fail."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan
from koopspec.reporting.paper import claim_rules
from koopspec.reporting.paper.claims import claims_of
from koopspec.reporting.paper.evidence import Evidence
from koopspec.reporting.paper.overview import sentences_of, statement_grid
from koopspec.reporting.paper.own_experiments import own_experiments_of
from koopspec.reporting.paper.published import TITLES
from koopspec.reporting.paper.statements import FIXED, STATEMENTS, UNPENALISED

REFERENCE = Path(__file__).parents[2] / "results/reference"
ALL = dict.fromkeys(TITLES, ())
MEASURES = {c.measure for s in STATEMENTS for passage in s.passages for c in passage.comparisons}
NO_RUNS = pd.DataFrame(columns=["experiment", "dictionary", "seed", "source", "simulated"])


def runs_with(**sizes):
    """Five seeds of every experiment, in which each measure of a dictionary is about its size."""
    rng = np.random.default_rng(0)
    rows = [
        {"experiment": name, "dictionary": dictionary, "seed": seed, "source": ""}
        | {"simulated": False}
        | {measure: size * rng.lognormal(0, 0.02) for measure in sorted(MEASURES)}
        for name in TITLES
        for dictionary, size in sizes.items()
        for seed in range(5)
    ]
    return pd.DataFrame(rows)


def statements_of(runs, sweeps=()):
    claims = claims_of(Evidence(runs, sweeps, ALL))
    return claims[(claims["kind"] == "statement") & (claims["verdict"] != "not tested")]


def test_every_statement_can_hold_and_can_fail():
    baselines = {"untrained": 1, "benchmark": 1, "as_published": 1}
    good, level, bad = (
        statements_of(runs_with(trained=size, **baselines)) for size in (0.1, 1.1, 9)
    )
    comparable = good["quote"].str.contains("comparable")
    assert good["subject"].nunique() == len(STATEMENTS) - 1
    assert (good["verdict"] == "holds").tolist() == (~comparable).tolist()
    assert (level["verdict"] == "holds").tolist() == comparable.tolist()
    assert set(bad["verdict"]) == {"does not hold"}


def test_given_the_untrained_networks_a_verdict_fails_or_says_that_it_cannot_tell():
    runs = pd.read_csv(REFERENCE / "runs.csv", dtype={"source": str})
    untrained = runs[runs["dictionary"] == "untrained"]
    swapped = pd.concat(
        [runs[runs["dictionary"] != "trained"], untrained.assign(dictionary="trained")]
    )
    real, control = statements_of(runs), statements_of(swapped)
    passes = control["verdict"] == "holds"
    assert real["untrained_pass"].tolist() == passes.tolist()
    assert not passes[real["subject"].str.startswith("Training")].any()
    undecided = passes & (real["verdict"] == "holds")
    assert real["note"].str.contains("cannot tell them apart").tolist() == undecided.tolist()


def test_every_quote_is_the_papers_own_words(observations):
    if not (paper := observations.parent / "paper.tex").exists():
        pytest.skip("the paper's source is not beside the observations")
    text = re.sub(r"[$]", "", paper.read_text()).replace("--", "–")
    quotes = [passage.quote for statement in STATEMENTS for passage in statement.passages]
    assert [quote for quote in quotes if quote not in text] == []


def test_the_intervals_hold_the_true_ratio_95_times_in_100():
    rng, held = np.random.default_rng(0), []
    for _ in range(1000):
        ours, theirs = rng.normal(2, 0.2, 15), rng.normal(1, 0.1, 10)
        ratios = (
            claim_rules.paired_ratio(ours[:10], theirs),
            claim_rules.ratio_of_means(ours, theirs.mean(), theirs.std(ddof=1), 10),
            claim_rules.ratio_of_deviations(ours, theirs.std(ddof=1), 10),
        )
        held.append([ratio.low < 2 < ratio.high for ratio in ratios])
    assert np.mean(held, axis=0) == pytest.approx(0.95, abs=0.025)


def test_one_seed_cannot_settle_a_close_call():
    close, clear = (claim_rules.paired_ratio(np.array([v]), np.ones(1)) for v in (0.9, 0.1))
    assert not claim_rules.LOWER.is_settled(close)
    assert claim_rules.LOWER.is_settled(clear)


def test_a_number_has_a_ratio_and_no_verdict_and_variance_needs_the_papers_grid():
    runs = runs_with(trained=0.12, as_published=1, benchmark=1)
    for step, measured in ((2.0, ""), (0.25, "50.0%")):
        claims = claims_of(Evidence(runs, (), ALL, [0.1] * 5, step)).set_index("claim")
        assert claims.loc["SST: the variance that 5 PCs explain", "measured"] == measured
    loss = claims.loc["Pendulum: the trained networks' loss"]
    assert (loss["kind"], loss["verdict"]) == ("number", "")
    assert loss["ratio_low"] < 0.12 / 0.060 < loss["ratio_high"]


def sweep_of(key, sizes, **fixed):
    """A sweep's table, in which each value of the key gives one size of every measure."""
    rows = [
        {key: value, **fixed, "experiment": "duffing", "dictionary": "trained", "seed": seed}
        | dict.fromkeys(("condition_number", "heldout_residual", "state_error_1"), size)
        for value, size in sizes.items()
        for seed in range(5)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(
    ("penalised", "unpenalised", "verdicts"),
    [(900, 2000, ["holds"]), (3000, 2000, ["does not hold"]), (500, 500, [])],
)
def test_the_penalty_is_judged_only_where_it_would_act(penalised, unpenalised, verdicts):
    key = "training.penalty_weight"
    sweeps = [
        sweep_of(key, {0.01: penalised, 0: unpenalised}),
        sweep_of(key, {0.01: 1e6, 0.1: 1e6}),  # It has no fit without the penalty.
        sweep_of(key, {0.01: 1e9, 0: 1e4}, **{"training.objective": "prediction"}),
    ]
    assert statements_of(NO_RUNS, sweeps)["verdict"].tolist() == verdicts
    ours = own_experiments_of(Evidence(NO_RUNS, sweeps, ALL))
    assert ours["ratio"].tolist() == pytest.approx([penalised / unpenalised] * 2)


def test_no_statement_rests_on_a_measure_that_the_paper_lacks():
    assert not MEASURES & {"heldout_residual", "state_error_1", "pollution", "circle_tau"}
    assert len(STATEMENTS) == 9
    baselines = {
        c.baseline for s in STATEMENTS for passage in s.passages for c in passage.comparisons
    }
    assert {FIXED, UNPENALISED} <= baselines


@pytest.mark.parametrize(
    "overrides",
    [
        {"only": ["vanderpol"]},
        {"only": ["duffing"], "experiments": {"duffing": {"source": {"system": "vanderpol"}}}},
    ],
)
def test_a_run_without_the_papers_experiments_says_nothing_of_the_paper(overrides):
    plan = Plan(load_config(overrides, None))
    claims = claims_of(Evidence(NO_RUNS, (), plan.differences))
    assert (len(claims), sentences_of(claims), plan.papers_experiments) == (0, [], [])


def test_claims_that_were_not_tested_take_one_line_with_their_commands():
    runs = runs_with(trained=0.1, untrained=1, as_published=1).query("experiment == 'duffing'")
    claims = claims_of(Evidence(runs, (), {"duffing": []}))
    assert list(statement_grid(claims)) == ["Statement", "Duffing"]
    assert "“koopspec run --preset ablations”" in sentences_of(claims)[-1]
    assert "sst=ersst" in sentences_of(claims)[-1]
