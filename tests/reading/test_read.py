"""Files and objects in memory go through one path, and nothing is lost in silence."""

import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import koopspec as ks
from koopspec.training.dictionary import split_test

FRAME = pd.DataFrame(
    {"T": np.linspace(20, 80, 31), "p": np.arange(31) % 4 + 0.5},
    pd.date_range("2024-01-01", periods=31, name="date"),
)


def test_a_file_a_frame_and_an_array_give_one_record(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress((tmp_path / "a.csv").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(tmp_path / "a.csv", "a.csv")
    record = ks.read(FRAME)
    assert record["variable"].values.tolist() == ["T", "p"]
    for source in (*tmp_path.iterdir(), record, FRAME.to_xarray()):
        xr.testing.assert_allclose(ks.read(source), record)


def test_a_rising_column_named_t_never_outranks_real_dates():
    assert ks.Snapshots.from_trajectories(FRAME).dimension == 2


def test_python_warns_of_what_it_leaves_out():
    with pytest.warns(UserWarning, match="station"):
        ks.read(FRAME.assign(station="Brest"))


def test_named_dimensions_decide_what_is_time():
    values = np.random.default_rng(0).normal(size=(496, 5, 6))
    data = ks.Snapshots.from_trajectories(xr.DataArray(values, dims=("time", "lat", "lon")))
    assert (len(data), data.dimension) == (495, 30)


@pytest.mark.parametrize(
    "months",
    [
        "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec",
        "Jan Feb Mär Apr Mai Jun Jul Aug Sep Okt Nov Dez",
    ],
)
def test_a_frame_of_years_by_months_is_one_series(months):
    values = np.random.default_rng(0).normal(size=(3, 12))
    frame = pd.DataFrame(values, pd.Index([2001, 2002, 2003], name="Year"), months.split())
    assert_array_equal(ks.read(frame)[:, 0], values.ravel())


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("Month", "{year} {month}"),
        ("when", "{year}-{month}"),
        ("when", "{year} Q{quarter}"),
        ("when", "{year}Q{quarter}"),
        ("year,quarter", "{year},{quarter}"),
        ("Year,Qtr", "{year},Q{quarter}"),
    ],
)
def test_quarters_are_dates_however_they_are_written(tmp_path, header, form):
    dates = pd.date_range("1991-07-01", periods=12, freq="QS")
    times = [form.format(year=d.year, month=d.month_name()[:3], quarter=d.quarter) for d in dates]
    rows = [f"{time},{row % 5}" for row, time in enumerate(times)]
    (tmp_path / "a.csv").write_text("\n".join([f"{header},sales", *rows]))
    record = ks.read(tmp_path / "a.csv")
    assert_array_equal(record["time"], dates)
    assert_array_equal(record, np.arange(12)[:, None] % 5)


@pytest.mark.parametrize(("name", "values"), [("hr", [62, 75, 90]), ("mm", [0, 0, 7])])
def test_a_measurement_named_like_a_part_of_a_date_is_state(name, values):
    frame = FRAME.assign(**{name: np.resize(values, 31)}).reset_index()
    assert ks.read(frame)["variable"].values.tolist() == ["T", "p", name]


@pytest.mark.parametrize("name", ["Age [kyr BP]", "age", "Tuned time [Ma]"])
def test_an_age_is_the_time_only_if_it_never_turns_back(name):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"d18O": rng.normal(size=40), name: rng.uniform(1, 3, 40).cumsum()})
    assert_array_equal(ks.read(frame)["time"], frame[name])
    assert ks.read(frame.assign(**{name: rng.integers(20, 30, 40)})).shape == (40, 2)
    assert "depth never turns back" in ks.read(frame.rename(columns={name: "depth"})).attrs["notes"]


@pytest.mark.parametrize("names", [("errvel", "vel"), ("d18O", "Standard error (per mil)")])
def test_error_bars_are_known_by_their_name(names):
    frame = FRAME.set_axis(names, axis=1)
    with pytest.warns(UserWarning, match="error bars"):
        assert ks.read(frame)["variable"].values.tolist() == [n for n in names if "err" not in n]


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_a_spreadsheets_day_numbers_are_days(tmp_path, suffix):
    frame, path = FRAME.reset_index().assign(date=45292 + np.arange(31)), tmp_path / f"a{suffix}"
    (frame.to_csv if suffix == ".csv" else frame.to_excel)(path, index=False)
    record = ks.read(path)
    assert "spreadsheet" in record.attrs["notes"]
    assert record["time"].values[0] == np.datetime64("2024-01-01")


@given(st.integers(1, 9), st.integers(0, 4), st.booleans(), st.booleans())
def test_no_sample_is_on_both_sides_of_a_split(lag, delays, by_hand, shuffled):
    rng = np.random.default_rng(0)
    data = ks.Snapshots.from_trajectories(rng.normal(size=400), delays=delays, lag=lag)
    if by_hand:
        rows = rng.permutation(len(data)) if shuffled else slice(None)
        data = ks.Snapshots(data.x[rows], data.y[rows], delays=delays)
    train, test = split_test(data, ks.Training(), 0)
    assert len(train) > 2 * len(test) > 80
    assert not np.intersect1d([train.x, train.y], [test.x, test.y]).size


def test_labels_keep_a_trajectorys_pairs_together():
    x, labels = np.random.default_rng(0).normal(size=(2, 120)), np.arange(120) % 12
    train, test = split_test(ks.Snapshots(*x, trajectory=labels), ks.Training(), 0)
    assert not set(labels[np.isin(x[0], train.x)]) & set(labels[np.isin(x[0], test.x)])


@pytest.mark.parametrize("option", [{"sheet": "a"}, {"variable": "a"}, {"region": (0, 9, 0, 9)}])
def test_an_option_without_effect_on_the_file_is_refused(tmp_path, option):
    FRAME.to_csv(tmp_path / "a.csv")
    with pytest.raises(ks.InputError, match="has no effect"):
        ks.read(tmp_path / "a.csv", **option)


def test_a_zip_of_two_tables_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for name in ("a.csv", "b.csv"):
            archive.writestr(name, FRAME.to_csv())
    with pytest.raises(ks.InputError, match=r"a\.csv"):
        ks.read(tmp_path / "a.zip")


@pytest.mark.parametrize("idle", [np.nan, 7.0])
def test_an_idle_column_does_not_turn_error_bars_into_state(idle):
    with pytest.warns(UserWarning, match="error bars|constant"):
        record = ks.read(FRAME.rename(columns={"p": "T_err"}).assign(extra=idle))
    assert_array_equal(record["error"][:, 0], FRAME["p"])
