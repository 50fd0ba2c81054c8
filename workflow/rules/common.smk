# The checked config, and the helpers that every rule shares.

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from koopspec.errors import InputError
from koopspec.pipeline import ledger
from koopspec.pipeline.config import WORKFLOW_ROOT
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan
from koopspec.pipeline.runtime import gpus, locks, warm
from koopspec.pipeline.runtime.handover import as_word
from koopspec.pipeline.runtime.hashes import source_hash
from koopspec.pipeline.runtime.snakemake_internals import Invocation, judge_jobs_by_receipts
from koopspec.pipeline.runtime.starting import start_run
from koopspec.pipeline.stages import check_system


@contextmanager
def refusing():
    """End on bad input with its message, and without a traceback."""
    try:
        yield
    except InputError as error:
        sys.exit(f"koopspec: error: {error}")


invocation = Invocation(workflow)
with refusing():
    check_system()
    if invocation.deploys_conda:
        raise InputError(
            "--sdm conda is not supported: every job runs the Python that holds koopspec. Make "
            "that the conda environment instead: `conda env create -f envs/environment.yaml`, "
            "`conda activate koopspec`, `pip install --no-deps .`, and run without --sdm."
        )
    plan = Plan(load_config(config, Path.cwd(), invocation.config_files))
    plan.check_inputs()

ENVIRONMENT = str(WORKFLOW_ROOT / "envs" / "environment.yaml")
SEEDS = plan.seeds
WEIGHTS = "results/weights/{experiment}/{dictionary}/seed{seed}"
FORECASTER = "results/forecasters/{experiment}/seed{seed}-steps{steps}.zarr"
FIT = "results/fits/{experiment}/{dictionary}/seed{seed}.zarr"
MODEL = "results/models/{experiment}/{dictionary}/seed{seed}.zarr"
PRINCIPAL = "results/principal/{experiment}.zarr"
PRINCIPALS = expand(PRINCIPAL, experiment=plan.experiments)
REFINED = "results/refined/{experiment}.zarr"
ALL_REFINED = expand(REFINED, experiment=plan.refined_experiments)
FIGURES = expand("results/figures/{experiment}", experiment=plan.experiments)
SWEEPS = expand("results/sweeps/{sweep}.{suffix}", sweep=plan.sweeps, suffix=["csv", "png", "pdf"])
SWEEP_RATES = expand(
    "results/sweeps/{sweep}_rates.{suffix}", sweep=plan.sweeps, suffix=["csv", "png"]
)
SWEEP_FIGURES = [f"results/figures/{name}" for name in plan.groups if "@" in name]
SUMMARIES = expand("results/tables/summary.{suffix}", suffix=["csv", "md", "tex"])
ENSO_TABLES = expand(
    "results/tables/enso_{name}.csv", name=["skill", "hindcasts", "mode", "forecast"]
)
ENSO_FILES = [*ENSO_TABLES, "results/figures/enso"] if plan.enso else []
ANALYSIS = ledger.outputs_of(plan.config.analysis) if plan.config.analysis else []
MODES = [name for name in ledger.MODES if name in ANALYSIS]
FORECAST = [ledger.FORECAST] if ledger.FORECAST in ANALYSIS else []
RUNS = expand("results/tables/{name}.csv", name=["runs", "rates", "principal", "attractors"])
CLAIMS = ["results/tables/claims.csv", "results/tables/own_experiments.csv", "results/config.yaml"]
TABLES = ([*RUNS, *SUMMARIES] if plan.experiments else []) + ENSO_FILES + CLAIMS
PAPER_FIGURES = ["results/figures/paper"] if plan.papers_experiments else []

# Priorities. The data come first and then the long jobs, so that no core idles at the end.
FIRST = 3
TRAINING = 2
FITTING = 1

judge_jobs_by_receipts()

# A job ends if this process is killed. One on a cluster cannot reach the server of local forks.
os.environ[locks.PARENT_VARIABLE] = str(os.getpid())
if not invocation.is_main_process:
    os.environ.pop(warm.ADDRESS_VARIABLE, None)

# One download at a time, each with its own few connections.
invocation.limit_resource("downloads", 1)

# Local jobs share this machine's GPUs. A cluster's job takes no card that it did not ask for.
if invocation.is_on_cluster and plan.config.device == "auto":
    gpus.hide_gpus()
