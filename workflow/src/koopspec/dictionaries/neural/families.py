"""The neural dictionaries. Their torch modules live apart, and load on demand."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from koopspec.dictionaries.protocol import Network, Weights
from koopspec.dictionaries.settings import EnsembleSettings, SharedNetworkSettings
from koopspec.snapshots.angles import Periods

if TYPE_CHECKING:
    from torch.nn import Module

STATES_PER_LEARNED_FUNCTION = 25
"""Unless a size is given, the network gives one function for so many training states."""
FEWEST_LEARNED = 2
"""One oscillation takes two real functions."""
MOST_LEARNED = 32
"""However many the states are, the default stays quick to train."""


@dataclass(frozen=True)
class Ensemble(EnsembleSettings, Network):
    """The paper's dictionary: `size` independent ReLU networks, each with one output.

    `hidden_layers` counts the width × width layers, so 1 gives d → width → width → 1.
    `initialisation` is PyTorch's "default", U(±1/√k), or "kaiming", N(0, 2/k), for k inputs.

    >>> Ensemble(60).width
    32
    """

    kind: ClassVar[str] = EnsembleSettings.kind
    papers_method: ClassVar[bool] = True

    def new_module(self, states: np.ndarray, seed: int) -> tuple[Network, "Module"]:
        from koopspec.dictionaries.neural.ensemble import EnsembleModule
        from koopspec.dictionaries.neural.networks import seeded

        hidden = [self.width] * (self.hidden_layers + 1)
        kaiming = self.initialisation == "kaiming"
        return self, EnsembleModule(self.size, hidden, kaiming, states.shape[1], seeded(seed))

    def blank_module(self, dimension: int, weights: Weights) -> "Module":
        return self.new_module(np.empty((0, dimension)), 0)[1]

    def hidden_units(self) -> tuple[int, int]:
        return self.size * self.width * (self.hidden_layers + 1), self.width


@dataclass(frozen=True)
class SharedNetwork(SharedNetworkSettings, Network):
    """The recommended dictionary: the constant, the state, and one smooth network for the rest.

    `size` counts all three, and is chosen from the data if left out. `periodic` lists the
    coordinates that are angles in radians; each enters as its cosine and sine. `hidden_layers`
    counts the width × width layers. `width` defaults to 128, or 1.25 × a larger given size.

    >>> SharedNetwork(40, periodic=[0]).periodic
    (0,)
    """

    kind: ClassVar[str] = SharedNetworkSettings.kind
    orthonormalised: ClassVar[bool] = True

    @property
    def periods(self) -> Periods:
        return dict.fromkeys(self.periodic, 2 * math.pi)

    def new_module(self, states: np.ndarray, seed: int) -> tuple[Network, "Module"]:
        """Return the dictionary with its size settled, and a fresh module scaled to `states`."""
        from koopspec.dictionaries.neural.networks import seeded
        from koopspec.dictionaries.neural.shared import WIDTH, SharedModule, measure_scaling

        scaling = measure_scaling(self.periodic, states)
        sized = self
        if self.size is None:  # However many functions the state takes, the network gives few.
            supported = len(states) // STATES_PER_LEARNED_FUNCTION
            learned = int(np.clip(supported, FEWEST_LEARNED, MOST_LEARNED))
            state_rank = scaling["whiten"].shape[1]
            size = 1 + state_rank + learned
            sized = replace(self, size=size, width=self.width or WIDTH)
        return sized, SharedModule(scaling, seeded(seed), **sized.settings())

    def blank_module(self, dimension: int, weights: Weights) -> "Module":
        from koopspec.dictionaries.neural.networks import seeded
        from koopspec.dictionaries.neural.shared import SharedModule

        return SharedModule(dict(weights), seeded(0), **self.settings())

    def hidden_units(self) -> tuple[int, int]:
        width = self.width or 0
        return width * (self.hidden_layers + 1), width
