"""Principal eigenfunctions as plain arrays, which are evaluated without torch."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field

import numpy as np
import xarray as xr
from scipy.special import ndtr, softmax

from koopspec.attractors.results import Attractor, Attractors
from koopspec.attractors.step import NUDGE, spread_of
from koopspec.quantities.phrases import timescales_of
from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.scaling import Scaler
from koopspec.stores.variables import packed, packing_of, result_of, unpacked, variables_of

Layers = list[np.ndarray]
"""The matrices of a GELU network, each with its bias as the last row."""
RIDGE = 1e-6
CYCLE_KINDS = ("phase", "amplitude")
"""The columns of a cycle's functions."""
SCORES = ("residual", "residual_upper", "long_residual", "lag")


def outputs_of(layers: Layers, features: np.ndarray) -> np.ndarray:
    values = features
    for layer in layers[:-1]:
        values = values @ layer[:-1] + layer[-1]
        values *= ndtr(values)
    return values @ layers[-1][:-1] + layers[-1][-1]


def labels_of(sets: Layers, features: np.ndarray) -> np.ndarray:
    """The set of each state, which is 0 where there is only one."""
    return outputs_of(sets, features).argmax(axis=1) if sets else np.zeros(len(features), int)


@dataclass(frozen=True, eq=False)
class Eigenfunction:
    kind: str
    exponent: complex
    """log λ, for one step."""
    layers: Layers
    """Their two outputs are the real and the imaginary part. With none, a phase or an amplitude is
    that of its attractor's cycle, and an invariant is 1."""
    basin: int = -1
    """The attractor outside whose basin it is 0, if it belongs to one."""
    scores: dict[str, float] = field(default_factory=dict)
    """By the names of `SCORES`, on held-out data, with the lag in steps."""

    @property
    def is_indicator(self) -> bool:
        return self.kind == "invariant" and not self.layers

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """The values of its network, in its basin or not."""
        if not self.layers:
            return np.ones(len(features), complex)
        return outputs_of(self.layers, features) @ np.array([1, 1j])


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
    dynamics: Attractors | None = None
    """The attractors and the step that leads to them, if any were found."""
    has_soft_basins: bool = False
    """In the stores of format 2, a function fades out across the boundary of its basin."""

    @property
    def attractors(self) -> list[Attractor]:
        return self.dynamics.items if self.dynamics else []

    def features(self, states: np.ndarray) -> np.ndarray:
        return self.scaler(embed(states, self.periods))

    def values(self, states: np.ndarray, anchors: np.ndarray | None = None) -> np.ndarray:
        """The functions, as (M, rows). Each state counts as lying in the basin of its anchor."""
        features = self.features(states)
        memberships = self._memberships(states if anchors is None else anchors)
        values = np.zeros((len(states), len(self.functions)), complex)
        on_cycles: dict[int, np.ndarray] = {}
        for row, function in enumerate(self.functions):
            weights = (
                memberships[:, function.basin] if function.basin >= 0 else np.ones(len(states))
            )
            inside = weights > 0
            if function.layers or function.is_indicator:
                values[inside, row] = function(features[inside]) * weights[inside]
                continue
            if function.basin not in on_cycles:
                assert self.dynamics is not None
                on_cycles[function.basin] = self.dynamics.cycle_functions[function.basin](
                    states[inside], None if anchors is None else anchors[inside]
                )
            values[inside, row] = on_cycles[function.basin][:, CYCLE_KINDS.index(function.kind)]
        return values

    def gradient(self, states: np.ndarray) -> np.ndarray:
        """The functions' derivatives, as (M, rows, d), by central differences within each basin."""
        nudges = NUDGE * spread_of(self.scaler, self.periods)
        changes = [
            self.values(states + nudge, states) - self.values(states - nudge, states)
            for nudge in np.diag(nudges)
        ]
        return np.stack(changes, axis=2) / (2 * nudges)

    def _memberships(self, states: np.ndarray) -> np.ndarray:
        if self.sets and self.has_soft_basins:
            return softmax(outputs_of(self.sets, self.features(states)), axis=1)
        return np.eye(self.set_count)[self.labels(states)]

    def labels(self, states: np.ndarray) -> np.ndarray:
        return labels_of(self.sets, self.features(states))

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
            "has_soft_basins": self.has_soft_basins,
        }
        dynamics = self.dynamics.to_dataset() if self.dynamics else xr.Dataset()
        return dynamics.assign(variables | variables_of("scaler", self.scaler)).assign_attrs(about)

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
        scaler = result_of(Scaler, "scaler", dataset)
        periods, layout = dict(about["angles"]), Layout.from_plain(about["layout"])
        return cls(
            functions,
            networks["sets"],
            scaler,
            periods,
            layout,
            about["dt"],
            about["notes"],
            dataset["states"].values,
            dataset["run"].values,
            Attractors.from_dataset(dataset, layout, scaler, periods),
            about.get("has_soft_basins", True),
        )
