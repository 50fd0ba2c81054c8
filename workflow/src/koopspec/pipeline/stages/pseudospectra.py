"""Pseudospectra of an experiment's dictionaries, and their modes where the state is PCs."""

from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.nino import koopman_modes, mode_map, nino_mode
from koopspec.koopman.ranking import ranked
from koopspec.model import Model
from koopspec.spectral.factor import Factor
from koopspec.spectral.pseudospectra import pseudospectrum_of
from koopspec.stores.snapshots import read_origin
from koopspec.stores.store import open_store, read_store, write_store


def compute(store: Path, snapshots: Path, models: list[Path], points: int, extent: float) -> None:
    fits = [read_store(path, "model") for path in models]
    data = open_store(snapshots, "snapshots")
    axis = np.linspace(-extent, extent, points)
    grid = axis + 1j * axis[:, None]
    fitted = [Model.from_dataset(fit) for fit in fits]
    own = data.attrs["origin"]["kind"] == "files"
    held_out = own and all(model.pseudospectrum_split == "test" for model in fitted)
    tau = [
        model.pseudospectrum(grid)
        if held_out
        else pseudospectrum_of(Factor(fit["shown_factor"].values, fit.attrs["shown_pairs"]), grid)
        for fit, model in zip(fits, fitted, strict=True)
    ]
    names = [fit.attrs["name"] for fit in fits]
    result = xr.Dataset(
        {"tau": (("dictionary", "im", "re"), np.array(tau))},
        {"dictionary": np.array(names, object), "im": axis, "re": axis},
        {"held_out": held_out},
    )
    last = fitted[-1]
    if (
        read_origin(snapshots).noisy
        and last.splits_variance
        and last.pseudospectrum_split == "test"
    ):
        both = [last.pseudospectrum(grid, variance_aware=aware) for aware in (False, True)]
        result["test_tau"] = (("variance_aware", "im", "re"), np.array(both))
    if "patterns" in data:
        result = result.merge(_modes(fits, data["patterns"].load(), own))
    write_store(store, result, "spectra", {"points": points, "extent": extent})


def _modes(fits: list[xr.Dataset], patterns: xr.DataArray, own: bool) -> xr.Dataset:
    """Each dictionary's Niño 3.4 mode; for a user's field, the leading modes of its table."""
    maps, owners = [], []
    eigenpairs: list[int] = []
    for position, fit in enumerate(fits):
        states = fit["shown_states"].values[:, : patterns.sizes["mode"]]
        modes = koopman_modes(fit["shown_eigenfunctions"].values.astype(complex), states)
        chosen = (
            list(ranked(Model.from_dataset(fit).table()).index[:4])
            if own
            else [nino_mode(modes, patterns)]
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
