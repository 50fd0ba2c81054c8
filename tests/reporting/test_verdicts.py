"""Each rule by which a claim is judged can give either verdict."""

from functools import partial

import numpy as np
import pytest

from koopspec.reporting import verdicts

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
