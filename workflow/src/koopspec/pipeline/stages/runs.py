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

MEASURE = ("measure_density", "packet_angles", "packets")


def read_run(path: Path) -> Run:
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
            name: store[f"shown_{name}"].values for name in MEASURE if f"shown_{name}" in store
        },
        state_errors=store["state_errors"].values,
    )


def read_scores(paths: list[Path]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each run, and one for each of its rates, without reading the models.

    The index of the rates is the number of their run.
    """
    rows = []
    rates: list[pd.DataFrame] = []
    for store in (open_store(path, "model") for path in paths):
        about = store.attrs
        names = {
            "experiment": about["experiment"],
            "dictionary": about["name"],
            "seed": about["seed"],
        }
        rows.append(names | _scores(store) | {key: about[key] for key in ("source", "simulated")})
        claims = result_of(Exponents, "rates", store)
        table = claims.table(about["dt"], about["layout"]["unit"])
        rates.append(table.assign(**names)[[*names, *table]].set_axis([len(rates)] * len(table)))
    return pd.DataFrame(rows), pd.concat([each for each in rates if len(each)] or rates[:1])


def read_modes(path: Path) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table of modes and the store's attributes, without the shapes."""
    store = open_store(path, "modes")
    names = [name for name, variable in store.items() if variable.dims == ("mode",)]
    return pd.DataFrame({name: store[name].values for name in names}), store.attrs


def title_of(experiment: str, origin: Origin) -> str:
    if origin.kind == "files":
        return origin.source
    return f"{experiment} ({origin.source})" if origin.source else experiment


def _scores(store: xr.Dataset) -> dict[str, float]:
    scores = dict(zip(store.attrs["scores"], store["scores"].values.tolist(), strict=True))
    counts = {key: int(scores[key]) for key in ("size", "epochs", "trusted", "useful_steps")}
    return {"size": 0, "epochs": 0, "seconds": store.attrs["seconds"]} | scores | counts
