"""What every dictionary offers. A new family is one class that inherits from one of these two."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np

from koopspec.errors import InputError
from koopspec.snapshots.angles import Periods

if TYPE_CHECKING:
    from torch.nn import Module

    from koopspec.snapshots.pairs import Pairs

Weights = Mapping[str, np.ndarray]


class Dictionary(Protocol):
    """N functions of the state. The defaults suit a frozen dataclass with a `__call__`."""

    kind: ClassVar[str] = "custom"
    """The name under which configs and stores know the family."""
    papers_method: ClassVar[bool] = False
    """Whether `fit` trains it with `Training.paper()` unless told otherwise."""
    orthonormalised: ClassVar[bool] = False
    """Whether `fit` returns it in a basis that is orthonormal on the training data."""

    @property
    def periods(self) -> Periods:
        """The coordinates that it treats as angles."""
        return {}

    @property
    def network(self) -> "Network | None":
        """Itself, if it has weights to train."""
        return None

    def settled(self, states: np.ndarray) -> "Dictionary":
        """Return the dictionary with any open setting taken from `states`, of shape (M, d)."""
        return self

    def weights_for(self, data: "Pairs", seed: int) -> Weights:
        """Return any arrays that it takes from the pairs without training. Stores keep them."""
        return {}

    def evaluator(self, dimension: int, weights: Weights) -> Callable[[np.ndarray], Any]:
        """Return the map from states (M, d) to values (M, N)."""
        return lambda states: self(states.copy())  # type: ignore[operator]

    def describe(self) -> dict[str, Any]:
        """Return its kind and settings, or only its name if its class has no `kind` of its own."""
        if "kind" not in vars(type(self)):
            return {"kind": "custom", "name": type(self).__name__}
        return {"kind": self.kind, **self.settings()}

    def settings(self) -> dict[str, Any]:
        """Return the arguments of `from_settings`, as plain data."""
        return asdict(self)  # type: ignore[call-overload]

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> "Dictionary":
        return cls(**settings)


class Network(Dictionary, Protocol):
    """A dictionary whose functions are the outputs of a torch module."""

    @property
    def network(self) -> "Network":
        return self

    def new_module(self, states: np.ndarray, seed: int) -> tuple["Network", "Module"]:
        """Return the dictionary with its size settled, and a freshly drawn module on the CPU."""

    def blank_module(self, dimension: int, weights: Weights) -> "Module":
        """Return a module that `weights` fit into."""

    def hidden_units(self) -> tuple[int, int]:
        """Return the number of hidden units in all and in a layer, or zeros if not known."""
        return 0, 0

    def evaluator(self, dimension: int, weights: Weights) -> Callable[[np.ndarray], Any]:
        from koopspec.dictionaries.neural.networks import frozen

        return frozen(self.blank_module(dimension, weights), weights)


def described(description: Mapping[str, Any]) -> Dictionary:
    """Return the dictionary that `describe` gave this for. Its family must have been imported."""
    settings = dict(description)
    kind = settings.pop("kind")
    for family in families():
        if family.kind == kind:
            return family.from_settings(settings)
    raise InputError(f"No dictionary of kind {kind!r} is known. Import the module that defines it.")


def families(base: type[Any] = Dictionary) -> Iterator[type[Dictionary]]:
    """Yield every family that has been imported and has a `kind` of its own."""
    for family in base.__subclasses__():
        if "kind" in vars(family):
            yield family
        yield from families(family)
