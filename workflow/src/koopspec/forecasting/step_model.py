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
    """The mean of its members' steps. With no layers it is the linear model."""

    centre: np.ndarray
    spread: np.ndarray
    """Of the state's coordinates and then of the step's inputs. Angles become radians."""
    angles: np.ndarray
    measured: int
    matrices: list[np.ndarray]
    """The linear step, then any layers, each with a leading axis of members."""
    tanh: bool = True
    """Whether a unit gives z·(1 + tanh z). In format 1 it gives z·(1 + z / √(1 + z²))."""
    noise: np.ndarray | None = None
    """The sensor noise that multiple shooting found, in each coordinate's standard deviations."""

    def __call__(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """The fresh coordinates of the next states."""
        changes = self.changes(self.features(states, driving))
        fresh = changes.shape[1]
        return states[:, :fresh] + changes * self.spread[:fresh]

    def changes(self, features: np.ndarray) -> np.ndarray:
        """Those of the fresh coordinates in one step, in standard deviations."""
        if len(features) > CACHED_ROWS:
            blocks = np.array_split(features, len(features) // CACHED_ROWS + 1)
            return np.vstack([self.changes(block) for block in blocks])
        changes = features @ self.matrices[0]
        if len(self.matrices) > 1:
            changes = changes + self.hidden(features) @ self.matrices[-1]
        return changes.sum(axis=0) / len(changes)

    def features(self, states: np.ndarray, driving: np.ndarray) -> np.ndarray:
        """The standardised state with each angle's cosine in its place; the sines; inputs; 1."""
        standard = (np.concatenate([states, driving], axis=1) - self.centre) / self.spread
        if len(self.angles):
            samples = embed(standard[:, : self.measured], dict.fromkeys(self.angles, 2 * np.pi))
            standard = np.hstack([samples, standard[:, self.measured :]])
        return np.concatenate([standard, np.ones((len(states), 1))], axis=1)

    def hidden(self, values: np.ndarray) -> np.ndarray:
        """The last hidden layer, as (members, states, units)."""
        for depth, matrix in enumerate(self.matrices[1:-1]):
            z = values @ matrix if depth == 0 else values @ matrix[:, :-1] + matrix[:, -1:]
            values = _tanh_unit(z) if self.tanh else z * (1 + z / np.sqrt(1 + z * z))
        return values

    def member(self, index: int) -> "StepModel":
        return replace(self, matrices=[each[index % len(each), None] for each in self.matrices])

    def variables(self, prefix: str) -> dict[str, Any]:
        arrays = {name: values for name, values in vars(self).items() if name != "matrices"}
        arrays |= {f"layer_{depth}": matrix for depth, matrix in enumerate(self.matrices)}
        return variables_of(prefix, SimpleNamespace(**arrays))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset, prefix: str = "step") -> "StepModel | None":
        names = sorted(str(name) for name in dataset if str(name).startswith(f"{prefix}_layer_"))
        if not names:
            return None
        centre, spread, angles, measured, tanh = (
            array_of(dataset, f"{prefix}_{name}")
            for name in ("centre", "spread", "angles", "measured", "tanh")
        )
        layers = [array_of(dataset, name) for name in names]
        noise = array_of(dataset, f"{prefix}_noise")
        return cls(centre, spread, angles, int(measured), layers, bool(tanh), noise)


@np.errstate(over="ignore")
def _tanh_unit(z: np.ndarray) -> np.ndarray:
    """z·(1 + tanh z), as 2z / (1 + exp(−2z)) and in place, which takes half the time."""
    z *= -2
    denominators = np.exp(z)
    np.subtract(-1, denominators, out=denominators)
    return np.divide(z, denominators, out=z)
