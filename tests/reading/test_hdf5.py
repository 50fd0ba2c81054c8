"""HDF5 files: packing, stated steps, links and tables, and a group for each run."""

import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.reading.files.readers import ReadOptions, read_record

WAVE = np.sin(np.arange(60) / 3)
COUNTS = (1000 * WAVE).astype("i2")
TIMES = 0.5 * np.arange(60)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.h5"


def write(path, datasets, attributes=None):
    """From paths to values, and from paths to the attributes of those datasets or of groups."""
    with h5py.File(path, "a") as file:
        file.update(datasets)
        for name, values in (attributes or {}).items():
            file[name].attrs.update(values)
    return path


def record_of(path, **options):
    return read_record([path], ReadOptions(**options))


def remarks(record):
    return " ".join([*record.notes, *record.cautions])


@pytest.mark.parametrize("wrap", [lambda value: value, np.atleast_1d])
@pytest.mark.parametrize("columns", [(), (2,)])
def test_packed_values_are_unpacked_and_fills_are_missing(path, wrap, columns):
    stored = np.random.default_rng(0).integers(0, 4000, (60, *columns)).astype("i2")
    expected = 0.01 * stored + 273.15
    stored[7], expected[7] = -1, np.nan
    packing = {"scale_factor": 0.01, "add_offset": 273.15, "_FillValue": np.int16(-1)}
    write(path, {"x": stored}, {"x": {key: wrap(value) for key, value in packing.items()}})
    assert_allclose(record_of(path).values, expected.reshape(60, -1))


@pytest.mark.parametrize(
    ("datasets", "attributes"),
    [
        ({"x": COUNTS}, {"x": {"dt": 0.25}}),
        ({"x": WAVE, "y": WAVE**2}, {"x": {"dt": 0.25}, "y": {"dt": np.float32(0.25)}}),
        ({"x": WAVE, "y": WAVE**2}, {"y": {"sample_rate": 4}}),
        ({"a/b/x": WAVE}, {"a": {"delta_t": 0.25}}),
        ({"x": WAVE}, {"x": {"dt": [0.25]}}),
        ({"x": WAVE}, {"/": {"fs": np.bytes_("4")}}),
        ({"a/x": WAVE, "a/fs": [4.0]}, {}),
        ({"x": np.column_stack([WAVE, WAVE**2])}, {"x": {"sampling_rate": 4}}),
    ],
)
def test_a_step_is_found_wherever_it_is_stated(path, datasets, attributes):
    record = record_of(write(path, datasets, attributes))
    assert (record.dt, record.cautions) == (0.25, [])


def test_the_nearest_step_wins_and_the_conflict_is_noted(path):
    write(path, {"a/x": WAVE}, {"a": {"dt": 0.25}, "/": {"dt": 2.0}})
    with pytest.warns(UserWarning, match=r"0\.25 \(dt of a\).*not 2 \(dt of the file\)"):
        assert_allclose(np.diff(ks.read(path)["time"]), 0.25)


def test_datasets_with_different_steps_are_not_put_side_by_side(path):
    write(path, {"x": WAVE, "y": WAVE**2}, {"x": {"dt": 0.25}, "y": {"dt": 2.0}})
    record = record_of(path)
    assert (record.names, record.dt) == (["x"], 0.25)
    assert "y, with 2" in record.cautions[0]
    assert record_of(path, variable="y").dt == 2


def test_times_outrank_a_stated_step_with_a_caution(path):
    record = record_of(write(path, {"x": WAVE, "t": TIMES}, {"x": {"dt": 2.0}}))
    assert record.dt == 0.5
    assert "states a step of 2" in record.cautions[0]


@pytest.mark.parametrize(
    ("stated", "unit"), [("milliseconds", "ms"), (b"microsecond", "µs"), ("second", "seconds")]
)
@pytest.mark.parametrize("shape", [(60,), (60, 2), (60, 80)])
def test_a_step_keeps_its_stated_unit(path, stated, unit, shape):
    values = np.random.default_rng(0).normal(size=shape)
    record = record_of(write(path, {"x": values}, {"x": {"Xspacing": 2.0, "Xunits": stated}}))
    assert (record.dt, record.unit) == (2, unit)


def test_times_keep_their_stated_unit(path):
    record = record_of(write(path, {"x": WAVE, "t": TIMES}, {"t": {"units": "ms"}}))
    assert (record.dt, record.unit) == (0.5, "ms")


@pytest.mark.parametrize(
    ("others", "names", "unread"),
    [
        ({"time": TIMES}, ["adc"], ""),
        ({"volts": WAVE**2}, ["adc", "volts"], ""),
        ({"gains": [1.5, 2.5, 0.5]}, ["adc"], "gains (3,)"),
        ({"time": TIMES, "spectrum": np.ones(512)}, ["adc"], "spectrum (512,)"),
        ({"xy": np.column_stack([WAVE**2, WAVE**3])}, ["xy1", "xy2", "adc"], ""),
    ],
)
def test_integers_are_read_beside_floats(path, others, names, unread):
    record = record_of(write(path, {"adc": COUNTS} | others))
    assert record.names == names
    assert_array_equal(record.values[:, names.index("adc")], COUNTS)
    assert unread in " ".join(record.cautions)
    assert bool(unread) == bool(record.cautions)


