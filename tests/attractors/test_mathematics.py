"""The averages and curves behind attractors, on runs whose answers are known in closed form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import koopspec as ks
from koopspec.attractors.averages import lyapunov_exponents, strongest_frequency
from koopspec.attractors.curves import FourierSeries, closing_frequency
from koopspec.attractors.measured import measured_cycle
from koopspec.attractors.runs import group_runs, settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.noise import has_sensor_noise, is_driven_by_noise
from koopspec.forecasting.regression import LeastSquares
from koopspec.koopman.paths import Paths

STEPS = np.arange(1500)


def turning(*frequencies):
    phases = np.outer(STEPS, frequencies)
    return np.hstack([np.cos(phases), np.sin(phases)])


@settings(max_examples=20, derandomize=True, deadline=None)
@given(st.floats(0.05, 1.4))
def test_a_weighted_average_gives_a_frequency_far_finer_than_one_over_its_length(frequency):
    run = turning(frequency, 2 * frequency) * [1, 0.5, 1, 0.5]
    assert strongest_frequency(run) == pytest.approx(frequency, abs=1e-6)


@pytest.mark.parametrize("frequency", [0.23, 2 * np.pi / 20])
def test_a_doubled_cycle_closes_after_two_loops(frequency):
    run = turning(frequency, frequency / 2) * [1, 0.2, 1, 0.2]
    assert closing_frequency(run) == pytest.approx(frequency / 2)


def test_a_torus_does_not_close():
    assert closing_frequency(turning(0.2, 0.2 * np.sqrt(3)) * [1, 0.3, 1, 0.3]) is None


@pytest.mark.parametrize("frequency", [0.23, 2 * np.pi / 20])
def test_a_curve_is_filled_in_even_if_its_period_is_a_whole_number_of_steps(frequency):
    phases, between = frequency * STEPS, np.linspace(0, 6, 50)
    curve = FourierSeries(phases)(np.exp(np.cos(phases))[:, None], between)
    assert_allclose(curve[:, 0], np.exp(np.cos(between)), atol=1e-3)


def test_the_exponents_of_a_constant_jacobian_are_the_logarithms_of_its_eigenvalues():
    cat_map = np.broadcast_to([[2.0, 1], [1, 1]], (1, 200, 2, 2))
    golden = np.log((3 + np.sqrt(5)) / 2)
    assert_allclose(lyapunov_exponents(cat_map, 2), [[golden, -golden]])


def test_the_two_points_of_a_maps_cycle_are_one_attractor():
    def logistic(states, driving):
        for _ in range(driving.shape[1]):
            yield (states := 3.2 * states * (1 - states))

    starts = np.linspace(0.1, 0.9, 40)[:, None]
    step = Step.of(logistic, starts, {})
    assert len(group_runs(step, settled_runs(step, ks.Snapshots(starts, step(starts)), 40))) == 1


@pytest.mark.parametrize(("first_radius", "is_found"), [(0.05, True), (1.0, False)])
def test_measured_paths_show_a_cycle_only_if_they_come_from_afar(first_radius, is_found):
    radius = 1 / np.sqrt(1 + (first_radius**-2 - 1) * np.exp(-STEPS / 50))
    path = radius[:, None] * turning(0.23)
    train, test = map(ks.Snapshots.from_trajectories, np.split(path, [1200]))
    cycle = measured_cycle(Step.of(None, train.x, {}), train, test, 1500)
    assert (cycle is not None) == is_found
    if is_found:
        assert cycle.frequency == pytest.approx(0.23, rel=1e-3)
        assert_allclose(np.hypot(*cycle.cycle.states.T), 1, atol=1e-3)
        assert np.isnan(cycle.exponents[1])


@pytest.mark.parametrize("angle", [0.3, np.pi / 2])
@pytest.mark.parametrize("in_sensor", [True, False])
def test_sensor_noise_is_told_from_noise_that_drives(angle, in_sensor):
    noise = 0.05 * np.random.default_rng(0).normal(size=(len(STEPS), 2)) @ [1, 1j]
    driven = lfilter([1], [1, -0.95 * np.exp(1j * angle)], noise)
    z = np.exp(1j * angle * STEPS) + noise if in_sensor else driven
    data = ks.Snapshots.from_trajectories(np.column_stack([z.real, z.imag]))
    assert has_sensor_noise(LeastSquares(data, {}).linear(), data, {}) == in_sensor
    assert is_driven_by_noise(Paths.of(data, {})) != in_sensor
