"""A forecast follows a level that drifts, and returns to a mean that does not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.forecasting.drift import level_follower
from koopspec.forecasting.regression import LeastSquares
from koopspec.forecasting.validation import Validation
from tests.forecasting import drifting

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def fitted(record, delays):
    return ks.fit(ks.Snapshots.from_trajectories(record, delays=delays), ks.Polynomials(1))


@pytest.mark.parametrize(
    ("settings", "delays"),
    [
        ({"hours": 3000, "columns": 2, "walk": 0.04}, 23),
        pytest.param({}, "auto", marks=pytest.mark.long),
    ],
)
def test_a_forecast_stays_near_levels_that_have_moved(settings, delays):
    record, later = drifting.record(0, **settings)
    assert drifting.error_ratio(fitted(record, delays), later + 2) < 1.1


def test_a_record_that_does_not_drift_keeps_its_mean():
    record, _ = drifting.record(0, hours=3000, columns=2, walk=0)
    validation = Validation(ks.Snapshots.from_trajectories(record, delays=23), {})
    assert level_follower(validation, 23, separate=True) is None


@pytest.mark.parametrize("separate", [False, True])
@pytest.mark.parametrize("lag", [1, 2])
def test_a_differenced_step_is_exact_for_tones_about_any_level(separate, lag):
    tones = np.sin(np.arange(200)[:, None] / [3, 5])
    data, moved = (
        ks.Snapshots.from_trajectories(tones + levels, delays=4, lag=lag) for levels in (0, [7, -3])
    )
    step = LeastSquares(data, {}).linear(separate=separate, differenced=True)
    assert_allclose(step(moved.x, moved.inputs), moved.y[:, : 2 * lag], atol=1e-8)
