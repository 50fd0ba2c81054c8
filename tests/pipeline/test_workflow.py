"""The smoke preset, run once from a file: what it makes, and exactly what a change reruns.

Drawing takes most of its time, so the quick tests run one experiment of each kind.
"""

import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import koopspec as ks
from koopspec.climate.demo import demo_field
from koopspec.pipeline.runtime.hashes import PACKAGE, sources_of
from tests.pipeline.running import copy_workflow, koopspec, planned

pytestmark = [pytest.mark.xdist_group("smoke"), pytest.mark.slow]
SST_DICTIONARIES = ["benchmark", "untrained", "trained", "shared"]
ODE_DICTIONARIES = ["benchmark", "as_published", "untrained", "trained", "shared"]
ALL_EXPERIMENTS = {
    "pendulum": ODE_DICTIONARIES,
    "oscillator": ODE_DICTIONARIES,
    "duffing": ODE_DICTIONARIES,
    "sst5": SST_DICTIONARIES,
    "sst10": SST_DICTIONARIES,
    "ornstein_uhlenbeck": ["benchmark", "shared"],
}
CONSERVATIVE = {"pendulum", "oscillator"}
EXPERIMENTS = ["pendulum", "sst5", "ornstein_uhlenbeck"]
FITS = sum(len(ALL_EXPERIMENTS[name]) for name in EXPERIMENTS)
NAME = "=my 'sst' {1} <b>_$.nc"
PAGES = {"draw_paper": 1, "judge_claims": 1, "write_report": 1}
SUMMING_UP = {"summarise": 1, **PAGES}
EVERY_FIGURE = {"pseudospectra": len(EXPERIMENTS), "draw": len(EXPERIMENTS)}
ENSO = {"enso_recipe": 1, "enso_forecasts": 1, "enso_hindcasts": 1, "enso_mode": 1, "enso_skill": 1}
FROM_THE_FIELD = {
    "field": 1,
    "anomalies": 2,
    "eofs": 2,
    "sst_snapshots": 1,
    "train": 2,
    "forecaster": 1,
    "evaluate": 4,
    "judge": 4,
    "learn_principal": 1,
    "pseudospectra": 1,
    "draw": 1,
    **ENSO,
    **SUMMING_UP,
}


def smoke(folder, *settings, experiments=EXPERIMENTS):
    only = f"only=[{','.join(experiments)},enso]"
    return ["--preset", "smoke", "--config", f"sst={folder / NAME}", only, *settings]


def run_smoke(folder, experiments):
    demo_field((120, 280, -20, 20), range(24000, 24400), 4).to_netcdf(folder / NAME)
    finished = koopspec("run", "--dir", folder, *smoke(folder, experiments=experiments))
    (folder / "printed").write_text(finished.stdout)
    return folder


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return run_smoke(tmp_path_factory.mktemp("smoke"), EXPERIMENTS)


@pytest.fixture(scope="module", params=["part", pytest.param("whole", marks=pytest.mark.long)])
def smoke_run(request, tmp_path_factory):
    """A finished run's folder, and its experiments."""
    if request.param == "part":
        return request.getfixturevalue("folder"), EXPERIMENTS
    return run_smoke(tmp_path_factory.mktemp("whole"), ALL_EXPERIMENTS), list(ALL_EXPERIMENTS)


def test_a_run_prints_under_100_lines_and_ends_with_the_comparison_and_the_report(smoke_run):
    folder, _ = smoke_run
    lines = (folder / "printed").read_text().splitlines()
    assert len(lines) < 100
    assert lines[-4].startswith("Of the paper's statements")
    assert lines[-1] == f"Report: {folder}/results/report.html"


def test_every_run_has_a_row_of_finite_scores(smoke_run):
    folder, experiments = smoke_run
    runs = pd.read_csv(folder / "results/tables/runs.csv")
    assert runs[["experiment", "dictionary"]].to_numpy().tolist() == [
        [name, dictionary] for name in experiments for dictionary in ALL_EXPERIMENTS[name]
    ]
    on_the_circle = ["circle_tau", "inclusion_gap"]
    assert np.isfinite(runs.select_dtypes("number").drop(columns=on_the_circle)).all(axis=None)
    assert set(runs.dropna(subset="circle_tau")["experiment"]) == CONSERVATIVE & set(experiments)
    assert set(runs["source"].dropna()) == {f"'{NAME}"}


def test_the_reported_loss_is_that_of_the_best_epoch(folder):
    runs = pd.read_csv(folder / "results/tables/runs.csv").set_index(["experiment", "dictionary"])
    model = ks.load(folder / "results/models/pendulum/trained/seed0.zarr")
    assert runs["loss"]["pendulum", "trained"] == pytest.approx(
        model.history["validation_loss"].min(), rel=1e-3
    )


