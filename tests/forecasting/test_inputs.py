import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.signal import dlsim, lfilter

import koopspec as ks

RNG = np.random.default_rng(0)
POLE = 0.95 * np.exp(0.4j)
U = np.sin(0.9 * np.arange(4000)) + RNG.normal(size=4000)
Y = lfilter([0, 1], np.poly([POLE, POLE.conjugate()]).real, U)


@pytest.fixture(scope="module")
def linear():
    frame = pd.DataFrame({"y": Y, "u": U})
    return ks.fit(ks.Snapshots.from_trajectories(frame, delays=1, inputs="u"), ks.Polynomials(1))


def test_a_linear_system_runs_exactly_and_keeps_its_inputs_in_a_store(linear, tmp_path):
    linear.save(tmp_path / "model.zarr")
    for model in (linear, ks.load(tmp_path / "model.zarr")):
        assert_allclose(model.forecast(Y[:10], 90, U[:100])["mean"], Y[10:100], atol=1e-7)


def test_its_state_space_simulates_it(linear):
    start = linear.lift([[Y[9], Y[8], U[8]]])[0]
    assert_allclose(dlsim(linear.state_space(), U[9:60], x0=start)[1][:, 0], Y[9:60], atol=1e-7)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_sensor_noise_and_the_inputs_own_cycle_leave_the_poles_alone(seed):
    noisy = Y + 0.2 * Y.std() * np.random.default_rng(seed).normal(size=len(Y))
    data = ks.Snapshots.from_trajectories(noisy, delays=8, inputs=U)
    (row,) = ks.fit(data, ks.Polynomials(1)).rates().itertuples()
    assert row.period == pytest.approx(2 * np.pi / 0.4, rel=0.01)
    assert row.growth_rate == pytest.approx(np.log(0.95), rel=0.1)


def test_the_state_space_gives_the_known_optimal_gain():
    u, paths = RNG.normal(size=(50, 12)), RNG.normal(size=(50, 12, 2))
    for t in range(11):
        x1, x2 = paths[:, t].T
        paths[:, t + 1] = np.column_stack([0.9 * x1, 0.5 * x2 + x1**2 + u[:, t]])
    data = ks.Snapshots.from_trajectories(paths, inputs=u)
    system = ks.fit(data, lambda x: np.column_stack([x, x[:, 0] ** 2])).state_space()
    a, b, cost = system.A, system.B, np.outer(system.C[1], system.C[1])
    p = solve_discrete_are(a, b, cost, np.eye(1))
    assert_allclose(b.T @ p @ a / (1 + b.T @ p @ b), [[0, 0.265564, 0.655628]], atol=1e-6)


def test_an_input_that_is_constant_in_each_run_is_a_parameter():
    rates = np.linspace(0.5, 0.95, 30)[:, None]
    paths = RNG.normal(size=(30, 1)) * rates ** np.arange(12)
    data = ks.Snapshots.from_trajectories(paths[..., None], inputs=rates * np.ones(12))
    ahead = ks.fit(data, ks.Polynomials(1)).forecast([1.0], 5, np.full(6, 0.7))
    assert_allclose(ahead["mean"], 0.7 ** np.arange(1, 6), atol=1e-7)


def test_a_network_learns_a_nonlinear_input_with_feedthrough():
    u = RNG.uniform(-1, 1, 3000)
    y = lfilter([1], [1, -0.8], u**2)
    data = ks.Snapshots.from_trajectories(y[:2500], delays=1, inputs=u[:2500], feedthrough=True)
    model = ks.fit(data, training=ks.Training(max_epochs=1, steps_per_epoch=5, forecast_steps=200))
    assert (
        np.std(model.forecast(y[2500:2510], 100, u[2500:2610])["mean"] - y[2510:2610])
        < 0.1 * y.std()
    )


@pytest.mark.parametrize("inputs", [None, U[:99]])
def test_missing_inputs_are_refused_with_the_shape_that_is_needed(linear, inputs):
    with pytest.raises(ks.InputError, match=r"\(100, 1\)"):
        linear.forecast(Y[:10], 90, inputs)


def test_inputs_beyond_the_fitted_range_get_a_warning(linear):
    with pytest.warns(UserWarning, match="input u .* outside the range"):
        linear.forecast(Y[:10], 5, np.full(15, 9.0))


@pytest.mark.parametrize(("inputs", "cause"), [(0 * U, "never varies"), (-0.3 * Y, "feedback")])
def test_an_input_whose_effect_cannot_be_told_gets_a_warning(inputs, cause):
    with pytest.warns(UserWarning, match=cause):
        ks.Snapshots.from_trajectories(Y, inputs=inputs)
