"""From the monthly SST field to the snapshots of its experiments."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from koopspec.climate.demo import demo_field
from koopspec.climate.eofs import (
    anomalies,
    base_months,
    describe_cells,
    eofs,
    month_numbers,
    on_every_month,
)
from koopspec.climate.nino import covers_nino34, nino34
from koopspec.climate.oisst import join_months
from koopspec.errors import InputError
from koopspec.pipeline.stages import log
from koopspec.pipeline.stages.gridded import read_field, scheduler, write_field
from koopspec.reading.gridded.fields import open_field
from koopspec.reading.gridded.regions import month_label
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs, pair_up
from koopspec.stores.snapshots import Origin, write_parts
from koopspec.stores.store import open_store, read_store, write_store

PAPER_REGION = (120, 280, -20, 20)
"""The tropical Pacific, which the demo field covers unless the config gives a region."""
LOGGED_PCS = 5
"""The log gives the variance of as many PCs as the paper's smaller experiment has."""


def make_field(
    store: Path, downloads: list[Path], sst: str, label: str, options: dict[str, Any]
) -> None:
    """Store the monthly SST field, from whichever source the config names."""
    with scheduler():
        if downloads:
            joined = join_months([open_store(path.absolute(), "field", {}) for path in downloads])
            field = joined["sst"].assign_attrs(joined.attrs)
        elif sst == "demo":
            first, last = options["months"]
            field = demo_field(options["region"] or PAPER_REGION, range(first, last + 1))
        else:
            field = open_field(Path(sst).expanduser().absolute(), **options)
        named = field.rename("sst").assign_attrs(source=label, simulated=sst == "demo")
        write_field(store, named, options)


def make_anomalies(store: Path, field: Path, test_fraction: float, max_missing: float) -> None:
    """Store the anomalies against the climatology of all months but the last `test_fraction`."""
    with scheduler():
        monthly = read_field(field)
        anomaly = anomalies(monthly, base_months(monthly, test_fraction), max_missing)
        write_field(store, anomaly, {"test_fraction": test_fraction, "max_missing": max_missing})
    log.info(describe_cells(anomaly.attrs))


def make_eofs(store: Path, anomalies: Path, modes: int) -> None:
    """Store the EOFs, the PCs and, where the region holds its box, the Niño 3.4 index."""
    with scheduler():
        anomaly = read_field(anomalies)
        result = eofs(anomaly, modes)
        if covers_nino34(anomaly):
            result["nino34"] = nino34(anomaly).drop_attrs(deep=False)
        write_store(store, result.compute(), "eofs", {"modes": modes})
    fractions = result["explained_variance_ratio"].values[:LOGGED_PCS]
    log.info("%d PCs hold %.1f%% of the variance.", len(fractions), 100 * fractions.sum())


def make_snapshots(store: Path, whole: Path, train: Path, pcs: int) -> None:
    """Store pairs of PCs: in the paper's whole-period basis, and in one that saw no test month.

    `whole` and `train` are the stores of those two bases of EOFs, and `pcs` is how many PCs make a
    state. The first gives the part "paper", and the second the parts "train" and "test".
    """
    whole_basis = read_store(whole, "eofs")
    train_basis = read_store(train, "eofs")
    parts = split_pairs(train_basis, pcs)
    parts["paper"] = _pairs(whole_basis["pcs"], pcs, delays=0)
    test_months = int((~train_basis["base"]).sum())
    two_fits = (
        "The paper's measures and the figures use EOFs of the whole period. Held-out measures "
        "come from a second fit, whose climatology and EOFs leave out the last "
        f"{test_months} months."
    )
    origin = Origin(
        kind="sst",
        names=[f"PC {mode + 1}" for mode in range(pcs)],
        time_unit="months",
        notes=[*describe_eofs(whole_basis, pcs), two_fits],
        source=whole_basis.attrs["source"],
        simulated=whole_basis.attrs["simulated"],
    )
    patterns = xr.Dataset({"patterns": whole_basis["eofs"][:pcs]})
    write_parts(store, parts, origin, {"pcs": pcs}, basis=patterns)


def split_pairs(eofs: xr.Dataset, count: int, delays: int = 0, lag: int = 1) -> dict[str, Pairs]:
    """Return the pairs within the months that made the basis, and within those after them."""
    base = eofs["base"].values
    return {
        "train": _pairs(eofs["pcs"][base], count, delays, lag),
        "test": _pairs(eofs["pcs"][np.logical_not(base)], count, delays, lag),
    }


def describe_eofs(eofs: xr.Dataset, count: int) -> list[str]:
    """Return sentences on the record, its first `count` PCs, and any months or days it lacks."""
    months = month_numbers(eofs["time"])
    variance_fraction = float(eofs["explained_variance_ratio"][:count].sum())
    notes = [
        f"{len(months)} months, {month_label(months[0])} to {month_label(months[-1])}, on "
        f"{eofs.sizes['lat']} × {eofs.sizes['lon']} cells. {describe_cells(eofs.attrs)}",
        f"The state is {count} PCs of the monthly anomalies, with {variance_fraction:.1%} of their "
        "variance.",
    ]
    absent = months[-1] - months[0] + 1 - len(months)
    if absent:
        notes.append(f"{absent} months are absent; no pair spans them.")
    for kind in ("preliminary", "missing"):
        if days := eofs.attrs.get(f"{kind}_days"):
            notes.append(f"{len(days)} days were {kind}, from {days[0]} to {days[-1]}.")
    return notes


def _pairs(pcs: xr.DataArray, count: int, delays: int, lag: int = 1) -> Pairs:
    """Return the pairs of the first `count` PCs. None of them spans an absent month."""
    if pcs.sizes["mode"] < count:
        raise InputError(
            f"The field has only {pcs.sizes['mode']} EOFs, and {count} PCs were asked for. Give a "
            "longer record or a larger region, or lower pcs."
        )
    layout = Layout(count, delays, lag, unit="months")
    pairs, _ = pair_up([on_every_month(pcs[:, :count])], 1.0, layout)
    return pairs
