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
READOUT = {"readout_matrix": "readout", "readout_offset": "offset"}


@dataclass(frozen=True, eq=False, repr=False)
class Koopman:
    """`Model` documents the first fields. The stores of version 0.1 lack those that may be None."""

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
    probe_states: np.ndarray
    probe_values: np.ndarray
    """A few states and their lifts, by which `load` knows a user's dictionary again."""
    shared_defects: np.ndarray | None
    confirmation: Confirmation | None
    residual_sums: Residuals | None
    misfit: Misfit | None

    @property
    def periods(self) -> Periods:
        return self.functions.dictionary.periods

    @property
    def squared_errors(self) -> np.ndarray:
        """The part of each squared residual that is not the dynamics' noise. NaN if unknown."""
        test = self.factors["test"]
        return squared_errors(self.shared_defects, test, self.eigenvectors, self.residuals)

    def to_dataset(self) -> xr.Dataset:
        arrays = {name: (dims, getattr(self, name)) for name, dims in DIMENSIONS.items()}
        variables = {name: each for name, each in arrays.items() if each[1] is not None}
        variables |= variables_of("readout", self.readout) | variables_of("misfit", self.misfit)
        variables |= variables_of("confirmation", self.confirmation)
        variables |= variables_of("residual", self.residual_sums)
        for part, factor in self.factors.items():
            variables[f"{part}_factor"] = (("factor_row", "factor_column"), factor.triangle)
        factors = {k: [each.pairs, each.precision, each.starts] for k, each in self.factors.items()}
        dataset = self.functions.to_dataset().assign(variables).rename(READOUT)
        return dataset.assign_attrs(
            dt=self.dt, delays=self.delays, factors=factors, layout=asdict(self.layout)
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, own: Any = None) -> "Koopman":
        about, stored = dataset.attrs, {name: field for field, name in READOUT.items()}
        return cls(
            **{name: array_of(dataset, name) for name in DIMENSIONS},
            functions=Functions.from_dataset(dataset, own),
            layout=_layout(about, dataset.sizes["coordinate"]),
            dt=about["dt"],
            delays=about["delays"],
            readout=result_of(Readout, "readout", dataset.rename(stored)),
            factors={
                part: Factor(array_of(dataset, f"{part}_factor"), *details)
                for part, details in about["factors"].items()
            },
            confirmation=result_of(Confirmation, "confirmation", dataset),
            residual_sums=result_of(Residuals, "residual", dataset),
            misfit=result_of(Misfit, "misfit", dataset),
        )


def fit_koopman(
    functions: Functions, data: Pairs, test: Pairs, training: Training, seed: int
) -> Koopman:
    """K is fitted on `data`, and its frozen eigenpairs are judged on `test`."""
    functions.check_pointwise(data.x)
    factor = factor_on(functions := functions.remembering(), data)
    if functions.dictionary.orthonormalised:
        basis = _orthonormal_basis(factor)
        functions, factor = replace(functions, basis=basis).remembering(), factor.in_basis(basis)
    if data.layout.inputs:
        functions = replace(functions, effect=regress_inputs(functions, data, factor)).remembering()
        factor = factor_on(functions, data)

    spectrum = spectrum_of(factor, training.ridge, training.ridge_candidates)
    norms = np.linalg.norm(factor.x @ spectrum.eigenvectors, axis=0) / np.sqrt(data.weights.sum())
    vectors = spectrum.eigenvectors / norms
    readout, variance_share = regress_state(functions, data, factor, vectors)
    residuals = heldout_residuals(functions, spectrum.eigenvalues, vectors, test)
    tested, shared = factor_on(functions, test), shared_defects(functions, spectrum.matrix, test)
    confirmation = confirm(functions, spectrum.eigenvalues, vectors, test, len(data), seed)
    return Koopman(
        matrix=spectrum.matrix,
        eigenvalues=spectrum.eigenvalues,
        eigenvectors=vectors,
        residuals=residuals.values,
        residual_upper=residuals.upper(training.confidence, seed),
        variance_share=variance_share,
        functions=replace(functions),  # Without what it remembers.
        layout=data.layout,
        dt=data.dt,
        delays=data.delays,
        readout=readout,
        factors={"train": factor, "test": tested},
        probe_states=data.x[:8].copy(),
        probe_values=functions(data.x[:8]),
        shared_defects=shared,
        confirmation=confirmation,
        residual_sums=residuals,
        misfit=misfit_of(readout, functions, test),
    )


def _orthonormal_basis(factor: Factor) -> np.ndarray:
    """Gram–Schmidt, which keeps the constant and the state first, unless the rank is deficient."""
    if factor.frame.basis.shape[1] < factor.size:
        return factor.frame.basis
    triangle = factor.x[: factor.size]
    return np.linalg.inv(triangle) * np.sign(np.diag(triangle))


def _layout(about: Mapping[str, Any], dimension: int) -> Layout:
    """Versions 0.1 and 0.2 stored none, though `analyze` wrote the names and the unit beside it."""
    if "layout" in about:
        return Layout.from_plain(about["layout"])
    names, unit = tuple(about.get("names", ())), about.get("time_unit", "")
    return replace(Layout.of_states(dimension, about["delays"]), names=names, unit=unit)
