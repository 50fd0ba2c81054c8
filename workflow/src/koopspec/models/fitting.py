"""`fit`: split the data, train the dictionary, fit K, and judge it on the part held out."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from koopspec.data.matching import matched
from koopspec.data.snapshots import Snapshots
from koopspec.data.splits import hold_out
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.functions import Functions
from koopspec.dictionaries.neural.settings import SharedNetwork
from koopspec.dictionaries.protocol import Dictionary
from koopspec.errors import InputError, check_count
from koopspec.limits import check_dictionary_size, check_state_dimension
from koopspec.models.forecasting.committee import train_step
from koopspec.models.forecasting.forecaster import choose_stride, measure_skill
from koopspec.models.judgement.confirmation import confirm
from koopspec.models.judgement.heldout import heldout_residuals
from koopspec.models.judgement.rates.finding import find_rates
from koopspec.models.judgement.variance import is_mostly_error, shared_defects, squared_errors
from koopspec.models.lifting import factor_on
from koopspec.models.model import Model
from koopspec.models.readout import misfit_of, regress_inputs, regress_state
from koopspec.spectral.eigenpairs import spectrum_of
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training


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
        test: Pairs to judge on. Without them, part of `data` is held out.
        checkpoint: A file name, from which an interrupted fit resumes.
        progress: Whether to show a progress bar. It shows on a terminal unless told.

    >>> import koopspec as ks
    >>> t = 0.5 * np.arange(200)
    >>> circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]), dt=0.5)
    >>> float(fit(circle, ks.Polynomials(1)).table()["period"].min().round(4))
    6.2832
    """
    dictionary = as_dictionary(SharedNetwork() if dictionary is None else dictionary)
    if training is None:
        training = Training.paper() if dictionary.papers_method else Training()
    _check_arguments(data, training, seed, test)
    seed = int(seed)
    given = len(data)
    if test is None:
        data, test = split_test(data, training, seed)
    else:
        test = matched(test, data)
    functions, history = learn(data, dictionary, training, seed, device, checkpoint, progress)
    functions.check_pointwise(data.x)
    factor = factor_on(functions, data)
    if len(data) <= factor.size and len(data) < given:
        lost = given - len(data) - len(test)
        raise InputError(
            f"Of {given} pairs, {len(test)} are held out and {lost} share samples with those. "
            f"The other {len(data)} are too few for {factor.size} functions. Give more data, fewer "
            "delays or a smaller dictionary."
        )
    if dictionary.orthonormalised:
        basis = _orthonormal_basis(factor)
        functions, factor = replace(functions, basis=basis), factor.in_basis(basis)
    if data.layout.inputs:
        functions = replace(functions, effect=regress_inputs(functions, data, factor))
        factor = factor_on(functions, data)

    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    norms = np.linalg.norm(factor.x @ spectrum.eigenvectors, axis=0) / np.sqrt(data.weights.sum())
    vectors = spectrum.eigenvectors / norms
    readout, variance_share = regress_state(functions, data, factor, vectors)
    residuals = heldout_residuals(functions, spectrum.eigenvalues, vectors, test)
    tested, shared = factor_on(functions, test), shared_defects(functions, spectrum.matrix, test)
    errors = squared_errors(shared, tested, vectors, residuals.values)
    spurious = is_mostly_error(errors, residuals.values)
    confirmation = confirm(functions, spectrum.eigenvalues, vectors, test, len(data), seed)
    model = Model(
        matrix=spectrum.matrix,
        eigenvalues=spectrum.eigenvalues,
        eigenvectors=vectors,
        residuals=residuals.values,
        residual_upper=residuals.upper(training.confidence, seed),
        variance_share=variance_share,
        dt=data.dt,
        delays=data.delays,
        training=training,
        seed=seed,
        history=history,
        _functions=functions,
        _readout=readout,
        _factors={"train": factor, "test": tested},
        _probe=(data.x[:8].copy(), functions(data.x[:8])),
        _confirmation=confirmation.without(spurious) if confirmation else None,
        _shared_defects=shared,
        _residual_sums=residuals,
        _known_layout=data.layout,
        _misfit=misfit_of(readout, functions, test),
    )
    model = _with_forecaster(model, data, test)
    return replace(model, _claims=find_rates(model, data, test))


def _with_forecaster(model: Model, data: Snapshots, test: Snapshots) -> Model:
    """The test part measures the forecast's errors, and has no say in how it is made."""
    training, dictionary = model.training, model._functions.dictionary
    steps = training.forecast_steps
    if steps is None:
        steps = 0 if dictionary.papers_method else training.max_epochs * training.steps_per_epoch
    if dictionary.network and steps:
        model = replace(model, _committee=train_step(data, dictionary.periods, steps, model.seed))
    else:
        stride = choose_stride(
            lambda k: replace(model, _stride=k)._runner, data, dictionary.periods
        )
        model = replace(model, _stride=stride)
    skill, novelty = measure_skill(model._runner, data, test, dictionary.periods)
    return replace(model, _skill=skill, _novelty=novelty)


def split_test(data: Snapshots, training: Training, seed: int) -> tuple[Snapshots, Snapshots]:
    """The training and test parts. A random split of pairs would flatter, so this never is one."""
    rng = np.random.default_rng([seed, 0, 1])
    return hold_out(data, training.test_fraction, "trajectories", rng)


def split_validation(data: Snapshots, training: Training, seed: int) -> tuple[Snapshots, Snapshots]:
    """The training part's pairs to fit, and those that choose the stopping point."""
    rng = np.random.default_rng([seed, 0, 2])
    return hold_out(data, training.validation_fraction, training.split, rng)


def learn(
    data: Snapshots,
    dictionary: Dictionary,
    training: Training,
    seed: int,
    device: str,
    checkpoint: str | Path | None = None,
    progress: bool | None = None,
) -> tuple[Functions, pd.DataFrame]:
    """The dictionary's functions after any training on `data`, and the history of it."""
    if network := dictionary.network:
        from koopspec.training.networks import train_network

        parts = split_validation(data, training, seed)
        show = sys.stderr.isatty() if progress is None else progress
        return train_network(network, *parts, training, seed, str(device), checkpoint, show)
    dictionary = dictionary.settled(np.concatenate([data.x, data.y]))
    functions = Functions(dictionary, data.dimension, dictionary.weights_for(data, seed))
    check_dictionary_size(functions(data.x[:2]).shape[1])
    return functions, pd.DataFrame({"epoch": np.arange(0)})


def _orthonormal_basis(factor: Factor) -> np.ndarray:
    """Gram–Schmidt, which keeps the constant and the state first, unless the rank is deficient."""
    if factor.frame.basis.shape[1] < factor.size:
        return factor.frame.basis
    triangle = factor.x[: factor.size]
    return np.linalg.inv(triangle) * np.sign(np.diag(triangle))


def _check_arguments(data: object, training: object, seed: int, test: object) -> None:
    if not isinstance(data, Snapshots) or not isinstance(test, Snapshots | None):
        raise InputError("fit takes Snapshots. Make them with Snapshots.from_trajectories(...).")
    if not isinstance(training, Training):
        raise InputError(f"training must be a Training, not {training!r}.")
    check_count("seed", seed, 0)
    check_state_dimension(data.dimension)
