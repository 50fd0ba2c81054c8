"""Principal eigenfunctions as plain arrays, which are evaluated without torch."""

from collections import defaultdict
from dataclasses import asdict, dataclass, field

import numpy as np
import xarray as xr
from scipy.special import ndtr, softmax

from koopspec.attractors.results import Attractor, Attractors
from koopspec.attractors.step import DIFFERENCE_STEP, spread_of
from koopspec.quantities.phrases import timescales_of
from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.scaling import Scaler
from koopspec.stores.variables import packed, packing_of, result_of, unpacked, variables_of

Layers = list[np.ndarray]
"""The matrices of a GELU network, each with its bias as the last row."""
RIDGE = 1e-6
"""The fraction added to the diagonal of the slow functions' Gram matrix, in training and after."""
NO_BASIN = -1
"""The `basin` of a function that holds at every state. Stores hold this number."""
CYCLE_KINDS = ("phase", "amplitude")
"""The kinds of the two columns that `CycleFunctions` returns."""
SCORES = ("residual", "residual_upper", "long_residual", "lag")
"""A function's held-out residual at one step, the upper bound of that, its residual at a long lag,
and that lag in steps."""


def network_outputs(layers: Layers, features: np.ndarray) -> np.ndarray:
    """Return a network's outputs at features (M, ·), as (M, outputs)."""
    values = features
    for layer in layers[:-1]:
        values = values @ layer[:-1] + layer[-1]
        values *= ndtr(values)
    return values @ layers[-1][:-1] + layers[-1][-1]


def real_output(layers: Layers, index: int) -> Layers:
    """Return the layers of an `Eigenfunction` that is real, and equals one output of a network."""
    column = layers[-1][:, index]
    return [*layers[:-1], np.column_stack([column, 0 * column])]


def set_labels(classifier: Layers, features: np.ndarray) -> np.ndarray:
    """Return the set of each state: the classifier's largest output, or 0 if it has no layers."""
    if not classifier:
        return np.zeros(len(features), int)
    return network_outputs(classifier, features).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Eigenfunction:
    kind: str
    """One of "phase", "amplitude", "invariant" and "slow"."""
    exponent: complex
    """log λ, for one step."""
    layers: Layers
    """Their two outputs are the real and the imaginary part. With none, a phase or an amplitude is
    that of its attractor's cycle, and an invariant is 1."""
    basin: int = NO_BASIN
    """The attractor outside whose basin it is 0, if it belongs to one."""
    scores: dict[str, float] = field(default_factory=dict)
    """Its `SCORES`, by name."""

    @property
    def is_indicator(self) -> bool:
        """Whether it is 1 in its basin, and 0 elsewhere."""
        return self.kind == "invariant" and not self.layers

    @property
    def is_from_cycle(self) -> bool:
        """Whether it is evaluated by running the learned step to a limit cycle."""
        return self.kind != "invariant" and not self.layers

    def __call__(self, features: np.ndarray) -> np.ndarray:
        """Return the complex values of its network, in its basin or not."""
        if not self.layers:
            return np.ones(len(features), complex)
        return network_outputs(self.layers, features) @ np.array([1, 1j])


