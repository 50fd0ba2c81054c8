"""A system's attractors as plain arrays, with the step that leads to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.attractors.cycles import Cycle, CycleFunctions
from koopspec.attractors.step import Step
from koopspec.forecasting.runs import StepModelRunner
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.scaling import Scaler
from koopspec.stores.variables import array_of, result_of, variables_of

ARRAY_FIELDS = ("states", "exponents", "half_widths")
"""The fields of an `Attractor` that a store holds as variables."""
SCALAR_FIELDS = ("kind", "frequency", "frequency_half_width", "share")
"""The fields that it holds as attributes."""


@dataclass(frozen=True, eq=False)
class Attractor:
    """A set on which the paths end up. The fields' names are those in the store."""

    kind: str
    """One of "equilibrium", "cycle", "torus" and "chaotic"."""
    states: np.ndarray
    """The states (steps, d) of one long run on it. An equilibrium has only one."""
    exponents: np.ndarray
    """Its Lyapunov exponents for one step, largest first. They are NaN where they are not known."""
    half_widths: np.ndarray
    """Half the 95% interval of each exponent."""
    frequency: float = 0.0
    """The radians in a step of a cycle, or of the strongest tone of a torus."""
    frequency_half_width: float = 0.0
    """Half the 95% interval of the frequency."""
    share: float = 1.0
    """The fraction of the trajectories that lead to it."""
    cycle: Cycle | None = None
    """The curves of a cycle, unless it is a map's, which has only a few points."""


@dataclass(frozen=True, eq=False)
class Attractors:
    """The attractors that held-out data confirm, in the order of their basins."""

    items: list[Attractor]
    step_model: StepModel
    """The refined step, whose attractors they are."""
    patience: int
    """The steps in which a run may reach its attractor."""
    layout: Layout
    scaler: Scaler
    periods: Periods

    @cached_property
    def step(self) -> Step:
        return Step(StepModelRunner(self.layout, self.step_model), self.scaler, self.periods)

    @property
    def cycles(self) -> dict[int, Cycle]:
        """The limit cycles, by their numbers among the attractors."""
        return {
            number: attractor.cycle
            for number, attractor in enumerate(self.items)
            if attractor.cycle
        }

    @cached_property
    def cycle_functions(self) -> dict[int, CycleFunctions]:
        """The phase and the amplitude of each cycle whose response is known, by its number."""
        return {
            number: CycleFunctions(self.step, attractor.cycle, self.patience)
            for number, attractor in enumerate(self.items)
            if attractor.cycle and np.isfinite(attractor.cycle.phase_response).all()
        }

    def to_dataset(self) -> xr.Dataset:
        """Return the step and the attractors. The caller stores the layout, scaler and periods."""
        variables = self.step_model.variables("step")
        scalars = []
        for number, attractor in enumerate(self.items):
            scalars.append({name: getattr(attractor, name) for name in SCALAR_FIELDS})
            arrays = {name: getattr(attractor, name) for name in ARRAY_FIELDS}
            variables |= variables_of(f"attractor_{number}", SimpleNamespace(**arrays))
            variables |= variables_of(f"cycle_{number}", attractor.cycle)
        return xr.Dataset(variables, attrs={"attractors": scalars, "patience": self.patience})

    @classmethod
    def from_dataset(
        cls, dataset: xr.Dataset, layout: Layout, scaler: Scaler, periods: Periods
    ) -> "Attractors | None":
        """Undo `to_dataset`, or return None if the dataset holds no attractors."""
        step_model = StepModel.from_dataset(dataset)
        if step_model is None:
            return None
        items = []
        for number, scalars in enumerate(dataset.attrs["attractors"]):
            prefix = f"attractor_{number}"
            arrays = {name: array_of(dataset, f"{prefix}_{name}") for name in ARRAY_FIELDS}
            cycle = result_of(Cycle, f"cycle_{number}", dataset)
            if cycle:  # Its two numbers come back as arrays without axes.
                cycle = replace(
                    cycle, frequency=float(cycle.frequency), exponent=float(cycle.exponent)
                )
            items.append(Attractor(**scalars, **arrays, cycle=cycle))
        return cls(items, step_model, dataset.attrs["patience"], layout, scaler, periods)


@np.errstate(divide="ignore")
def attractor_table(attractors: list[Attractor], dt: float, unit: str) -> pd.DataFrame:
    """Return a row for each attractor: its period and exponents, with intervals, in time units."""
    frequencies = np.array([attractor.frequency or np.nan for attractor in attractors])
    frequency_widths = np.array([attractor.frequency_half_width for attractor in attractors])
    columns: dict[str, Any] = {
        "kind": pd.Series([attractor.kind for attractor in attractors], dtype=object),
        "share": np.array([attractor.share for attractor in attractors]),
        "period": 2 * np.pi * dt / frequencies,
        "period_low": 2 * np.pi * dt / (frequencies + frequency_widths),
        "period_high": 2 * np.pi * dt / (frequencies - frequency_widths).clip(0),
        "unit": unit,
    }
    exponent_count = len(attractors[0].exponents) if attractors else 1
    for index in range(exponent_count):
        exponents = np.array([attractor.exponents[index] for attractor in attractors]) / dt
        half_widths = np.array([attractor.half_widths[index] for attractor in attractors]) / dt
        columns[f"lyapunov_{index + 1}"] = exponents
        columns[f"lyapunov_{index + 1}_low"] = exponents - half_widths
        columns[f"lyapunov_{index + 1}_high"] = exponents + half_widths
    return pd.DataFrame(columns)
