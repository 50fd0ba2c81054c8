"""Training losses, as functions of the Gram matrices G = Ψx*WΨx, A = Ψx*WΨy and L = Ψy*WΨy."""

import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from koopspec.dictionaries.driven import is_bilinear
from koopspec.environment.user_code import place_of_function
from koopspec.errors import InputError
from koopspec.training.paper_loss import paper_loss
from koopspec.training.settings import Training

FLOOR = 1e-14
"""Relative to G, the size below which a squared norm is rounding error."""
GRAM_ROWS = 1024


class Measures(NamedTuple):
    loss: Tensor
    condition_number: Tensor
    forecast_error: Tensor


@dataclass(frozen=True)
class Grams:
    """[Ψx Ψy]*W[Ψx Ψy] = [[G, A], [A*, L]], in double precision."""

    joint: Tensor

    @classmethod
    def of(cls, psi_x: Tensor, psi_y: Tensor, weights: Tensor) -> "Grams":
        return cls(_WeightedGram.apply(_beside(psi_x, psi_y), weights))

    def blocks(self) -> tuple[Tensor, Tensor, Tensor]:
        size = len(self.joint) // 2
        return self.joint[:size, :size], self.joint[:size, size:], self.joint[size:, size:]


class _WeightedGram(torch.autograd.Function):
    """Z*WZ, summed in double precision. Its gradient is one product, in the precision of Z."""

    @staticmethod
    def forward(ctx: Any, values: Tensor, weights: Tensor) -> Tensor:
        ctx.save_for_backward(values, weights)
        total: Any = 0
        step = GRAM_ROWS if values.is_cpu else len(values)
        for part, root in zip(values.split(step), weights.sqrt().split(step), strict=True):
            rows = part.to(torch.promote_types(part.dtype, root.dtype), copy=True).mul_(
                root[:, None]
            )
            if rows.is_cpu and not rows.is_complex():
                array = rows.numpy()  # NumPy sees that the product is symmetric: half the work.
                total += torch.from_numpy(array.T @ array)
            else:
                total += rows.mH @ rows
        return total

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None]:
        values, weights = ctx.saved_tensors
        symmetric = (gradients[0] + gradients[0].mH).to(values.dtype)
        return (values @ symmetric).mul_(weights.to(values.real.dtype)[:, None]), None


def without_inputs(psi_x: Tensor, psi_y: Tensor, weights: Tensor, inputs: Tensor) -> Tensor:
    """Ψy less what [u, u ⊗ Ψx] explains of it beyond Ψx.

    The coefficients minimise the residuals, so no gradient need pass through them.
    """
    terms = inputs.to(psi_x.dtype)
    size = psi_x.shape[1]
    if is_bilinear(len(psi_x), size, inputs.shape[1]):
        terms = torch.cat([terms, (terms[:, :, None] * psi_x[:, None]).flatten(1)], 1)
    with torch.no_grad():
        joint = _WeightedGram.apply(torch.cat([psi_x, terms, psi_y], 1), weights)
        gram = joint[:-size, :-size]
        ridge = torch.diag(1e-9 * gram.diagonal() + FLOOR)
        effect = torch.linalg.solve(gram + ridge, joint[:-size, -size:])[size:]
    return psi_y - terms @ effect.to(psi_x.dtype)


