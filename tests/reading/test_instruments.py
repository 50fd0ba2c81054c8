"""Frames, instruments' files and model output, each with the value that its format promises."""

import datetime
import os
import resource
import subprocess
import zipfile

import cftime
import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import koopspec as ks
from koopspec.checks.limits import cgroup_limits
from koopspec.reading.files.readers import ReadOptions, read_record
from koopspec.reading.pairing import snapshots_of
from koopspec.stores.store import read_store, write_store
from tests.pipeline.running import KOOPSPEC

X = np.random.default_rng(0).normal(size=60).round(4)
UNEVEN = np.cumsum(np.random.default_rng(1).exponential(size=60)).round(4)


def record_of(path, content=None, **options):
    if content is not None:
        path.write_text(content)
    return read_record([path], ReadOptions(**options))


def rows(*columns, delimiter=" "):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


def tone(count, period):
    noise = np.random.default_rng(0).normal(size=count)
    return np.sin(2 * np.pi * np.arange(count) / period) + 0.1 * noise


@given(st.sets(st.integers(1, 57), min_size=1, max_size=25))
def test_the_rows_that_an_index_skips_are_gaps(missing):
    series = pd.Series(np.arange(60.0) ** 2).drop(list(missing))
    data = ks.Snapshots.from_trajectories(series, dt=0.5)
    assert_allclose(np.sqrt(data.y) - np.sqrt(data.x), 1)
    assert (len(data), data.dt) == (np.sum(np.diff(series.index) == 1), 0.5)


def test_a_cycle_keeps_its_period_after_dropna():
    series = pd.Series(tone(600, 24)).where(np.random.default_rng(1).random(600) > 0.1)
    first = ks.find_modes(series.dropna()).table().iloc[0]
    assert (first["kind"], first["period"]) == ("sustained", pytest.approx(24, rel=2e-3))


@pytest.mark.parametrize("keys", [None, ["a", "b", "c"], [0.1, 0.2, 0.3]])
@pytest.mark.parametrize("form", ["bare", "timed", "indexed"])
def test_runs_that_are_concatenated_stay_apart(keys, form):
    runs = [pd.DataFrame({"x": start * 0.5 ** np.arange(20)}) for start in (1, 2, 3)]
    runs = runs if form == "bare" else [run.assign(t=np.arange(20.0)) for run in runs]
    runs = [run.set_index("t") for run in runs] if form == "indexed" else runs
    data = ks.Snapshots.from_trajectories(pd.concat(runs, keys=keys))
    assert data.x.shape == (57, 1)
    assert_allclose(data.y, data.x / 2)


def test_pieces_whose_dates_carry_on_are_one_record_and_a_reversed_index_is_no_time():
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=60), "x": X})
    pieces = pd.concat([frame[:30], frame[30:].reset_index(drop=True)])
    assert len(ks.Snapshots.from_trajectories(pieces)) == 59
    assert_array_equal(ks.read(pd.Series(X)[::-1])[:, 0], X[::-1])


@pytest.mark.parametrize(
    "head",
    [
        "jdb vrad\n--- ----\n",
        "time x\n==== =\n",
        "time x\n10n 8n\n",
        "# Measured yesterday.\n",
        "# radial velocities\n",
        "# t x\n# by telescope\n",
    ],
)
def test_rules_and_prose_do_not_cost_the_times(tmp_path, head):
    record = record_of(tmp_path / "a.txt", head + rows(UNEVEN, X))
    assert_array_equal(record.times, UNEVEN)
    assert_array_equal(record.values, X[:, None])


@pytest.mark.parametrize(
    "head",
    [
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-3.5e-03,5e-06,\n",
        "TIMESTAMP,CH1,CH2\nTS,mV,Deg C\n,Avg,Smp\n",
        "rownames,CH1,CH2\n",
    ],
)
def test_names_are_found_above_units(tmp_path, head):
    body = rows(range(60), X, X**2, delimiter=",")
    assert record_of(tmp_path / "a.csv", head + body).names == ["CH1", "CH2"]


def test_row_names_are_no_state(tmp_path):
    text = "rownames,time,x\n" + rows(range(1, 61), np.arange(60) / 12, X, delimiter=",")
    assert record_of(tmp_path / "a.csv", text).names == ["x"]


def test_a_preamble_is_skipped_with_a_warning_but_one_bad_cell_is_not(tmp_path):
    path, preamble = tmp_path / "a.awd", "name\n23-Jan-1998\n13:58\n 4 \n00\nV66\nX\n"
    path.write_text(preamble + rows(X))
    with pytest.warns(UserWarning, match="preamble"):
        assert_array_equal(ks.read(path)[:, 0], X)
    assert_array_equal(ks.read(path, skip=9)[:, 0], X[2:])
    with pytest.raises(ks.InputError, match="line 4"):
        record_of(path, "x\n1\n2\noops\n" + rows(X))


