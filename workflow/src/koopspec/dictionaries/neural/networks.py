"""Move a dictionary's torch module to and from plain arrays."""

import copy
from collections.abc import Callable, Mapping

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.errors import InputError

CHUNK = 2**14
"""A frozen module takes this many states at a time, which bounds its memory."""


class UserModule(nn.Module):
    """A copy of a user's module, fed states in the precision of its weights."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = copy.deepcopy(module).cpu()

    def forward(self, states: Tensor) -> Tensor:
        """Return the module's values (M, N), and refuse any other shape."""
        weight = next(self.parameters(), states)
        values = self.module(states.to(weight.real.dtype))
        if not isinstance(values, Tensor) or values.ndim != 2 or len(values) != len(states):
            raise InputError("A module must map a tensor of states (M, d) to one of values (M, N).")
        return values


def seeded(seed: int) -> torch.Generator:
    return torch.Generator().manual_seed(seed % 2**63)


def weights_of(module: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def frozen(module: nn.Module, weights: Mapping[str, np.ndarray]) -> Callable[[np.ndarray], Tensor]:
    """Return the module's map with these weights, in double precision on the CPU."""
    try:
        module.double().load_state_dict(
            {key: torch.tensor(value) for key, value in weights.items()}
        )
    except RuntimeError as error:
        raise InputError(f"The stored weights do not fit this module. {error}") from None
    module.eval().requires_grad_(False)
    return lambda states: torch.cat([module(part) for part in torch.tensor(states).split(CHUNK)])
