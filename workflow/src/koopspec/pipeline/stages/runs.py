"""Read back what the stages of fits and of modes stored."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from koopspec.model import Model
from koopspec.rates.exponents import Exponents
from koopspec.reporting.runs import Run
from koopspec.stores.snapshots import Origin
from koopspec.stores.store import open_store, read_store
from koopspec.stores.variables import result_of

MEASURE_ARRAYS = ("measure_density", "packet_angles", "packets")
"""The arrays on the spectral measure, which only a conservative experiment's fit has."""
COUNTS = ("size", "epochs", "trusted", "useful_steps")
"""The scores that are whole numbers. A store holds all scores as floats."""


def read_run(path: Path) -> Run:
    """Return a stored fit, with its scores and what its figures show.

    The `shown_` variables are of the fit that the figures show. That is the model's own, except on
    sea surface temperatures, where it is the paper's fit of the whole period.
    """
    store = read_store(path, "model")
    return Run(
        experiment=store.attrs["experiment"],
        name=store.attrs["name"],
        model=Model.from_dataset(store),
        periodic=store.attrs["dictionary"].get("periodic", []),
        scores=_scores(store),
        history=pd.DataFrame(store["shown_history"].values, columns=store.attrs["shown_history"]),
        eigenvalues=store["shown_eigenvalues"].values,
        residuals=store["shown_residuals"].values,
        states=store["shown_states"].values,
        eigenfunctions=store["shown_eigenfunctions"].values,
        example_run=store["example_run"].values,
        measure={
            name: store[f"shown_{name}"].values
            for name in MEASURE_ARRAYS
            if f"shown_{name}" in store
        },
        state_errors=store["state_errors"].values,
    )


def read_scores(paths: list[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table of the fits' scores, and one of their rates, without reading the models.

    The index of both tables is the position of the fit in `paths`.
    """
    rows = []
    rate_tables = []
    for position, path in enumerate(paths):
        store = open_store(path, "model")
        about = store.attrs
        identity = {
            "experiment": about["experiment"],
            "dictionary": about["name"],
            "seed": about["seed"],
        }
        provenance = {"source": about["source"], "simulated": about["simulated"]}
        rows.append(identity | _scores(store) | provenance)
        rates = result_of(Exponents, "rates", store).table(about["dt"], about["layout"]["unit"])
        rates = rates.assign(**identity)[[*identity, *rates.columns]]
        rate_tables.append(rates.set_axis([position] * len(rates)))
    # An empty table would change the columns' types, so one is kept only if all are empty.
    filled = [table for table in rate_tables if len(table)]
    return pd.DataFrame(rows), pd.concat(filled or rate_tables[:1])


def read_modes(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the table of modes and the store's attributes, without the shapes."""
    store = open_store(path, "modes")
    names = [name for name, variable in store.items() if variable.dims == ("mode",)]
    return pd.DataFrame({name: store[name].values for name in names}), store.attrs


def title_of(experiment: str, origin: Origin) -> str:
    """Return the heading of an experiment's figures and section, which names any real source."""
    if origin.kind == "files":
        return origin.source
    return f"{experiment} ({origin.source})" if origin.source else experiment


def _scores(store: xr.Dataset) -> dict[str, float]:
    """Return a fit's scores by name, with the seconds that it took after its size and epochs."""
    scores = dict(zip(store.attrs["scores"], store["scores"].values.tolist(), strict=True))
    for name in COUNTS:
        scores[name] = int(scores[name])
    first = {"size": scores["size"], "epochs": scores["epochs"], "seconds": store.attrs["seconds"]}
    return first | scores
