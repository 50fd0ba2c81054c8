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
from koopspec.koopman.operator import Koopman, fit_koopman
from koopspec.koopman.scores import inclusion_gap, paper_measures
from koopspec.model import Model
from koopspec.pipeline.stages.angles import periods_of
from koopspec.pipeline.stages.dictionary import Problem, problems_of
from koopspec.pipeline.stages.figure_data import example_run, figure_variables, prediction_errors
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
"""Points on the unit circle, one for each degree. They miss 1, the constant's eigenvalue."""
SCORED_LEADS = (1, 10)
"""The tables give the errors of predictions so many steps ahead."""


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
    """Fit the Koopman matrix, and store the model with its scores and its figures' data.

    `weights` holds the trained dictionary, and `forecaster` the trained model of one step. Each is
    empty where there is no such network to train. `periodic` lists the coordinates that are angles,
    and `conservative` says that the dynamics preserve a measure.

    `shown` is the fit that gives the paper's measures and the figures. It is the model's own,
    except on sea surface temperatures, where it is a second fit, of the whole period.
    """
    origin = read_origin(snapshots)
    test = read_parts(snapshots)["test"]
    started = time.perf_counter()
    step_model, training_seconds = _read_forecaster(forecaster)
    problems = problems_of(snapshots, dictionary, training, periodic, seed)

    problem = problems["train"]
    trained, seconds = _trained_dictionary(problem, weights, "train", seed)
    training_seconds += seconds
    model = model_of(trained, step_model, problem.pairs, test, problem.training, seed)
    shown = model.koopman
    if "paper" in problems:
        problem = problems["paper"]
        trained, seconds = _trained_dictionary(problem, weights, "paper", seed)
        training_seconds += seconds
        shown = fit_koopman(trained.functions, problem.pairs, problem.pairs, problem.training, seed)

    periods = periods_of(periodic, origin)
    state_errors = prediction_errors(model, problems["train"].pairs, test, periods)
    measures = _paper_measures(shown, problem, seed)
    scores = _scores(model, shown, len(trained.history), measures, state_errors, conservative)
    factor = shown.factors["train"]
    dataset = model.to_dataset().assign(
        scores=("score", np.array(list(scores.values()), float)),
        state_errors=(("forecaster", "lead"), state_errors),
        example_run=(("example_path", "example_step"), example_run(model, test, periods)),
        **figure_variables(shown, trained.history, problem.pairs, factor, conservative),
    )
    dataset.attrs |= {
        "seconds": training_seconds + time.perf_counter() - started,
        "experiment": experiment,
        "name": name,
        "source": origin.source,
        "simulated": origin.simulated,
        "scores": list(scores),
        "shown_pairs": factor.pairs,
        "shown_history": list(trained.history),
    }
    write_store(store, dataset, "model", {"dictionary": dictionary, "training": training}, seed)


def _read_forecaster(paths: list[Path]) -> tuple[StepModel | None, float]:
    """Return the step model, if one was trained, and the seconds that its training took."""
    if not paths:
        return None, 0.0
    stored = read_store(paths[0], "forecaster")
    return StepModel.from_dataset(stored), stored.attrs["seconds"]


def _trained_dictionary(
    problem: Problem, weights: list[Path], part: str, seed: int
) -> tuple[TrainedDictionary, float]:
    """Return the dictionary of one part, and the seconds that another job spent training it.

    Without stored weights there is nothing to train, and it is only set up on the pairs.
    """
    if not weights:
        run = RunOptions("cpu")
        return train_dictionary(problem.pairs, problem.dictionary, problem.training, seed, run), 0.0
    stored = read_store(weights[0] / f"{part}.zarr", "weights")
    return TrainedDictionary.from_dataset(stored, problem.dictionary), stored.attrs["seconds"]


def _paper_measures(koopman: Koopman, problem: Problem, seed: int) -> dict[str, float]:
    """Return the paper's measures: on the validation pairs for a network, or else on all."""
    factor = koopman.factors["train"]
    if problem.dictionary.network:
        _, validation = split_validation(problem.pairs, problem.training, seed)
        factor = factor_on(koopman.functions, validation)
    return paper_measures(factor, problem.training)


def _scores(
    model: Model,
    shown: Koopman,
    epochs: int,
    measures: dict[str, float],
    state_errors: np.ndarray,
    conservative: bool,
) -> dict[str, Any]:
    """Return the scores of runs.csv, in the order of its columns.

    Held-out scores are those of `model`. The paper's are those of `shown`, the fit that the figures
    show. A score on the unit circle is NaN unless the system is conservative, since only then is
    its spectrum there.

    The pseudospectrum τ(z) is the least residual at z. "pollution" is its mean at the fit's own
    eigenvalues, which is large if they are spurious. "inclusion_gap" is large if the fit misses
    parts of the circle.
    """
    skill = model.skill
    assert skill is not None
    scores: dict[str, Any] = {"size": len(shown.eigenvalues), "epochs": epochs}
    scores |= {name: measures[name] for name in MEASURES}
    scores["heldout_residual"] = np.mean(model.residuals**2)
    scores["trusted"] = model.trusted.sum()
    scores["circle_tau"] = model.pseudospectrum(CIRCLE).mean() if conservative else np.nan

    # The first row of each array is the model's own, and the others are baselines.
    for name, errors in (("state_error", state_errors[0]), ("run_error", skill.errors[0])):
        for lead in SCORED_LEADS:
            scores[f"{name}_{lead}"] = errors[lead - 1] if lead <= len(errors) else np.nan
    scores["useful_steps"] = skill.useful_steps
    scores |= measures  # Those that are there already keep their places.

    has_enough_test_pairs = model.koopman.factors["test"].pairs > len(model.matrix)
    factor = shown.factors["train"]
    scores["pollution"] = (
        model.pseudospectrum(model.eigenvalues).mean() if has_enough_test_pairs else np.nan
    )
    scores["paper_pollution"] = pseudospectrum_of(factor, shown.eigenvalues).mean()
    scores["inclusion_gap"] = (
        inclusion_gap(factor, shown.eigenvalues, CIRCLE) if conservative else np.nan
    )
    return scores


def judge(store: Path, fit: Path, tolerance: float, confidence: float) -> None:
    """Decide which eigenpairs are trusted, so that another tolerance fits nothing again."""
    dataset = read_store(fit, "model")
    model = Model.from_dataset(dataset).judged(tolerance, confidence)
    dataset["residual_upper"].values[:] = model.residual_upper
    dataset["scores"].values[dataset.attrs["scores"].index("trusted")] = model.trusted.sum()
    dataset.attrs["training"] = model.training.plain()
    settings = dataset.attrs["settings"]
    settings["training"] |= {"tolerance": tolerance, "confidence": confidence}
    write_store(store, dataset, "model", settings, model.seed)
