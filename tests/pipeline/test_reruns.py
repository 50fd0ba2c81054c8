"""No result is ever stale, and nothing reruns without a cause."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan
from koopspec.pipeline.runtime.job_settings import encode_settings
from koopspec.pipeline.runtime.receipts import Recipe, read_receipt
from tests.pipeline.running import koopspec, planned, start, wait_for

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("reruns")]

FILES = {
    "model/system.py": """\
import sys
from pathlib import Path

import numpy as np

from .values import DAMPING

sys.path.insert(0, str(Path(__file__).parents[1] / "elsewhere"))
from springs import CUBIC

STIFFNESS = float(np.fromfile("data/k.txt", sep=" ")[0])


def spring(t, x):
    return [x[1], -STIFFNESS * x[0] - DAMPING * x[1] - CUBIC * x[0] ** 3]
""",
    "model/values.py": "DAMPING = 0.1\n",
    "elsewhere/springs.py": "CUBIC = 0.1\n",
    "data/k.txt": "1.1\n",
    "learning.py": """\
import numpy as np
import torch

SCALE = np.random.uniform(1, 2)


def network():
    layer = torch.nn.Linear(2, 3)
    layer.bias.data = torch.tensor(SCALE * np.random.normal(size=3)).float()
    return torch.nn.Sequential(layer, torch.nn.Tanh())


def loss(G, A, L):
    from weights import WEIGHT

    return (L - A.T @ torch.linalg.solve(G, A)).trace() + WEIGHT * (G.trace() - 1) ** 2
""",
    "weights.py": "WEIGHT = 0.1\n",
    "config.yaml": """\
only: [spring]
tolerance: 0.1
experiments:
  spring:
    source:
      {kind: ode, system: "model/system.py:spring", depends: [data], box: [[-1, 1], [-1, 1]],
       trajectories: 12, steps: 10, dt: 0.1}
    dictionaries:
      own:
        kind: python
        factory: learning.py:network
        training: {objective: "learning.py:loss", max_epochs: 2, steps_per_epoch: 3}
