import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.climate.eofs import anomalies, eofs, on_every_month
from koopspec.reading.gridded.fields import monthly_field
from tests.climate.generated import LAT, LON, dataset, saved, temperatures

VALUES = temperatures()
CONVENTIONS = {
    "signed longitudes": lambda d: d.assign_coords(lon=(d.lon + 180) % 360 - 180).sortby("lon"),
    "descending latitude": lambda d: d.isel(lat=slice(None, None, -1)),
    "kelvin": lambda d: d.assign(sst=(d.sst + 273.15).assign_attrs(units="K")),
    "depth": lambda d: d.expand_dims(lev=[0.0], axis=1),
    "axis order": lambda d: d.transpose("lon", ..., "time"),
    "second variable": lambda d: d.assign(ssta=d.sst * 0),
    "reversed time": lambda d: d.isel(time=slice(None, None, -1)),
}


def pcs_of(field):
    return eofs(anomalies(field, np.ones(len(field), bool)), 3)["pcs"]


@given(
    changes=st.sets(st.sampled_from(list(CONVENTIONS))),
    calendars=st.lists(st.sampled_from(["standard", "noleap", "360_day"]), min_size=2, max_size=2),
    days=st.lists(st.sampled_from([1, 15, 16]), min_size=2, max_size=2),
    region=st.sampled_from([(120, 280, -20, 20), (150, -90, -10, 20), (-60, 60, -20, 20), None]),
    storage=st.sampled_from(["netcdf4", "classic", "packed", "zarr"]),
    renamed=st.booleans(),
)
def test_the_pcs_are_the_same_whatever_the_convention(
    tmp_path_factory, changes, calendars, days, region, storage, renamed
):
    folder = tmp_path_factory.mktemp("field")
    for part, (first, last) in enumerate([(0, 30), (24, 48)]):  # The files overlap.
        data = dataset(VALUES[first:last], first, calendars[part], days[part])
        for change in sorted(changes):
            data = CONVENTIONS[change](data)
        data.lon.attrs["units"] = "degrees_east"
        if storage == "packed":
            offset = 273.15 * ("kelvin" in changes)
            packing = {"dtype": "int16", "scale_factor": 0.01, "add_offset": offset}
            data.sst.encoding = packing | {"_FillValue": -9999}
        data = data.rename(lat="j", lon="i", time="when", sst="tos") if renamed else data
        if storage == "zarr":
            data.to_zarr(folder / f"{part}.zarr", consolidated=False)
        else:
            data.to_netcdf(
                folder / f"{part}.nc", format="NETCDF3_64BIT" if storage == "classic" else None
            )
    west, east, south, north = region or (0, 359, -90, 90)
    rows, columns = (south <= LAT) & (north >= LAT), (LON - west) % 360 <= (east - west) % 360
    expected = monthly_field(
        VALUES[:, rows][:, :, columns], range(24000, 24048), LAT[rows], LON[columns]
    )
    field = ks.open_field(folder, region)
    assert field.chunks is not None
    assert field.coords.equals(expected.coords)
    assert_allclose(field, expected, atol=1e-4)
    assert_allclose(pcs_of(field), pcs_of(expected), atol=1e-3)


@pytest.mark.parametrize(("step", "counts"), [(1, (31, 29)), (0.25, (124, 116)), (7, (5, 4))])
def test_finer_steps_are_averaged_into_months(tmp_path, step, counts):
    values = temperatures(sum(counts))
    values[0, 0, 0] = np.nan
    saved(dataset(values, step_days=step), tmp_path / "a [b].nc")
    expected = [
        np.ma.masked_invalid(part).mean(axis=0).filled(np.nan)
        for part in np.split(values, counts[:1])
    ]
    for name in ("a [b].nc", "*.nc"):
        assert_allclose(ks.open_field(tmp_path / name), expected)


def test_a_month_stamped_at_its_end_is_dated_by_its_bounds(tmp_path):
    data, starts = dataset(VALUES, first=1), dataset(VALUES).time.values
    data["bounds"] = (("time", "side"), np.column_stack([starts, data.time]))
    data.time.attrs["bounds"] = "bounds"
    assert str(ks.open_field(saved(data, tmp_path / "a.nc")).time.values[0])[:7] == "2000-01"


def test_model_years_far_from_ours_are_read(tmp_path):
    data = dataset(VALUES, calendar="noleap")
    data.time.attrs["units"] = "days since 0001-01-01"
    assert str(ks.open_field(saved(data, tmp_path / "a.nc")).time.values[-1])[:7] == "0004-12"


def test_a_gap_is_an_error_unless_allowed_and_then_no_pair_spans_it(tmp_path):
    path = saved(dataset(VALUES).drop_isel(time=14), tmp_path / "a.nc")
    with pytest.raises(ks.InputError, match="2001-03 is missing"):
        ks.open_field(path)
    with pytest.warns(UserWarning, match="2001-03 is missing"):
        pcs = pcs_of(ks.open_field(path, allow_gaps=True))
    with pytest.warns(UserWarning, match="Dropped 2 pairs"):
        assert len(ks.Snapshots.from_trajectories(on_every_month(pcs))) == 45


def test_overlapping_files_that_disagree_are_reported(tmp_path):
    saved(dataset(VALUES[:30]), tmp_path / "a.nc")
    saved(dataset(VALUES[24:] + 1, 24), tmp_path / "b.nc")
    with pytest.warns(UserWarning, match="overlap, and differ"):
        assert_allclose(ks.open_field(tmp_path)[24:], VALUES[24:] + 1)


@pytest.mark.parametrize(
    ("change", "options", "cause"),
    [
        (lambda d: dataset(VALUES, step_days=1), {}, "2000-02 is partial"),
        (lambda d: d, {"region": (0, 90, 40, 60)}, "misses the data"),
        (lambda d: d, {"region": (0, 90, 60, 40)}, "is empty"),
        (lambda d: d, {"variable": "salt"}, "Its fields: sst"),
        (lambda d: d, {"end": "2010-01"}, "runs from 2000-01 to 2003-12"),
        (lambda d: d.assign(tos=d.sst), {}, "several candidate variables: sst, tos"),
        (lambda d: d.isel(time=slice(None, None, 3)), {}, "monthly or finer"),
        (lambda d: d.expand_dims(lev=[0, 10]), {}, "2 levels along lev"),
        (lambda d: d.assign_coords(time=np.arange(48)), {}, "needs CF units"),
        (
            lambda d: (
                d.rename(lat="y", lon="x")
                .drop_vars(["x", "y"])
                .assign_coords(
                    lat=(("y", "x"), LAT[:, None] + 0 * LON), lon=(("y", "x"), LON + LAT[:, None])
                )
            ),
            {},
            "curvilinear",
        ),
    ],
)
def test_an_unusable_field_is_refused_with_the_cause(tmp_path, change, options, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.open_field(saved(change(dataset(VALUES)), tmp_path / "a.nc"), **options)


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("unlimited", [[], ["time"]])
@pytest.mark.parametrize("kept", [0, 50, -9000, -16])
def test_a_cut_off_file_is_refused(tmp_path, form, unlimited, kept):
    path = saved(dataset(VALUES), tmp_path / "a.nc", format=form, unlimited_dims=unlimited)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ks.InputError, match="cut off"):
        ks.open_field(path)
