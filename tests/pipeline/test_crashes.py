import errno
import json
import os
import resource
import signal
import socket
from unittest.mock import Mock

import psutil
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.climate.demo import demo_field
from koopspec.pipeline.runtime.locks import OWNER, exclusive_run
from koopspec.stores.atomic import replacing
from koopspec.stores.snapshots import read_parts
from tests.climate.generated import dataset, temperatures
from tests.climate.noaa import DAYS, daily_file, name_of, netcdf_bytes
from tests.pipeline.running import koopspec, planned, start, wait_for

SNAPSHOTS = "results/snapshots/oscillator/seed0.zarr"
MODEL = "results/models/oscillator/trained/seed0.zarr"


def kill(process, group=True):
    (os.killpg if group else os.kill)(process.pid, signal.SIGKILL)
    process.wait()


@pytest.mark.long
def test_the_same_command_finishes_after_kills_in_writing_and_in_training(tmp_path):
    command = ("run", "--dir", tmp_path, "--preset", "smoke", MODEL)
    process = start(*command)
    wait_for(lambda: any(tmp_path.glob("results/snapshots/*/*seed0.zarr")))
    kill(process)

    # Killing Snakemake alone must take its job down too.
    process = start(*command, "--config", "training={max_epochs: 9999999, patience: 9999999}")
    wait_for((tmp_path / "results/checkpoints/oscillator/trained/seed0-train.npz").exists)
    assert "Another run" in koopspec(*command, check=False).stdout
    jobs = psutil.Process(process.pid).children(recursive=True)
    kill(process, group=False)
    wait_for(
        lambda: all(not job.is_running() or job.status() == psutil.STATUS_ZOMBIE for job in jobs)
    )

    assert "from other settings or data; not used" in koopspec(*command).stdout
    parts = read_parts(tmp_path / SNAPSHOTS)
    training = ks.Training.paper(max_epochs=4, weight_decay=0)  # As the config has it.
    unbroken = ks.fit(parts["train"], ks.Ensemble(6, width=8), training, test=parts["test"])
    assert_array_equal(ks.load(tmp_path / MODEL).matrix, unbroken.matrix)


@pytest.mark.parametrize(
    ("host", "cause"), [(socket.gethostname(), "is at work"), ("elsewhere", "a run on elsewhere")]
)
def test_the_lock_of_a_live_or_remote_run_is_never_cleared(tmp_path, host, cause):
    lock = tmp_path / ".snakemake/locks/0.output.lock"
    lock.parent.mkdir(parents=True)
    lock.touch()
    owner = {"host": host, "pid": os.getpid(), "born": psutil.Process().create_time()}
    (tmp_path / OWNER).write_text(json.dumps(owner))
    with pytest.raises(ks.InputError, match=cause), exclusive_run(tmp_path):
        pass
    assert lock.exists()


@pytest.mark.long
def test_a_full_disk_is_named_and_spoils_nothing(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000))

    koopspec("run", "--dir", tmp_path, SNAPSHOTS)
    other = "results/snapshots/duffing/seed0.zarr"
    big = ("--config", "experiments.duffing.source.trajectories=6000")
    failed = koopspec(
        "run", "--dir", tmp_path, other, SNAPSHOTS, *big, check=False, preexec_fn=limit
    )
    assert "The disk is full" in failed.stdout
    assert not (tmp_path / other).exists()
    assert len(read_parts(tmp_path / SNAPSHOTS)["train"]) == 18_000

    koopspec("run", "--dir", tmp_path, other, *big)
    assert list((tmp_path / other).parent.iterdir()) == [tmp_path / other]
    assert len(read_parts(tmp_path / other)["train"]) == 240_000