""",
}
SNAPSHOTS = "results/snapshots/spring/seed0.zarr"
MODEL = "results/models/spring/own/seed0.zarr"
WEIGHTS = "results/weights/spring/own/seed0"
FROM_TRAINING = {"train": 1, "evaluate": 1, "judge": 1}
FROM_THE_SYSTEM = {"trajectories": 1, **FROM_TRAINING}
EDITS = {
    "model/values.py": ("0.1", "0.2", FROM_THE_SYSTEM),
    "elsewhere/springs.py": ("0.1", "0.2", FROM_THE_SYSTEM),
    "data/k.txt": ("1.1", "1.2", FROM_THE_SYSTEM),
    "weights.py": ("0.1", "9.1", FROM_TRAINING),
    "config.yaml": ("tolerance: 0.1", "tolerance: 0.2", {"judge": 1}),
}


def write_project(folder):
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def edit(path, old, new):
    """Keep the file's size and its time, which is all that Python's cached bytecode looks at."""
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def copy_of(folder, target):
    """Without Snakemake's folder, and with the later stages' files the older."""
    shutil.copytree(folder, target, ignore=shutil.ignore_patterns(".snakemake"))
    for age, stage in enumerate(("snapshots", "weights", "fits", "models")):
        for path in (target / "results" / stage).rglob("*"):
            os.utime(path, (1e9 - age, 1e9 - age))
    return target


def trained(folder):
    return "reused" not in (folder / "results/logs/models/spring/own/seed0.log").read_text()


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = write_project(tmp_path_factory.mktemp("reruns"))
    assert "warning" not in koopspec("run", MODEL, cwd=folder).stdout
    return folder


@pytest.fixture
def folder(original, tmp_path):
    return copy_of(original, tmp_path / "copy")


def test_a_copied_folder_is_current_even_without_an_intermediate_result(folder):
    shutil.rmtree(folder / WEIGHTS)
    assert planned(folder, MODEL) == {}
    edit(folder / "weights.py", "0.1", "0.2")
    assert planned(folder, MODEL) == FROM_TRAINING


@pytest.mark.parametrize("name", [name for name in EDITS if name != "config.yaml"])
def test_an_edit_to_any_file_that_a_job_used_makes_its_result_stale(folder, monkeypatch, name):
    old, new, jobs = EDITS[name]
    monkeypatch.chdir(folder)
    receipt = read_receipt(Path(SNAPSHOTS if "trajectories" in jobs else WEIGHTS))
    plan = Plan(load_config({}, folder))
    settings = plan.source("spring") if "trajectories" in jobs else plan.train("spring", "own", "0")
    recipe = Recipe(receipt.source_hash, encode_settings(settings), [], [])
    assert receipt.own_change(recipe) is None
    edit(folder / name, old, new)
    assert receipt.own_change(recipe) == f"{name} has changed"


def assert_same_as_a_clean_run(folder, clean):
    """`folder` has had all of the edits."""
    shutil.copytree(
        folder, clean, ignore=shutil.ignore_patterns(".snakemake", "results", "__pycache__")
    )
    koopspec("run", MODEL, cwd=clean)
    edited, fresh = ks.load(folder / MODEL), ks.load(clean / MODEL)
    assert_array_equal(edited.matrix, fresh.matrix)
    pd.testing.assert_frame_equal(edited.table(), fresh.table())
    assert edited.training.tolerance == 0.2


def test_all_edits_at_once_give_the_results_of_a_clean_run(original, folder, tmp_path):
    for name, (old, new, _) in EDITS.items():
        edit(folder / name, old, new)
    koopspec("run", MODEL, cwd=folder)
    assert not np.array_equal(ks.load(folder / MODEL).matrix, ks.load(original / MODEL).matrix)
    assert_same_as_a_clean_run(folder, tmp_path / "clean")


@pytest.mark.long
def test_a_series_of_edits_gives_the_results_of_a_clean_run(folder, tmp_path):
    rng = np.random.default_rng(0)
    for step, name in enumerate(rng.permutation(list(EDITS))):
        if rng.random() < 0.5:
            folder = copy_of(folder, tmp_path / f"copy{step}")
        old, new, jobs = EDITS[name]
        before = {log: log.stat().st_mtime_ns for log in folder.glob("results/logs/**/*.log")}
        earlier = ks.load(folder / MODEL)
        edit(folder / name, old, new)
        koopspec("run", MODEL, cwd=folder)
        assert sum(log.stat().st_mtime_ns != time for log, time in before.items()) == len(jobs)
        assert np.array_equal(ks.load(folder / MODEL).matrix, earlier.matrix) == (len(jobs) == 1)
    assert_same_as_a_clean_run(folder, tmp_path / "clean")


def test_a_store_from_another_run_is_not_taken_for_this_ones(original, folder):
    edit(folder / "data/k.txt", "1.1", "1.2")
    koopspec("run", SNAPSHOTS, cwd=folder)
    shutil.rmtree(folder / ".snakemake")
    assert planned(folder, MODEL) == FROM_TRAINING
    shutil.rmtree(folder / SNAPSHOTS)
    shutil.copytree(original / SNAPSHOTS, folder / SNAPSHOTS)
    assert planned(folder, MODEL) == FROM_THE_SYSTEM


@pytest.mark.parametrize(
    ("words", "trains"),
    [
        (["--force", WEIGHTS], True),
        pytest.param([MODEL, "--forcerun", "train"], True, marks=pytest.mark.long),
        pytest.param([WEIGHTS, "--forceall"], True, marks=pytest.mark.long),
        ([WEIGHTS, "--forcerun", "trajectories"], False),
    ],
)
def test_a_forced_training_trains_and_one_on_the_same_snapshots_does_not(folder, words, trains):
    (folder / "results/logs/models/spring/own/seed0.log").unlink()
    koopspec("run", *words, cwd=folder)
    assert trained(folder) == trains
    assert not list(folder.glob("results/.trained/*"))


def test_an_undeclared_file_gets_a_warning(folder):
    edit(folder / "config.yaml", " depends: [data],", "")
    edit(
        folder / "model/system.py",
        'np.fromfile("data/k.txt", sep=" ")[0]',
        "np.loadtxt('data/k.txt')",
    )
    printed = koopspec("run", "snapshots", cwd=folder).stdout
    assert "`depends: [data/k.txt]`" in printed
    edit(folder / "data/k.txt", "1.1", "1.2")
    assert planned(folder, MODEL) == FROM_THE_SYSTEM


def test_touch_and_rerun_triggers_spare_a_stale_result_as_snakemake_documents(original, tmp_path):
    folder = shutil.copytree(original, tmp_path / "copy")
    edit(folder / "weights.py", "0.1", "0.2")
    assert planned(folder, MODEL, "--rerun-triggers", "mtime") == {}
    koopspec("run", MODEL, "--touch", cwd=folder)
    assert planned(folder, MODEL) == {}


@pytest.mark.parametrize("entry", ["absent.txt", "."])
def test_a_bad_depends_stops_the_run(tmp_path, monkeypatch, entry):
    monkeypatch.chdir(write_project(tmp_path))
    changes = {"experiments": {"spring": {"source": {"depends": [entry]}}}}
    with pytest.raises(ks.InputError, match=f"depends: {entry} "):
        Plan(load_config(changes, tmp_path)).check_inputs()


@pytest.mark.parametrize("section", ["dictionary", "training"])
def test_depends_of_a_dictionary_or_a_training_changes_its_job(tmp_path, monkeypatch, section):
    monkeypatch.chdir(write_project(tmp_path))
    own = {"depends": ["data"]}
    own = own if section == "dictionary" else {"training": own}
    config = load_config({"experiments": {"spring": {"dictionaries": {"own": own}}}}, tmp_path)
    before = Plan(config).train("spring", "own", "0")
    (tmp_path / "data/more.txt").touch()
    assert Plan(config).train("spring", "own", "0") != before


@pytest.mark.long
@pytest.mark.parametrize("edited", [False, True])
def test_a_checkpoint_is_resumed_only_by_the_same_loss(folder, edited):
    endless = "{max_epochs: 999999, patience: 999999}"
    words = ["run", "--dir", folder, WEIGHTS, "--config"]
    words += [f"experiments.spring.dictionaries.own.training={endless}"]
    log = folder / "results/logs/models/spring/own/seed0.log"
    for attempt in range(2):
        log.unlink(missing_ok=True)
        process = start(*words)
        wait_for(lambda: log.exists() and "best loss" in log.read_text())
        wait_for((folder / "results/checkpoints/spring/own/seed0-train.npz").exists)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        if edited and attempt == 0:
            edit(folder / "weights.py", "0.1", "0.2")
    assert ("resumed" in log.read_text()) != edited


def test_each_test_fraction_of_a_sweep_has_its_own_split(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.sin(0.3 * np.arange(1000)))
    (tmp_path / "config.yaml").write_text(
        "only: [split]\n"
        "experiments: {own: {source: {kind: files, files: [a.csv], delays: 1},\n"
        "                    benchmark: {kind: polynomials, degree: 1}}}\n"
        "sweeps: {split: {experiment: own, vary: {training.test_fraction: [0.1, 0.4]}}}\n"
    )
    koopspec("run", "results/sweeps/split.csv", cwd=tmp_path)
    held_out = [len(ks.load(path).test) for path in tmp_path.glob("results/snapshots/*/*.zarr")]
    assert_allclose(sorted(held_out), [100, 400], atol=2)
