import numpy as np
import pytest
import xarray as xr

import koopspec as ks
from koopspec.climate.demo import DECAY_MONTHS, PERIOD_MONTHS, demo_field
from koopspec.climate.engine import Monthly
from koopspec.climate.eofs import anomalies, eofs
from koopspec.climate.hindcasts import rolling
from koopspec.climate.nino import nino34
from koopspec.climate.oscillation import el_nino_mode
from koopspec.climate.verification import outlook, scores

PACIFIC = (120, 280, -20, 20)


def squares(record, seen):
    """Stands in for the network, and like it learns from the months that it is shown."""
    values = record.pcs[:, :2] ** 2
    return (values - np.nanmean(values[seen], axis=0)) / np.nanstd(values[seen], axis=0)


def mode_of(field):
    anomaly = anomalies(field, np.ones(len(field), bool))
    basis = eofs(anomaly, 10).assign(nino34=nino34(anomaly)).compute()
    return el_nino_mode(Monthly.of(basis, 10)).numbers


@pytest.fixture
def ersst(observations):
    return ks.open_field(observations / "ersstv5_pacific_198109-202212.nc", PACIFIC).load()


@pytest.mark.parametrize("origin", [239, 250])
def test_nothing_after_an_origin_reaches_its_forecast(origin):
    field = demo_field(PACIFIC, range(24000, 24262), 5)
    index = field[:, 4, 15:17].rename(lon="index")
    changed = [
        each.where(each["time"] <= field["time"][origin], 3 - each) for each in (field, index)
    ]
    before, after = (
        rolling(sst, 4, 3, squares, indices=extra)["forecast"]
        for sst, extra in ((field, index), changed)
    )
    xr.testing.assert_allclose(*(each[:, : origin - 238] for each in (before, after)), atol=1e-9)
    assert not np.allclose(before[:, origin - 238], after[:, origin - 238])


def test_absent_months_cost_only_their_own_forecasts():
    field = demo_field(PACIFIC, range(24000, 24300), 5).drop_isel(time=[100, 250])
    hindcasts = rolling(field, 4, 3, squares)
    table = scores(hindcasts)
    assert np.isfinite(table.drop(columns="model")).all(axis=None)
    assert outlook(hindcasts, table)["month"].tolist() == ["2025-01", "2025-02", "2025-03"]


@pytest.mark.long
def test_memory_and_season_beat_the_linear_inverse_model_on_observations(ersst):
    table = scores(rolling(ersst, 10, 12, squares)).set_index(["model", "lead"])
    assert table["rmse"]["lim"][[1, 6]].tolist() == pytest.approx([0.234, 0.750], rel=0.03)
    assert (table["ratio_to_lim"]["linear"][[1, 3, 6, 12]] <= [0.9, 0.9, 0.9, 1.03]).all()
    assert table["ratio_to_lim"].between(table["ratio_low"], table["ratio_high"]).all()


def test_the_simulated_mode_lies_within_its_intervals():
    found = mode_of(demo_field(PACIFIC, range(24000, 24540), 4))
    assert found["period_low"] < PERIOD_MONTHS < found["period_high"]
    assert found["decay_time_low"] < DECAY_MONTHS < found["decay_time_high"]


def test_el_nino_turns_in_about_42_months(ersst):
    found = mode_of(ersst)
    assert (found["period"], found["decay_time"]) == pytest.approx((42, 8.4), rel=0.02)
