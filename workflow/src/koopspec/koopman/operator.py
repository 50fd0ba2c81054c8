"""The second step of a fit: K, its eigenpairs, and their residuals on held-out data."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from koopspec.dictionaries.functions import Functions
from koopspec.koopman.confirmation import Confirmation, confirm
from koopspec.koopman.heldout import Residuals, heldout_residuals
from koopspec.koopman.lifting import factor_on
from koopspec.koopman.readout import Misfit, Readout, misfit_of, regress_inputs, regress_state
from koopspec.koopman.variance import shared_defects, squared_errors
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.spectral.eigenpairs import spectrum_of
from koopspec.spectral.factor import Factor
from koopspec.stores.variables import array_of, result_of, variables_of
from koopspec.training.settings import Training

DIMENSIONS = {
    "matrix": ("function", "image"),
    "eigenvalues": ("eigenpair",),
    "eigenvectors": ("function", "eigenpair"),
    "residuals": ("eigenpair",),
    "residual_upper": ("eigenpair",),
    "variance_share": ("eigenpair",),
    "probe_states": ("probe", "coordinate"),
    "probe_values": ("probe", "function"),
    "shared_defects": ("function", "image"),
}
"""The fields of `Koopman` that are plain arrays, with their dimensions in a store."""
STORED_NAMES = {"readout_matrix": "readout", "readout_offset": "offset"}
"""Two of the readout's variables keep the names that the first stores gave them."""
PROBES = 8
"""The training states that a model keeps, by which it knows its dictionary and its data again."""


@dataclass(frozen=True, eq=False, repr=False)
class Koopman:
    """The Koopman matrix on a dictionary, with its eigenpairs and what held-out data say of them.

    `Model` documents the first six fields. Stores keep the fields under these names, and those of
    version 0.1 lack the ones that may be None.
    """

    matrix: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    residuals: np.ndarray
    residual_upper: np.ndarray
    variance_share: np.ndarray
    functions: Functions
    layout: Layout
    dt: float
    delays: int
    readout: Readout
    factors: Mapping[str, Factor]
    """The triangular factors of the "train" and the "test" part."""
    probe_states: np.ndarray
    """The first few training states."""
    probe_values: np.ndarray
    """Ψ at those states, by which `load` knows a user's dictionary again."""
    shared_defects: np.ndarray | None
    """The Gram matrix of the held-out defects without their noise, if neighbours were close."""
    confirmation: Confirmation | None
    """The test over several steps, if the held-out pairs follow one another."""
    residual_sums: Residuals | None
    """The sums from which `residual_upper` follows at any confidence."""
    misfit: Misfit | None
    """The readout's held-out error, which the error bound needs."""

    @property
    def periods(self) -> Periods:
        """The period of each coordinate that the dictionary treats as an angle."""
        return self.functions.dictionary.periods

    @property
    def squared_errors(self) -> np.ndarray:
        """The part of each squared residual that is not the dynamics' noise, or NaN if unknown."""
        test = self.factors["test"]
        return squared_errors(self.shared_defects, test, self.eigenvectors, self.residuals)

    def to_dataset(self) -> xr.Dataset:
        """Return all the fields as a Dataset, without those that are None."""
        variables: dict[str, Any] = {
            name: (dimensions, getattr(self, name))
            for name, dimensions in DIMENSIONS.items()
            if getattr(self, name) is not None
        }
        variables |= variables_of("readout", self.readout)
        variables |= variables_of("misfit", self.misfit)
        variables |= variables_of("confirmation", self.confirmation)
        variables |= variables_of("residual", self.residual_sums)
        factor_details = {}
        for part, factor in self.factors.items():
            variables[f"{part}_factor"] = (("factor_row", "factor_column"), factor.triangle)
            factor_details[part] = [factor.pairs, factor.precision, factor.starts]
        dataset = self.functions.to_dataset().assign(variables).rename(STORED_NAMES)
        return dataset.assign_attrs(
            dt=self.dt, delays=self.delays, factors=factor_details, layout=asdict(self.layout)
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, own: Any = None) -> "Koopman":
        """Return what this or an earlier version stored.

        `own` is the user's function or module, where the store holds only its name.
        """
        attributes = dataset.attrs
        field_names = {stored: field for field, stored in STORED_NAMES.items()}
        return cls(
            **{name: array_of(dataset, name) for name in DIMENSIONS},
            functions=Functions.from_dataset(dataset, own),
            layout=_stored_layout(attributes, dataset.sizes["coordinate"]),
            dt=attributes["dt"],
            delays=attributes["delays"],
            readout=result_of(Readout, "readout", dataset.rename(field_names)),
            # The details are a factor's fields after its triangle, in order.
            factors={
                part: Factor(array_of(dataset, f"{part}_factor"), *details)
                for part, details in attributes["factors"].items()
            },
            confirmation=result_of(Confirmation, "confirmation", dataset),
            residual_sums=result_of(Residuals, "residual", dataset),
            misfit=result_of(Misfit, "misfit", dataset),
        )


