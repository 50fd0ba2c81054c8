"""Only true exponents are named. `make bench ARGS=rates` does the same with the default network."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import odeint

import koopspec as ks
from tests.benchmarks.harness import problem
from tests.systems import SYSTEMS, exponents, holds

DEGREES = {"Duffing": 3, "Van der Pol, 5% noise": 5}


@pytest.mark.parametrize(
    "name", [name for name in SYSTEMS if name not in ("Lorenz", "Lorenz, 5% noise", "four wells")]
)
def test_the_true_exponents_are_named_and_no_others(name):
    make_data, required_count, truths = SYSTEMS[name]
    data = make_data(0)
    rates = ks.fit(data, ks.Polynomials(1 if data.delays else DEGREES.get(name, 3))).rates()
    assert all(holds(rates, truth).any() for truth in truths[:required_count])
    widths = rates["growth_rate_high"] - rates["growth_rate_low"]
    for found, width in zip(exponents(rates), widths, strict=True):
        assert np.abs(found - np.array(truths)).min() < width + 0.01 * abs(found)


def test_a_printed_model_names_its_period_with_the_unit():
    series = pd.Series(np.cos(0.4 * np.arange(300)), pd.date_range("2024-01-01", periods=300))
    model = ks.fit(ks.Snapshots.from_trajectories(series, delays=1), ks.Polynomials(1))
    assert re.search(r"A sustained cycle of 15\.70\d+ ± [\d.]+ days", repr(model))


@pytest.mark.parametrize(
    ("name", "truths"),
    [
        ("duffing", [*np.roots([1, 0.3, 2]), *np.roots([1, 0.3, -1])]),
        ("pendulum", 9.81**0.5 * np.array([1, -1, 1j])),
    ],
)
def test_an_equilibriums_interval_holds_its_exponent_to_the_last_digit(name, truths):
    rates = ks.fit(problem(name)[1], ks.Polynomials(1)).rates()
    assert len(rates) >= 3
    for row in rates.itertuples():
        found = complex(row.growth_rate, np.nan_to_num(2 * np.pi / row.period))
        half_width = row.growth_rate_high - row.growth_rate
        assert np.abs(found - np.array(truths)).min() < 2**0.5 * half_width


def test_a_ring_down_whose_pitch_glides_is_one_mode_and_one_rate():
    path = odeint(
        lambda x, _: [x[1], -0.04 * x[1] - x[0] - 0.15 * x[0] ** 3], [1, 0], 0.2 * np.arange(1500)
    )
    record = path[:, 0] + 0.002 * np.random.default_rng(0).normal(size=1500)
    rates = ks.fit(
        ks.Snapshots.from_trajectories(record, 0.2, delays=30), ks.Polynomials(1)
    ).rates()
    assert rates["period"].tolist() == pytest.approx([2 * np.pi], rel=0.005)
    assert ks.find_modes(record, dt=0.2).table()["variance_share"].sum() < 1.01
