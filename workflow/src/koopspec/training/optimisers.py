"""One update of one parameter, by AdamW or by SOAP, with its state in a plain dict of tensors.

The classes of `torch.optim` load torch's compiler, which would add seconds to every job.
"""

import torch
from torch import Tensor
from torch.optim.adamw import adamw

MOMENTUM = 0.95
MEMORY = 0.95
REFRESH_STEPS = 10
LARGEST_SIDE = 1024
"""SOAP leaves a longer side of a weight matrix unrotated."""

State = dict[str, Tensor]


def adamw_step(
    parameter: Tensor, gradient: Tensor, state: State, rate: float, decay: float
) -> None:
    """Update `parameter` in place by one step of AdamW, with PyTorch's default β and ε.

    `state` keeps the step count and the gradient's two moments, and is filled on the first call.
    """
    _start(state, parameter)
    adamw(
        [parameter],
        [gradient],
        [state["mean"]],
        [state["square"]],
        [],  # The largest second moments, which only AMSGrad uses.
        [state["step"]],
        has_complex=parameter.is_complex(),
        amsgrad=False,
        beta1=0.9,
        beta2=0.999,
        lr=rate,
        weight_decay=decay,
        eps=1e-8,
        maximize=False,
    )


def soap_step(parameter: Tensor, gradient: Tensor, state: State, rate: float, decay: float) -> None:
    """Adam in the eigenbasis of Shampoo's preconditioner (SOAP; Vyas et al., 2024).

    A parameter is read as a matrix, or a batch of them; a vector is one column.
    """
    if parameter.is_complex():
        parameter = torch.view_as_real(parameter)
        gradient = torch.view_as_real(gradient.resolve_conj())
    direction = _direction(gradient if gradient.ndim > 1 else gradient.reshape(-1, 1), state)
    parameter.mul_(1 - rate * decay).sub_(direction.view_as(parameter), alpha=rate)


def _start(state: State, like: Tensor) -> None:
    if not state:
        state["step"] = torch.zeros((), device="cpu")
        state["mean"] = torch.zeros_like(like)
        state["square"] = torch.zeros_like(like)


def _direction(gradient: Tensor, state: State) -> Tensor:
    """Return SOAP's direction for a matrix's gradient G: Adam's, taken in a rotated basis.

    The bases are the eigenvectors of the running means of GGᵀ ("left") and GᵀG ("right"). A side
    longer than `LARGEST_SIDE` is not rotated. `state` is updated in place. It holds those means and
    bases, and Adam's moments: "mean" in the original basis, and "square" in the rotated one.
    `MOMENTUM` and `MEMORY` are Adam's β₁ and β₂.
    """
    _start(state, gradient)
    step = int(state["step"])
    state["step"] += 1
    sides = {"left": gradient, "right": gradient.mT}
    sides = {side: view for side, view in sides.items() if view.shape[-2] <= LARGEST_SIDE}
    for side, view in sides.items():
        if step == 0:
            state[side] = (1 - MEMORY) * view @ view.mT
            eigenvectors = torch.linalg.eigh(state[side].double())[1]
            basis = eigenvectors.flip(-1)  # The largest eigenvalue's comes first.
            state[f"{side}_basis"] = basis.to(gradient.dtype).contiguous()
        else:
            state[side].lerp_(view @ view.mT, 1 - MEMORY)
    if step == 0:
        # In its own singular basis a gradient is diagonal, and Adam would amplify the rounding.
        return torch.zeros_like(gradient)

    left, right = state.get("left_basis"), state.get("right_basis")
    state["mean"].lerp_(gradient, 1 - MOMENTUM)
    state["square"].lerp_(_rotate(gradient, left, right).square(), 1 - MEMORY)
    mean = _rotate(state["mean"], left, right) / (1 - MOMENTUM**step)
    update = mean / ((state["square"] / (1 - MEMORY**step)).sqrt() + 1e-12)
    # Rotate back, by the transposed bases.
    direction = _rotate(
        update, left if left is None else left.mT, right if right is None else right.mT
    )
    # Update the bases at each of the first steps, and from then on only at intervals.
    if step < REFRESH_STEPS or step % REFRESH_STEPS == 0:
        for side in sides:
            _refresh(state, side)
    return direction


def _rotate(matrix: Tensor, left: Tensor | None, right: Tensor | None) -> Tensor:
    matrix = matrix if left is None else left.mT @ matrix
    return matrix if right is None else matrix @ right


def _refresh(state: State, side: str) -> None:
    """One step of subspace iteration. Adam's second moments follow their basis vectors."""
    basis = state[f"{side}_basis"]
    product = state[side] @ basis
    order = (basis * product).sum(-2).argsort(dim=-1, descending=True, stable=True)
    axis, spread = (-2, order.unsqueeze(-1)) if side == "left" else (-1, order.unsqueeze(-2))
    state["square"] = state["square"].take_along_dim(spread, axis)
    sorted_product = product.take_along_dim(order.unsqueeze(-2), -1)
    state[f"{side}_basis"] = torch.linalg.qr(sorted_product)[0].contiguous()
