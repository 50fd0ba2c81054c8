"""A user's own function or torch module, behind the protocol. Stores hold its name alone."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from koopspec.dictionaries.protocol import Dictionary, Network, Weights
from koopspec.errors import InputError

if TYPE_CHECKING:
    from torch.nn import Module


@dataclass(frozen=True)
class CustomFunction(Dictionary):
    """A user's function from states (M, d) to values (M, N)."""

    function: Callable[[np.ndarray], Any]

    def __call__(self, states: np.ndarray) -> Any:
        return self.function(states)

    def describe(self) -> dict[str, Any]:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return {"kind": "custom", "name": name}


@dataclass(frozen=True)
class CustomModule(Network):
    """A user's torch module. Training starts from its own weights, and changes only a copy."""

    module: "Module"

    def new_module(self, states: np.ndarray, seed: int) -> tuple[Network, "Module"]:
        return self, self.blank_module(states.shape[1], {})

    def blank_module(self, dimension: int, weights: Weights) -> "Module":
        from koopspec.dictionaries.neural.networks import UserModule

        return UserModule(self.module)

    def describe(self) -> dict[str, Any]:
        return {"kind": "custom", "name": type(self.module).__name__}


def as_dictionary(given: Any) -> Dictionary:
    """Return what a user passes as a `Dictionary`: itself, or its function or module wrapped."""
    if Dictionary in type(given).__mro__:
        return given
    torch = sys.modules.get("torch")  # Whoever passes a module has imported torch already.
    if torch is not None and isinstance(given, torch.nn.Module):
        return CustomModule(given)
    if isinstance(given, type) or not callable(given):
        raise InputError(
            f"{given!r} is not a dictionary. Pass an instance, such as SharedNetwork(), a "
            "function from (M, d) to (M, N), or a torch module."
        )
    return CustomFunction(given)
