"""Real files, held against NOAA's own products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.climate.engine import Monthly, Recipe, forecast
from koopspec.climate.eofs import anomalies, base_months, eofs, month_numbers
from koopspec.climate.nino import nino34
from koopspec.climate.seasonal import skill

BOX = (120, 280, -20, 20)
ERSST = "ersstv5_pacific_198109-202212.nc"


@pytest.mark.parametrize("day", ["19810901", "19810902", "20260701"])
def test_oisst_has_97160_ocean_cells_in_the_papers_box(observations, day):
    path = observations / "oisst_daily" / f"oisst-avhrr-v02r01.{day}.nc"
    field = ks.open_field(path, BOX, max_missing_days=30)
    assert (field.shape, int(field.count())) == ((1, 160, 640), 97_160)


def test_januarys_days_average_to_noaas_monthly_field(observations):
    daily, monthly = (
        ks.open_field(observations / f"conventions/psl_oisst21_{kind}_*")
        for kind in ("daily", "monthly")
    )
    assert_allclose(daily, monthly.sel(time="2024-01"), rtol=0, atol=1e-4)


def test_nino34_agrees_with_cpcs_index(observations):
    field = ks.open_field(observations / ERSST, BOX)
    years = field["time"].dt.year.values
    ours = nino34(anomalies(field, (years >= 1991) & (years <= 2020))).values
    table = np.loadtxt(observations / "indices/ersst5.nino.mth.91-20.ascii", skiprows=1)
    theirs = table[np.isin(12 * table[:, 0] + table[:, 1] - 1, month_numbers(field["time"])), -1]
    assert np.sqrt(np.mean((ours - theirs) ** 2)) < 0.02


def test_ersst_gives_the_known_variances_and_quadratic_benchmarks(observations):
    basis = eofs(anomalies(ks.open_field(observations / ERSST, BOX), np.ones(496, bool)), 10)
    shares = basis["explained_variance_ratio"].values
    assert basis.attrs["cells"] == 1626
    assert_allclose([shares[:5].sum(), shares.sum()], [0.824, 0.913], atol=5e-4)
    for count, expected in ((5, [0.314, 8.12]), (10, [0.552, 14.7])):
        lifted = ks.Polynomials(2)(basis["pcs"].values[:, :count])
        spectrum = ks.resdmd(lifted[:-1], lifted[1:])
        assert_allclose(
            [np.mean(spectrum.residuals**2), spectrum.condition_number], expected, rtol=0.02
        )


def test_linear_forecasts_of_nino34_match_an_independent_implementation(observations):
    field = ks.open_field(observations / ERSST, BOX)
    anomaly = anomalies(field, train := base_months(field, 0.3))
    pcs = eofs(anomaly, 10)["pcs"].values
    record = Monthly(pcs, nino34(anomaly).values, month_numbers(field["time"]))
    expected = {
        Recipe(): [0.21, 0.43, 0.67, 0.80],
        Recipe(lags=2, ridge=0.01): [0.18, 0.38, 0.61, 0.83],
        Recipe(seasonal=True, ridge=0.01): [0.22, 0.43, 0.63, 0.80],
    }
    for recipe, rmse in expected.items():
        table = skill(record, {"linear": forecast(record, [recipe], train, 12)}, ~train)
        assert_allclose(table.set_index("lead")["rmse"][[1, 3, 6, 12]], rmse, atol=0.015)


@pytest.mark.parametrize(
    ("name", "first", "months", "mean"),
    [
        ("ersst_monthly", "2012-03", 6, (10, 18)),
        ("conventions/ostia_monthly_kelvin.nc", "2006-04", 54, (26, 29)),
        ("conventions/mur_kelvin_lon180.nc", "2021-12", 1, (14, 18)),
        ("conventions/erddap_oisst21_subset.nc", "2023-08", 1, (26, 30)),
        ("conventions/oisst_v2_reduced_2deg.nc", "1981-12", 1, (10, 18)),
    ],
)
def test_real_conventions_are_read_in_celsius(observations, name, first, months, mean):
    field = ks.open_field(observations / name, max_missing_days=30)
    assert (str(field["time"].values[0])[:7], len(field)) == (first, months)
    assert mean[0] < field.mean() < mean[1]
    assert 0 <= field["lon"].min() < field["lon"].max() < 360


@pytest.mark.parametrize(
    ("name", "region", "cause"),
    [
        ("eofs_sst_ndjfm_anom.nc", None, "monthly or finer"),
        ("nemo_curvilinear_360day.nc", None, "curvilinear"),
        ("erddap_oisst21_subset.nc", BOX, "misses the data"),
        ("mur_kelvin_lon180.nc", None, "2021-12 is partial"),
    ],
)
def test_real_files_that_cannot_serve_are_refused_with_the_cause(observations, name, region, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.open_field(observations / "conventions" / name, region)
