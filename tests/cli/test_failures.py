"""A command that cannot go on says why, early, and spoils nothing."""

import os
import pty
import signal
import subprocess
import sys
import termios

import numpy as np
import pandas as pd
import pytest
from filelock import FileLock

from koopspec.pipeline.runtime import warm
from koopspec.pipeline.runtime.machine import prepare_folders
from tests.pipeline.running import KOOPSPEC, koopspec, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture
def folder(tmp_path):
    t = np.arange(200)
    table = pd.DataFrame({"temp": np.sin(t / 3), "temp_low": np.cos(t / 2), "u": np.cos(t * t)})
    table.assign(switch=np.where(t % 7, "on", "off")).to_csv(tmp_path / "a.csv", index=False)
    table[:3].to_csv(tmp_path / "short.csv", index=False)
    return tmp_path


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("--test a.csv", "among those that are fitted"),
        ("--test short.csv --delays 8", "short.csv"),
        ("--forecast 1000000000", "fewer steps"),
        ("--inputs switch", "Write them as numbers"),
        ("--inputs u --dictionary none", "--dictionary none"),
    ],
)
def test_a_refusal_comes_before_any_work(folder, words, said):
    refused = koopspec("analyze", "a.csv", "--out", "out", *words.split(), cwd=folder, check=False)
    assert said in refused.stdout
    assert not (folder / "out").exists()


def test_feedthrough_needs_the_last_rows_input_before_any_work(folder):
    table = pd.read_csv(folder / "a.csv")[["temp", "u"]]
    table.loc[197:, "temp"] = np.nan
    table.loc[199, "u"] = np.nan
    table.to_csv(folder / "b.csv", index_label="time")
    words = "analyze b.csv --out out --inputs u --feedthrough --forecast 3 --delays 2"
    refused = koopspec(*words.split(), cwd=folder, check=False)
    assert "needs the inputs of its 3 steps" in refused.stdout
    assert not (folder / "out").exists()


def test_a_second_analysis_leaves_the_first_ones_config_alone(folder):
    (folder / "out/.snakemake").mkdir(parents=True)
    with FileLock(folder / "out/.snakemake/koopspec-owner.lock"):
        refused = koopspec("analyze", "a.csv", "--out", "out", cwd=folder, check=False)
    assert "Another run" in refused.stdout
    assert not (folder / "out/config.yaml").exists()


@pytest.mark.long
def test_bands_do_not_collide_and_warnings_stay_with_the_result(folder):
    table = pd.read_csv(folder / "a.csv")[["temp", "temp_low", "u"]]
    table.loc[197:, ["temp", "temp_low", "u"]] = np.nan, np.nan, 50
    table.to_csv(folder / "b.csv", index=False)
    words = "analyze b.csv --out out --inputs u --forecast 3 --dictionary polynomials --degree 1"
    for _ in range(2):
        assert "outside the range" in koopspec(*words.split(), "--delays", 2, cwd=folder).stdout
    assert "outside the range" in (folder / "out/report.html").read_text()
    assert pd.read_csv(folder / "out/forecast.csv").shape == (3, 7)


@pytest.mark.parametrize("flag", ["-np", "-pn", "--dry-run"])
def test_a_dry_run_needs_no_lock(tmp_path, flag):
    (tmp_path / ".snakemake").mkdir()
    with FileLock(tmp_path / ".snakemake/koopspec-owner.lock"):
        assert "rule trajectories" in koopspec("run", flag, "snapshots", cwd=tmp_path).stdout


def test_a_terminal_shows_one_bar(tmp_path):
    reader, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = ["run", "snapshots", "--preset", "smoke", "--config", "only=[duffing]", "seeds=3"]
    subprocess.run([KOOPSPEC, *words], cwd=tmp_path, stderr=terminal, check=True)
    os.close(terminal)
    shown = os.read(reader, 2**16).decode()
    os.close(reader)
    assert "4 of 4 jobs" in shown
    assert shown.count("\n") == 1


def test_an_interrupt_ends_a_run_quietly(tmp_path):
    run = subprocess.Popen(
        [KOOPSPEC, "run", "--dir", tmp_path, "--config", "only=[duffing]"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_for(lambda: any(tmp_path.glob("results/logs/models/*/*/*.log")))
    os.killpg(run.pid, signal.SIGINT)
    assert "Traceback" not in run.communicate(timeout=60)[1]
    assert run.returncode == 130


def test_a_job_starts_cold_when_its_server_is_gone(tmp_path):
    words = [sys.executable, "-m", "koopspec.pipeline.stages", "absent.stage", "{}"]
    words += ["--log", tmp_path / "job.log"]
    subprocess.run(words, env=os.environ | {warm.ADDRESS_VARIABLE: str(tmp_path / "gone")})
    assert "absent" in (tmp_path / "job.log").read_text()


def test_caches_move_where_the_home_folder_cannot_be_written(monkeypatch):
    monkeypatch.setattr(os, "environ", {"HOME": os.devnull})
    prepare_folders()
    assert os.access(os.environ["XDG_CACHE_HOME"], os.W_OK)


@pytest.mark.long
def test_a_wide_forecast_starts_from_the_last_whole_row(tmp_path):
    t, places = np.arange(300), np.linspace(0, 3, 120)
    table = pd.DataFrame(np.sin(0.3 * t[:, None] + places), pd.Index(t, name="time"))
    table.iloc[-1] = np.nan
    table.add_prefix("s").to_csv(tmp_path / "wide.csv")
    words = "analyze wide.csv --out out --forecast 2 --dictionary polynomials --degree 1 --pcs 2"
    assert "the last that is whole" in koopspec(*words.split(), cwd=tmp_path).stdout
    ahead = pd.read_csv(tmp_path / "out/forecast.csv")
    assert ahead["time"].tolist() == [299, 300]
    assert np.isfinite(ahead.to_numpy()).all()
