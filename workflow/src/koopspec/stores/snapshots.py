"""The snapshots store: named parts of the data, and a description of where they came from."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from koopspec.snapshots.layout import Layout
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.stores.store import open_store, read_store, write_store

_ARRAYS = ("x", "y", "weights")
_ORDER = ("trajectory", "run", "position")


@dataclass(frozen=True)
class Origin:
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
    """`parts` holds "train" and "test", and "paper" where the paper's data differ from "train"."""
    dataset = xr.Dataset() if basis is None else basis.copy()
    for name, part in parts.items():
        for key in _ARRAYS:
            values = getattr(part, key)
            dataset[f"{name}_{key}"] = ((f"{name}_pair", "coordinate")[: values.ndim], values)
        if part.layout.inputs:
            dataset[f"{name}_inputs"] = ((f"{name}_pair", "input"), part.inputs)
        for key in _ORDER:
            dataset[f"{name}_{key}"] = (f"{name}_pair", getattr(part.order, key))
    train = parts["train"]
    dataset.attrs = {
        "parts": list(parts),
        "dt": train.dt,
        "delays": train.delays,
        "spans": [train.order.lag, train.order.reach],
        "origin": asdict(origin),
        "layout": asdict(train.layout),
    }
    write_store(path, dataset, "snapshots", settings, seed)


def read_parts(path: Path) -> dict[str, Pairs]:
    dataset = read_store(path, "snapshots")
    dt, delays = dataset.attrs["dt"], dataset.attrs["delays"]
    parts = {}
    for name in dataset.attrs["parts"]:
        x, y, weights = (dataset[f"{name}_{key}"].values for key in _ARRAYS)
        parts[name] = Pairs(x, y, weights, dt, delays=delays)
        if spans := dataset.attrs.get("spans"):  # Version 0.1 leaves the order to be inferred.
            trajectory, run, position = (dataset[f"{name}_{key}"].values for key in _ORDER)
            parts[name].order = Order(trajectory, run, position, *spans)
        if layout := dataset.attrs.get("layout"):  # Versions 0.1 and 0.2 do the same with this.
            parts[name].layout = Layout.from_plain(layout)
        if f"{name}_inputs" in dataset:
            parts[name].inputs = dataset[f"{name}_inputs"].values
    return parts


def read_origin(path: Path) -> Origin:
    return Origin(**open_store(path, "snapshots").attrs["origin"])