def test_a_failed_clean_up_does_not_hide_why_a_write_failed(tmp_path, monkeypatch):
    def write():
        with replacing(tmp_path / "store") as partial:
            partial.mkdir()
            raise OSError(errno.ENOSPC, "No space left")

    monkeypatch.setattr("shutil.rmtree", Mock(side_effect=OSError(errno.ENOTEMPTY, "Not empty")))
    with pytest.raises(OSError, match="No space left"):
        write()
    assert not (tmp_path / "store").exists()


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_stops_before_any_job(tmp_path):
    assert (
        "no GPU"
        in koopspec("run", "--dir", tmp_path, "--config", "device=cuda", check=False).stdout
    )
    assert not (tmp_path / "results").exists()


def download(noaa, folder, source, end, *targets):
    urls = {"daily_urls": noaa.urls, "monthly_url": f"{noaa.urls[0]}/mean.nc", "backoff": 0.01}
    (folder / "config.yaml").write_text(
        json.dumps({"oisst": urls, "sst": source, "start": "2000-01", "end": end})
    )
    return ("run", "--dir", folder, *(targets or ["results/sst/field.zarr"]))


def months_requested(noaa):
    months = {name[:6] for _, name, _, _ in noaa.requests}
    noaa.requests.clear()
    return months


@pytest.mark.long
def test_a_download_survives_a_kill_and_fetches_only_what_is_new(noaa, tmp_path):
    noaa.faults["first", name_of(45)] = ["stall"]
    noaa.files[name_of(59, "_preliminary")] = daily_file(59, warmer=1)
    final = noaa.files.pop(name_of(59))
    process = start(*download(noaa, tmp_path, "oisst", "2000-02"))
    wait_for(lambda: not noaa.faults["first", name_of(45)])
    kill(process)
    assert months_requested(noaa) == {"200001", "200002"}

    assert "to fetch; months: 1." in koopspec(*download(noaa, tmp_path, "oisst", "2000-02")).stdout
    assert months_requested(noaa) == {"200002"}
    assert xr.open_zarr(tmp_path / "results/sst/field.zarr").attrs["preliminary_days"] == [
        "2000-02-29"
    ]

    noaa.files[name_of(59)] = final
    koopspec(*download(noaa, tmp_path, "oisst", "2000-02", "refresh_preliminary"))
    assert months_requested(noaa) == {"200002"}
    assert planned(tmp_path, "results/sst/field.zarr") == {"field": 1}

    koopspec(*download(noaa, tmp_path, "oisst", "2000-03"))
    assert months_requested(noaa) == {"200003"}
    means = [
        DAYS[first:last, :, 4:10].mean(axis=0) for first, last in ((0, 31), (31, 60), (60, 91))
    ]
    assert_allclose(xr.open_zarr(tmp_path / "results/sst/field.zarr")["sst"], means, atol=1e-5)


def test_the_monthly_file_becomes_the_field(noaa, tmp_path):
    noaa.files["mean.nc"] = netcdf_bytes(dataset(temperatures()))
    noaa.faults["first", "mean.nc"] = [429, "cut"]
    koopspec(*download(noaa, tmp_path, "oisst-monthly", "2002-12"))
    assert_allclose(
        xr.open_zarr(tmp_path / "results/sst/field.zarr")["sst"], temperatures()[:36, :, 4:10]
    )


def test_ersst_is_fetched_as_one_file_and_cut_to_the_months_of_the_results(noaa, tmp_path):
    months = range(12 * 1980, 12 * 2024)
    field = demo_field((120, 280, -20, 20), months, 10).sortby("lat", ascending=False)
    noaa.files["ersst.nc"] = netcdf_bytes(field)
    settings = ("--config", "sst=ersst", f"oisst.ersst_url='{noaa.urls[0]}/ersst.nc'")
    assert (
        "150 MB" in koopspec("run", "--dir", tmp_path, "results/sst/field.zarr", *settings).stdout
    )
    stored = xr.open_zarr(tmp_path / "results/sst/field.zarr")["sst"]
    assert_allclose(stored, field.sel(time=slice("1981-09", "2022-12"))[:, ::-1], atol=1e-5)
