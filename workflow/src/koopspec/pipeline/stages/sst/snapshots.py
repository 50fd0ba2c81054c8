"""Monthly pairs of PCs: in the paper's whole-period basis, and in one that saw no test month."""

from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.eofs import describe_cells, month_numbers, on_every_month
from koopspec.data.layout import Layout
from koopspec.data.snapshots import Snapshots, pair_up
from koopspec.errors import InputError
from koopspec.io.gridded.regions import month_label
from koopspec.io.store import read_store
from koopspec.pipeline.stages.parts import Origin, write_parts


def run(output: Path, whole: Path, train: Path, pcs: int) -> None:
    paper, honest = read_store(whole, "eofs"), read_store(train, "eofs")
    parts = {**split_pairs(honest, pcs), "paper": _pairs(paper["pcs"], pcs, 0)}
    origin = Origin(
        "sst",
        [f"PC {mode + 1}" for mode in range(pcs)],
        "months",
        [
            *describe_eofs(paper, pcs),
            f"The paper's measures and the figures use EOFs of the whole period. Held-out measures "
            f"come from a second fit, whose climatology and EOFs leave out the last "
            f"{int((~honest['base']).sum())} months.",
        ],
        paper.attrs["source"],
        paper.attrs["simulated"],
    )
    write_parts(
        output, parts, origin, {"pcs": pcs}, basis=xr.Dataset({"patterns": paper["eofs"][:pcs]})
    )


def split_pairs(
    eofs: xr.Dataset, count: int, delays: int = 0, lag: int = 1
) -> dict[str, Snapshots]:
    """Pairs within the months that made the basis, and within those after them."""
    base = eofs["base"].values
    return {
        "train": _pairs(eofs["pcs"][base], count, delays, lag),
        "test": _pairs(eofs["pcs"][np.logical_not(base)], count, delays, lag),
    }


def describe_eofs(eofs: xr.Dataset, count: int) -> list[str]:
    months = month_numbers(eofs["time"])
    share = float(eofs["explained_variance_ratio"][:count].sum())
    notes = [
        f"{len(months)} months, {month_label(months[0])} to {month_label(months[-1])}, on "
        f"{eofs.sizes['lat']} × {eofs.sizes['lon']} cells. {describe_cells(eofs.attrs)}",
        f"The state is {count} PCs of the monthly anomalies, with {share:.1%} of their variance.",
    ]
    if absent := months[-1] - months[0] + 1 - len(months):
        notes.append(f"{absent} months are absent; no pair spans them.")
    for kind in ("preliminary", "missing"):
        if days := eofs.attrs.get(f"{kind}_days"):
            notes.append(f"{len(days)} days were {kind}, from {days[0]} to {days[-1]}.")
    return notes


def _pairs(pcs: xr.DataArray, count: int, delays: int, lag: int = 1) -> Snapshots:
    if pcs.sizes["mode"] < count:
        raise InputError(
            f"The field has only {pcs.sizes['mode']} EOFs, and {count} PCs were asked for. Give a "
            "longer record or a larger region, or lower pcs."
        )
    return pair_up(
        [on_every_month(pcs[:, :count])], 1.0, Layout(count, delays, lag, unit="months")
    )[0]