GPU_PLACES = gpus.count_gpus(plan.config.device) * plan.config.jobs_per_gpu
if GPU_PLACES:
    invocation.limit_resource("gpu_places", GPU_PLACES)


wildcard_constraints:
    experiment="|".join([*{name.partition("@")[0] for name in plan.data}, r"[\w-]+@\w+"]),
    dictionary=r"[^/]+",
    sweep="|".join(plan.sweeps) or r"[\w-]+",
    seed=r"\d+",
    steps=r"\d+",
    year=r"\d{4}",
    basis="|_train",


def settings_from(method):
    """A job's settings, from the method of the plan that takes its wildcards.

    Snakemake tracks a string, and leaves braces alone in one that a function returns.
    """
    return lambda wildcards: as_word(method(**dict(wildcards.items())))


def no_settings(**wildcards):
    return {}


def untracked(value):
    """A param that says how to work, and changes no result, so that it must cause no rerun.

    Snakemake leaves out of its comparison any param whose function asks for the job's input.
    """
    return lambda wildcards, input: value


def needs(megabytes, minutes, side_by_side=1):
    """Both double with each attempt, until the jobs that share a submission ask for 8 GB in all."""
    most = 8000 // side_by_side
    return {
        "mem_mb": lambda wildcards, attempt: min(megabytes * 2 ** (attempt - 1), most),
        "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
    }


def short_jobs(wildcards):
    """The group in which jobs of a few seconds share a submission, if the profile sizes it."""
    groups = {"ode": "prepare", "map": "prepare", "sst": "prepare_sst"}
    group = groups.get(plan.data[wildcards.experiment].source.kind)
    return group if invocation.sizes_group(group) else None


def models_of(group, seeds=SEEDS[:1], pattern=MODEL):
    experiment, dictionaries = plan.groups[group]
    return expand(pattern, experiment=experiment, dictionary=dictionaries, seed=seeds)


def models_of_sweep(wildcards):
    rows = plan.sweeps[wildcards.sweep]
    return [
        MODEL.format(experiment=row["data"], seed=seed, **row) for row in rows for seed in SEEDS
    ]


def all_models(seeds):
    fits = ((e, d) for e in plan.experiments for d in plan.methods[e] if "@" not in d)
    return [MODEL.format(experiment=e, dictionary=d, seed=seed) for e, d in fits for seed in seeds]


def snapshots_of(experiment, seed=SEEDS[0]):
    """A seed draws new trajectories of an ODE; observations are the same for every seed."""
    experiment = experiment if experiment in plan.data else plan.groups[experiment][0]
    kind = plan.data[experiment].source.kind
    name = f"seed{seed}" if kind in ("ode", "map") else kind
    return f"results/snapshots/{experiment}/{name}.zarr"


def snapshots_for(wildcards):
    return snapshots_of(wildcards.experiment, wildcards.get("seed", SEEDS[0]))


def weights_for(wildcards):
    experiment, name = wildcards.experiment, wildcards.dictionary
    path = WEIGHTS.format(**dict(wildcards, dictionary=plan.weights_of(experiment, name)))
    return [path] if plan.methods[experiment][name].is_trained else []


def forecaster_for(wildcards):
    steps = plan.methods[wildcards.experiment][wildcards.dictionary].forecaster_steps
    return [FORECASTER.format(**wildcards, steps=steps)] if steps else []


def principal_for(wildcards):
    return [PRINCIPAL.format(**wildcards)] if wildcards.experiment in plan.experiments else []


def refined_for(wildcards):
    is_refined = wildcards.experiment in plan.refined_experiments
    return [REFINED.format(**wildcards)] if is_refined else []


def figures_in(folder, category):
    """Mark a folder's figures for `snakemake --report`."""
    return report(
        directory(folder), patterns=["{name}.png"], category=category, labels={"figure": "{name}"}
    )


def needs_to_train(megabytes, minutes):
    """With a GPU from the cluster, or a place on one of this machine's."""
    asks, partition = plan.config.device == "cuda", plan.config.gpu_partition
    resources = needs(megabytes + gpus.HOST_MEGABYTES * asks, minutes) | {"gpu": int(asks)}
    resources |= {"slurm_partition": partition} if asks and partition else {}
    return resources | ({"gpu_places": is_local} if GPU_PLACES else {})


def is_local(wildcards):
    return int(invocation.runs_locally)
