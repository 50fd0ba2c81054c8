"""The cache and the label of NOAA's monthly files follow what was really fetched."""

import os

import numpy as np

from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan
from koopspec.pipeline.stages import downloads
from koopspec.stores.store import open_store
from tests.climate.generated import dataset, temperatures


def test_another_version_of_ersst_has_its_own_file_and_label():
    address = "http://127.0.0.1/noaa.ersst.v6/sst.mnmean.nc"
    five, six = (
        Plan(load_config({"sst": "ersst", "oisst": oisst}, None))
        for oisst in ({}, {"ersst_url": address})
    )
    assert [plan.sst.field()["label"] for plan in (five, six)] == ["NOAA ERSSTv5", "NOAA ERSSTv6"]
    assert five.sst.download_monthly()["file"] != six.sst.download_monthly()["file"]


def test_a_month_that_was_fetched_too_soon_is_fetched_again(tmp_path, monkeypatch):
    file, store, months = (
        tmp_path / "mean.nc",
        tmp_path / "monthly.zarr",
        [12 * 2000, 12 * 2000 + 11],
    )
    dataset(temperatures()).to_netcdf(file)
    soon = np.datetime64("2001-01-10", "s").astype(int)
    monkeypatch.setitem(downloads.RUNTIME, "oisst", {"monthly_url": ""})
    monkeypatch.setattr(downloads, "patience", lambda: None)
    for stamp, days in ((soon, 7), (soon + 30 * 86400, 0)):
        os.utime(file, (soon, soon))
        monkeypatch.setattr(
            downloads, "fetch_monthly_file", lambda *_, t=stamp: os.utime(file, (t, t))
        )
        downloads.monthly(store, months, None, str(file), "monthly_url")
        assert len(open_store(store, "field").attrs["preliminary_days"]) == days
