import numpy as np
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from koopspec.climate.engine import Monthly, Recipe, forecast
from koopspec.climate.seasonal import choose_recipes, skill

MONTHS = np.arange(600)
TRAIN = MONTHS < 420


def record_of(series):
    return Monthly(series[:, None], 2 * series, MONTHS)


def test_cross_validation_finds_the_lag_of_an_ar2_process_without_the_test_years():
    series = lfilter([1], [1, -1.7, 0.8], np.random.default_rng(0).normal(size=600))
    noise = np.random.default_rng(1).normal(size=(600, 1))
    chosen, _, scores = choose_recipes(record_of(series), TRAIN, 3, lambda _: noise)
    assert min(recipe.lags for recipe in chosen) >= 1
    changed = record_of(np.where(TRAIN, series, 99.0))
    assert choose_recipes(changed, TRAIN, 3, lambda _: noise)[2].equals(scores)


def test_a_lagged_model_forecasts_a_sinusoid_exactly_across_a_gap():
    series = np.sin(2 * np.pi * MONTHS / 40)
    series[[100, 500]] = np.nan
    record = record_of(series)
    forecasts = {
        "lagged": forecast(record, [Recipe(lags=1)], TRAIN, 10),
        "persistence": np.tile(record.index[:, None], 10),
    }
    table = skill(record, forecasts, ~TRAIN).set_index(["model", "lead"])
    assert_allclose(table.loc["lagged"], [[0, 1, 0]] * 10, atol=1e-9)
    # A quarter of a period on, a sinusoid of amplitude 2 is uncorrelated, and off by 2 RMS.
    assert_allclose(table.loc["persistence", 10].iloc[:2], [2, 0], atol=0.1)


def test_a_forecast_that_runs_warm_has_a_positive_bias():
    record = record_of(np.sin(MONTHS))
    warm = forecast(record, [Recipe(lags=1)], TRAIN, 2) + 0.5
    assert_allclose(skill(record, {"warm": warm}, ~TRAIN)[["rmse", "bias"]], 0.5)