def measure(grams: Grams, training: Training, fitted_on: Grams | None = None) -> Measures:
    """Return the loss, the condition number κ of W^½Ψx, and the error ‖Ψy − ΨxK‖² / ‖Ψy‖².

    Ψx and Ψy are the dictionary's values before and after a step. `grams` holds G = Ψx*WΨx,
    A = Ψx*WΨy and L = Ψy*WΨy, and the Koopman matrix is K = (G + εI)⁻¹A. The loss is the chosen
    objective, plus a penalty on a large κ.

    K is fitted on `grams` themselves, as in the paper. Given `fitted_on`, K, its eigenpairs and κ
    come from there instead, and the loss is that of the frozen eigenpairs.
    """
    gram, cross, image = grams.blocks()
    source_gram, source_cross, _ = (fitted_on or grams).blocks()
    cholesky = _cholesky(source_gram, training)
    matrix = torch.cholesky_solve(source_cross, cholesky)
    total = image.trace().real
    # ‖Ψy − ΨxK‖² = trace(L) + trace(K*(GK − 2A)), in its real part.
    error = (total + (matrix.conj() * (gram @ matrix - 2 * cross)).sum().real) / total
    if callable(training.objective):
        objective = _own_objective(training.objective, gram, cross, image)
    elif training.objective == "prediction":
        objective = error
    elif training.objective == "subspace" and fitted_on is None:
        # trace(L − K*K) in coordinates where G = I, which is trace(G⁻¹(L − A*K)) in any.
        objective = torch.cholesky_solve(image - cross.mH @ matrix, cholesky).diagonal().real.mean()
    else:
        objective = squared_residuals(grams, matrix).mean()
    kappa = condition_number(source_gram)
    return Measures(paper_loss(objective, kappa.log(), training), kappa, error)


def squared_residuals(grams: Grams, matrix: Tensor) -> Tensor:
    """r² = v*(L − λA* − λ̄A + |λ|²G)v / v*Gv for each eigenpair of `matrix`."""
    if not matrix.isfinite().all():  # LAPACK's eigensolver can crash the process on NaN.
        raise FloatingPointError("K is not finite")
    eigenvalues, vectors = torch.linalg.eig(matrix)
    blocks = grams.blocks()
    before, cross, after = ((vectors.conj() * _times(block, vectors)).sum(0) for block in blocks)
    modulus = eigenvalues.real**2 + eigenvalues.imag**2
    defect = after.real - 2 * (eigenvalues.conj() * cross).real + modulus * before.real
    # A null vector of the dictionary scores 1, and not 0/0.
    floor = FLOOR * blocks[0].detach().trace().real
    return (defect.clamp_min(0) + floor) / (before.real.clamp_min(0) + floor)


def condition_number(gram: Tensor) -> Tensor:
    """κ(W^½Ψx) = √κ(G). It saturates at 1/√FLOOR, beyond which G cannot tell."""
    eigenvalues = torch.linalg.eigvalsh(gram)
    return (eigenvalues[-1] / eigenvalues[0].clamp_min(FLOOR * eigenvalues[-1].detach())).sqrt()


def _beside(left: Tensor, right: Tensor) -> Tensor:
    """[left right], without transposing values that lie in memory a function at a time."""
    return torch.cat([left.T, right.T]).T if left.stride(0) == 1 else torch.cat([left, right], 1)


def _times(matrix: Tensor, vectors: Tensor) -> Tensor:
    if matrix.is_complex():
        return matrix @ vectors
    return torch.complex(matrix @ vectors.real, matrix @ vectors.imag)


def _cholesky(gram: Tensor, training: Training) -> Tensor:
    """The factor of G + εI, for the ε asked for or else the first larger candidate that works."""
    if not gram.isfinite().all():
        raise FloatingPointError("the dictionary is not finite")
    identity = torch.eye(len(gram), dtype=gram.dtype, device=gram.device)
    ridges = [
        training.ridge,
        *(ridge for ridge in training.ridge_candidates if ridge > training.ridge),
    ]
    if training.objective == "subspace":
        # The candidates belong to the paper's method; this one needs no more than rounding error.
        ridges[0] += FLOOR * float(gram.detach().trace().real)
    for ridge in ridges:
        cholesky, info = torch.linalg.cholesky_ex(gram + ridge * identity)
        if info == 0:
            if ridge != ridges[0]:
                warnings.warn(f"G was singular in training; used ridge {ridge:g}.", stacklevel=2)
            return cholesky
    raise FloatingPointError("G is singular with every ridge")


def _own_objective(function: Any, *blocks: Tensor) -> Tensor:
    value = function(*blocks)
    sound = isinstance(value, Tensor) and value.numel() == 1 and not value.is_complex()
    if not sound or value.requires_grad != blocks[0].requires_grad:
        raise InputError(
            f"The objective ({place_of_function(function)}) must return one real number that torch "
            f"has computed from G, A and L, but it returned {str(value)[:80]}."
        )
    return value.reshape(())
