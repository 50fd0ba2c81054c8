"""Smoothed spectral measures and wave packets (Colbrook, Drysdale and Horning, Rigged DMD)."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from koopspec.checks.arrays import as_array, as_real
from koopspec.errors import InputError, check_count, check_number
from koopspec.spectral.factor import Factor, factor_of
from koopspec.spectral.unitary import unitary_eigenpairs, warn_unless_preserving

ORDER = 6
HIGHEST_ORDER = 16
"""The kernel's weights grow so fast that beyond it rounding rules."""
FINEST = 0.01
"""An exact eigenvalue is resolved at any ε. At this one it shows on a grid of 1,000 angles."""


def spectral_measure(
    psi_x: Any,
    psi_y: Any,
    coefficients: Any,
    angles: Any,
    epsilon: float | None,
    order: int = ORDER,
    weights: Any = None,
) -> np.ndarray:
    """How the squared norm of g = Ψ·coefficients spreads over the angles of the unit circle.

    It integrates to ‖g‖² over −π to π. An eigenvalue is a spike, and a continuous spectrum a band.

    Args:
        psi_x: The dictionary's N functions at M earlier states, of shape (M, N), real or complex.
        psi_y: The same at the later states.
        coefficients: Those of the observable, of shape (N,).
        angles: In radians for each step, in any shape.
        epsilon: The width of the smoothing, or None for the least that the dictionary resolves.
        order: The error falls as ε to this power. Above 2 the result can be negative.
        weights: Quadrature weights, of shape (M,). They are 1/M unless given.

    >>> z = np.exp(0.7j * np.arange(50))[:, None]
    >>> spectral_measure(z[:-1], z[1:], [1], [-0.7, 0.7], 0.1, order=1).round(2)
    array([0.02, 3.19])
    """
    factor = factor_of(psi_x, psi_y, weights)
    expansion = Expansion.of(factor, coefficients)
    warn_unless_preserving(factor)
    expansion.warn_unless_resolved()
    return expansion.measure(angles, epsilon, order)


@dataclass(frozen=True, eq=False)
class Expansion:
    """An observable as Σ cₖφₖ, in mpEDMD's orthonormal eigenfunctions."""

    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    amplitudes: np.ndarray
    resolution: float
    """The RMS residual of the eigenpairs that hold it: how far each may be from the spectrum."""

    @classmethod
    def of(cls, factor: Factor, coefficients: Any) -> "Expansion":
        given = as_array(coefficients, "coefficients")
        if given.shape != (factor.size,) or not np.isfinite(given).all():
            raise InputError(
                f"An observable needs {factor.size} finite coefficients, one for each function of "
                f"the dictionary. These have shape {given.shape}."
            )
        values, vectors = unitary_eigenpairs(factor)
        amplitudes = (factor.x @ vectors).conj().T @ (factor.x @ given)
        squares = np.average(
            factor.residuals(values, vectors) ** 2, 0, abs(amplitudes) ** 2 + 1e-300
        )
        return cls(values, vectors, amplitudes, float(np.sqrt(squares)))

    def measure(self, angles: Any, epsilon: float | None, order: int = ORDER) -> np.ndarray:
        return self._kernel(angles, epsilon, order) @ np.abs(self.amplitudes) ** 2

    def warn_unless_resolved(self) -> None:
        """Warn where not even a width of one radian covers the error of the eigenvalues."""
        if self.resolution * (ORDER + 1) / 2 > 1:
            warnings.warn(
                f"The eigenpairs that hold this observable have a residual of "
                f"{self.resolution:.2g}, as under chaos or noise, so its measure may be far off. "
                "Use a richer dictionary, or the spectral_measure of refine_spectrum.",
                stacklevel=3,
            )

    def packet(self, angle: Any, epsilon: float | None) -> np.ndarray:
        """The coefficients of Σ cₖκ(θ, λₖ)φₖ."""
        return self.eigenvectors @ (self._kernel(angle, epsilon, ORDER) * self.amplitudes).T

    def _kernel(self, angles: Any, epsilon: float | None, order: int) -> np.ndarray:
        return smoothing(
            angles, self.eigenvalues, self.least(order) if epsilon is None else epsilon, order
        )

    def least(self, order: int = ORDER) -> float:
        """The ε whose poles, 2ε/(order + 1) apart, are as near as the eigenvalues are known."""
        check_count("order", order)
        return float(np.clip(self.resolution * (order + 1) / 2, FINEST, 1))


def smoothing(angles: Any, eigenvalues: np.ndarray, epsilon: float, order: int) -> np.ndarray:
    """κ(θ, λ) = Re Σ αⱼ(wⱼ + λ)/(wⱼ − λ) / 2π, with the eigenvalues along a last axis."""
    check_number("epsilon", epsilon, 0, 2 * np.pi)
    check_count("order", order)
    check_number("order", order, 1, HIGHEST_ORDER, ends="[]")
    theta = as_real(angles, "angles")[..., None]
    if not np.isfinite(theta).all():
        raise InputError("angles must be finite, in radians.")
    poles = 2 * np.arange(1, order + 1) / (order + 1) - 1 + 1j
    residues = np.linalg.solve(np.vander(poles, increasing=True).T, np.eye(order)[0])
    total = np.zeros(np.broadcast_shapes(theta.shape, eigenvalues.shape))
    for pole, residue in zip(poles, residues, strict=True):
        w = np.exp(1j * (theta - epsilon * pole))
        total += (residue * (w + eigenvalues) / (w - eigenvalues)).real
    return total / (2 * np.pi)
