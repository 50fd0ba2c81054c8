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

MAPPED_MODES = 4
"""A user's field gets maps of this many leading modes."""


def compute(store: Path, snapshots: Path, models: list[Path], points: int, extent: float) -> None:
    """Store each model's τ(z) on a square grid of `points` a side, out to ±`extent`.

    τ(z), the pseudospectrum, is the least residual that any function of the dictionary has at z. A
    user's data get τ on their held-out pairs, if every model has enough. The experiments get it on
    the training pairs, as in the paper.
    """
    datasets = [read_store(path, "model") for path in models]
    fits = [Model.from_dataset(dataset) for dataset in datasets]
    origin = read_origin(snapshots)
    axis = np.linspace(-extent, extent, points)
    grid = axis + 1j * axis[:, None]

    is_users_data = origin.kind == "files"
    held_out = is_users_data and all(fit.pseudospectrum_split == "test" for fit in fits)
    if held_out:
        tau = [fit.pseudospectrum(grid) for fit in fits]
    else:
        tau = [pseudospectrum_of(_shown_factor(dataset), grid) for dataset in datasets]
    names = [dataset.attrs["name"] for dataset in datasets]
    result = xr.Dataset(
        {"tau": (("dictionary", "im", "re"), np.array(tau))},
        {"dictionary": np.array(names, object), "im": axis, "re": axis},
        {"held_out": held_out},
    )

    # For random dynamics, also store the last model's held-out τ with the noise's variance left in
    # and taken out, if its data can tell that variance from error.
    leading = fits[-1]
    if origin.noisy and leading.splits_variance and leading.pseudospectrum_split == "test":
        both = [leading.pseudospectrum(grid, variance_aware=aware) for aware in (False, True)]
        result["test_tau"] = (("variance_aware", "im", "re"), np.array(both))
    data = open_store(snapshots, "snapshots")
    if "patterns" in data:  # The state is the PCs of a field.
        result = result.merge(_mode_maps(datasets, data["patterns"].load(), is_users_data))
    write_store(store, result, "spectra", {"points": points, "extent": extent})


def _shown_factor(dataset: xr.Dataset) -> Factor:
    return Factor(dataset["shown_factor"].values, dataset.attrs["shown_pairs"])


def _mode_maps(
    datasets: list[xr.Dataset], patterns: xr.DataArray, is_users_data: bool
) -> xr.Dataset:
    """Return the map of each model's Niño 3.4 mode or, for a user's field, of its leading modes.

    A mode is an eigenfunction's coefficients in the expansion of the PCs, and its map is that
    combination of the PCs' `patterns`. With each map go the position of its model and the index of
    its eigenpair.
    """
    maps = []
    positions = []
    eigenpairs = []
    for position, dataset in enumerate(datasets):
        newest_pcs = dataset["shown_states"].values[:, : patterns.sizes["mode"]]
        modes = koopman_modes(dataset["shown_eigenfunctions"].values.astype(complex), newest_pcs)
        if is_users_data:
            chosen = list(ranked(Model.from_dataset(dataset).table()).index[:MAPPED_MODES])
        else:
            chosen = [nino_mode(modes, patterns)]
        for eigenpair in chosen:
            maps.append(mode_map(modes[eigenpair], patterns))
            positions.append(position)
            eigenpairs.append(eigenpair)
    return xr.Dataset(
        {
            "maps": xr.concat(maps, "map"),
            "map_dictionary": ("map", positions),
            "map_eigenpair": ("map", eigenpairs),
        }
    )
