"""Build a dictionary's torch module, and move it to and from plain arrays."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.dictionaries.neural.ensemble import EnsembleModule
from koopspec.dictionaries.neural.settings import Ensemble, SharedNetwork
from koopspec.dictionaries.neural.shared import SharedModule, measure_scaling
from koopspec.errors import InputError


class UserModule(nn.Module):
    """A copy of a user's module, fed states in the precision of its weights."""

    def __init__(self, module: nn.Module) -> None:
        super().__init__()
        self.module = copy.deepcopy(module).cpu()

    def forward(self, states: Tensor) -> Tensor:
        weight = next(self.parameters(), states)
        values = self.module(states.to(weight.real.dtype))
        if not isinstance(values, Tensor) or values.ndim != 2 or len(values) != len(states):
            raise InputError("A module must map a tensor of states (M, d) to one of values (M, N).")
        return values


def new_network(dictionary: Any, states: np.ndarray, seed: int) -> tuple[Any, nn.Module]:
    """The dictionary with its size settled, and its module with fresh weights, on the CPU."""
    generator = torch.Generator().manual_seed(seed % 2**63)
    if isinstance(dictionary, Ensemble):
        return dictionary, EnsembleModule(dictionary, states.shape[1], generator)
    if isinstance(dictionary, SharedNetwork):
        scaling = measure_scaling(dictionary, states)
        if dictionary.size is None:
            learned = int(np.clip(len(states) // 25, 2, 32))
            dictionary = replace(dictionary, size=1 + scaling["whiten"].shape[1] + learned)
        return dictionary, SharedModule(dictionary, scaling, generator)
    return dictionary, UserModule(dictionary)


def weights_of(module: nn.Module) -> dict[str, np.ndarray]:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}


def stored_network(dictionary: Any, dimension: int, weights: Mapping[str, np.ndarray]) -> nn.Module:
    """The module with these weights, in double precision on the CPU, ready to evaluate."""
    module: nn.Module
    if isinstance(dictionary, Ensemble):
        module = EnsembleModule(dictionary, dimension, torch.Generator())
    elif isinstance(dictionary, SharedNetwork):
        module = SharedModule(dictionary, dict(weights), torch.Generator())
    else:
        module = UserModule(dictionary)
    try:
        module.double().load_state_dict(
            {key: torch.tensor(value) for key, value in weights.items()}
        )
    except RuntimeError as error:
        raise InputError(f"The stored weights do not fit this module. {error}") from None
    return module.eval().requires_grad_(False)