@dataclass(frozen=True, eq=False)
class Principal:
    """All that the search for principal eigenfunctions found."""

    functions: list[Eigenfunction]
    sets: Layers
    """The network whose largest output is a state's set. It is empty if there is only one set."""
    scaler: Scaler
    """It turns states, with each angle as a cosine and a sine, into the networks' features."""
    periods: Periods
    layout: Layout
    dt: float
    notes: list[str]
    """What was looked for and not found, and why."""
    states: np.ndarray
    """A sample of the fitted states, for pictures."""
    run: np.ndarray
    """One held-out trajectory, for pictures."""
    dynamics: Attractors | None = None
    """The attractors and the step that leads to them, if any were found."""
    has_soft_basins: bool = False
    """In the stores of format 2, a function fades out across the boundary of its basin."""

    @property
    def attractors(self) -> list[Attractor]:
        return self.dynamics.items if self.dynamics else []

    @property
    def set_count(self) -> int:
        return self.sets[-1].shape[1] if self.sets else 1

    def features(self, states: np.ndarray) -> np.ndarray:
        return self.scaler(embed(states, self.periods))

    def labels(self, states: np.ndarray) -> np.ndarray:
        return set_labels(self.sets, self.features(states))

    def values(self, states: np.ndarray, anchors: np.ndarray | None = None) -> np.ndarray:
        """Return the functions at states (M, d), as complex (M, functions).

        A function that belongs to a basin is 0 outside it. A limit cycle's phase and amplitude come
        from running the learned step to the cycle, and the other functions from their networks.

        With `anchors` (M, d), each state counts as lying in the basin of its anchor, so that a
        finite difference never straddles a boundary.
        """
        features = self.features(states)
        memberships = self._memberships(states if anchors is None else anchors)
        values = np.zeros((len(states), len(self.functions)), complex)
        cycle_values: dict[int, np.ndarray] = {}  # One run gives a cycle's phase and its amplitude.
        for column, function in enumerate(self.functions):
            basin = function.basin
            weights = np.ones(len(states)) if basin == NO_BASIN else memberships[:, basin]
            inside = weights > 0
            if not function.is_from_cycle:
                values[inside, column] = function(features[inside]) * weights[inside]
                continue
            if basin not in cycle_values:
                assert self.dynamics is not None
                own_anchors = None if anchors is None else anchors[inside]
                cycle_functions = self.dynamics.cycle_functions[basin]
                cycle_values[basin] = cycle_functions(states[inside], own_anchors)
            values[inside, column] = cycle_values[basin][:, CYCLE_KINDS.index(function.kind)]
        return values

    def gradient(self, states: np.ndarray) -> np.ndarray:
        """Return the derivatives, as (M, functions, d), by central differences within a basin."""
        step_sizes = DIFFERENCE_STEP * spread_of(self.scaler, self.periods)
        differences = [
            self.values(states + shift, states) - self.values(states - shift, states)
            for shift in np.diag(step_sizes)
        ]
        return np.stack(differences, axis=2) / (2 * step_sizes)

    def _memberships(self, states: np.ndarray) -> np.ndarray:
        """Return each state's weight in each set, as (M, sets)."""
        if self.sets and self.has_soft_basins:
            return softmax(network_outputs(self.sets, self.features(states)), axis=1)
        return np.eye(self.set_count)[self.labels(states)]

    def timescales(self, exponent: complex, kind: str = "phase") -> str:
        """Return an exponent of one step in words: "a period of 6.28 and a decay time of 10"."""
        return timescales_of(exponent / self.dt, self.layout.unit, loses_phase=kind == "phase")

    def to_dataset(self) -> xr.Dataset:
        """Return everything as a Dataset, with all the networks' layers packed into one array."""
        weights = {f"sets/{depth}": layer for depth, layer in enumerate(self.sets)}
        for row, function in enumerate(self.functions):
            weights |= {f"{row}/{depth}": layer for depth, layer in enumerate(function.layers)}
        exponents = np.array([function.exponent for function in self.functions], complex)
        scores = {
            name: ("row", [function.scores[name] for function in self.functions]) for name in SCORES
        }
        variables = {
            "weights": ("weight", packed(weights)),
            "exponent": ("row", exponents),
            **scores,
            "states": (("state", "coordinate"), self.states),
            "run": (("step", "coordinate"), self.run),
            **variables_of("scaler", self.scaler),
        }
        attributes = {
            "weights": packing_of(weights),
            "rows": [[function.kind, function.basin] for function in self.functions],
            "angles": list(self.periods.items()),
            "layout": asdict(self.layout),
            "dt": self.dt,
            "notes": self.notes,
            "has_soft_basins": self.has_soft_basins,
        }
        dataset = self.dynamics.to_dataset() if self.dynamics else xr.Dataset()
        return dataset.assign(variables).assign_attrs(attributes)

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Principal":
        """Undo `to_dataset`."""
        attributes = dataset.attrs
        networks = defaultdict(list)
        for name, layer in unpacked(dataset["weights"].values, attributes["weights"]).items():
            owner, _, _ = name.partition("/")
            networks[owner].append(layer)
        functions = []
        for row, (kind, basin) in enumerate(attributes["rows"]):
            scores = {name: dataset[name][row].item() for name in SCORES}
            exponent = dataset["exponent"][row].item()
            functions.append(Eigenfunction(kind, exponent, networks[str(row)], basin, scores))
        scaler = result_of(Scaler, "scaler", dataset)
        periods = dict(attributes["angles"])
        layout = Layout.from_plain(attributes["layout"])
        return cls(
            functions=functions,
            sets=networks["sets"],
            scaler=scaler,
            periods=periods,
            layout=layout,
            dt=attributes["dt"],
            notes=attributes["notes"],
            states=dataset["states"].values,
            run=dataset["run"].values,
            dynamics=Attractors.from_dataset(dataset, layout, scaler, periods),
            has_soft_basins=attributes.get("has_soft_basins", True),
        )
