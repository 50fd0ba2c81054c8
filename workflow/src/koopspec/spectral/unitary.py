"""mpEDMD: the best K that keeps the norm of every function (Colbrook, 2023)."""

import warnings
from typing import Any

import numpy as np
from scipy.linalg import schur

from koopspec.spectral.eigenpairs import Spectrum
from koopspec.spectral.factor import Factor, factor_of

SAMPLING = 2.0
"""The ends of n runs leave norms out by about √(Nn)/M, and seldom by this many times that."""
NEGLIGIBLE = 0.025
"""The RMS change of norm in a step that is let pass, as from runs that start in a box."""


def mpedmd(psi_x: Any, psi_y: Any, weights: Any = None) -> Spectrum:
    """Eigenpairs on the unit circle, by angle, for dynamics that preserve the sampled measure.

    This is measure-preserving EDMD: the Koopman matrix K is the best fit to Ψy ≈ ΨxK among those
    that keep the norm of every function. |λ| = 1 is imposed and proves nothing, so read the
    residuals.

    Args:
        psi_x: The dictionary's N functions at M earlier states, of shape (M, N), real or complex.
        psi_y: The same at the later states.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.

    >>> z = np.exp(0.7j * np.arange(50))[:, None]
    >>> np.angle(mpedmd(z[:-1], z[1:]).eigenvalues).round(6)
    array([0.7])
    """
    factor = factor_of(psi_x, psi_y, weights)
    warn_unless_preserving(factor)
    values, vectors = unitary_eigenpairs(factor)
    # K = VΛV⁻¹. The eigenfunctions are orthonormal, so V⁻¹ = V*G with G = Ψx*WΨx.
    matrix = vectors * values @ (factor.x @ vectors).conj().T @ factor.x
    matrix = matrix.real if np.isrealobj(factor.triangle) else matrix
    residuals = factor.residuals(values, vectors)
    unit_vectors = vectors / np.linalg.norm(vectors, axis=0)
    return Spectrum(matrix, values, unit_vectors, residuals, factor.condition_number, ridge=0.0)


def unitary_eigenpairs(factor: Factor) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues by angle, and the coefficients of eigenfunctions that are orthonormal."""
    left, _, right = np.linalg.svd(factor.frame.inside)
    # Schur vectors stay orthonormal where eigenvalues repeat.
    triangle, vectors = schur(left @ right, "complex")
    order = np.argsort(np.angle(np.diag(triangle)))
    return np.diag(triangle)[order], factor.frame.basis @ vectors[:, order]


def keeps_norms(factor: Factor) -> bool:
    """Whether ‖𝒦g‖ = ‖g‖ across the dictionary, as it is on stationary data."""
    frame = factor.frame
    stretch = np.linalg.svd(np.vstack([frame.inside, frame.outside]), compute_uv=False)
    chance = SAMPLING * np.sqrt(len(stretch) * (factor.starts or factor.pairs)) / factor.pairs
    if np.sqrt(np.mean((stretch - 1) ** 2)) > max(chance, NEGLIGIBLE):
        return False
    # However few the pairs, an isometry's residual is at least λ's distance from the circle.
    values, vectors = np.linalg.eig(frame.inside)
    residuals = np.linalg.norm(frame.outside @ vectors, axis=0)
    return bool((np.abs(1 - np.abs(values)) < 2 * residuals + 1e-6).all())


def warn_unless_preserving(factor: Factor) -> None:
    if not keeps_norms(factor):
        warnings.warn(
            "These data do not look measure-preserving: a step changes the size of the "
            "dictionary's functions, as in a transient. A spectrum on the unit circle does not "
            "describe them. Use resdmd or the model's own eigenvalues, or drop the transient.",
            stacklevel=3,
        )
