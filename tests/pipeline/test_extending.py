"""A user's own system, dictionary, loss, sweep and rule, as docs/extending.md gives them."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import koopspec as ks
from tests.pipeline.running import koopspec, planned

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text()
FILES = {"mine.py": "python", "config.yaml": "yaml", "Snakefile": "snakemake"}
pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("extending")]


def as_in_the_docs(folder):
    for name, language in FILES.items():
        (folder / name).write_text(re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1])
    return folder


SMALLER = [
    "sweeps={stiffness: {dictionaries: [own], vary: {source.parameters.stiffness: [4, 9]}}}",
    "shared_training.steps_per_epoch=3",
]
"""The value 4 is the experiment's own, so that it needs no further snapshots and no training."""


def run_the_page(folder, *settings):
    config = ["--config", *settings] if settings else []
    koopspec("run", "-s", "Snakefile", "count.txt", "sweeps", *config, cwd=as_in_the_docs(folder))
    return folder


def assert_sweep_and_own_rule(folder, stiffnesses):
    table = pd.read_csv(folder / "results/sweeps/stiffness.csv")
    assert sorted(table["source.parameters.stiffness"]) == stiffnesses
    assert (folder / "results/sweeps/stiffness.png").stat().st_size > 0
    assert int((folder / "count.txt").read_text()) == 3


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_the_page(tmp_path_factory.mktemp("own"), *SMALLER)


def test_the_page_leads_to_a_sweep_and_to_a_rule_of_ones_own(folder):
    assert_sweep_and_own_rule(folder, [4, 9])


@pytest.mark.long
def test_the_page_does_so_at_its_own_size(tmp_path):
    assert_sweep_and_own_rule(run_the_page(tmp_path), [1, 1, 9, 9])


@pytest.mark.parametrize(
    ("words", "growth_rates"),
    [
        (
            ["--config", "sweeps={bifurcation: {vary: {source.parameters.mu: [-0.01, 0.01]}}}"],
            [-0.01, 0.01],
        ),
        pytest.param([], [-0.2, -0.01, 0.01, 0.2, 0.4], marks=pytest.mark.long),
    ],
)
def test_the_page_leads_to_a_bifurcation_diagram(tmp_path, words, growth_rates):
    for name, language in (("hopf.py", "python"), ("config.yaml", "yaml")):
        (tmp_path / name).write_text(re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1])
    koopspec("run", *words, cwd=tmp_path)
    rates = pd.read_csv(tmp_path / "results/sweeps/bifurcation_rates.csv")
    fixed = rates[rates["source"] == "equilibrium"]
    np.testing.assert_allclose(fixed["growth_rate"], growth_rates, atol=0.002)
    assert fixed.columns[0] == "source.parameters.mu"
    report = (tmp_path / "results/report.html").read_text()
    assert "A growth rate changes its sign at source.parameters.mu = 0." in report
    models = pd.read_csv(tmp_path / "results/sweeps/bifurcation.csv")["model"]
    first_rate = ks.load(tmp_path / models[0]).rates()["growth_rate"].max()
    assert first_rate == pytest.approx(growth_rates[0], rel=0.05)


def test_the_snapshots_are_those_of_the_users_system(folder):
    data = ks.load(folder / "results/snapshots/spring/seed0.zarr")
    small = np.abs(data.x).max(axis=1) < 0.3
    flow = expm(0.1 * np.array([[0, 1], [-4, -0.2]]))
    np.testing.assert_allclose(data.y[small], data.x[small] @ flow.T, atol=0.1 * 0.33**3)


def test_one_more_value_trains_only_that_value(folder):
    one_more = [setting.replace("[4, 9]", "[4, 9, 16]") for setting in SMALLER]
    jobs = planned(folder, "sweeps", "--config", *one_more)
    assert (jobs["trajectories"], jobs["train"]) == (1, 1)


def test_an_error_in_the_users_code_names_its_line(tmp_path):
    (as_in_the_docs(tmp_path) / "mine.py").write_text(
        "network = loss = print\ndef spring(t, x, stiffness):\n    return x[3]\n"
    )
    failed = koopspec("run", "--dir", tmp_path.name, "snapshots", cwd=tmp_path.parent, check=False)
    assert re.search(r"mine\.py.{1,8}3", failed.stdout), failed.stdout


def test_a_bad_key_stops_a_sweep_before_any_job(tmp_path):
    vary = "sweeps={stiffness: {vary: {source.stepz: [1]}}}"
    failed = koopspec("run", "--config", vary, cwd=as_in_the_docs(tmp_path), check=False)
    assert "stepz" in failed.stdout
    assert not (tmp_path / "results/snapshots").exists()


def test_jobs_take_places_on_the_machines_gpus(tmp_path):
    (tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: A'; echo 'GPU 1: B'\n")
    (tmp_path / "nvidia-smi").chmod(0o755)
    words = ["--config", "device=cuda", "gpu_partition=cards", "only=[sst5]"]
    path = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    plan = koopspec("run", "-n", "models", *words, cwd=tmp_path, environment=path).stdout
    asking = [line for line in plan.splitlines() if "gpu=1" in line]
    assert asking
    assert all("gpu_places=1" in line and "slurm_partition=cards" in line for line in asking)