def test_figures_tables_and_stores_are_all_there(smoke_run):
    folder, experiments = smoke_run
    results = folder / "results"
    for experiment in experiments:
        names = [
            "training",
            "pseudospectra",
            "forecasts",
            "confirmation",
            "run",
            "card",
            "modes" if "sst" in experiment else "eigenfunctions",
        ]
        found = {path.name for path in (results / "figures" / experiment).glob("*.p*")}
        if experiment == "ornstein_uhlenbeck":
            names.append("variance")
        if experiment in CONSERVATIVE:
            names += ["measure", "refined", "convergence", "approximate"]
        # Wave packets are drawn if the measure is a band, which a toy fit's is by chance.
        found -= {"packets.png", "packets.pdf"}
        assert found == {f"{name}.{suffix}" for name in names for suffix in ("png", "pdf")}
    for name, rows in (("hindcasts", 48), ("mode", 1), ("forecast", 12)):
        assert len(pd.read_csv(results / f"tables/enso_{name}.csv")) == rows
    skill = pd.read_csv(results / "tables/enso_skill.csv")
    assert skill.groupby("model")["rmse"].count().to_dict() == dict.fromkeys(
        ["persistence", "climatology", "lim", "linear", "benchmark", "trained", "shared"], 12
    )
    assert set(xr.open_zarr(results / "sst/eofs.zarr")) == {
        "pcs",
        "eofs",
        "explained_variance_ratio",
        "nino34",
    }
    assert {xr.open_zarr(path).attrs["format_version"] for path in results.rglob("*.zarr")} == {3}
    page = (results / "report.html").read_text()
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("change", "jobs"),
    [
        ("oisst.timeout=9", {}),
        (
            "experiments.pendulum.training.learning_rate=0.002",
            {"train": 1, "evaluate": 1, "judge": 1, "pseudospectra": 1, "draw": 1, **SUMMING_UP},
        ),
        (
            "seeds=2",
            {
                "trajectories": 2,
                "train": 5,
                "forecaster": 3,
                "evaluate": FITS,
                "judge": FITS,
                "enso_forecasts": 1,
                "enso_skill": 1,
                **dict.fromkeys(SUMMING_UP.keys() - {"draw_paper"}, 1),
            },
        ),
        (
            "experiments.pendulum.shared_training.forecast_steps=5",
            {
                "forecaster": 1,
                "learn_principal": 1,
                "refine_spectrum": 1,
                "evaluate": 1,
                "judge": 1,
                "pseudospectra": 1,
                "draw": 1,
                **SUMMING_UP,
            },
        ),
        (
            "refine_tolerance=0.2",
            {"refine_spectrum": 1, "draw": 1, "judge_claims": 1, "write_report": 1},
        ),
        ("grid.points=20", {**EVERY_FIGURE, **PAGES}),
        ("tolerance=0.2", {"judge": FITS, **EVERY_FIGURE, **SUMMING_UP}),
        (
            "shared_training.confidence=0.9",
            {"judge": 3, **EVERY_FIGURE, **SUMMING_UP},
        ),
        ("region=[150,280,-10,10]", FROM_THE_FIELD),
    ],
)
def test_a_changed_setting_reruns_only_what_follows_from_it(folder, change, jobs):
    assert planned(folder, *smoke(folder, change)) == jobs


def test_a_changed_input_file_reruns_only_the_sst_stages(folder):
    original = (folder / NAME).read_bytes()
    try:
        demo_field((120, 280, -20, 20), range(24000, 24401), 4).to_netcdf(folder / NAME)
        assert planned(folder, *smoke(folder)) == FROM_THE_FIELD
    finally:
        (folder / NAME).write_bytes(original)
    assert planned(folder, *smoke(folder)) == {}


def edited(copy, *patterns):
    """The environment of a copy of the source in which these files have one more line."""
    environment = copy_workflow(copy)
    for pattern in patterns:
        paths = list((copy / "workflow/src/koopspec").glob(pattern))
        assert paths, pattern
        for path in paths:
            path.write_text(path.read_text() + "EDITED = True\n")
    return environment


DICTIONARIES = {"train", "enso_recipe", "enso_forecasts", "enso_hindcasts"}
AFTER_A_FIT = {"learn_principal", "refine_spectrum"}
NETWORKS = {*DICTIONARIES, "forecaster", *AFTER_A_FIT}


