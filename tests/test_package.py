import ast
import doctest
import os
import re
import subprocess
import sys
import zipfile
from graphlib import TopologicalSorter
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest

import koopspec as ks
from koopspec.pipeline.config import Analysis, Config
from tests.pipeline.running import koopspec, planned

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "workflow/src/koopspec"
LAYERS = (
    "errors.py checks datasets quantities environment "
    "spectral plotting snapshots stores dictionaries training koopman forecasting attractors rates "
    "principal refined reading model.py fitting.py eigenfunctions.py refining.py modes climate "
    "loading.py reporting pipeline cli"
)
PUBLIC_NAMES = [*ks.__all__, *(f"datasets.{name}" for name in ks.datasets.__all__)]


def imports_of(path):
    """The files of the package that a file imports, even lazily."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("koopspec."):
            base = PACKAGE.joinpath(*node.module.split(".")[1:])
            found.add(base.with_suffix(".py"))
            found.update(base / f"{imported.name}.py" for imported in node.names)
    return set(filter(Path.is_file, found))


def test_the_package_imports_itself_only_in_the_form_that_its_hashes_follow():
    other_forms = re.compile(r"^\s*(import koopspec|from \.|from koopspec import)", re.MULTILINE)
    assert [path for path in PACKAGE.rglob("*.py") if other_forms.search(path.read_text())] == []


def test_imports_run_one_way_and_no_file_is_in_a_circle():
    graph = {path: imports_of(path) for path in PACKAGE.rglob("*.py")}
    assert set(TopologicalSorter(graph).static_order()) == set(graph)
    rank = {name: level for level, name in enumerate(LAYERS.split())}
    rank["__init__.py"] = len(rank)
    level = {path: rank[path.relative_to(PACKAGE).parts[0]] for path in graph}
    assert [(a, b) for a, used in graph.items() for b in used if level[b] > level[a]] == []


@pytest.mark.parametrize("name", PUBLIC_NAMES)
def test_every_public_name_has_an_example_that_runs(name):
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(attrgetter(name)(ks)):
        runner.run(example)
    assert runner.tries > 0
    assert runner.failures == 0


def python_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL))


def test_the_wheel_carries_the_workflow_and_runs_the_readme(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    assert (tmp_path / "site/koopspec/reporting/page.html").exists()
    assert (tmp_path / "site/koopspec/datasets/catalogue.toml").exists()
    installed = {"PYTHONPATH": str(tmp_path / "site")}
    assert planned(tmp_path / "work", "--preset", "smoke", environment=installed)["train"] == 11

    script = [sys.executable, "-c", python_of("README.md")]
    printed = subprocess.check_output(script, cwd=tmp_path, env=os.environ | installed, text=True)
    command = re.search(r"^koopspec (analyze [^#]*)", (ROOT / "README.md").read_text(), re.M)[1]
    words = [*command.split(), "--dictionary", "none"]
    answer = re.search(r"# (A cycle .*) \.\.\.", python_of("README.md"))[1]
    assert answer in printed
    assert answer in koopspec(*words, cwd=tmp_path, environment=installed).stdout


def test_the_example_of_control_steadies_its_system():
    exec(python_of("docs/control.md"), names := {})
    assert np.abs(np.linalg.eigvals(names["a"] - names["b"] @ names["gain"])).max() < 0.9


def test_the_field_example_finds_its_wave():
    exec(python_of("docs/fields.md"), names := {})
    assert names["modes"].table()["period"].tolist() == pytest.approx([4 * np.pi], rel=0.005)


def test_a_new_family_of_dictionaries_takes_one_class(tmp_path):
    exec(python_of("CONTRIBUTING.md"), names := {"__name__": "__main__"})
    halving = ks.Snapshots(np.arange(50.0), np.arange(50.0) / 2)
    ks.fit(halving, names["Powers"](3)).save(tmp_path / "model.zarr")
    assert ks.load(tmp_path / "model.zarr").predict([8.0], 1).item() == pytest.approx(4)


def test_the_docs_cover_every_public_name():
    mentioned = re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text())
    assert set(ks.__all__) - set(mentioned) == set()
    reference = (ROOT / "docs/reference.rst").read_text()
    generated = re.findall(r"^\.\. auto\w+:: (?:koopspec\.)?([\w.]+)", reference, re.MULTILINE)
    assert set(PUBLIC_NAMES) - set(generated) == {"datasets"}


def test_the_docs_cover_every_setting():
    settings = [*Config.model_fields, *Analysis.model_fields, *vars(ks.Training())]
    assert [
        key for key in settings if f"`{key}`" not in (ROOT / "docs/config.md").read_text()
    ] == []


def test_the_docs_quote_the_reference_tables():
    reference = (ROOT / "results/reference/summary.md").read_text().splitlines()
    quoted = re.findall(r"^\| [a-z].*", (ROOT / "docs/results.md").read_text(), re.MULTILINE)
    assert len(quoted) == 28
    assert set(quoted) <= set(reference)


def test_every_link_in_the_docs_leads_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")):
        for name, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page, name)
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
