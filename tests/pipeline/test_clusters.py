"""What a run would ask of Slurm, and what keeps it from starting."""

import os
import re
import subprocess
import sys

import pytest

import koopspec as ks
from koopspec.cli import main
from koopspec.pipeline.runtime import slurm
from tests.pipeline.running import koopspec, planned

ODES = ("pendulum", "oscillator", "duffing", "ornstein_uhlenbeck")
RUN = "0d1f3c5e-aaaa-4bbb-8ccc-0123456789ab"
SUBMISSIONS = """
import sys
from koopspec.cli import main
import snakemake.cli
from snakemake.executors.dryrun import Executor

run_job = Executor.run_job

def report(executor, job):
    members = job.jobs if job.is_group() else [job]
    for attempt in (1, 3):
        for each in members:
            each.attempt = attempt
        job._resources = None
        outputs = [path for each in members for path in each.output]
        print("ASKS", job.resources["_cores"], job.resources.get("mem_mb", 0), *outputs)
    run_job(executor, job)

Executor.run_job = report
main([*sys.argv[1:], "--cores", "64"])
"""


def test_at_15_seeds_no_submission_is_large_or_mixes_an_ode_with_sst(tmp_path):
    words = ["run", "--dir", tmp_path, "--preset", "paper", "--profile", "slurm", "--dry-run"]
    printed = subprocess.check_output([sys.executable, "-c", SUBMISSIONS, *words], text=True)
    asked = re.findall(r"^ASKS (\d+) (\d+) (.*)", printed, re.MULTILINE)
    assert max(len(outputs.split()) for _, _, outputs in asked) >= 2
    assert max(int(cores) for cores, _, _ in asked) <= 4
    assert max(int(megabytes) for _, megabytes, _ in asked) == 8000
    assert not [o for _, _, o in asked if "sst" in o and any(name in o for name in ODES)]


def test_no_ode_figure_waits_for_the_download(tmp_path):
    figures = [f"results/figures/{name}" for name in ODES]
    jobs = planned(tmp_path, *figures, "--preset", "paper")
    assert not {"download_year", "field"} & set(jobs)
    assert jobs["draw"] == len(ODES)


@pytest.mark.long
def test_a_failed_download_leaves_the_ode_results(noaa, tmp_path):
    noaa.files.clear()
    (tmp_path / "config.yaml").write_text(
        f"oisst: {{daily_urls: [{noaa.urls[0]!r}]}}\nsst: oisst\nstart: 2000-01\nend: 2000-02\n"
    )
    fit = "results/fits/oscillator/benchmark/seed0.zarr"
    koopspec("run", "--dir", tmp_path, "-c1", "sst", fit, check=False)
    assert (tmp_path / fit).exists()


@pytest.fixture
def queue(tmp_path, monkeypatch):
    """A stand-in for squeue, which prints the file that this returns."""
    (tmp_path / "squeue").write_text(f"#!/bin/sh\ncat '{tmp_path}/queue'\n")
    (tmp_path / "squeue").chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    slurm.note_submission(tmp_path)
    return tmp_path / "queue"


def test_a_rerun_refuses_while_an_earlier_runs_jobs_live(queue, tmp_path):
    others = f"8|{RUN}|/elsewhere\n9|my-own-job|{tmp_path}\n"
    queue.write_text(f"7|{RUN}|{tmp_path}\n{others}")
    assert "`scancel 7`" in koopspec("run", "--dir", tmp_path, check=False).stdout
    assert not (tmp_path / "results").exists()
    queue.write_text(others)
    slurm.check_no_orphans(tmp_path)
    assert not (tmp_path / slurm.SUBMITTED).exists()


def test_a_silent_queue_is_never_taken_for_an_empty_one(queue, tmp_path):
    with pytest.raises(ks.InputError, match="squeue cannot say"):
        slurm.check_no_orphans(tmp_path)


def test_conda_deployment_is_refused_with_the_remedy(tmp_path):
    assert (
        "conda env create"
        in koopspec("run", "--dir", tmp_path, "--sdm", "conda", check=False).stdout
    )


@pytest.mark.parametrize("words", [["run"], ["analyze", "a.csv", "--out", "out"]])
def test_on_windows_the_workflow_stops_at_once(words, monkeypatch, capsys):
    monkeypatch.setattr(sys, "platform", "win32")
    assert main(words) == 2
    assert "WSL" in capsys.readouterr().err
