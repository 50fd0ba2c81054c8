# The checked config, and the helpers that every rule shares.

import json
import os
import shlex
import sys
from pathlib import Path

from koopspec.pipeline.config import load_config
from koopspec.errors import InputError
from koopspec.pipeline import ledger, locks
from koopspec.pipeline.stages import MEANS_VARIABLE
from koopspec.pipeline.plan import Plan
from koopspec.pipeline.sources import code_hash

try:
    plan = Plan(load_config(config, Path.cwd()))
    plan.check_inputs()
except InputError as error:
    sys.exit(f"koopspec: error: {error}")

ENVIRONMENT = str(Path(workflow.basedir, "envs", "environment.yaml"))
SEEDS = range(plan.config.seeds)
MODEL = "results/models/{experiment}/{dictionary}/seed{seed}.zarr"
FIGURES = expand("results/figures/{experiment}", experiment=plan.experiments)
SUMMARIES = expand("results/tables/summary.{suffix}", suffix=["csv", "md", "tex"])
ENSO_FILES = ["results/tables/enso_skill.csv", "results/figures/enso"] if plan.enso else []
TABLES = (["results/tables/runs.csv", *SUMMARIES] if plan.experiments else []) + ENSO_FILES

# In a rule, `stage NAME` runs koopspec.pipeline.stages.NAME with the Python that runs the workflow.
PYTHON = shlex.quote(sys.executable)
shell.prefix('set -euo pipefail; stage() {{ exec {PYTHON} -P -m koopspec.pipeline.stages "$@"; }}; ')
os.environ[locks.PARENT_VARIABLE] = str(os.getpid())

# How work gets done does not change its result, so these bypass `params` and cause no rerun.
os.environ[MEANS_VARIABLE] = json.dumps(plan.means())

# One download at a time, each with its own few connections.
workflow.register_resource("downloads", 1)


wildcard_constraints:
    experiment="|".join(plan.experiments) or "none",
    seed=r"\d+",
    year=r"\d{4}",
    basis="|_train",


def as_json(settings):
    """Snakemake tracks a string, and leaves braces alone in one that a function returns."""
    return lambda wildcards: json.dumps(settings(**dict(wildcards.items())), sort_keys=True)


def growing(amount):
    """A resource that doubles with each attempt."""
    return lambda wildcards, attempt: amount * 2 ** (attempt - 1)


def models_of(experiment, seeds=(0,)):
    return expand(
        MODEL, experiment=experiment, dictionary=plan.dictionaries(experiment), seed=seeds
    )


def all_models(seeds):
    return [path for experiment in plan.experiments for path in models_of(experiment, seeds)]


def snapshots_of(experiment, seed=0):
    """A seed draws new trajectories of an ODE; observations are the same for every seed."""
    kind = plan.experiments[experiment].source.kind
    name = f"seed{seed}" if kind == "ode" else kind
    return f"results/snapshots/{experiment}/{name}.zarr"


def snapshots_for(wildcards):
    return snapshots_of(wildcards.experiment, wildcards.get("seed", 0))


def gpus(wildcards):
    return int(plan.config.device == "cuda")


def start_run():
    locks.record_owner(Path.cwd())
    try:
        if workflow.local_exec:
            plan.check_device()
    except InputError as error:
        sys.exit(f"koopspec: error: {error}")
    if notice := plan.download_notice():
        logger.info(notice)
