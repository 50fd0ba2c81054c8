"""Train one dictionary with one seed. Nothing here depends on how it is judged or reported."""

import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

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

SMALL_KERNEL_SIZE = 30
"""The size of a kernel dictionary that is given none, unless the state needs more."""
PAIRS_PER_KERNEL_FUNCTION = 4
"""Such a dictionary is smaller where it would have fewer pairs than this for each function."""


class Problem(NamedTuple):
    """What one fit starts from."""

    pairs: Pairs
    dictionary: Dictionary
    training: Training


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
    """Train the dictionary on each part of the data that is fitted, and store the weights.

    The parts are "train" and, on sea surface temperatures, "paper": the whole period, as the paper
    fits it. `periodic` lists the coordinates that are angles, and `checkpoint` is the stem of the
    files from which training resumes.
    """
    import torch  # noqa: F401  So that its import is not timed as training.

    settings = {"dictionary": dictionary, "training": training}
    problems = problems_of(snapshots, dictionary, training, periodic, seed)
    with replacing(store) as partial:
        for part, problem in problems.items():
            started = time.perf_counter()
            run = RunOptions(device, f"{checkpoint}-{part}.npz", progress=False)
            trained = train_dictionary(
                problem.pairs, problem.dictionary, problem.training, seed, run
            )
            dataset = trained.to_dataset()
            dataset.attrs["seconds"] = time.perf_counter() - started
            write_store(partial / f"{part}.zarr", dataset, "weights", settings, seed)


def problems_of(
    snapshots: Path,
    description: dict[str, Any],
    changes: dict[str, Any],
    periodic: list[int],
    seed: int,
) -> dict[str, Problem]:
    """Return the fit of the part "train" and, on SST, the paper's own fit of the whole period."""
    parts = read_parts(snapshots)
    angles = [*periodic, *read_origin(snapshots).periodic]
    sized = _with_kernel_size(description, parts["train"])
    dictionary, training = dictionary_and_training(sized, changes, angles, seed)
    problems = {"train": Problem(parts["train"], dictionary, training)}
    if "paper" in parts:  # The paper holds nothing out: its second part only chooses the epoch.
        fraction = changes.get("validation_fraction", Training.paper().validation_fraction)
        as_in_paper = replace(training, split="sequential", validation_fraction=fraction)
        problems["paper"] = Problem(parts["paper"], dictionary, as_in_paper)
    return problems


def dictionary_and_training(
    description: dict[str, Any], changes: dict[str, Any], periodic: list[int], seed: int
) -> tuple[Dictionary, Training]:
    """Return the described dictionary, and its kind's default training with these changes."""
    seed_global_generators(seed)  # For a user's loss.
    if own := users_dictionary(description, seed):
        return own, Training.paper(**changes) if own.papers_method else Training(**changes)
    if description["kind"] == "shared":
        return from_description(description | {"periodic": periodic}), Training(**changes)
    return from_description(description), Training.paper(**changes)


def _with_kernel_size(description: dict[str, Any], data: Pairs) -> dict[str, Any]:
    """Return the description, with a size if it is that of a kernel dictionary without one."""
    if description["kind"] != "kernel" or "size" in description:
        return description
    # The constant, the state, and as many functions again.
    wanted = max(SMALL_KERNEL_SIZE, 1 + 2 * data.dimension)
    return description | {"size": min(wanted, len(data) // PAIRS_PER_KERNEL_FUNCTION)}


def users_dictionary(description: dict[str, Any], seed: int) -> Dictionary | None:
    """Return what the user's factory makes, or None if the description names no factory."""
    if description["kind"] != "python":
        return None
    import torch  # noqa: F401  So that it is seeded before the user's file draws from it.

    # Every job must get the same functions, whether the file or its factory draws them.
    seed_global_generators(seed)
    factory = load_function(description["factory"])
    seed_global_generators(seed)
    return as_dictionary(factory(**description["arguments"]))