def test_uneven_times_may_repeat(tmp_path):
    times = np.sort(np.append(UNEVEN[:-2], UNEVEN[[5, 9]]))
    values = np.sin(times) + 0.05 * X
    record = record_of(tmp_path / "a.txt", "time x\n" + rows(times, values))
    assert (len(record), record.dt) == (60, None)
    found = ks.find_modes(values, times=times).table()
    assert found["period"][0] == pytest.approx(2 * np.pi, rel=0.01)


def netcdf(path, variables, format="NETCDF4"):
    """From names to (dimensions, stored values, attributes)."""
    with netCDF4.Dataset(path, "w", format=format) as file:
        for name, (dims, values, attrs) in variables.items():
            for dim, size in zip(dims, values.shape, strict=True):
                if dim not in file.dimensions:
                    file.createDimension(dim, size)
            variable = file.createVariable(name, values.dtype, dims)
            variable.set_auto_maskandscale(False)
            variable.setncatts(attrs)
            variable[:] = values
    return path


@pytest.mark.parametrize("name", ["T", "t"])
def test_a_temperature_is_no_time(tmp_path, name):
    series = {name: (("obs",), 280 + UNEVEN, {"units": "K"}), "p": (("obs",), X, {})}
    assert record_of(netcdf(tmp_path / "a.nc", series)).names == [name, "p"]


@pytest.mark.parametrize("shape", [(60,), (60, 5, 6)])
@pytest.mark.parametrize(
    ("dtype", "bad", "attrs"),
    [
        ("f4", 9.96921e36, {}),
        ("f8", -5, {"valid_min": 0.0}),
        ("i2", -32767, {"scale_factor": 0.01}),
        ("i2", 5000, {"scale_factor": 0.01, "valid_range": np.int16([0, 4500])}),
        ("i2", 5000, {"scale_factor": 0.01, "valid_max": np.int16(4500)}),
        ("i2", 5000, {"scale_factor": 0.01, "valid_range": np.float32([0, 45])}),
    ],
)
def test_unwritten_and_invalid_values_are_missing(tmp_path, shape, dtype, bad, attrs):
    stored = np.random.default_rng(0).integers(100, 4000, shape).astype(dtype)
    expected = stored * attrs.get("scale_factor", 1.0)
    stored[7], expected[7] = bad, np.nan
    path = netcdf(tmp_path / "a.nc", {"u": (("time", "y", "x")[: len(shape)], stored, attrs)})
    assert_allclose(ks.read(path).squeeze(), expected, 1e-6)


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_arrays_are_unpacked_and_keep_their_zeros(tmp_path, version):
    stored = (np.arange(120).reshape(60, 2) % 7).astype("i2")
    group = zarr.open_group(tmp_path / "a.zarr", zarr_format=version)
    array = group.create_array("u", data=stored, fill_value=0)
    array.attrs.update(scale_factor=0.5, add_offset=1.0)
    group.create_array("t", data=0.25 * np.arange(60))
    assert_array_equal(record_of(tmp_path / "a.zarr/u").values, stored / 2 + 1)
    assert record_of(tmp_path / "a.zarr").dt == 0.25
    named = xr.Dataset({"u": (("time", "sensor"), stored)}, {"time": np.arange(60)})
    fills = {name: {"_FillValue": 0} for name in named.variables} if version == 2 else {}
    named.to_zarr(tmp_path / "b.zarr", zarr_format=version, encoding=fills, consolidated=False)
    assert_array_equal(record_of(tmp_path / "b.zarr").values, stored)


def matlab_73(path, content):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, fields in content.items():
            file.create_group(name).attrs["MATLAB_class"] = np.bytes_("struct")
            for key, values in fields.items():
                file[name][key] = values[:, None]


@pytest.mark.parametrize("save", [savemat, matlab_73])
def test_a_structs_field_is_chosen_by_its_whole_name(tmp_path, save):
    path, t = tmp_path / "a.mat", np.arange(60.0)
    save(path, {"run1": {"x": X, "t": t / 2}, "run2": {"x": -X, "t": t}})
    with pytest.raises(ks.InputError, match=r"run1\.x.*run2\.x"):
        record_of(path)
    record = record_of(path, variable="run1.x")
    assert (record.dt, record.values[:, 0].tolist()) == (0.5, X.tolist())
    save(path, {"run1": {"x": X, "t": t / 2}})
    assert record_of(path, variable="x").dt == record_of(path).dt == 0.5


