"""Fit one dictionary with one seed, and score it.

The store is a model that `koopspec.load` reads. Beside it lie the scores, and what figures show.
The `judge` stage then applies the config's tolerance and confidence.
"""

import time
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.fixed.families import Polynomials
from koopspec.dictionaries.protocol import Dictionary
from koopspec.io.store import write_store
from koopspec.models.fitting import fit, split_validation
from koopspec.models.lifting import factor_on
from koopspec.models.model import Model
from koopspec.models.scores import forecast_errors, paper_measures, persistence
from koopspec.models.stored import to_dataset
from koopspec.pipeline.stages.parts import read_origin, read_parts
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training

LEADS = 24
SHOWN_STATES = 3000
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
    functions, settings = dictionary_and_training(dictionary, training, angles)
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
        settings = replace(settings, split="sequential", validation_fraction=split)
        shown, seconds = fitted(data, data, settings, "-paper")

    whole = factor_on(shown.lift, data)
    measured = (
        factor_on(shown.lift, split_validation(data, settings, seed)[1])
        if functions.network
        else whole
    )
    errors, example = _forecasts(model, train, test, dict.fromkeys(angles, 2 * np.pi))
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
    }
    dataset = to_dataset(model).assign(
        scores=("score", np.array(list(scores.values()), float)),
        state_errors=(("forecaster", "lead"), errors),
        example_forecast=(("example_path", "example_step"), example),
        **_shown(shown, data, whole),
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


def _shown(model: Model, data: Snapshots, factor: Factor) -> dict[str, Any]:
    """What figures need of a model, so that drawing them needs no torch."""
    # Few trajectories are best seen as a stretch of time, and many as a sample of states.
    stride = -(-len(data) // SHOWN_STATES) if data.trajectory[-1] >= 9 else 1
    states = data.x[::stride][:SHOWN_STATES]
    values = model.eigenfunctions(states).astype(np.complex64)
    return {
        "shown_factor": (("shown_row", "shown_column"), factor.triangle),
        "shown_eigenvalues": ("shown_pair", model.eigenvalues),
        "shown_residuals": ("shown_pair", model.residuals),
        "shown_states": (("shown_state", "coordinate"), states),
        "shown_eigenfunctions": (("shown_state", "shown_pair"), values),
        "shown_history": (("shown_epoch", "shown_measure"), model.history.to_numpy(float)),
    }


def _forecasts(
    model: Model, train: Snapshots, test: Snapshots, periods: dict[int, float]
) -> tuple[np.ndarray, np.ndarray]:
    """Errors by lead, and one example path, of the model, persistence and a linear model.

    The example starts at the first test state, and has the truth as a fourth row.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The dictionary has numerical rank")
        linear = fit(train, Polynomials(1), test=test)
    forecasters = (model.predict, persistence, linear.predict)
    errors = np.array([forecast_errors(each, test, LEADS, periods) for each in forecasters])
    rows = np.array([test.order.later(steps)[0] for steps in range(2 * LEADS)])
    truth = test.y[rows[rows >= 0]]
    paths = [each(test.x[:1], len(truth))[0] for each in forecasters]
    return errors, np.array([*paths, truth])[:, :, 0]
