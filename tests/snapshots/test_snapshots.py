import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.snapshots.simulation import flow, simulate
from koopspec.snapshots.splits import hold_out


def test_delay_states_hold_the_newest_sample_first():
    data = ks.Snapshots.from_trajectories(np.arange(8).reshape(4, 2), delays=1)
    assert data.x.tolist() == [[2, 3, 0, 1], [4, 5, 2, 3]]
    assert data.y.tolist() == [[4, 5, 2, 3], [6, 7, 4, 5]]


def test_pairs_cross_neither_trajectories_nor_missing_values():
    with pytest.warns(UserWarning, match="Dropped 2 pairs"):
        data = ks.Snapshots.from_trajectories([[1, 2, np.nan, 4, 5], [10, 11], [20]])
    assert np.hstack([data.x, data.y]).tolist() == [[1, 2], [4, 5], [10, 11]]


@pytest.mark.parametrize("form", [torch.tensor, list, np.ndarray.tolist, np.ma.masked_invalid])
def test_every_form_of_the_same_numbers_gives_the_same_pairs(form):
    paths = np.arange(24.0).reshape(2, 6, 2)
    assert_array_equal(ks.Snapshots.from_trajectories(form(paths)).y, paths[:, 1:].reshape(-1, 2))


@pytest.mark.parametrize(
    ("paths", "cause"),
    [
        (np.zeros((2, 100)), "transpose"),
        ([1, 2, np.inf], "infinite"),
        ([np.zeros((9, 2)), np.zeros((9, 3))], "number of columns"),
        (np.ones(9) * 1j, "complex"),
        (["a", "b"], "numbers"),
        ([], "No trajectory"),
    ],
)
def test_bad_trajectories_are_refused_with_the_cause(paths, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.Snapshots.from_trajectories(paths)


@given(st.lists(st.integers(40, 90), min_size=1, max_size=25), st.integers(0, 4))
def test_held_out_pairs_share_no_sample_with_the_rest(lengths, delays):
    paths = np.split(np.arange(sum(lengths)), np.cumsum(lengths)[:-1])
    data = ks.Snapshots.from_trajectories(paths, delays=delays)
    kept, held = hold_out(data, 0.2, "trajectories", np.random.default_rng(0))
    assert not np.isin([held.x, held.y], [kept.x, kept.y]).any()
    assert 0.15 < len(held) / len(data) < 0.4
    assert held.weights.sum() == pytest.approx(1)


def test_the_pendulum_keeps_its_energy_and_duffing_loses_it_at_the_damping_rate():
    starts, times = np.random.default_rng(0).uniform(-3, 3, (20, 2)), np.linspace(0, 5, 2001)
    angle, speed = flow("pendulum", starts, times).T
    assert np.ptp(speed**2 / 2 - 9.81 * np.cos(angle), axis=0).max() < 1e-6
    x, y = flow("duffing", starts, times).T
    energy = y**2 / 2 - x**2 / 2 + x**4 / 4
    assert_allclose(energy[0] - energy[-1], 0.3 * np.trapezoid(y**2, times, axis=0), rtol=1e-4)


@pytest.mark.parametrize("strength", [0.0, 0.3])
def test_a_forced_oscillator_diffuses_about_its_exact_motion(strength):
    dt, rng = 0.1, np.random.default_rng(0)
    options = {"parameters": {"mu": 0.0}, "diffusion": strength}
    paths = simulate("forced_vanderpol", [[-1, 1]] * 2, 200, 50, dt, rng, **options)
    # Without damping, position + i·velocity turns about the point (force, 0).
    states, forces = paths[..., 0] + 1j * paths[..., 1], paths[:, :-1, 2]
    errors = states[:, 1:] - forces - (states[:, :-1] - forces) * np.exp(-1j * dt)
    assert np.mean(np.abs(errors) ** 2) == pytest.approx(2 * strength**2 * dt, rel=0.05, abs=1e-12)


def test_lorenz_rests_at_its_fixed_point():
    point = np.array([[np.sqrt(72), np.sqrt(72), 27]])
    assert_allclose(flow("lorenz", point, np.array([0.0, 1.0]))[:, 1], point)


@pytest.mark.parametrize("setting", ["dt", "delays"])
@pytest.mark.parametrize("value", [True, np.timedelta64(1, "D")])
def test_a_duration_or_a_truth_value_is_not_taken_for_a_number(setting, value):
    with pytest.raises(ks.InputError, match=f"{setting} must be a"):
        ks.Snapshots.from_trajectories(np.arange(9.0), **{setting: value})
