"""Each use of Snakemake's private parts, on a workflow of one small job."""

import json
import re
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
SNAKEFILE = """
import json
from pathlib import Path
from koopspec.pipeline.runtime import snakemake_internals as internals
from koopspec.pipeline.runtime.receipts import declare_current

invocation = internals.Invocation(workflow)
internals.judge_jobs_by_receipts()
invocation.limit_resource("places", 3)

rule copy:
    input: "in.txt"
    output: "out.txt"
    log: "copy.log"
    params: settings=config.get("settings", "first"), source_hash="0"
    shell: config.get("command", "cp {input} {output}")

onstart:
    invocation.drop_default_rate_limit()
    (job,) = internals.pending_jobs()
    Path("facts.json").write_text(json.dumps({
        "main": [invocation.is_main_process, invocation.runs_locally, invocation.is_on_cluster],
        "conda": invocation.deploys_conda,
        "touch": invocation.only_touches,
        "files": [path.name for path in invocation.config_files],
        "groups": [invocation.sizes_group(name) for name in ("some", "other")],
        "places": str(workflow.global_resources["places"]),
        "limited": workflow.scheduler.job_rate_limiter is not None,
        "job": [str(job.recipe.inputs[0]), str(job.recipe.outputs[0]), job.command, job.is_forced],
    }))

onsuccess:
    settings = config.get("settings", "first")
    declare_current(internals.Recipe("0", settings, [Path("in.txt")], [Path("out.txt")]))
"""
DRIVER = """
import sys, threading
from koopspec.pipeline.runtime import snakemake_internals as internals

class Listener:
    def progressed(self, done, total, log): print("PROGRESS", done, total, log)
    def failed(self, rule, log): print("FAILED", rule, log)
    def shows(self, level, message): return False

with internals.listening(Listener()):
    status = internals.run_snakemake(["--cores", "1", "--scheduler", "greedy", *sys.argv[1:]])
timers = [t for t in threading.enumerate() if isinstance(t, threading.Timer)]
print("END", status, *internals.planned_files(), all(t.finished.is_set() for t in timers))
"""
pytestmark = pytest.mark.slow


@pytest.fixture
def run(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    (tmp_path / "in.txt").write_text("text")

    def snakemake(*words):
        command = [sys.executable, "-c", DRIVER, *words]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout

    return snakemake


def test_a_run_is_described_heard_and_judged_by_its_receipts(run, tmp_path):
    (tmp_path / "more.yaml").write_text("a: 1")
    printed = run("--configfile", "more.yaml", "--group-components", "some=2")
    assert printed == "PROGRESS 1 1 copy.log\nEND 0 out.txt True\n"
    facts = json.loads((tmp_path / "facts.json").read_text())
    assert "3" in facts.pop("places")
    assert facts == {
        "main": [True, True, False],
        "conda": False,
        "touch": False,
        "files": ["more.yaml"],
        "groups": [True, False],
        "limited": False,
        "job": ["in.txt", "out.txt", "cp {input} {output}", False],
    }
    (tmp_path / "in.txt").touch()
    (tmp_path / ".snakemake").rename(tmp_path / "forgotten")
    assert "PROGRESS" not in run()
    assert "PROGRESS" in run("--config", "settings=other")


def test_a_forced_job_that_fails_under_the_users_own_rate_limit(run, tmp_path):
    printed = run("--force", "--max-jobs-per-timespan", "5/1m", "--config", "command='exit 1'")
    assert "FAILED copy copy.log\n" in printed
    assert printed.endswith("END 1 out.txt True\n")
    facts = json.loads((tmp_path / "facts.json").read_text())
    assert facts["limited"]
    assert facts["job"][-1]


def test_only_one_module_reaches_into_snakemake():
    private = re.compile(
        r"^\s*(from|import) snakemake(?!\.utils)|\bworkflow\.[a-z_]+\b(?!\w*\")", re.M
    )
    sources = [*ROOT.glob("workflow/**/*.py"), *ROOT.glob("workflow/rules/*"), ROOT / "Snakefile"]
    texts = {path.name: path.read_text().replace("workflow.md", "") for path in sources}
    assert [name for name, text in texts.items() if private.search(text)] == [
        "snakemake_internals.py"
    ]


def test_snakemake_is_capped_at_the_minor_version_that_is_pinned():
    dependencies = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = [r.specifier for r in map(Requirement, dependencies) if r.name == "snakemake"]
    pins = (ROOT / "envs/requirements.txt").read_text()
    major, minor = map(int, re.search(r"^snakemake==(\d+)\.(\d+)", pins, re.M).groups())
    assert version("snakemake") in allowed
    assert f"{major}.{minor + 1}.0" not in allowed
