import socket
from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.climate.oisst import DailyArchive, fetch_monthly_file
from koopspec.climate.transfer import Patience
from tests.climate.generated import dataset, temperatures
from tests.climate.noaa import DAYS, daily_file, name_of, netcdf_bytes

JANUARY, FEBRUARY = 24000, 24001
PATIENCE = Patience(timeout=1.0, retries=2, backoff=0.01)
HTML = b"<html>Down for maintenance</html>"


@pytest.fixture
def archive(noaa, tmp_path):
    return DailyArchive(noaa.urls, (120, 280, -20, 20), tmp_path / "months", PATIENCE)


def assert_is_mean_of(field, days):
    assert_allclose(field["sst"][-1], days.mean(axis=0)[:, 4:10], atol=1e-5)


def test_every_passing_fault_ends_in_the_clean_result(noaa, archive):
    faults = [503, 403, "cut", "stall", HTML, b"", daily_file(40), daily_file(7)[:3000]]
    for day, fault in enumerate(faults):
        noaa.faults |= {(host, name_of(day)): [fault] for host in ("first", "mirror")}
    assert_is_mean_of(archive.months([JANUARY]), DAYS[:31])
    assert not any(noaa.faults.values())
    assert [path.name for path in archive.cache.parent.glob("*/*")] == ["2000-01.zarr"]


def test_retry_after_is_honoured(noaa, archive):
    noaa.faults["first", name_of(30)] = [429]
    replace(archive, urls=noaa.urls[:1]).months([JANUARY])
    first, second = (when for _, name, when, _ in noaa.requests if name == name_of(30))
    assert second - first >= 1


@pytest.mark.parametrize("status", [503, 404])
def test_the_mirror_serves_what_the_first_host_does_not(noaa, archive, status):
    noaa.faults["first", "*"] = [status] * 999
    assert_is_mean_of(archive.months([JANUARY]), DAYS[:31])


def test_a_preliminary_day_serves_until_a_refresh_finds_the_final_one(noaa, archive):
    noaa.files |= {name_of(day, "_preliminary"): daily_file(day, warmer=1) for day in (58, 59)}
    final = noaa.files.pop(name_of(59))
    early = archive.months([JANUARY, FEBRUARY])
    assert early.attrs["preliminary_days"] == ["2000-02-29"]
    assert_is_mean_of(early, DAYS[31:60] + 1 / 29)
    noaa.files[name_of(59)] = final
    noaa.requests.clear()
    late = archive.months([JANUARY, FEBRUARY], refresh=True)
    assert late.attrs["preliminary_days"] == []
    assert_is_mean_of(late, DAYS[31:60])
    assert {name[:6] for _, name, _, _ in noaa.requests} == {"200002"}


def test_a_missing_day_is_named_unless_that_many_are_allowed(noaa, archive):
    del noaa.files[name_of(30)]
    with pytest.raises(ks.InputError, match="2000-01-31"):
        archive.months([JANUARY])
    assert_is_mean_of(replace(archive, max_missing_days=1).months([JANUARY]), DAYS[:30])
    with pytest.raises(ks.InputError, match="2000-01-31"):
        archive.months([JANUARY])


def test_a_lasting_fault_is_an_error_and_never_a_missing_day(noaa, archive):
    noaa.files[name_of(0)] = HTML
    with pytest.raises(ks.InputError, match=r"2000-01-01.*not NetCDF"):
        replace(archive, max_missing_days=5).months([JANUARY])


def test_kept_daily_files_serve_another_region_without_a_request(noaa, archive, tmp_path):
    keeping = replace(archive, keep=tmp_path / "daily")
    keeping.months([JANUARY])
    noaa.requests.clear()
    globe = replace(keeping, region=None, cache=tmp_path / "globe").months([JANUARY])
    assert_allclose(globe["sst"], ks.open_field(tmp_path / "daily"), atol=1e-5)
    assert not noaa.requests


def test_without_a_network_the_error_names_the_remedy(archive):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(ks.InputError, match="sst=PATH"):
            replace(archive, urls=[url], patience=Patience(backoff=999)).months([JANUARY])


def test_the_monthly_file_resumes_where_a_failed_run_left_it(noaa, tmp_path):
    body = noaa.files["mean.nc"] = netcdf_bytes(dataset(temperatures()))
    noaa.faults["first", "mean.nc"] = [HTML, "cut", 503]
    arguments = (f"{noaa.urls[0]}/mean.nc", tmp_path / "mean.nc", PATIENCE)
    with pytest.raises(ks.InputError, match="HTTP 503"):
        fetch_monthly_file(*arguments)
    fetch_monthly_file(*arguments)
    assert noaa.requests[-1][3] == f"bytes={len(body) // 2}-"
    assert (tmp_path / "mean.nc").read_bytes() == body


@pytest.mark.parametrize("ignores_if_range", [False, True])
def test_a_monthly_file_that_changes_between_attempts_is_never_spliced(
    noaa, tmp_path, ignores_if_range
):
    old, new = (netcdf_bytes(dataset(temperatures(seed=seed))) for seed in (0, 1))
    noaa.files["mean.nc"], noaa.successors["mean.nc"] = old, new
    noaa.faults["first", "mean.nc"], noaa.ignores_if_range = ["cut"], ignores_if_range
    fetch_monthly_file(f"{noaa.urls[0]}/mean.nc", tmp_path / "mean.nc", PATIENCE)
    assert (tmp_path / "mean.nc").read_bytes() == new


def test_a_first_connection_that_fails_is_tried_again(noaa, archive, monkeypatch):
    connect, refusals = socket.create_connection, [ConnectionRefusedError()] * 2

    def flaky(*arguments, **options):
        if refusals:
            raise refusals.pop()
        return connect(*arguments, **options)

    monkeypatch.setattr(socket, "create_connection", flaky)
    assert_is_mean_of(replace(archive, connections=1).months([JANUARY]), DAYS[:31])
    assert not refusals


def test_with_one_host_down_the_others_preliminary_file_serves_until_a_refresh(noaa, archive):
    noaa.faults["first", "*"] = [503] * 999
    final = noaa.files.pop(name_of(30))
    with pytest.raises(ks.InputError, match="Could not fetch OISST for 2000-01-31"):
        replace(archive, max_missing_days=5).months([JANUARY])
    noaa.files[name_of(30, "_preliminary")] = daily_file(30, warmer=1)
    assert archive.months([JANUARY]).attrs["preliminary_days"] == ["2000-01-31"]
    noaa.files[name_of(30)] = final
    assert_is_mean_of(archive.months([JANUARY], refresh=True), DAYS[:31])
