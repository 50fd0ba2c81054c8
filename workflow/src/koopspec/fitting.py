"""`fit`: split the data, and take the steps that the workflow caches one by one."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.checks.limits import check_state_dimension
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.neural.families import SharedNetwork
from koopspec.dictionaries.protocol import Dictionary
from koopspec.environment.torch_defaults import cpu_by_default
from koopspec.errors import InputError, check_count
from koopspec.forecasting.selection import fit_forecaster
from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.operator import fit_koopman
from koopspec.model import Model
from koopspec.rates.finding import find_rates
from koopspec.reading.snapshots import Snapshots
from koopspec.snapshots.matching import matched, same_step
from koopspec.snapshots.pairs import Pairs, transposed_pairs
from koopspec.training.dictionary import TrainedDictionary, split_test, train_dictionary
from koopspec.training.settings import RunOptions, Training

SAME_STATES = 1e-6
"""The relative difference within which states are the same, as after a trip through float32."""


@cpu_by_default()
def fit(
    data: Snapshots,
    dictionary: Any = None,
    training: Training | None = None,
    seed: int = 0,
    device: str = "auto",
    *,
    test: Snapshots | None = None,
    checkpoint: str | Path | None = None,
    progress: bool | None = None,
) -> Model:
    """Fit a Koopman model, and give each eigenpair a residual on data that it never saw.

    Args:
        data: The snapshot pairs.
        dictionary: The functions of the state in which the dynamics are to be linear: a
            `SharedNetwork` (the default), an `Ensemble`, a fixed family, a function from states
            (M, d) to values (M, N), or a `torch.nn.Module`, of which a copy is trained.
        training: The settings. Left out, they are `Training.paper()` for an `Ensemble`, and
            `Training()` otherwise.
        seed: Decides the split, the first weights and the batches.
        device: Where networks train: "auto", "cpu", "cuda" or "cuda:N".
        test: Snapshots to judge on. Without them, part of `data` is held out.
        checkpoint: A file name, from which an interrupted fit resumes.
        progress: Whether to show a progress bar. Left out, it shows only on a terminal.

    Returns:
        The model, with its eigenpairs, its rates and its forecast.

    Example:
        >>> import numpy as np, koopspec as ks
        >>> t = 0.5 * np.arange(200)
        >>> circle = np.column_stack([np.cos(t), np.sin(t)])
        >>> model = ks.fit(ks.Snapshots.from_trajectories(circle, dt=0.5), ks.Polynomials(1))
        >>> float(model.table()["period"].min().round(4))
        6.2832
    """
    dictionary = as_dictionary(SharedNetwork() if dictionary is None else dictionary)
    if training is None:
        training = Training.paper() if dictionary.papers_method else Training()
    _check_arguments(data, training, seed, test)
    seed = int(seed)
    run = RunOptions(str(device), checkpoint, progress)

    with _suggesting_transposition(data):
        check_state_dimension(data.dimension)
        train, held_out = _split(data, test, training, seed)
        trained = train_dictionary(train, dictionary, training, seed, run)
        if test is None:
            _check_enough_pairs_remain(trained, data, train, held_out)
    network = _forecasting_network(dictionary, train, training, seed, run)
    return model_of(trained, network, train, held_out, training, seed)


def model_of(
    trained: TrainedDictionary,
    network: StepModel | None,
    train: Pairs,
    test: Pairs,
    training: Training,
    seed: int,
) -> Model:
    """Return the model, by the steps of a fit that follow the training of its networks."""
    koopman = fit_koopman(trained.functions, train, test, training, seed)
    forecaster = fit_forecaster(koopman, network, train, test)
    claims = find_rates(koopman, forecaster, train, test)
    return Model(koopman, forecaster, claims, trained.history, training, seed)


def parts_of_fit(model: Model, data: Pairs, test: Pairs | None, caller: str) -> tuple[Pairs, Pairs]:
    """Return the pairs to train on and those to judge on, split as `fit` split them for the model.

    Data that the model was not fitted to are refused, and judging on pairs that it was fitted to
    gets a warning. `caller` is the public function to name in those messages.
    """
    are_pairs = isinstance(data, Pairs) and isinstance(test, Pairs | None)
    if not (isinstance(model, Model) and are_pairs):
        raise InputError(f"{caller} takes a Model, and the Snapshots of its fit.")
    if data.dimension != model.layout.dimension or not same_step(data.dt, model.dt):
        raise InputError(
            f"The model was fitted to states of {model.layout.dimension} numbers with dt="
            f"{model.dt:g}, and not to {data}. Give the snapshots of its fit."
        )
    train, held_out = _split(data, test, model.training, model.seed)
    if _is_fitted_to(model, train):
        return train, held_out
    # A fit that was given its own test pairs used all of `data`.
    if not _is_fitted_to(model, data):
        raise InputError(
            "These are not the snapshots that the model was fitted to, so its rates and its "
            "forecast say nothing of them. Give those, or fit a model to these."
        )
    warnings.warn(
        "The model was fitted to all of these pairs, so residuals on a part of them may be too "
        f"small. Give {caller} the `test` that the fit was given.",
        stacklevel=4,
    )
    return train, held_out


def _split(data: Pairs, test: Pairs | None, training: Training, seed: int) -> tuple[Pairs, Pairs]:
    """Return the training and the test pairs. Without `test`, part of `data` is held out."""
    if test is None:
        return split_test(data, training, seed)
    return data, matched(test, data)


def _forecasting_network(
    dictionary: Dictionary, train: Pairs, training: Training, seed: int, run: RunOptions
) -> StepModel | None:
    """Return a newly trained step model, or None if the settings ask for none.

    A fixed dictionary never gets one, so that its fit does not import torch.
    """
    if not dictionary.network:
        return None
    steps = training.forecaster_steps(dictionary.papers_method)
    if not steps:
        return None
    from koopspec.forecasting.network import train_step

    return train_step(train, dictionary.periods, steps, seed, run.named("-forecaster"))


def _is_fitted_to(model: Model, data: Pairs) -> bool:
    """Return whether the number of pairs, and the first few states, are those of the fit."""
    if np.count_nonzero(data.weights) != model.koopman.factors["train"].pairs:
        return False
    probes = model.koopman.probe_states
    tolerance = SAME_STATES * np.abs(probes).max()
    return bool(np.allclose(data.x[: len(probes)], probes, rtol=SAME_STATES, atol=tolerance))


def _check_arguments(data: object, training: object, seed: int, test: object) -> None:
    """Refuse arguments of `fit` that are of the wrong kind."""
    if not isinstance(data, Pairs) or not isinstance(test, Pairs | None):
        raise InputError("fit takes Snapshots. Make them with Snapshots.from_trajectories(...).")
    if not isinstance(training, Training):
        raise InputError(f"training must be a Training, not {training!r}.")
    check_count("seed", seed, 0)


def _check_enough_pairs_remain(
    trained: TrainedDictionary, data: Pairs, train: Pairs, held_out: Pairs
) -> None:
    """Refuse a split that leaves no more training pairs than there are functions."""
    size = trained.functions(train.x[:2]).shape[1]
    if len(train) <= size:
        dropped = len(data) - len(train) - len(held_out)
        raise InputError(
            f"Of {len(data)} pairs, {len(held_out)} are held out and {dropped} share samples with "
            f"those. The other {len(train)} are too few for {size} functions. Give more data, "
            "fewer delays or a smaller dictionary."
        )


@contextmanager
def _suggesting_transposition(data: Pairs) -> Iterator[None]:
    """Where pairs with more coordinates than rows are refused, add that they may be transposed."""
    try:
        yield
    except InputError as error:
        if data.delays or data.dimension <= len(data):
            raise
        raise InputError(f"{error} {transposed_pairs(data.x.shape)}") from None
