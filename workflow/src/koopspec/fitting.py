"""`fit`: split the data, and take the steps that the workflow caches one by one."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from koopspec.checks.limits import check_state_dimension
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.neural.settings import SharedNetwork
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
        training: `Training.paper()` for an `Ensemble` and `Training()` otherwise, unless given.
        seed: Decides the split, the first weights and the batches.
        device: "auto", "cpu", "cuda" or "cuda:N".
        test: Snapshots to judge on. Without them, part of `data` is held out.
        checkpoint: A file name, from which an interrupted fit resumes.
        progress: Whether to show a progress bar. It shows on a terminal unless told.

    >>> import numpy as np, koopspec as ks
    >>> t = 0.5 * np.arange(200)
    >>> circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]), dt=0.5)
    >>> float(fit(circle, ks.Polynomials(1)).table()["period"].min().round(4))
    6.2832
    """
    dictionary = as_dictionary(SharedNetwork() if dictionary is None else dictionary)
    if training is None:
        training = Training.paper() if dictionary.papers_method else Training()
    _check_arguments(data, training, seed, test)
    seed, run = int(seed), RunOptions(str(device), checkpoint, progress)
    with _suggesting_transposition(data):
        check_state_dimension(data.dimension)
        train, held = (
            split_test(data, training, seed) if test is None else (data, matched(test, data))
        )
        trained = train_dictionary(train, dictionary, training, seed, run)
        if len(train) <= (size := trained.functions(train.x[:2]).shape[1]) and test is None:
            raise InputError(
                f"Of {len(data)} pairs, {len(held)} are held out and "
                f"{len(data) - len(train) - len(held)} share samples with those. The other "
                f"{len(train)} are too few for {size} functions. Give more data, fewer delays or a "
                "smaller dictionary."
            )
    steps = training.forecaster_steps(dictionary.papers_method) if dictionary.network else 0
    network = None
    if steps:
        from koopspec.forecasting.network import train_step

        network = train_step(train, dictionary.periods, steps, seed, run.named("-forecaster"))
    return model_of(trained, network, train, held, training, seed)


def model_of(
    trained: TrainedDictionary,
    network: StepModel | None,
    train: Pairs,
    test: Pairs,
    training: Training,
    seed: int,
) -> Model:
    """The steps of a fit that follow the training of its networks."""
    koopman = fit_koopman(trained.functions, train, test, training, seed)
    forecaster = fit_forecaster(koopman, network, train, test)
    claims = find_rates(koopman, forecaster, train, test)
    return Model(koopman, forecaster, claims, trained.history, training, seed)


def parts_of_fit(model: Model, data: Pairs, test: Pairs | None, caller: str) -> tuple[Pairs, Pairs]:
    """The pairs that the model was fitted to, and those to judge on. Other data are refused."""
    are_pairs = isinstance(data, Pairs) and isinstance(test, Pairs | None)
    if not (isinstance(model, Model) and are_pairs):
        raise InputError(f"{caller} takes a Model, and the Snapshots of its fit.")
    if data.dimension != model.layout.dimension or not same_step(data.dt, model.dt):
        raise InputError(
            f"The model was fitted to states of {model.layout.dimension} numbers with dt="
            f"{model.dt:g}, and not to {data}. Give the snapshots of its fit."
        )
    if test is None:
        train, held_out = split_test(data, model.training, model.seed)
    else:
        train, held_out = data, matched(test, data)
    if not (_is_fitted_to(model, train) or _is_fitted_to(model, data)):
        raise InputError(
            "These are not the snapshots that the model was fitted to, so its rates and its "
            "forecast say nothing of them. Give those, or fit a model to these."
        )
    return train, held_out


def _is_fitted_to(model: Model, data: Pairs) -> bool:
    """A model keeps the number of its training pairs, and the first few of their states."""
    probes = model.koopman.probe_states
    if np.count_nonzero(data.weights) != model.koopman.factors["train"].pairs:
        return False
    return bool(np.allclose(data.x[: len(probes)], probes, 1e-6, 1e-6 * np.abs(probes).max()))


def _check_arguments(data: object, training: object, seed: int, test: object) -> None:
    if not isinstance(data, Pairs) or not isinstance(test, Pairs | None):
        raise InputError("fit takes Snapshots. Make them with Snapshots.from_trajectories(...).")
    if not isinstance(training, Training):
        raise InputError(f"training must be a Training, not {training!r}.")
    check_count("seed", seed, 0)


@contextmanager
def _suggesting_transposition(data: Pairs) -> Iterator[None]:
    """Where pairs with more coordinates than rows are refused, add that they may be transposed."""
    try:
        yield
    except InputError as error:
        if data.delays or data.dimension <= len(data):
            raise
        raise InputError(f"{error} {transposed_pairs(data.x.shape)}") from None