def fit_koopman(
    functions: Functions, data: Pairs, test: Pairs, training: Training, seed: int
) -> Koopman:
    """Return K and its eigenpairs as fitted on `data`, with their residuals and tests on `test`.

    The eigenpairs are frozen before they see `test`. Each eigenfunction has unit RMS on `data`.
    """
    functions.check_pointwise(data.x)
    # The factor is R in the QR factorisation of the weighted [Ψx Ψy], and stands in for them.
    functions, factor = _completed_functions(functions, data)
    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    eigenvalues = spectrum.eigenvalues
    rms = np.linalg.norm(factor.x @ spectrum.eigenvectors, axis=0) / np.sqrt(data.weights.sum())
    eigenvectors = spectrum.eigenvectors / rms
    # The readout maps Ψ back to the state.
    readout, variance_share = regress_state(functions, data, factor, eigenvectors)

    residuals = heldout_residuals(functions, eigenvalues, eigenvectors, test)
    return Koopman(
        matrix=spectrum.matrix,
        eigenvalues=eigenvalues,
        eigenvectors=eigenvectors,
        residuals=residuals.values,
        residual_upper=residuals.upper(training.confidence, seed),
        variance_share=variance_share,
        functions=replace(functions),  # A copy, without the values that it remembers.
        layout=data.layout,
        dt=data.dt,
        delays=data.delays,
        readout=readout,
        factors={"train": factor, "test": factor_on(functions, test)},
        probe_states=data.x[:PROBES].copy(),
        probe_values=functions(data.x[:PROBES]),
        shared_defects=shared_defects(functions, spectrum.matrix, test),
        confirmation=confirm(functions, eigenvalues, eigenvectors, test, len(data), seed),
        residual_sums=residuals,
        misfit=misfit_of(readout, functions, test),
    )


def _completed_functions(functions: Functions, data: Pairs) -> tuple[Functions, Factor]:
    """Return the functions with what they take from the data, and their factor on those data.

    That is an orthonormal basis, if the dictionary asks for one, and the effect of any inputs. The
    functions remember their values, since a fit makes many passes over the same states.
    """
    functions = functions.remembering()
    factor = factor_on(functions, data)
    if functions.dictionary.orthonormalised:
        basis = _orthonormal_basis(factor)
        functions = replace(functions, basis=basis).remembering()
        factor = factor.in_basis(basis)
    if data.layout.inputs:
        effect = regress_inputs(functions, data, factor)
        functions = replace(functions, effect=effect).remembering()
        factor = factor_on(functions, data)
    return functions, factor


def _orthonormal_basis(factor: Factor) -> np.ndarray:
    """Return B such that the functions Ψ·B are orthonormal on the factor's pairs.

    It is that of Gram–Schmidt, which keeps the constant and the state first. Where the functions
    are dependent, it is a basis of their numerical range instead.
    """
    rank = factor.frame.basis.shape[1]
    if rank < factor.size:
        return factor.frame.basis
    triangle = factor.x[: factor.size]
    return np.linalg.inv(triangle) * np.sign(np.diag(triangle))


def _stored_layout(attributes: Mapping[str, Any], dimension: int) -> Layout:
    """Return a store's layout.

    Versions 0.1 and 0.2 stored none, though `analyze` wrote the names and the unit of time.
    """
    if "layout" in attributes:
        return Layout.from_plain(attributes["layout"])
    return replace(
        Layout.of_states(dimension, attributes["delays"]),
        names=tuple(attributes.get("names", ())),
        unit=attributes.get("time_unit", ""),
    )
