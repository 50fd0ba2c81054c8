"""ResDMD: the EDMD matrix, its eigenpairs and their residuals (Algorithm 1)."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.errors import InputError, check_number
from koopspec.spectral.factor import Factor, factor_of

RIDGE_CANDIDATES = (0.3, 3.0, 30.0, 300.0)


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Eigenpairs of K, by falling modulus. Eigenvectors are columns of unit length.

    A dictionary of N functions and numerical rank r gives r eigenpairs.

    Attributes:
        matrix: K, of shape (N, N).
        eigenvalues: Of shape (r,).
        eigenvectors: Of shape (N, r).
        residuals: ‖W^½(Ψy − λΨx)v‖ / ‖W^½Ψx v‖ for each, on the data that were fitted.
        condition_number: κ(W^½Ψx).

    >>> x = np.linspace(1, 2, 20)[:, None]
    >>> resdmd(x, -x).residuals.round(6)
    array([0.])
    """

    matrix: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    residuals: np.ndarray
    condition_number: float
    ridge: float
    """The ε that was used: the one asked for, unless the fallback had to raise it."""


def resdmd(psi_x: Any, psi_y: Any, weights: Any = None, ridge: float = 0.0) -> Spectrum:
    """The eigenpairs of K = (Ψx*WΨx + εI)⁻¹ Ψx*WΨy, each with its residual.

    Args:
        psi_x: The dictionary's N functions at M earlier states, of shape (M, N), real or complex.
        psi_y: The same at the later states.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.
        ridge: ε. With 0, K solves the plain least-squares problem.

    >>> x = np.linspace(1, 2, 20)[:, None]
    >>> resdmd(x ** [1, 2], (0.5 * x) ** [1, 2]).eigenvalues.real.round(6)
    array([0.5 , 0.25])
    """
    check_number("ridge", ridge, ends="[)")
    return spectrum_of(factor_of(psi_x, psi_y, weights), ridge)


def spectrum_of(
    factor: Factor, ridge: float = 0.0, candidates: Sequence[float] = RIDGE_CANDIDATES
) -> Spectrum:
    """Algorithm 1 on a factor. Where the solve fails, each larger candidate ε is tried in turn."""
    for epsilon in (ridge, *(value for value in candidates if value > ridge)):
        try:
            basis, coefficients = _regularised(factor, epsilon) if epsilon else _plain(factor)
            eigenvalues, vectors = np.linalg.eig(coefficients @ basis)
        except np.linalg.LinAlgError:
            continue
        if epsilon != ridge:
            warnings.warn(f"The solve for K failed; it used ridge {epsilon:g}.", stacklevel=2)
        order = np.lexsort((-eigenvalues.imag, -np.abs(eigenvalues)))
        eigenvalues = eigenvalues[order].astype(complex)
        vectors = (basis @ vectors[:, order]).astype(complex)
        vectors /= np.linalg.norm(vectors, axis=0)
        residuals = factor.residuals(eigenvalues, vectors)
        matrix = basis @ coefficients
        return Spectrum(matrix, eigenvalues, vectors, residuals, factor.condition_number, epsilon)
    raise InputError("The solve for K failed with every ridge. Rescale the dictionary.")


# Both solvers return K as a product B·C, with as many columns in B as the numerical rank. The
# eigenpairs of C·B are then those of K, less the null vectors, whose residual would be 0/0.


def _plain(factor: Factor) -> tuple[np.ndarray, np.ndarray]:
    frame = factor.frame
    return frame.basis, frame.left.conj().T @ factor.y


def _regularised(factor: Factor, ridge: float) -> tuple[np.ndarray, np.ndarray]:
    project = factor.frame.left.conj().T
    left, singular, right = np.linalg.svd(project @ factor.x, full_matrices=False)
    filters = singular / (singular**2 + ridge)
    return right.conj().T, filters[:, None] * (left.conj().T @ project @ factor.y)
