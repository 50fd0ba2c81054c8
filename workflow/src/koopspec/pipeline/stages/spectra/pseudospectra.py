"""Pseudospectra of an experiment's dictionaries, and their modes where the state is PCs."""

from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.nino import koopman_modes, mode_map, strongest_mode
from koopspec.io.store import open_store, read_store, write_store
from koopspec.models.judgement.ranking import ranked
from koopspec.models.model import from_dataset
from koopspec.pipeline.stages.parts import read_origin
from koopspec.spectral.factor import Factor
from koopspec.spectral.pseudospectra import pseudospectrum_of


def run(output: Path, snapshots: Path, models: list[Path], points: int, extent: float) -> None:
    stores = [read_store(path, "model") for path in models]
    data = open_store(snapshots, "snapshots")
    axis = np.linspace(-extent, extent, points)
    grid = axis + 1j * axis[:, None]
    fitted = [from_dataset(store) for store in stores]
    own = data.attrs["origin"]["kind"] == "files"
    held_out = own and all(model.telling_part == "test" for model in fitted)
    tau = [
        model.pseudospectrum(grid)
        if held_out
        else pseudospectrum_of(
            Factor(store["shown_factor"].values, store.attrs["shown_pairs"]), grid
        )
        for store, model in zip(stores, fitted, strict=True)
    ]
    names = [store.attrs["name"] for store in stores]
    result = xr.Dataset(
        {"tau": (("dictionary", "im", "re"), np.array(tau))},
        {"dictionary": np.array(names, object), "im": axis, "re": axis},
        {"held_out": held_out},
    )
    last = fitted[-1]
    if read_origin(snapshots).noisy and last.splits_variance and last.telling_part == "test":
        both = [last.pseudospectrum(grid, variance_aware=aware) for aware in (False, True)]
        result["test_tau"] = (("variance_aware", "im", "re"), np.array(both))
    if "patterns" in data:
        result = result.merge(_modes(stores, data["patterns"].load(), own))
    write_store(output, result, "spectra", {"points": points, "extent": extent})


def _modes(stores: list[xr.Dataset], patterns: xr.DataArray, own: bool) -> xr.Dataset:
    """Each dictionary's Niño 3.4 mode; for a user's field, the leading modes of its table."""
    maps, owners = [], []
    eigenpairs: list[int] = []
    for position, store in enumerate(stores):
        states = store["shown_states"].values[:, : patterns.sizes["mode"]]
        modes = koopman_modes(store["shown_eigenfunctions"].values.astype(complex), states)
        chosen = (
            list(ranked(from_dataset(store).table()).index[:4])
            if own
            else [strongest_mode(modes, patterns)]
        )
        maps += [mode_map(modes[j], patterns) for j in chosen]
        owners += [position] * len(chosen)
        eigenpairs += chosen
    return xr.Dataset(
        {
            "maps": xr.concat(maps, "map"),
            "map_dictionary": ("map", owners),
            "map_eigenpair": ("map", eigenpairs),
        }
    )