@pytest.mark.parametrize("kind", ["table", "datetime"])
def test_a_handle_to_a_matlab_object_is_no_data(tmp_path, kind):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["T"] = np.uint32([[3707764736, 2, 1, 1, 1, 1]])
        file["T"].attrs["MATLAB_class"] = np.bytes_(kind)
    with pytest.raises(ks.InputError, match=rf"T \(a {kind}\) cannot be read"):
        record_of(tmp_path / "a.mat")


DAYS = pd.date_range("2023-12-20", periods=60, freq="12h")
COUNT = np.arange(60)


@pytest.mark.parametrize(
    ("times", "attrs", "dt", "unit"),
    [
        (
            DAYS.strftime("%Y%m%d").astype(float).values + DAYS.hour.values / 24,
            {"units": "day as %Y%m%d.%f"},
            12,
            "hours",
        ),
        (100 * COUNT, {"units": "nanoseconds since 2024-01-01"}, 1e-7, "seconds"),
        (COUNT, {"units": "weeks since 2024-01-01"}, 7, "days"),
        (COUNT, {"units": "years since 1900-01-01"}, 1, "years"),
        (365 * COUNT, {"units": "days since 0001-07-01", "calendar": "noleap"}, 1, "years"),
        (365 * COUNT, {"units": "days since -0030-07-01", "calendar": "noleap"}, 1, "years"),
    ],
)
@pytest.mark.parametrize("gridded", [False, True])
def test_the_times_of_models_give_their_step_and_unit(tmp_path, times, attrs, dt, unit, gridded):
    variables = {"time": (("time",), times, attrs), "u": (("time",), X, {})}
    if gridded:
        variables |= {name: ((name,), np.arange(3.0), {}) for name in ("lat", "lon")}
        variables["u"] = (("time", "lat", "lon"), X[:, None, None] * np.ones((3, 3)), {})
    if gridded and dt < 1e-6:
        variables["time"], dt = (("time",), 1000 * times, attrs), 1000 * dt
    record = record_of(netcdf(tmp_path / "a.nc", variables))
    assert (record.dt, record.unit, record.gaps) == (pytest.approx(dt), unit, 0)


def test_a_period_in_a_models_years_has_its_unit():
    years = [cftime.DatetimeNoLeap(year, 7, 1) for year in range(1, 201)]
    first = ks.find_modes(ks.read(xr.DataArray(tone(200, 12.5), {"time": years}))).table().iloc[0]
    assert (first["period"], first["unit"]) == (pytest.approx(12.5, rel=0.01), "year")


def test_time_none_never_decodes_times(tmp_path):
    variables = {"time": (("time",), COUNT, {"units": "moons since then"}), "u": (("time",), X, {})}
    path = netcdf(tmp_path / "a.nc", variables)
    assert record_of(path, time="none").names == ["u"]
    with pytest.raises(ks.InputError, match="moons"):
        record_of(path)


def test_files_without_steps_or_of_two_calendars_say_so(tmp_path):
    def write(name, count, calendar):
        time = (("time",), COUNT[:count], {"units": "days since 2000-01-01", "calendar": calendar})
        return netcdf(
            tmp_path / name, {"time": time, "u": (("time", "y", "x"), np.ones((count, 5, 6)), {})}
        )

    with pytest.raises(ks.InputError, match="no steps"):
        ks.read(write("a.nc", 0, "noleap"))
    with pytest.raises(ks.InputError, match="calendars noleap and standard"):
        ks.read([write("b.nc", 20, "noleap"), write("c.nc", 20, "standard")])


@pytest.mark.parametrize("shape", [(60,), (60, 2), (60, 80)])
@pytest.mark.parametrize(
    ("times", "dt", "unit"),
    [
        (COUNT.astype("timedelta64[m]"), 60, "seconds"),
        (DAYS.strftime("%Y-%m-%dT%H:%M").to_numpy(str), 12, "hours"),
        (np.datetime64("2024-01-01", "ns") + 100 * COUNT, 1e-7, "seconds"),
    ],
)
def test_times_in_an_archive_are_kept(tmp_path, shape, times, dt, unit):
    np.savez(tmp_path / "a.npz", time=times, x=np.random.default_rng(0).normal(size=shape))
    record = record_of(tmp_path / "a.npz")
    assert (record.dt, record.unit) == (pytest.approx(dt), unit)


