"""Small versions of the benchmark's systems, against truths that are known in closed form."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from tests.attractors import systems

pairs = ks.Snapshots.from_trajectories
SHARES_A_FIT = pytest.mark.xdist_group("sheared cycle")
NEW = np.random.default_rng(1).uniform(-1, 1, (200, 2))


def fitted(data, steps=20):
    """On clean data the step's last layer is solved for, so it needs next to no training."""
    training = ks.Training(max_epochs=1, steps_per_epoch=2, forecast_steps=steps)
    model = ks.fit(data, ks.SharedNetwork(8, width=8), training)
    return model, ks.principal_eigenfunctions(model, data)


def sheared_cycle(count=100):
    """ṙ = r(1 − r²) and θ̇ = 2 − r². Its phase is θ − log r, and its amplitude 1 − 1/r²."""
    rng, t = np.random.default_rng(0), 0.25 * np.arange(40)
    start, angle = rng.uniform(0.4, 1.6, (count, 1)), rng.uniform(0, 2 * np.pi, (count, 1))
    radius = 1 / np.sqrt(1 + (start**-2 - 1) * np.exp(-2 * t))
    z = radius * np.exp(1j * (angle + t + np.log(radius / start)))
    return np.dstack([z.real, z.imag])


def iterated(step, starts, count):
    path = [starts]
    for _ in range(count):
        path.append(step(path[-1]))
    return np.stack(path, axis=1)


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    path = tmp_path_factory.mktemp("cycle") / "found.zarr"
    fitted(pairs(sheared_cycle(), 0.25))[1].save(path)
    return ks.load(path)


@SHARES_A_FIT
def test_a_sheared_cycle_has_its_period_and_its_floquet_exponents(found):
    (row,) = found.attractors().itertuples()
    assert (row.kind, row.share, row.lyapunov_1) == ("cycle", 1, 0)
    assert row.period == pytest.approx(2 * np.pi, rel=1e-4)
    assert row.lyapunov_2 == pytest.approx(-2, rel=0.01)
    assert "a limit cycle with a period of 6.283" in repr(found)


@SHARES_A_FIT
def test_its_response_is_the_gradient_of_the_angle_less_that_of_the_radius(found):
    orbit = found.orbit()
    cosine, sine = np.cos(orbit["phase"]), np.sin(orbit["phase"])
    assert_allclose(orbit["state"].T, [cosine, sine], atol=3e-3)
    assert_allclose(orbit["phase_response"].T, [-sine - cosine, cosine - sine], atol=0.02)


@SHARES_A_FIT
def test_its_functions_and_their_gradients_hold_off_the_cycle(found):
    z = (NEW @ [1, 1j])[np.hypot(*NEW.T) > 0.6]
    states, radius = np.column_stack([z.real, z.imag]), np.abs(z)
    assert found.table()[["kind", "attractor"]].values.tolist() == [
        ["phase", 0],
        ["amplitude", 0],
    ]
    phase, amplitude = found(states).T
    assert_allclose(phase, np.exp(1j * (np.angle(z) - np.log(radius))), atol=0.01)
    truth = 1 - radius**-2
    assert_allclose(amplitude / np.median(amplitude.real / truth), truth, rtol=0.05, atol=0.01)
    slopes = (found.gradient(states)[:, 0] / phase[:, None]).imag @ [1, 1j]
    assert_allclose(slopes, (1j - 1) / z.conj(), atol=0.05)


@SHARES_A_FIT
def test_another_attractor_has_no_orbit(found):
    with pytest.raises(ks.InputError, match=r"Choose one of \[0\]"):
        found.orbit(1)


def test_henons_map_is_chaotic_and_shrinks_areas_by_its_determinant():
    def henon(states):
        return np.column_stack([1 - 1.4 * states[:, 0] ** 2 + states[:, 1], 0.3 * states[:, 0]])

    (row,) = fitted(pairs(iterated(henon, 0.1 * NEW[:20], 100)))[1].attractors().itertuples()
    assert row.kind == "chaotic"
    assert row.lyapunov_1 == pytest.approx(0.4192, rel=0.03)
    assert row.lyapunov_1 + row.lyapunov_2 == pytest.approx(np.log(0.3), rel=0.02)


