"""The first step of a fit: the dictionary's weights. Only a network makes it import torch."""

import inspect
import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.checks.limits import check_dictionary_size, check_memory
from koopspec.dictionaries.functions import Functions
from koopspec.dictionaries.neural.families import SharedNetwork
from koopspec.dictionaries.protocol import Dictionary, Network
from koopspec.environment.random_streams import Use, stream_for
from koopspec.environment.user_code import is_reference, load_function
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.splits import hold_out
from koopspec.training.settings import RunOptions, Training

MEASURES = ("loss", "condition_number", "forecast_error")
FULL_EFFORT = 128
"""A step's work grows as N². Where the data set a larger N than this, epochs shorten to match."""


@dataclass(frozen=True, eq=False)
class TrainedDictionary:
    functions: Functions
    history: pd.DataFrame
    """A row for each epoch."""

    def to_dataset(self) -> xr.Dataset:
        columns = {f"history_{k}": ("epoch", v.to_numpy()) for k, v in self.history.items()}
        return self.functions.to_dataset().assign(columns).assign_attrs(history=[*self.history])

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, own: Any = None) -> "TrainedDictionary":
        columns = {name: dataset[f"history_{name}"].values for name in dataset.attrs["history"]}
        return cls(Functions.from_dataset(dataset, own), pd.DataFrame(columns))


def train_dictionary(
    data: Pairs, dictionary: Dictionary, training: Training, seed: int, run: RunOptions
) -> TrainedDictionary:
    if dictionary.network:
        return _train_network(dictionary.network, data, training, seed, run)
    dictionary = dictionary.settled(np.concatenate([data.x, data.y]))
    functions = Functions(dictionary, data.dimension, dictionary.weights_for(data, seed))
    check_dictionary_size(functions(data.x[:2]).shape[1])
    return TrainedDictionary(functions, pd.DataFrame({"epoch": np.arange(0)}))


def split_test(data: Pairs, training: Training, seed: int) -> tuple[Pairs, Pairs]:
    """The training and test parts. A random split of pairs would flatter, so this never is one."""
    rng = stream_for(Use.TEST_SPLIT, seed)
    return hold_out(data, training.test_fraction, "trajectories", rng)


def split_validation(data: Pairs, training: Training, seed: int) -> tuple[Pairs, Pairs]:
    """The training part's pairs to fit, and those that choose the stopping point."""
    rng = stream_for(Use.VALIDATION_SPLIT, seed)
    return hold_out(data, training.validation_fraction, training.split, rng)


def _train_network(
    network: Network, data: Pairs, training: Training, seed: int, run: RunOptions
) -> TrainedDictionary:
    """Return a neural dictionary's functions at their best epoch, and the history of training.

    Part of `data` is held out to choose that epoch. With no epochs, or nothing to train, the
    functions keep their first weights and the history is empty.
    """
    import torch

    from koopspec.dictionaries.neural.networks import weights_of
    from koopspec.training.networks import train
    from koopspec.training.residuals import ResidualTask

    fit, validation = split_validation(data, training, seed)
    _check_room(network, fit, training)
    given = network
    with torch.inference_mode(False):
        # The new `network` has its size settled, where the given one left that to the data.
        network, module = given.new_module(fit.x, seed)
    if isinstance(given, SharedNetwork) and given.size is None:
        # A step's work grows as the square of the size, so a large network takes fewer steps.
        step_fraction = min(FULL_EFFORT / network.settings()["size"], 1) ** 2
        training = replace(
            training, steps_per_epoch=math.ceil(step_fraction * training.steps_per_epoch)
        )
    if training.max_epochs and any(value.requires_grad for value in module.parameters()):
        checkpoint_inputs = [*fit.arrays, *validation.arrays]
        with_loaded_objective = training
        # A user's objective may be given as FILE:FUNCTION.
        if is_reference(training.objective):
            with_loaded_objective = replace(
                training, objective=load_function(str(training.objective))
            )
        users_module = getattr(module, "module", None)  # A `UserModule` wraps it.
        # Add the source files of a user's objective and module, where there are any, so that an
        # edited file does not resume a checkpoint.
        for code in (with_loaded_objective.objective, users_module.__class__):
            with suppress(OSError, TypeError):
                source_lines = inspect.findsource(code)[0]  # type: ignore[arg-type]
                checkpoint_inputs.append(np.array(source_lines))
        history = train(
            module,
            partial(ResidualTask, fit, validation, with_loaded_objective, seed),
            checkpoint_inputs,
            training,
            seed,
            run,
        )
    else:
        names = [f"{part}_{name}" for part in ("train", "validation") for name in MEASURES]
        history = pd.DataFrame(columns=["epoch", *names], dtype=float).assign(best=False)
    return TrainedDictionary(Functions(network, data.dimension, weights_of(module)), history)


def _check_room(dictionary: Network, fit: Pairs, training: Training) -> None:
    units, width = dictionary.hidden_units()
    batch = min(training.batch_fraction * len(fit), training.batch_size or len(fit))
    # Each weight has a gradient, a best copy and optimiser state; each unit sees x and y.
    needed = 4 * units * (8 * max(width, fit.dimension) + 3 * batch)
    check_memory(needed, "Training this dictionary", "lower its size, width or batch_size")
