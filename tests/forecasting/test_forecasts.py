import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.snapshots.simulation import flow, simulate
from tests.examples import snapshots

QUICK = ks.Training(max_epochs=1, steps_per_epoch=5, forecast_steps=300)


@pytest.fixture(scope="module")
def duffing():
    paths = simulate("duffing", [[-2, 2]] * 2, 300, 10, 0.25, np.random.default_rng(0))
    return ks.fit(ks.Snapshots.from_trajectories(paths, 0.25), training=QUICK)


def test_short_paths_give_a_forecast_that_ends_in_the_right_well(duffing):
    starts = np.random.default_rng(1).uniform(-2, 2, (50, 2))
    with pytest.warns(UserWarning, match="extrapolated"):
        ends = duffing.forecast(starts[:, None], 400)["mean"].values[:, -1]
    truth = flow("duffing", starts, np.array([0, 100.0]))[:, -1]
    assert np.mean(np.linalg.norm(ends - truth, axis=1) < 0.05) > 0.8
    assert duffing.skill.useful_steps == 10


def test_a_forecast_survives_saving_and_warns_of_a_start_far_outside(duffing, tmp_path):
    duffing.save(tmp_path / "model.zarr")
    assert (
        ks.load(tmp_path / "model.zarr")
        .forecast([[0.5, 0]], 9)
        .identical(duffing.forecast([[0.5, 0]], 9))
    )
    with pytest.warns(UserWarning, match="far outside"):
        duffing.forecast([[50.0, 0]], 3)


def test_predict_warns_where_a_growing_eigenvalue_takes_it_away():
    model = ks.fit(ks.Snapshots.from_trajectories(1.02 ** np.arange(100)), ks.Polynomials(1))
    with pytest.warns(UserWarning, match="growing eigenvalue"):
        model.predict([1.0], 2000)


def test_the_bands_of_a_diffusion_are_its_known_spread():
    path = simulate("ornstein_uhlenbeck", [[-1, 1]], 1, 20_000, 0.2, np.random.default_rng(0))
    band = ks.fit(ks.Snapshots.from_trajectories(path, 0.2), ks.Polynomials(1)).forecast([1.0], 30)
    t = 0.2 * np.arange(1, 31)
    assert_allclose(band["mean"], np.exp(-t), atol=0.06)
    assert_allclose(band["high"] - band["mean"], 1.96 * np.sqrt(1 - np.exp(-2 * t)), rtol=0.2)


def test_a_band_widens_from_a_start_that_the_data_seldom_visit():
    rng = np.random.default_rng(0)
    paths, new = (simulate("vanderpol", [[-3, 3]] * 2, n, 200, 0.1, rng) for n in (100, 100))
    model = ks.fit(ks.Snapshots.from_trajectories(paths, 0.1), ks.Polynomials(5))
    bands = [model.forecast(new[:, start : start + 1], 30) for start in (0, 150)]
    far, near = ((band["high"] - band["mean"]).values for band in bands)
    assert np.median(far) > 3 * np.median(near)
    assert np.mean(np.abs(bands[0]["mean"].values - new[:, 1:31]) < far) > 0.85


def test_labels_and_dates_carry_on():
    days = pd.date_range("2024-01-01", periods=105)
    frame = pd.DataFrame(
        flow("oscillator", np.eye(2)[:1], 0.5 * np.arange(105))[0], days, ["a", "b"]
    )
    model = ks.fit(ks.Snapshots.from_trajectories(frame[:100]), ks.Polynomials(1))
    ahead = model.forecast(frame[:100][["b", "a"]], 5)["mean"].to_pandas()
    assert_array_equal(ahead.index, days[100:])
    assert_allclose(ahead[["a", "b"]], frame[100:], atol=1e-8)


@pytest.mark.parametrize("history", [np.zeros((1, 3)), np.full((1, 2), np.nan), np.zeros((0, 2))])
def test_a_history_that_cannot_be_used_is_refused(history):
    with pytest.raises(ks.InputError, match="history"):
        ks.fit(snapshots(), ks.Polynomials(1)).forecast(history, 3)


def test_fixed_and_kernel_dictionaries_forecast_without_torch():
    script = (
        "import sys, numpy as np, koopspec as ks; x = np.cos(0.5 * np.arange(400));"
        "data = ks.Snapshots.from_trajectories(x, delays=1);"
        "[ks.fit(data, d).forecast(x, 5) for d in (ks.Polynomials(2), ks.Kernel(7))];"
        "print('torch' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"
