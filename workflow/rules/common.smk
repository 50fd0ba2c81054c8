# The checked config, and the helpers that every rule shares.

import os
import sys
from contextlib import contextmanager
from pathlib import Path

from koopspec.errors import InputError
from koopspec.pipeline import ledger
from koopspec.pipeline.config import WORKFLOW_ROOT
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan, untagged
from koopspec.pipeline.runtime import gpus, locks, warm
from koopspec.pipeline.runtime.job_settings import encode_settings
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
ENSO_FILES = [*ENSO_TABLES, "results/figures/enso"] if plan.runs_enso else []
ANALYSIS = ledger.outputs_of(plan.config.analysis) if plan.config.analysis else []
MODES_STORE = [ledger.MODES_STORE] if ledger.MODES_STORE in ANALYSIS else []
FORECAST = [ledger.FORECAST] if ledger.FORECAST in ANALYSIS else []
RUNS = expand("results/tables/{name}.csv", name=["runs", "rates", "principal", "attractors"])
CLAIMS = ["results/tables/claims.csv", "results/tables/own_experiments.csv", "results/config.yaml"]
EXPERIMENT_TABLES = [*RUNS, *SUMMARIES] if plan.experiments else []
TABLES = [*EXPERIMENT_TABLES, *ENSO_FILES, *CLAIMS]
PAPER_FIGURES = ["results/figures/paper"] if plan.papers_experiments else []

# Priorities. The data come first and then the long jobs, so that no core idles at the end.
FIRST = 3
TRAINING = 2
FITTING = 1

# The most memory that one submission asks for, which a small node can still give.
MOST_MEGABYTES = 8000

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
    experiment="|".join([*{untagged(name) for name in plan.data}, r"[\w-]+@\w+"]),
    dictionary=r"[^/]+",
    sweep="|".join(plan.sweeps) or r"[\w-]+",
    seed=r"\d+",
    steps=r"\d+",
    year=r"\d{4}",
    basis="|_train",


def settings_from(method):
    """Return the param of a job's settings, from the plan's method that takes its wildcards.

    Snakemake tracks a string, and leaves braces alone in one that a function returns.
    """
    return lambda wildcards: encode_settings(method(**dict(wildcards.items())))


def no_settings(**wildcards):
    return {}


def untracked(value):
    """Return a param that causes no rerun, for a value that changes no result.

    Snakemake leaves out of its comparison any param whose function asks for the job's input.
    """
    return lambda wildcards, input: value


def needs(megabytes, minutes, side_by_side=1):
    """Return a job's memory and time, which both double with each attempt.

    The memory stops growing when the `side_by_side` jobs of a submission ask for the most allowed.
    """
    most = MOST_MEGABYTES // side_by_side
    return {
        "mem_mb": lambda wildcards, attempt: min(megabytes * 2 ** (attempt - 1), most),
        "runtime": lambda wildcards, attempt: minutes * 2 ** (attempt - 1),
    }


def short_jobs(wildcards):
    """Return the group in which jobs of a few seconds share a submission, if it has a size."""
    groups = {"ode": "prepare", "map": "prepare", "sst": "prepare_sst"}
    group = groups.get(plan.data[wildcards.experiment].source.kind)
    return group if invocation.sizes_group(group) else None


def models_of(group, seeds=SEEDS[:1], pattern=MODEL):
    """Return the paths of the models that a folder of figures shows, with the leading one last."""
    experiment, dictionaries = plan.groups[group]
    return expand(pattern, experiment=experiment, dictionary=dictionaries, seed=seeds)


def leading_fit(wildcards):
    return models_of(wildcards.experiment, pattern=FIT)[-1]


def models_of_sweep(wildcards):
    return [
        MODEL.format(experiment=fit.data, dictionary=fit.dictionary, seed=seed)
        for fit in plan.sweeps[wildcards.sweep]
        for seed in SEEDS
    ]


def all_models(seeds):
    """Return the paths of the experiments' own models, without those of sweeps."""
    paths = []
    for experiment in plan.experiments:
        dictionaries = [name for name in plan.methods[experiment] if name == untagged(name)]
        paths += expand(MODEL, experiment=experiment, dictionary=dictionaries, seed=seeds)
    return paths


def snapshots_of(name, seed=SEEDS[0]):
    """Return the path of the snapshots of an experiment, or of a sweep's folder of figures.

    A seed draws new trajectories of an ODE or a map. Observations are the same for every seed.
    """
    experiment = name if name in plan.data else plan.groups[name].data
    kind = plan.data[experiment].source.kind
    store = f"seed{seed}" if kind in ("ode", "map") else kind
    return f"results/snapshots/{experiment}/{store}.zarr"


def snapshots_for(wildcards):
    return snapshots_of(wildcards.experiment, wildcards.get("seed", SEEDS[0]))


def weights_for(wildcards):
    """Return the path of a fit's trained weights in a list, which is empty if it needs none."""
    experiment = wildcards.experiment
    if not plan.methods[experiment][wildcards.dictionary].is_trained:
        return []
    trained_as = plan.weights_of(experiment, wildcards.dictionary)
    return [WEIGHTS.format(experiment=experiment, dictionary=trained_as, seed=wildcards.seed)]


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
    """Return the resources of a job that trains: a cluster's GPU, or a place on a local one."""
    asks_for_gpu = plan.config.device == "cuda"
    if asks_for_gpu:
        megabytes += gpus.HOST_MEGABYTES
    resources = needs(megabytes, minutes)
    resources["gpu"] = int(asks_for_gpu)
    if asks_for_gpu and plan.config.gpu_partition:
        resources["slurm_partition"] = plan.config.gpu_partition
    if GPU_PLACES:
        resources["gpu_places"] = gpu_places_taken
    return resources


def gpu_places_taken(wildcards):
    return int(invocation.runs_locally)
