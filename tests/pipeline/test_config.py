import json
import re
from dataclasses import replace

import pytest

import koopspec as ks
from koopspec.cli.run import snakemake_arguments
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan
from koopspec.reporting.paper.published import TITLES
from tests.pipeline.running import koopspec


def trainings(**overrides):
    plan = Plan(load_config(overrides, None))
    changes = {name: plan.train(name, "trained", "0")["training"] for name in TITLES}
    return {name: ks.Training.paper(**own) for name, own in changes.items()}


def test_the_yaml_states_the_training_of_the_authors_code():
    ode = ks.Training.paper(weight_decay=0, patience=50)
    sst = replace(ode, split="sequential", batch_fraction=1, max_epochs=200, patience=25)
    assert trainings() == {
        "pendulum": replace(ode, max_epochs=1000),
        **{"oscillator": ode, "duffing": ode, "sst5": sst, "sst10": sst},
    }


def test_a_users_training_holds_for_sst_too():
    assert trainings(training={"max_epochs": 7})["sst5"].max_epochs == 7


def test_the_paper_preset_downloads_537_months_in_yearly_jobs():
    plan = Plan(load_config({"preset": "paper"}, None))
    months = [plan.sst.download_year(year)["months"] for year in plan.sst.downloads()]
    assert (plan.config.seeds, len(months), sum(b - a + 1 for a, b in months)) == (15, 46, 537)


def test_the_command_line_beats_the_preset_which_beats_the_folder(tmp_path):
    (tmp_path / "config.yaml").write_text("seeds: 2\nsst: a.nc\nthreads: 3\n", encoding="utf-16")
    config = load_config({"preset": "paper", "seeds": 4}, tmp_path)
    assert (config.seeds, config.sst, config.threads) == (4, "oisst", 3)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"seed": 3}, "seed: unknown key; did you mean seeds"),
        ({"seeds": 0}, "seeds: .*greater than 0"),
        ({"device": "gpu"}, "device: "),
        (
            {"training": {"learning_rte": 1}},
            "training: unknown key learning_rte; did you mean learning_rate",
        ),
        (
            {"experiments": {"duffing": {"training": {"patience": "-1"}}}},
            "experiments.duffing.training: patience",
        ),
        (
            {"experiments": {"duffing": {"source": {"dt": "fast"}}}},
            "experiments.duffing.source.dt: ",
        ),
        (
            {"experiments": {"duffing": {"ensemble": {"width": 0}}}},
            "experiments.duffing.ensemble: width must be a whole number of at least 1, not 0",
        ),
        (
            {"experiments": {"duffing": {"shared": {"sise": 4}}}},
            "experiments.duffing.shared.sise: unknown key; did you mean size",
        ),
        (
            {"experiments": {"duffing": {"dictionaries": {"a": {"kind": "kernel", "scale": 0}}}}},
            "experiments.duffing.dictionaries.a: scale must be a number",
        ),
        ({"experiments": {"../x": {}}}, "experiments.../x"),
        ({"only": "lorentz"}, "only: there is no experiment lorentz"),
        ({"region": [0, 10, 20, -20]}, "region: "),
        ({"end": "2020-13"}, "end: .*YYYY-MM"),
        ({"modes": 3}, "modes: "),
        ({"sst": "oist"}, "sst: .*does not exist"),
        ({"preset": "big"}, "preset: "),
    ],
)
def test_a_bad_setting_is_named(overrides, message):
    with pytest.raises(ks.InputError, match=message):
        Plan(load_config(overrides, None)).check_inputs()


def test_a_bad_setting_stops_the_run_before_any_job(tmp_path):
    assert (
        "sedes: unknown key"
        in koopspec("run", "--dir", tmp_path, "--config", "sedes=2", check=False).stdout
    )
    assert not (tmp_path / "results").exists()


ARGUMENTS = """{code: "007", version: '1.10', flag: "true", rate: 1e-3, size: 1.10, on_: true}"""


@pytest.mark.parametrize("way", ["config.yaml", "--configfile", "--config"])
def test_a_quoted_argument_stays_text_and_the_others_get_their_types(tmp_path, way):
    (tmp_path / "mine.py").write_text("def f(x, **parameters): return x")
    source = "kind: map, system: 'mine.py:f', box: [[0, 1]], trajectories: 2, steps: 9"
    source = f"{{{source}, parameters: {ARGUMENTS}}}"
    experiments = f"{{own: {{source: {source}, benchmark: {{kind: polynomials, degree: 1}}}}}}"
    words = {"--config": [way, f"experiments={experiments}"], "--configfile": [way, "more.yaml"]}
    if way != "--config":
        name = "more.yaml" if way in words else way
        (tmp_path / name).write_text(f"experiments: {experiments}")
    target = "results/snapshots/own/seed0.zarr"
    printed = koopspec("run", target, "-np", *words.get(way, []), cwd=tmp_path).stdout
    assert json.loads(re.search(r'"parameters": ({.*?})', printed)[1]) == {
        **{"code": "007", "version": "1.10", "flag": "true"},
        **{"rate": 0.001, "size": 1.1, "on_": True},
    }


def test_a_target_after_config_stays_a_target(tmp_path):
    words = snakemake_arguments(tmp_path, "smoke", ["--config", "grid.points=9", "tables", "-c1"])
    assert words[:2] == ["tables", "-c1"]
    assert words[-3:] == ["--config", "preset=smoke", "grid={points: 9}"]