def test_links_types_and_empty_datasets_are_named_and_passed_over(path):
    others = {
        "dangling": h5py.SoftLink("/gone"),
        "elsewhere": h5py.ExternalLink("gone.h5", "/x"),
        "itself": h5py.SoftLink("/itself"),
        "data/up": h5py.SoftLink("/data"),
        "best": h5py.SoftLink("/data/x"),
        "kind": np.dtype("f4"),
        "null": h5py.Empty("f8"),
        "nothing": np.empty(0),
        "operator": "someone",
        "gain": 3.0,
    }
    with h5py.File(write(path, {"data/x": WAVE} | others), "a") as file:
        file["data/root"] = file["/"]
    record = record_of(path)
    assert record.names == ["x"]
    assert [name for name in (*others, "data/root") if name not in remarks(record)] == []
    for variable in ("best", "/data/x", "data.x", "x", "data"):
        assert_array_equal(record_of(path, variable=variable).values[:, 0], WAVE)
    with pytest.raises(ks.InputError, match="leads nowhere"):
        record_of(path, variable="dangling")


def test_a_compound_table_gives_its_columns(path):
    table = np.rec.fromarrays([TIMES, WAVE, COUNTS**2, [b"ok"] * 60], names="time,x,n2,status")
    record = record_of(write(path, {"log": table}))
    assert (record.names, record.dt) == (["x", "n2"], 0.5)
    assert_array_equal(record.values[:, 0], WAVE)
    assert "log/status" in remarks(record)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_netcdf_is_read_as_such_under_the_name_of_hdf5(path, kind):
    days = ("time", 2.0 * np.arange(60), {"units": "days since 2024-01-01"})
    variables = {"u": ("time", WAVE), "depth": ("station", [1.0, 5.0])}
    xr.Dataset(variables, {"time": days}).to_netcdf(path, format=kind, engine="netcdf4")
    record = record_of(path)
    assert (record.names, record.dt, record.dates[0]) == (["u"], 2, np.datetime64("2024-01-01"))
    assert "Not read: depth." in record.notes


@pytest.mark.parametrize(("pattern", "names"), [("run*/x", ["x"]), ("/run*", ["v", "x"])])
def test_a_pattern_reads_each_group_as_a_trajectory(path, pattern, names):
    lengths = {1: 60, 2: 40, 10: 50}
    for run, length in lengths.items():
        arrays = {"x": run * WAVE, "v": WAVE**2, "t": TIMES}
        write(path, {f"run{run}/{name}": values[:length] for name, values in arrays.items()})
    with pytest.raises(ks.InputError, match=r"--variable 'run\*'"):
        record_of(path)
    record = record_of(path, variable=pattern)
    assert (record.names, record.dt) == (names, 0.5)
    for (run, length), values in zip(lengths.items(), record.paths, strict=True):
        assert_array_equal(values[:, -1], run * WAVE[:length])
    assert ("run10/v" in remarks(record)) == ("v" not in names)


def test_a_pattern_may_match_numbered_datasets_but_not_unlike_ones(path):
    write(path, {"shot1": WAVE, "shot2": WAVE**2, "speed": WAVE**3})
    assert_array_equal(record_of(path, variable="shot*").paths, [WAVE[:, None], WAVE[:, None] ** 2])
    with pytest.raises(ks.InputError, match="unlike names"):
        record_of(path, variable="s*")


def test_one_run_never_takes_the_times_of_another(path):
    write(path, {"a/x": WAVE, "a/t": TIMES, "b/x": WAVE, "b/t": 2 * TIMES, "c/x": WAVE})
    units = [record_of(path, variable=f"{run}/x") for run in "abc"]
    assert [(record.dt, record.unit) for record in units] == [(0.5, ""), (1, ""), (1, "samples")]


def test_a_filter_that_is_not_installed_is_named(path):
    with h5py.File(path, "w") as file:
        settings = {"compression": 511, "allow_unknown_filter": True}  # Reserved for testing.
        dataset = file.create_dataset("x", (60,), "f8", chunks=(60,), **settings)
        dataset.id.write_direct_chunk((0,), WAVE.tobytes())
    with pytest.raises(ks.InputError, match=r"filter 511.*HDF5_PLUGIN_PATH"):
        record_of(path)


def test_times_may_be_dates_written_as_text(path):
    days = np.datetime64("2024-01-01") + np.arange(60)
    record = record_of(write(path, {"x": WAVE, "date": days.astype(str).tolist()}))
    assert_array_equal(record.dates, days)
