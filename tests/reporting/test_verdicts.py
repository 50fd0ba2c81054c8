"""Each rule by which a claim is judged can give either verdict."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from koopspec.reporting import verdicts
from koopspec.reporting.claims import Evidence, claims_of

SEEDS = np.array([0.95, 1.0, 1.05, 0.98, 1.02])


@pytest.mark.parametrize(
    ("rule", "holding", "failing"),
    [
        (partial(verdicts.agrees, mean=1.0, deviation=0.05), SEEDS, 2 * SEEDS),
        (partial(verdicts.lower, other=SEEDS[::-1], ratio=0.8), 0.5 * SEEDS, 0.95 * SEEDS),
        (partial(verdicts.among, published=100), 110 * SEEDS, 400 * SEEDS),
        (partial(verdicts.within_factor, published=0.1, count=15), SEEDS[:1] / 8, SEEDS[:1]),
        (partial(verdicts.rounds_to, published=0.7), np.array([0.72]), np.array([0.9])),
    ],
)
def test_a_rule_gives_both_verdicts(rule, holding, failing):
    assert (rule(holding)[1], rule(failing)[1]) == ("holds", "does not hold")


def test_one_seed_cannot_settle_a_close_call():
    assert "One seed cannot settle" in verdicts.lower(np.array([0.9]), np.array([1.0])).note
    assert "cannot settle" not in verdicts.lower(np.array([0.1]), np.array([1.0])).note


def sweep_of(key, sizes, **fixed):
    """A sweep's table, in which each value of the key gives one κ and residual at every seed."""
    rows = [
        {key: value, **fixed, "experiment": "duffing", "dictionary": "trained", "seed": seed}
        | {"condition_number": size, "heldout_residual": size}
        for value, size in sizes.items()
        for seed in range(5)
    ]
    return pd.DataFrame(rows)


@pytest.mark.parametrize(("penalised", "verdict"), [(1.0, "holds"), (10.0, "does not hold")])
def test_an_ablation_compares_only_fits_that_differ_in_its_key(penalised, verdict):
    key = "training.penalty_weight"
    sweeps = [
        sweep_of(key, {0.01: penalised, 0: 10.0}),
        sweep_of(key, {0.01: 1e6, 0.1: 1e6}),  # It has no fit without the penalty.
        sweep_of(key, {0.01: 1e6, 0: 1.0}, **{"training.objective": "prediction"}),
    ]
    runs = pd.DataFrame(columns=["experiment", "dictionary", "seed", "source", "simulated"])
    claims = claims_of(Evidence(runs, sweeps, np.empty(0), {})).set_index("claim")
    row = claims.loc["Duffing: the κ penalty keeps the dictionary well conditioned"]
    assert (row["measured"], row["verdict"]) == (f"{penalised:g} against 10", verdict)
    assert (claims["verdict"] != "not tested").sum() == 2
