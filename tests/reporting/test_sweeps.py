"""Lines through a sweep's rates, and the pictures of more than two dimensions."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import koopspec as ks
from koopspec.plotting.levels import Plane, plot_levels
from koopspec.reporting.branches import branches_of, crossings_of
from koopspec.reporting.sections import sweep_section
from koopspec.reporting.tables import SWEEP_MEASURES


def equilibrium(mu, place, rate):
    growth = {"growth_rate": rate, "growth_rate_low": rate - 1e-3, "growth_rate_high": rate + 1e-3}
    fit = {"dictionary": "a", "seed": 0, "source": "equilibrium", "combination": ""}
    return {"mu": mu, **fit, "period": np.nan, **growth, "state": [place]}


def test_a_pitchfork_has_three_branches_and_one_crossing():
    """ẋ = (μ − 0.15)x − x³, with the values in no order."""
    rows = [equilibrium(mu, 0.0, mu - 0.15) for mu in (0.5, -0.4, 0.15, 0.3, 0)]
    for mu in (0.3, 0.5):
        rows += [equilibrium(mu, sign * (mu - 0.15) ** 0.5, 0.3 - 2 * mu) for sign in (-1, 1)]
    branches = branches_of(pd.DataFrame(rows), ["mu"])
    signs = [set(np.sign(branch["state"].sum())) for branch in branches]
    assert sorted(signs, key=min) == [{-1}, {0}, {1}]
    crossings = [x for branch in branches for x in crossings_of(branch, "mu")]
    assert crossings == pytest.approx([0.15])


def test_an_equilibrium_is_followed_by_its_place_and_past_a_null():
    rows = [equilibrium("null", 0.0, 1), *(equilibrium(mu, 0.0, mu) for mu in (-0.2, -0.1, 0.1))]
    rows += [equilibrium(0.1, sign * 0.1**0.5, -0.2) for sign in (-1, 1)]
    branches = branches_of(pd.DataFrame(rows), ["mu"])
    assert [x for branch in branches for x in crossings_of(branch, "mu")] == pytest.approx([0])


def test_a_switch_has_no_crossing():
    rows = [equilibrium(False, 0.0, -1), equilibrium(True, 0.0, 1)]
    assert [crossings_of(branch, "mu") for branch in branches_of(pd.DataFrame(rows), ["mu"])] == [
        []
    ]


def test_states_on_a_curve_are_drawn_as_points():
    angles = np.linspace(0, 2 * np.pi, 300)
    states = np.column_stack([np.cos(angles), np.sin(angles)])
    ax = plot_levels("phase", lambda x: x @ [1, 1j], states, states, "xy", ax=Figure().subplots())
    assert len(ax.collections[0].get_offsets()) == len(states)


def test_a_rate_that_cannot_be_told_from_zero_crosses_nowhere():
    rows = [equilibrium(mu, 0.0, 1e-4 * (-1) ** mu) for mu in range(4)]
    assert crossings_of(pd.DataFrame(rows), "mu") == []


def test_a_null_value_is_shown_as_null(tmp_path):
    fits = {"training.batch_size": ["null", 64], "experiment": "a", "dictionary": "b", "seed": 0}
    pd.DataFrame(fits | dict.fromkeys(SWEEP_MEASURES, 1.0)).to_csv(tmp_path / "a.csv", index=False)
    (table,) = sweep_section(tmp_path / "a.csv", tmp_path / "a_rates.csv").tables.values()
    assert table["training.batch_size"].tolist() == ["null", "64"]


@pytest.mark.parametrize(("mu", "shear"), [(-0.01, 0.5), (0, 0.5), (0.01, 0.5), (0.003, -2)])
def test_an_equilibrium_that_paths_only_go_round_has_its_rate_near_a_bifurcation(mu, shear):
    starts = np.random.default_rng(1).uniform(-1, 1, (30, 2)) @ [1, 1j]

    def field(_, z):
        return (mu + 1j) * z - (1 - shear * 1j) * abs(z) ** 2 * z

    z = solve_ivp(field, (0, 6), starts, "DOP853", 0.1 * np.arange(60), rtol=1e-10, atol=1e-12).y
    data = ks.Snapshots.from_trajectories(np.dstack([z.real, z.imag]), 0.1)
    (row,) = ks.fit(data, ks.Polynomials(1)).rates().query("source == 'equilibrium'").itertuples()
    assert row.growth_rate == pytest.approx(mu, abs=1e-3)
    assert row.period == pytest.approx(2 * np.pi, rel=1e-3)


def test_a_slice_holds_the_other_coordinates_fixed_and_stays_near_the_data():
    states = np.random.default_rng(0).normal(size=(3000, 3))
    states /= np.linalg.norm(states, axis=1, keepdims=True)
    asked = []

    def function(points):
        asked.append(points)
        return points[:, 0] + 0j

    plane = Plane((2, 0), np.array([0, 0.6, 0]))
    ax = plot_levels("invariant", function, states, states[:5], "abc", plane, Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "a")
    assert (asked[0][:, 1] == 0.6).all()
    assert np.abs(np.linalg.norm(asked[0], axis=1) - 1).max() < 0.2
    with pytest.raises(ks.InputError, match="near that slice"):
        plot_levels("slow", function, states, states, "abc", Plane((0, 1), np.full(3, 9.0)), ax)


def test_the_continuous_plot_puts_an_eigenvalue_at_its_frequency_and_growth_rate():
    z = np.exp((-0.02 + 0.6j * np.pi) * 0.1 * np.arange(200))
    data = ks.Snapshots.from_trajectories(np.column_stack([z.real, z.imag]), 0.1)
    ax = ks.fit(data, ks.Polynomials(1)).plot(Figure().subplots(), continuous=True)
    points = ax.collections[1].get_offsets()
    np.testing.assert_allclose(points, [[0, 0], [0.3, -0.02]], atol=1e-9)
