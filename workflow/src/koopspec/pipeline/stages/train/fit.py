"""Fit one dictionary with one seed, and score it.

The store is a model that `koopspec.load` reads. Beside it lie the scores, and what figures show.
The `judge` stage then applies the config's tolerance and confidence.
"""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.protocol import Dictionary
from koopspec.io.store import write_store
from koopspec.models.fitting import fit, split_validation
from koopspec.models.judgement.scores import paper_measures
from koopspec.models.lifting import factor_on
from koopspec.models.model import Model
from koopspec.models.stored import to_dataset
from koopspec.pipeline.stages.parts import read_origin, read_parts
from koopspec.pipeline.stages.train.shown import example_run, prediction_errors, shown_fit
from koopspec.training.settings import Training

CIRCLE = np.exp(2j * np.pi * (np.arange(360) + 0.5) / 360)


def run(
    output: Path,
    snapshots: Path,
    experiment: str,
    name: str,
    dictionary: dict[str, Any],
    training: dict[str, Any],
    seed: int,
    periodic: list[int],
    conservative: bool,
    device: str,
    checkpoint: str,
) -> None:
    parts, origin = read_parts(snapshots), read_origin(snapshots)
    train, test = parts["train"], parts["test"]
    angles = [*periodic, *origin.periodic]
    functions, settings = dictionary_and_training(_sized(dictionary, train), training, angles)
    if functions.network:
        import torch  # noqa: F401  So that its import is not timed as training.

    def fitted(data: Snapshots, held: Snapshots, how: Training, suffix: str) -> tuple[Model, float]:
        started, path = time.perf_counter(), f"{checkpoint}{suffix}.npz"
        model = fit(data, functions, how, seed, device, test=held, checkpoint=path, progress=False)
        return model, time.perf_counter() - started

    model, seconds = fitted(train, test, settings, "")
    shown, data = model, train
    if "paper" in parts:  # The paper holds nothing out: its second part only chooses the epoch.
        data = parts["paper"]
        split = training.get("validation_fraction", Training.paper().validation_fraction)
        settings = replace(
            settings, split="sequential", validation_fraction=split, forecast_steps=0
        )
        shown, seconds = fitted(data, data, settings, "-paper")

    whole = factor_on(shown._functions, data)
    measured = (
        factor_on(shown._functions, split_validation(data, settings, seed)[1])
        if functions.network
        else whole
    )
    periods = dict.fromkeys(angles, 2 * np.pi)
    errors, skill = prediction_errors(model, train, test, periods), model.skill
    assert skill is not None
    free = np.append(skill.errors[0], np.full(10, np.nan))
    scores = {
        "size": len(shown.eigenvalues),
        "epochs": len(shown.history),
        "seconds": seconds,
        **paper_measures(measured, settings),
        "heldout_residual": np.mean(model.residuals**2),
        "trusted": model.trusted.sum(),
        "circle_tau": model.pseudospectrum(CIRCLE).mean() if conservative else np.nan,
        "state_error_1": errors[0, 0],
        "state_error_10": errors[0, 9],
        "run_error_1": free[0],
        "run_error_10": free[9],
        "useful_steps": skill.useful_steps,
    }
    dataset = to_dataset(model).assign(
        scores=("score", np.array(list(scores.values()), float)),
        state_errors=(("forecaster", "lead"), errors),
        example_run=(("example_path", "example_step"), example_run(model, train, test, periods)),
        **shown_fit(shown, data, whole, conservative),
    )
    dataset.attrs |= {
        "experiment": experiment,
        "name": name,
        "source": origin.source,
        "simulated": origin.simulated,
        "scores": list(scores),
        "shown_pairs": whole.pairs,
        "shown_history": list(shown.history),
    }
    write_store(output, dataset, "model", {"dictionary": dictionary, "training": training}, seed)


def dictionary_and_training(
    description: dict[str, Any], changes: dict[str, Any], periodic: list[int]
) -> tuple[Dictionary, Training]:
    if description["kind"] == "shared":
        return from_description(description | {"periodic": periodic}), Training(**changes)
    return from_description(description), Training.paper(**changes)


def _sized(description: dict[str, Any], data: Snapshots) -> dict[str, Any]:
    """A kernel dictionary without a size gets room for the state, and as many functions again."""
    if description["kind"] != "kernel" or "size" in description:
        return description
    return description | {"size": min(max(30, 2 * data.dimension + 1), len(data) // 4)}
