"""From trained networks to a model: K, its judgement, the forecast's errors, the rates and scores.

A fit's store is a model that `load` reads. Beside it lie the scores, and what figures show.
"""

import time
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.fitting import model_of
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.lifting import factor_on
from koopspec.koopman.operator import fit_koopman
from koopspec.koopman.scores import inclusion_gap, paper_measures
from koopspec.model import Model
from koopspec.pipeline.stages.dictionary import fits_of
from koopspec.pipeline.stages.shown import example_run, prediction_errors, shown_fit
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import read_store, write_store
from koopspec.training.dictionary import (
    MEASURES,
    TrainedDictionary,
    split_validation,
    train_dictionary,
)
from koopspec.training.settings import RunOptions

CIRCLE = np.exp(2j * np.pi * (np.arange(360) + 0.5) / 360)


def evaluate(
    store: Path,
    snapshots: Path,
    weights: list[Path],
    forecaster: list[Path],
    experiment: str,
    name: str,
    dictionary: dict[str, Any],
    training: dict[str, Any],
    seed: int,
    periodic: list[int],
    conservative: bool,
) -> None:
    """`weights` and `forecaster` are empty where there is no such network to train."""
    origin, test = read_origin(snapshots), read_parts(snapshots)["test"]
    started, seconds, network = time.perf_counter(), 0.0, None
    if forecaster:
        stored = read_store(forecaster[0], "forecaster")
        seconds, network = stored.attrs["seconds"], StepModel.from_dataset(stored)
    for part, data, given, how in fits_of(snapshots, dictionary, training, periodic, seed):
        if weights:
            stored = read_store(weights[0] / f"{part}.zarr", "weights")
            trained = TrainedDictionary.from_dataset(stored, given)
            seconds += stored.attrs["seconds"]
        else:
            trained = train_dictionary(data, given, how, seed, RunOptions("cpu"))
        if part == "train":
            train, model = data, model_of(trained, network, data, test, how, seed)
            shown = model.koopman
        else:
            shown = fit_koopman(trained.functions, data, data, how, seed)
    history = trained.history
    measured = whole = shown.factors["train"]
    if given.network:
        measured = factor_on(shown.functions, split_validation(data, how, seed)[1])
    periods = dict.fromkeys([*periodic, *origin.periodic], 2 * np.pi)
    errors, skill = prediction_errors(model, train, test, periods), model.skill
    assert skill is not None
    free = np.append(skill.errors[0], np.full(10, np.nan))
    judged = model.koopman.factors["test"].pairs > len(model.matrix)
    measures = paper_measures(measured, how)
    scores = {
        "size": len(shown.eigenvalues),
        "epochs": len(history),
        **{name: measures.pop(name) for name in MEASURES},
        "heldout_residual": np.mean(model.residuals**2),
        "trusted": model.trusted.sum(),
        "circle_tau": model.pseudospectrum(CIRCLE).mean() if conservative else np.nan,
        "state_error_1": errors[0, 0],
        "state_error_10": errors[0, 9],
        "run_error_1": free[0],
        "run_error_10": free[9],
        "useful_steps": skill.useful_steps,
        **measures,
        "pollution": model.pseudospectrum(model.eigenvalues).mean() if judged else np.nan,
        "paper_pollution": pseudospectrum_of(whole, shown.eigenvalues).mean(),
        "inclusion_gap": inclusion_gap(whole, shown.eigenvalues, CIRCLE)
        if conservative
        else np.nan,
    }
    dataset = model.to_dataset().assign(
        scores=("score", np.array(list(scores.values()), float)),
        state_errors=(("forecaster", "lead"), errors),
        example_run=(("example_path", "example_step"), example_run(model, test, periods)),
        **shown_fit(shown, history, data, whole, conservative),
    )
    dataset.attrs |= {
        "seconds": seconds + time.perf_counter() - started,
        "experiment": experiment,
        "name": name,
        "source": origin.source,
        "simulated": origin.simulated,
        "scores": list(scores),
        "shown_pairs": whole.pairs,
        "shown_history": list(history),
    }
    write_store(store, dataset, "model", {"dictionary": dictionary, "training": training}, seed)


def judge(store: Path, fit: Path, tolerance: float, confidence: float) -> None:
    """Decide which eigenpairs are trusted, so that another tolerance fits nothing again."""
    fitted = read_store(fit, "model")
    model = Model.from_dataset(fitted).judged(tolerance, confidence)
    fitted["residual_upper"].values[:] = model.residual_upper
    fitted["scores"].values[fitted.attrs["scores"].index("trusted")] = model.trusted.sum()
    fitted.attrs["training"] = model.training.plain()
    settings = fitted.attrs["settings"]
    settings["training"] |= {"tolerance": tolerance, "confidence": confidence}
    write_store(store, fitted, "model", settings, model.seed)
