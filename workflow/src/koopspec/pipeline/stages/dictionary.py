"""Train one dictionary with one seed. Nothing here depends on how it is judged or reported."""

import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.protocol import Dictionary
from koopspec.environment.user_code import load_function, seed_global_generators
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.atomic import replacing
from koopspec.stores.snapshots import read_origin, read_parts
from koopspec.stores.store import write_store
from koopspec.training.dictionary import train_dictionary
from koopspec.training.settings import RunOptions, Training


def train(
    store: Path,
    snapshots: Path,
    dictionary: dict[str, Any],
    training: dict[str, Any],
    seed: int,
    periodic: list[int],
    device: str,
    checkpoint: str,
) -> None:
    """The store holds a folder for each part of the data that is fitted."""
    import torch  # noqa: F401  So that its import is not timed as training.

    with replacing(store) as partial:
        for name, data, given, how in fits_of(snapshots, dictionary, training, periodic, seed):
            started = time.perf_counter()
            run = RunOptions(device, f"{checkpoint}-{name}.npz", False)
            dataset = train_dictionary(data, given, how, seed, run).to_dataset()
            dataset.attrs["seconds"] = time.perf_counter() - started
            settings = {"dictionary": dictionary, "training": training}
            write_store(partial / f"{name}.zarr", dataset, "weights", settings, seed)


def fits_of(
    snapshots: Path,
    description: dict[str, Any],
    changes: dict[str, Any],
    periodic: list[int],
    seed: int,
) -> Iterator[tuple[str, Pairs, Dictionary, Training]]:
    """The name, the pairs and the settings of the fit and, on SST, of the paper's own fit."""
    parts, angles = read_parts(snapshots), [*periodic, *read_origin(snapshots).periodic]
    given, training = dictionary_and_training(
        _sized(description, parts["train"]), changes, angles, seed
    )
    yield "train", parts["train"], given, training
    if "paper" in parts:  # The paper holds nothing out: its second part only chooses the epoch.
        split = changes.get("validation_fraction", Training.paper().validation_fraction)
        training = replace(training, split="sequential", validation_fraction=split)
        yield "paper", parts["paper"], given, training


def dictionary_and_training(
    description: dict[str, Any], changes: dict[str, Any], periodic: list[int], seed: int
) -> tuple[Dictionary, Training]:
    seed_global_generators(seed)  # For a user's loss.
    if own := own_dictionary(description, seed):
        return own, (Training.paper if own.papers_method else Training)(**changes)
    if description["kind"] == "shared":
        return from_description(description | {"periodic": periodic}), Training(**changes)
    return from_description(description), Training.paper(**changes)


def _sized(description: dict[str, Any], data: Pairs) -> dict[str, Any]:
    """A kernel dictionary without a size gets room for the state, and as many functions again."""
    if description["kind"] != "kernel" or "size" in description:
        return description
    return description | {"size": min(max(30, 2 * data.dimension + 1), len(data) // 4)}


def own_dictionary(description: dict[str, Any], seed: int) -> Any:
    """What the user's factory returns, if the description names one."""
    if description["kind"] != "python":
        return None
    import torch  # noqa: F401  So that it is seeded before the user's file draws from it.

    # Every job must get the same functions, whether the file or its factory draws them.
    seed_global_generators(seed)
    factory = load_function(description["factory"])
    seed_global_generators(seed)
    return as_dictionary(factory(**description["arguments"]))