@pytest.mark.long
def test_the_logistic_map_at_3_2_has_a_cycle_of_two_steps():
    paths = iterated(lambda x: 3.2 * x * (1 - x), 0.5 + 0.45 * NEW[:40, :1], 30)
    training = ks.Training(max_epochs=1, steps_per_epoch=2, forecast_steps=20)
    model = ks.fit(data := pairs(paths), ks.SharedNetwork(4, width=8), training)
    (row,) = ks.principal_eigenfunctions(model, data, exponents=[]).attractors().itertuples()
    assert (row.kind, row.period) == ("cycle", 2)
    assert row.lyapunov_1 == pytest.approx(np.log(4 + 2 * 3.2 - 3.2**2) / 2, rel=0.01)


def test_a_rigid_body_has_two_invariants_and_no_attractor_even_beside_a_constant_column():
    paths = systems.flow("rigid body", systems.starts_of("rigid body", 60, 0), 0.4 * np.arange(50))
    found = fitted(pairs(np.insert(paths, 3, 7.0, axis=2), 0.4))[1]
    assert found.attractors().empty
    assert found.table()["kind"].tolist() == ["invariant", "invariant"]
    states = np.insert(0.7 * systems.starts_of("rigid body", 200, 1), 3, 7.0, axis=1)
    for squares in ([1, 0.5, 0, 0], [0, 0.5, 1, 0]):
        assert systems.unexplained(found(states).real, states**2 @ squares) < 0.02
    assert not found.gradient(states)[..., 3].any()


@pytest.mark.long
def test_each_function_is_zero_outside_its_basin():
    found = fitted(systems.snapshots_of("a cycle around an equilibrium"), 600)[1]
    table, radius = found.table(), np.hypot(*NEW.T)
    assert found.attractors()["kind"].tolist() == ["equilibrium", "cycle"]
    clear = np.abs(radius - np.sqrt(0.6)) > 0.05
    assert np.array_equal(found.sets(NEW[clear]), radius[clear] > np.sqrt(0.6))
    is_own = found.sets(NEW[clear])[:, None] == table["attractor"].to_numpy(int)
    assert np.array_equal(found(NEW[clear]) != 0, is_own)


@pytest.mark.long
def test_two_coexisting_cycles_each_have_a_period_and_a_phase():
    model, found = fitted(systems.snapshots_of("two cycles"), 600)
    periods = 2 * np.pi / np.array([1.2, 1.8])
    assert_allclose(found.attractors()["period"], periods, rtol=1e-3)
    assert_allclose(found.table().query("kind == 'phase'")["period"], periods, rtol=1e-3)
    assert_allclose(model.rates()["period"].nlargest(2), periods, rtol=2e-3)


@pytest.mark.long
def test_sensor_noise_is_measured_and_does_not_bias_the_exponent():
    paths = sheared_cycle(300)
    noise = 0.05 * paths.std() * np.random.default_rng(2).normal(size=paths.shape)
    model, found = fitted(pairs(paths + noise, 0.25), 1200)
    assert_allclose(model.forecaster.step.noise, 0.05, rtol=0.05)
    assert "sensor noise of" in repr(model)
    assert found.attractors()["lyapunov_2"].item() == pytest.approx(-2, rel=0.15)


@pytest.mark.long
def test_rosslers_chaos_is_not_a_sustained_cycle():
    data = systems.snapshots_of("Rössler")
    model = ks.fit(data, training=ks.Training(max_epochs=3, forecast_steps=20))
    assert "sustained" not in repr(model)
    assert ks.principal_eigenfunctions(model, data).attractors()["kind"].tolist() == ["chaotic"]