def test_durations_and_fine_stamps_are_times(tmp_path):
    book = openpyxl.Workbook()
    for row in [("elapsed", "x"), *((datetime.timedelta(hours=3 * k), X[k]) for k in range(60))]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    assert record_of(tmp_path / "a.xlsx").dt == 3 * 3600
    for stamps, dt in (
        ([f"{3 * k}:00:00" for k in range(60)], 3 * 3600),
        ([f"2024-01-01T00:00:00.{k:07d}" for k in range(60)], 1e-7),
    ):
        text = "time,x\n" + rows(stamps, X, delimiter=",")
        assert record_of(tmp_path / "a.csv", text).dt == pytest.approx(dt)


@pytest.mark.parametrize("step", ["MS", "ME", "D", "h"])
def test_forecasts_keep_the_time_zone(step):
    dates = pd.date_range("2020-01-01", periods=140, freq=step, tz="Europe/Berlin")
    series = pd.Series(tone(80, 12), dates[:80])
    for source in (series, ks.read(series)):
        model = ks.fit(ks.Snapshots.from_trajectories(source, delays=2), ks.Polynomials(1))
        for ahead in (ks.find_modes(source).forecast(60), model.forecast(source, 60)):
            assert str(ahead.indexes["time"].tz) == "Europe/Berlin"
            assert (ahead.indexes["time"] == dates[80:]).all()


def test_frames_of_atoms_are_not_taken_for_trajectories_in_silence():
    atoms = np.random.default_rng(0).normal(size=(12, 3))
    frames = 5 * atoms + 0.1 * np.random.default_rng(1).normal(size=(10, 12, 3))
    for read in (ks.Snapshots.from_trajectories, ks.find_modes):
        with pytest.warns(UserWarning, match="10 trajectories of 12 times"):
            read(frames)


def test_dropped_pairs_are_counted_once(tmp_path):
    kept = np.delete(COUNT, [10, 12, 40])
    values = np.where(kept == 41, np.nan, X[kept])
    record = record_of(tmp_path / "a.txt", "t x\n" + rows(kept, values))
    data, dropped = snapshots_of(record, 3)
    assert len(data) + dropped == len(kept) - 4


def test_a_store_keeps_any_name_and_unit(tmp_path):
    lead = ("y/D", [1.0, 2.0], {"units": "months since 2000-01-01"})
    dataset = xr.Dataset({"u": ("y/D", [3.0, 4.0])}, {"y/D": lead})
    write_store(tmp_path / "a.zarr", dataset, "modes")
    xr.testing.assert_identical(read_store(tmp_path / "a.zarr", "modes")["u"], dataset["u"])
    assert xr.open_zarr(tmp_path / "a.zarr")["u"].values.tolist() == [3, 4]


def test_odd_names_of_files_are_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("./a.csv", rows(X))
    assert len(record_of(tmp_path / "a.zip")) == 60
    assert len(record_of(tmp_path / os.fsdecode(b"caf\xe9.csv"), rows(X))) == 60


def header_only(path, shape):
    """A member that promises an array of doubles, and takes no time to make."""
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("x.npy", b"")
        archive.filelist[0].file_size = 8 * int(np.prod(shape))


def wide_matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("x", (22_000, 22_000), "f8", chunks=True)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.npz", lambda path: header_only(path, (22_000, 22_000))),
        ("a.mat", wide_matlab),
        ("a.npy", lambda path: np.lib.format.open_memmap(path, "w+", "f4", (10**8,))),
        ("a.csv", lambda path: path.write_bytes(b"1\n" * 13_000_000)),
    ],
)
def test_what_exceeds_ulimit_is_refused_from_its_size(tmp_path, name, write):
    write(tmp_path / name)
    done = subprocess.run(
        [KOOPSPEC, "inspect", tmp_path / name],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (4096 * 10**6,) * 2),
    )
    assert (done.returncode, "would need about" in done.stderr) == (2, True)


def test_the_limits_of_a_jobs_control_groups_are_found(tmp_path):
    files = {"slurm/memory.max": 2000, "slurm/job/memory.max": "max"}
    for name, limit in (files | {"memory/old/memory.limit_in_bytes": 3000}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{limit}\n")
    (tmp_path / "own").write_text("0::/slurm/job\n4:memory:/old\n3:cpu:/other\n")
    assert list(cgroup_limits(tmp_path / "own", tmp_path)) == [2000, 3000]


def test_row_numbers_that_look_like_years_yield_to_a_column_of_times():
    frame = pd.DataFrame({"time": UNEVEN, "x": X}, np.arange(1900, 1960))
    assert_array_equal(ks.read(frame)["time"], UNEVEN)