@pytest.mark.parametrize(
    ("patterns", "trained"),
    [
        (
            ("rates/*.py", "spectral/pseudospectra.py", "reporting/**/*.py", "plotting/*.py"),
            AFTER_A_FIT,
        ),
        (("forecasting/*.py",), {"forecaster", *AFTER_A_FIT}),
        (
            ("dictionaries/fixed/*.py", "dictionaries/neural/shared.py", "training/losses.py"),
            NETWORKS - {"forecaster"},
        ),
        (("dictionaries/neural/perceptron.py",), NETWORKS),
    ],
)
def test_an_edit_to_the_code_trains_only_the_networks_that_use_it(
    folder, tmp_path, patterns, trained
):
    jobs = planned(folder, *smoke(folder), environment=edited(tmp_path, *patterns))
    assert NETWORKS & set(jobs) == trained
    assert jobs["evaluate"] == FITS


def test_an_edit_to_a_picture_that_a_result_draws_redraws_it_and_fits_nothing(folder, tmp_path):
    jobs = planned(folder, *smoke(folder), environment=edited(tmp_path, "plotting/levels.py"))
    assert jobs["draw"] == len(EXPERIMENTS)
    assert not {"evaluate", *NETWORKS} & set(jobs)


LAUNCHER = re.compile(
    r"pipeline/(runtime/|stages/__main__)|environment/(user_code|__init__)"
    r"|stores/(atomic|__init__)|training/(places|__init__)"
)
"""What starts a job, and has no bearing on its result."""


@pytest.mark.parametrize(
    ("wanted", "target"),
    [
        (r"(?=dictionary|figures\.ex)", "results/figures/ornstein_uhlenbeck"),
        pytest.param(r"", "all", marks=pytest.mark.long),
    ],
)
def test_a_printed_command_runs_in_a_shell_and_imports_only_what_is_hashed(
    folder, tmp_path, wanted, target
):
    work = shutil.copytree(folder, tmp_path / "work")
    printed = koopspec("run", "--dir", work, target, "-npF", *smoke(folder)).stdout
    pattern = rf"^(?:Shell command: )?(\S+ -P -m koopspec.pipeline.stages {wanted}(\w+)\.(\w+) .*)"
    commands = {(stage[1], stage[2]): stage[0] for stage in re.findall(pattern, printed, re.M)}
    assert {("dictionary", "train"), ("figures", "experiment")} <= set(commands)
    for (module, _), command in commands.items():
        timed = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
        job = subprocess.run(
            command, shell=True, cwd=work, env=timed, capture_output=True, text=True
        )
        assert job.returncode == 0, job.stderr[-2000:]
        assert "reused" not in job.stderr
        imported = set()
        for name in re.findall(r"\| +koopspec([\w.]*)$", job.stderr, re.M):
            base = PACKAGE.joinpath(*name.split("."))
            imported.add(base / "__init__.py" if base.is_dir() else base.with_suffix(".py"))
        assert len(imported) > 20
        unhashed = [str(path) for path in imported - sources_of(module)]
        assert [path for path in unhashed if not LAUNCHER.search(path)] == [], module


@pytest.mark.long
def test_an_edit_to_the_readers_trains_nothing_where_the_snapshots_are_the_same(folder, tmp_path):
    environment, work = edited(tmp_path, "reading/**/*.py"), tmp_path / "work"
    shutil.copytree(folder, work)
    words = ["results/models/sst5/shared/seed0.zarr", *smoke(folder)]
    koopspec("run", "--dir", work, *words, environment=environment)
    for log in ("models/sst5/shared/seed0", "forecasters/sst5/seed0-steps8"):
        assert "reused" in (work / f"results/logs/{log}.log").read_text()
    before, after = (ks.load(run / words[0]) for run in (folder, work))
    assert np.array_equal(before.matrix, after.matrix)


@pytest.mark.long
def test_outside_the_pacific_everything_runs_but_the_nino_parts(tmp_path):
    (tmp_path / "config.yaml").write_text(
        "region: [-60, 10, -20, 20]\nonly: [sst5, enso]\n"
        "experiments: {sst5: {ensemble: null, shared: null}}\n"
    )
    koopspec("run", "--preset", "smoke", cwd=tmp_path)
    assert "nino34" not in xr.open_zarr(tmp_path / "results/sst/eofs.zarr")
    assert (tmp_path / "results/figures/sst5/modes.png").exists()
    summary = pd.read_csv(tmp_path / "results/tables/summary.csv")
    assert summary["source"].tolist() == ["simulated demo field"]
    assert summary["loss_published"].isna().all()


@pytest.mark.long
def test_a_short_record_gets_notes_in_place_of_forecasts(tmp_path):
    demo_field((120, 280, -20, 20), range(24000, 24045), 5).to_netcdf(tmp_path / "a.nc")
    koopspec("run", "--preset", "smoke", "--config", "sst=a.nc", "only=enso", cwd=tmp_path)
    assert "too short for hindcasts" in (tmp_path / "results/report.html").read_text()
    assert pd.read_csv(tmp_path / "results/tables/enso_hindcasts.csv").empty
