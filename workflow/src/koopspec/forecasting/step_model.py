"""One step of a forecast: a linear model, plus the mean of some small networks."""

from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from koopspec.snapshots.angles import embed
from koopspec.stores.variables import array_of, variables_of

CACHED_ROWS = 128
"""The states whose hidden units are worked out together, so that they stay in the cache."""


@dataclass(frozen=True, eq=False)
class StepModel:
    """A learned map from a state and its inputs to the next state, evaluated without torch.

    It is the mean of one or more members. Each gives the change over one step as a linear function
    of the `features`, plus the output of a small network if it has layers. Only the state's fresh
    coordinates are forecast, since the others are delayed copies (see `Layout.fresh`).

    Stores keep the fields under these names.
    """

    centre: np.ndarray
    """What is subtracted from each coordinate of the state, and then of the step's inputs."""
    spread: np.ndarray
    """What each is then divided by: its standard deviation, or for an angle its period over 2π."""
    angles: np.ndarray
    """The indices of the periodic coordinates."""
    measured: int
    """How many leading coordinates of the state are samples. The rest are past inputs."""
    matrices: list[np.ndarray]
    """The linear step, and then any hidden layers and the output layer, each with a leading axis
    of members. A hidden layer's last row is its bias. The output layer has no bias."""
    tanh: bool = True
    """Whether the activation is z·(1 + tanh z). In format 1 it is z·(1 + z / √(1 + z²))."""
    noise: np.ndarray | None = None
    """The sensor noise that multiple shooting found, in each coordinate's standard deviations."""

    @property
    def has_network(self) -> bool:
        return len(self.matrices) > 1

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Return the fresh coordinates of the next states, in the data's units."""
        changes = self.changes(self.features(states, driving))
        fresh = changes.shape[1]
        return states[:, :fresh] + changes * self.spread[:fresh]

    def changes(self, features: np.ndarray) -> np.ndarray:
        """Return the members' mean change of the fresh coordinates, in units of `spread`."""
        if len(features) > CACHED_ROWS:
            blocks = np.array_split(features, len(features) // CACHED_ROWS + 1)
            return np.vstack([self.changes(block) for block in blocks])
        by_member = features @ self.matrices[0]
        if self.has_network:
            by_member = by_member + self.hidden(features) @ self.matrices[-1]
        return by_member.sum(axis=0) / len(by_member)

    def features(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """Return what the linear step and the networks see, with a row for each state.

        The columns are the standardised samples, with each angle's cosine in its place; the
        angles' sines; the standardised past and present inputs; and the constant 1.
        """
        standard = (np.concatenate([states, driving], axis=1) - self.centre) / self.spread
        if len(self.angles):
            samples = embed(standard[:, : self.measured], dict.fromkeys(self.angles, 2 * np.pi))
            standard = np.hstack([samples, standard[:, self.measured :]])
        return np.concatenate([standard, np.ones((len(states), 1))], axis=1)

    def hidden(self, features: np.ndarray) -> np.ndarray:
        """Return the activations of the last hidden layer, as (members, states, units)."""
        activation = _tanh_activation if self.tanh else _algebraic_activation
        values = features
        for depth, layer in enumerate(self.matrices[1:-1]):
            if depth == 0:  # The features end in a 1, which adds the bias.
                values = activation(values @ layer)
            else:
                values = activation(values @ layer[:, :-1] + layer[:, -1:])
        return values

    def member(self, index: int) -> "StepModel":
        """Return one member alone. A matrix with a single member is shared by all of them."""
        matrices = [matrix[index % len(matrix), None] for matrix in self.matrices]
        return replace(self, matrices=matrices)

    def variables(self, prefix: str) -> dict[str, Any]:
        """Return the variables of a Dataset that hold this model, with names from `prefix`."""
        arrays = {name: values for name, values in vars(self).items() if name != "matrices"}
        arrays |= {f"layer_{depth}": matrix for depth, matrix in enumerate(self.matrices)}
        return variables_of(prefix, SimpleNamespace(**arrays))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str = "step") -> "StepModel | None":
        """Return the model that `variables` stored under `prefix`, or None if there is none."""
        layers = sorted(str(name) for name in dataset if str(name).startswith(f"{prefix}_layer_"))
        if not layers:
            return None
        return cls(
            centre=array_of(dataset, f"{prefix}_centre"),
            spread=array_of(dataset, f"{prefix}_spread"),
            angles=array_of(dataset, f"{prefix}_angles"),
            measured=int(array_of(dataset, f"{prefix}_measured")),
            matrices=[array_of(dataset, name) for name in layers],
            tanh=bool(array_of(dataset, f"{prefix}_tanh")),
            noise=array_of(dataset, f"{prefix}_noise"),
        )


@np.errstate(over="ignore")
def _tanh_activation(z: np.ndarray) -> np.ndarray:
    """Return z·(1 + tanh z), overwriting z. As 2z / (1 + exp(−2z)) it takes half the time."""
    z *= -2
    denominators = np.exp(z)
    np.subtract(-1, denominators, out=denominators)
    return np.divide(z, denominators, out=z)


def _algebraic_activation(z: np.ndarray) -> np.ndarray:
    return z * (1 + z / np.sqrt(1 + z * z))
