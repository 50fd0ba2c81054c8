"""The snapshots store: named parts of the data, and a description of where they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.snapshots.layout import Layout
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.store import open_store, read_store, write_store


@dataclass(frozen=True)
class Origin:
    """Where snapshots came from. The fields' names are stored."""

    kind: str
    """One of ode, sst and files."""
    names: Sequence[str]
    """The coordinates of one sample."""
    time_unit: str
    notes: Sequence[str]
    """How the data were made or read, in sentences."""
    source: str = ""
    """What tables and figures must name."""
    simulated: bool = False
    periodic: Sequence[int] = ()
    """The indices of the coordinates that are angles."""
    noisy: bool = True
    """Whether the next state may be random."""


def write_parts(
    path: Path,
    parts: Mapping[str, Pairs],
    origin: Origin,
    settings: Mapping[str, Any],
    seed: int | None = None,
    basis: xr.Dataset | None = None,
) -> None:
    """Write a snapshots store, which also holds the variables of `basis` if that is given.

    `parts` holds the pairs of states under "train" and "test", and under "paper" where the paper's
    data differ from "train". `origin` says where the data came from. `basis` holds the patterns of
    the principal components, where those are the state.
    """
    dataset = xr.Dataset() if basis is None else basis.copy()
    for name, part in parts.items():
        pair_axis = f"{name}_pair"
        dataset[f"{name}_x"] = ((pair_axis, "coordinate"), part.x)
        dataset[f"{name}_y"] = ((pair_axis, "coordinate"), part.y)
        dataset[f"{name}_weights"] = (pair_axis, part.weights)
        if part.layout.inputs:
            dataset[f"{name}_inputs"] = ((pair_axis, "input"), part.inputs)
        dataset[f"{name}_trajectory"] = (pair_axis, part.order.trajectory)
        dataset[f"{name}_run"] = (pair_axis, part.order.run)
        dataset[f"{name}_position"] = (pair_axis, part.order.position)
    train = parts["train"]
    dataset.attrs = {
        "parts": list(parts),
        "dt": train.dt,
        "delays": train.delays,
        # In samples: the step from x to y, and how far back a state's delays go.
        "spans": [train.order.lag, train.order.reach],
        "origin": asdict(origin),
        "layout": asdict(train.layout),
    }
    write_store(path, dataset, "snapshots", settings, seed)


def read_parts(path: Path) -> dict[str, Pairs]:
    """Return the pairs of each part of a snapshots store, by name."""
    dataset = read_store(path, "snapshots")
    return {name: _read_part(dataset, name) for name in dataset.attrs["parts"]}


def _read_part(dataset: xr.Dataset, name: str) -> Pairs:
    """Return one part's pairs. What an earlier release's store lacks is left to be inferred."""

    def array(key: str) -> np.ndarray:
        return dataset[f"{name}_{key}"].values

    attrs = dataset.attrs
    pairs = Pairs(array("x"), array("y"), array("weights"), attrs["dt"], delays=attrs["delays"])
    if attrs.get("spans"):  # Version 0.1 has none.
        lag, reach = attrs["spans"]
        pairs.order = Order(array("trajectory"), array("run"), array("position"), lag, reach)
    if attrs.get("layout"):  # Versions 0.1 and 0.2 have none.
        pairs.layout = Layout.from_plain(attrs["layout"])
    if f"{name}_inputs" in dataset:
        pairs.inputs = array("inputs")
    return pairs


def read_origin(path: Path) -> Origin:
    """Return where a store's snapshots came from, without reading them."""
    return Origin(**open_store(path, "snapshots").attrs["origin"])
