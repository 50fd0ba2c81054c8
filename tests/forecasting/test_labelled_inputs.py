"""Inputs and histories go by their names and their times, or are refused."""

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr
from scipy.signal import lfilter

import koopspec as ks

TIMES = pd.date_range("2024-01-01", periods=400, freq="h", name="time")
U = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), TIMES, ["a", "b"])
Y = pd.Series(lfilter([0, 1], [1, -1.8, 0.95], U["a"] - 3 * U["b"]), TIMES, name="y")


def fitted(outputs, inputs, dictionary=None):
    data = ks.Snapshots.from_trajectories(outputs, delays=1, inputs=inputs)
    return ks.fit(data, dictionary or ks.Polynomials(1))


@pytest.fixture(scope="module")
def model():
    return fitted([Y[:150], Y[150:300]], [U[:150][::-1], U[150:300][["b", "a"]]])


@pytest.mark.parametrize(
    "inputs",
    [U[300:330], U[300:330][::-1], U[250:330], xr.DataArray(U[300:330][["b", "a"]]).T],
)
def test_inputs_are_matched_by_name_and_time(model, inputs):
    np.testing.assert_allclose(model.forecast(Y[300:310], 20, inputs)["mean"], Y[310:330], 1e-6)


@pytest.mark.filterwarnings("ignore:.* rows (without a time|were counted once)")
@pytest.mark.parametrize("last_row", [(pd.NaT, np.nan), (TIMES[-1], Y.iloc[-1])])
@pytest.mark.parametrize("spare_inputs", [0, 1])
def test_a_last_row_that_is_left_out_takes_its_input_with_it(last_row, spare_inputs):
    table = Y.reset_index()
    clean = ks.Snapshots.from_trajectories(table, delays=1, inputs=U["a"].to_numpy())
    table = pd.concat([table, pd.DataFrame([last_row], columns=["time", "y"]).astype(table.dtypes)])
    inputs = np.append(U["a"], [9.0] * spare_inputs)
    data = ks.Snapshots.from_trajectories(table.reset_index(drop=True), delays=1, inputs=inputs)
    np.testing.assert_array_equal(data.x, clean.x)
    np.testing.assert_array_equal(data.y, clean.y)


def test_inputs_that_start_after_the_history_are_refused(model):
    with pytest.raises(ks.InputError, match="lacks some times"):
        model.forecast(Y[300:310], 20, U[310:340])


def test_a_history_at_another_step_is_refused():
    series = pd.Series(np.sin(np.arange(300) / 3), pd.Index(np.arange(300) / 10, name="time"))
    model = ks.fit(ks.Snapshots.from_trajectories(series, delays=1), ks.Polynomials(1))
    with pytest.raises(ks.InputError, match=r"0\.1 apart"):
        model.forecast(series[::10], 5)


@pytest.mark.parametrize("dictionary", [lambda x: x, ks.Polynomials(1)])
def test_an_offset_leaves_the_poles_alone(dictionary):
    poles = np.linalg.eigvals(fitted(Y + 300, U, dictionary).state_space().A)
    assert np.abs(poles - (0.9 + 0.14**0.5 * 1j)).min() < 1e-5


def test_a_driven_model_has_no_error_bound(model):
    with pytest.warns(UserWarning, match="driven, so this is no bound"):
        model.error_bound(3)


def test_arguments_of_the_wrong_kind_are_input_errors(model):
    free = ks.Snapshots.from_trajectories(Y.values, delays=1)
    for call in (
        lambda: ks.Snapshots.from_trajectories(Y, inputs=0.5),
        lambda: ks.Snapshots.from_trajectories(Y.values, inputs=0.5),
        lambda: model.forecast(Y[:10], 3, 0.5),
        lambda: model.forecast(np.empty((0, 5, 1)), 3, U.values[:8]),
        lambda: ks.fit(free, ks.Kernel(10, scale=1e9)),
    ):
        with pytest.raises(ks.InputError):
            call()


def test_the_callers_default_device_is_left_out_of_it(tmp_path):
    data = ks.Snapshots.from_trajectories(Y.values, delays=1)
    training = ks.Training(max_epochs=1, steps_per_epoch=2, forecast_steps=2)
    with torch.device("meta"):
        ks.fit(data, training=training).save(tmp_path / "m.zarr")
        lifted = ks.load(tmp_path / "m.zarr").lift(data.x)
    np.testing.assert_allclose(lifted, ks.fit(data, training=training).lift(data.x), atol=1e-9)
