"""Delays from the data, runs that leave it, and rates that are not the system's."""

import numpy as np
import pytest

import koopspec as ks
from koopspec.attractors.runs import settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.shooting import _windows
from koopspec.forecasting.validation import Validation
from tests.benchmarks.harness import alone
from tests.benchmarks.rates import pendulum
from tests.rates import false_rates
from tests.rates.false_rates import LINEAR

pytestmark = pytest.mark.filterwarnings("ignore:The dictionary has numerical rank")


def test_auto_delays_are_as_few_as_two_tones_need():
    t = np.arange(1500)
    data = ks.Snapshots.from_trajectories(np.sin(0.4 * t) + np.sin(1.1 * t), delays="auto")
    assert 3 <= data.delays <= 6


def test_a_run_that_leaves_the_data_falls_back_and_says_so():
    starts = np.random.default_rng(0).uniform(0.1, 0.9, 60)
    paths = [starts[:, None]]
    for _ in range(8):
        paths.append(3.7 * paths[-1] * (1 - paths[-1]))
    model = ks.fit(ks.Snapshots.from_trajectories(np.stack(paths, 1)), ks.Polynomials(2))
    with pytest.warns(UserWarning, match="falls back on the linear model"):
        ahead = model.forecast([1.05], 60)  # From above 1, the logistic map runs to −∞.
    assert np.abs(ahead["mean"]).max() < 2


@pytest.mark.filterwarnings("ignore:The input u1 runs")
@pytest.mark.parametrize("row", [3, 4, 5])
def test_an_extreme_input_at_any_sample_of_a_step_makes_it_fall_back(row):
    inputs = np.random.default_rng(0).uniform(-1, 1, (100, 13))
    paths = np.zeros_like(inputs)
    paths[:, 0] = np.linspace(-1, 1, 100)
    for t in range(12):
        paths[:, t + 1] = 1 - 1.2 * paths[:, t] ** 2 + 0.01 * inputs[:, t]
    data = ks.Snapshots.from_trajectories(list(paths[..., None]), lag=3, inputs=list(inputs))
    model = ks.fit(data, ks.Polynomials(8))
    future = np.zeros(7)  # The rows 3 to 5 drive the second step.
    future[row] = 3.0
    with pytest.warns(UserWarning, match="At step 2 the run or its input leaves"):
        model.forecast([0.3], 2, future)


@pytest.mark.parametrize("lag", [1, 2, 3])
def test_the_windows_of_multiple_shooting_cover_the_pairs_without_overlap(lag):
    paths = np.random.default_rng(0).normal(size=(12, 61, 1))
    validation = Validation(ks.Snapshots.from_trajectories(paths, lag=lag), {})
    for fold, windows in zip(validation.left_out, _windows(validation, length=6), strict=True):
        rows = windows[windows >= 0]
        assert len(set(rows)) == len(rows) > 0.8 * np.sum(validation.folds != fold)


def test_an_inputs_own_recurrence_is_no_rate():
    rates = ks.fit(false_rates.multisine(), LINEAR).rates()
    assert list(rates["period"]) == [pytest.approx(2 * np.pi / np.arctan(0.14**0.5 / 0.9))]


@pytest.mark.parametrize("seed", range(5))
def test_a_dead_time_is_no_cycle(seed):
    (row,) = ks.fit(false_rates.dead_time(seed), LINEAR).rates().itertuples()
    assert row.growth_rate_low < -1 / 60 < row.growth_rate_high
    assert np.isnan(row.period)


@pytest.mark.parametrize(("turn", "lag"), [(0.4, 10), (0.9, 7), (0.2, 3)])
def test_a_lag_makes_no_alias(turn, lag):
    rates = ks.fit(false_rates.aliased(turn, lag), LINEAR).rates()
    assert list(rates["period"]) == [pytest.approx(2 * np.pi / turn)]


@pytest.mark.parametrize("dictionary", [LINEAR, pytest.param(None, marks=pytest.mark.long)])
def test_a_weak_ring_down_is_not_sustained(dictionary):
    model = ks.fit(false_rates.weak_ring_down(), dictionary, ks.Training(max_epochs=10))
    (row,) = model.rates().itertuples()
    assert row.growth_rate_low < -0.005 < row.growth_rate_high < 0


def test_delays_give_a_measured_pendulum_no_fast_decay(observations):
    assert not (ks.fit(pendulum("single", 10), LINEAR).rates()["growth_rate"] < -1).any()


def test_an_empty_table_says_what_was_tried():
    noise = ks.Snapshots.from_trajectories(np.random.default_rng(0).normal(size=300))
    assert "were tried" in repr(ks.fit(noise, LINEAR))


@pytest.mark.long
def test_a_wide_fit_takes_memory_in_proportion():
    data = ks.Snapshots.from_trajectories(np.random.default_rng(0).normal(size=(3000, 500)))
    assert alone(ks.fit, data, LINEAR)[1] < 1.2


def spiral(radius, t):
    return np.column_stack([radius * np.cos(1.3 * t), radius * np.sin(1.3 * t)])


def test_runs_that_settle_on_a_cycle_give_its_period_whatever_the_forecast():
    t = np.arange(600) / 5
    radius = 1 / np.sqrt(1 + np.exp(-0.4 * (t - 35)))
    runs = [spiral(radius, t + shift + 2 * np.log1p(np.exp(4 - t / 8))) for shift in range(4)]
    rates = ks.fit(ks.Snapshots.from_trajectories(runs, 0.2), LINEAR).rates()
    assert rates["period"][0] == pytest.approx(2 * np.pi / 1.3, rel=1e-3)


@pytest.mark.parametrize("loss", [0.05, 0.15, 0.3, 1.0])
def test_a_slow_ring_down_is_no_limit_cycle(loss):
    t = np.arange(3000) / 5
    values = spiral(np.exp(-loss * t / t[-1]), t) + 1e-3 * np.random.default_rng(0).normal(
        size=(3000, 2)
    )
    rates = ks.fit(ks.Snapshots.from_trajectories(values, 0.2), LINEAR).rates()
    assert (rates["growth_rate_low"] <= -loss / t[-1] * 0.98).all()


def test_auto_delays_are_not_misled_by_the_first_steps_of_a_finely_sampled_record():
    """Four samples give the next of two slow tones almost exactly, but not the later ones."""
    t, rng = np.arange(6000), np.random.default_rng(0)
    values = np.sin(0.05 * t) + np.sin(0.083 * t) + 1e-6 * rng.normal(size=len(t))
    data = ks.Snapshots.from_trajectories(values[:5000], delays="auto")
    ahead = ks.fit(data, LINEAR).forecast(values[:5000], 500)["mean"]
    assert np.abs(ahead - values[5000:5500]).max() < 0.05


def test_a_run_that_grows_without_overflowing_settles_nowhere():
    def growing(states, driving):
        return (states * 1.3**step for step in range(driving.shape[1]))

    data = ks.Snapshots.from_trajectories(spiral(1, np.arange(100.0)))
    assert len(settled_runs(Step.of(growing, data.x, {}), data, 5)) == 0
