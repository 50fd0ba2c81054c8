"""Principal eigenfunctions as plain arrays, which are evaluated without torch."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field

import numpy as np
import xarray as xr
from scipy.special import ndtr, softmax

from koopspec.phrases import timescales_of
from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.scaling import Scaler
from koopspec.stores.variables import packed, packing_of, result_of, unpacked, variables_of

Layers = list[np.ndarray]
"""The matrices of a GELU network, each with its bias as the last row."""
RIDGE = 1e-6
SCORES = ("residual", "residual_upper", "long_residual", "lag")


def outputs_of(layers: Layers, features: np.ndarray) -> np.ndarray:
    values = features
    for layer in layers[:-1]:
        values = values @ layer[:-1] + layer[-1]
        values *= ndtr(values)
    return values @ layers[-1][:-1] + layers[-1][-1]


@dataclass(frozen=True, eq=False)
class Eigenfunction:
    kind: str
    exponent: complex
    """log λ, for one step."""
    layers: Layers
    """Their two outputs are the real and the imaginary part. With none, the function is 1."""
    basin: int = -1
    """The set by whose membership it is multiplied, if any."""
    scores: dict[str, float] = field(default_factory=dict)
    """By the names of `SCORES`, on held-out data, with the lag in steps."""

    def __call__(self, features: np.ndarray, sets: Layers) -> np.ndarray:
        values = np.ones(len(features), complex)
        if self.layers:
            values = outputs_of(self.layers, features) @ np.array([1, 1j])
        if self.basin >= 0:
            values *= softmax(outputs_of(sets, features), axis=1)[:, self.basin]
        return values


@dataclass(frozen=True, eq=False)
class Principal:
    functions: list[Eigenfunction]
    sets: Layers
    """The network whose largest output is a state's set, if there are several."""
    scaler: Scaler
    periods: Periods
    layout: Layout
    dt: float
    notes: list[str]
    """What was looked for and not found, and why."""
    states: np.ndarray
    run: np.ndarray
    """For pictures: a sample of the fitted states, and one held-out trajectory."""

    def features(self, states: np.ndarray) -> np.ndarray:
        return self.scaler(embed(states, self.periods))

    def values(self, states: np.ndarray) -> np.ndarray:
        features = self.features(states)
        columns = [function(features, self.sets) for function in self.functions]
        return np.array(columns, complex).reshape(-1, len(states)).T

    def labels(self, states: np.ndarray) -> np.ndarray:
        if not self.sets:
            return np.zeros(len(states), int)
        return outputs_of(self.sets, self.features(states)).argmax(axis=1)

    def timescales(self, exponent: complex, kind: str = "phase") -> str:
        """Such as "a period of 6.28 and a decay time of 10", for an exponent of one step."""
        return timescales_of(exponent / self.dt, self.layout.unit, loses_phase=kind == "phase")

    @property
    def set_count(self) -> int:
        return self.sets[-1].shape[1] if self.sets else 1

    def to_dataset(self) -> xr.Dataset:
        networks = {"sets": self.sets} | {str(j): f.layers for j, f in enumerate(self.functions)}
        weights = {f"{k}/{j}": w for k, layers in networks.items() for j, w in enumerate(layers)}
        variables = {
            "weights": ("weight", packed(weights)),
            "exponent": ("row", np.array([each.exponent for each in self.functions], complex)),
            **{name: ("row", [each.scores[name] for each in self.functions]) for name in SCORES},
            "states": (("state", "coordinate"), self.states),
            "run": (("step", "coordinate"), self.run),
        }
        about = {
            "weights": packing_of(weights),
            "rows": [[each.kind, each.basin] for each in self.functions],
            "angles": list(self.periods.items()),
            "layout": asdict(self.layout),
            "dt": self.dt,
            "notes": self.notes,
        }
        return xr.Dataset(variables | variables_of("scaler", self.scaler), attrs=about)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Principal":
        about, networks = dataset.attrs, defaultdict(list)
        for name, layer in unpacked(dataset["weights"].values, about["weights"]).items():
            networks[name.split("/")[0]].append(layer)
        functions = []
        for row, (kind, basin) in enumerate(about["rows"]):
            scores = {name: dataset[name][row].item() for name in SCORES}
            exponent = dataset["exponent"][row].item()
            functions.append(Eigenfunction(kind, exponent, networks[str(row)], basin, scores))
        return cls(
            functions,
            networks["sets"],
            result_of(Scaler, "scaler", dataset),
            dict(about["angles"]),
            Layout.from_plain(about["layout"]),
            about["dt"],
            about["notes"],
            dataset["states"].values,
            dataset["run"].values,
        )
