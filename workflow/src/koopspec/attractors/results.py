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
from koopspec.forecasting.runs import ByStepModel
from koopspec.forecasting.step_model import StepModel
from koopspec.snapshots.angles import Periods
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.scaling import Scaler
from koopspec.stores.variables import array_of, result_of, variables_of

ARRAYS = ("states", "exponents", "half_widths")
NUMBERS = ("kind", "frequency", "frequency_half_width", "share")


@dataclass(frozen=True, eq=False)
class Attractor:
    kind: str
    """One of "equilibrium", "cycle", "torus" and "chaotic"."""
    states: np.ndarray
    """Those of one long run on it."""
    exponents: np.ndarray
    """Its Lyapunov exponents for one step, largest first. They are NaN where they are not known."""
    half_widths: np.ndarray
    """Those of the exponents' 95% intervals."""
    frequency: float = 0.0
    """The radians in a step of a cycle, or of the strongest tone of a torus."""
    frequency_half_width: float = 0.0
    share: float = 1.0
    """That of the trajectories which lead to it."""
    cycle: Cycle | None = None
    """The curves of a cycle, unless it is a map's, which has only a few points."""


@dataclass(frozen=True, eq=False)
class Attractors:
    """Those that held-out data bear out, in the order of their basins."""

    items: list[Attractor]
    step_model: StepModel
    patience: int
    """The steps in which a run may reach its attractor."""
    layout: Layout
    scaler: Scaler
    periods: Periods

    @cached_property
    def step(self) -> Step:
        return Step(ByStepModel(self.layout, self.step_model), self.scaler, self.periods)

    @property
    def cycles(self) -> dict[int, Cycle]:
        """The limit cycles, by their numbers among the attractors."""
        return {number: item.cycle for number, item in enumerate(self.items) if item.cycle}

    @cached_property
    def cycle_functions(self) -> dict[int, CycleFunctions]:
        """The phase and the amplitude of each cycle whose response is known, by its number."""
        return {
            number: CycleFunctions(self.step, attractor.cycle, self.patience)
            for number, attractor in enumerate(self.items)
            if attractor.cycle and np.isfinite(attractor.cycle.phase_response).all()
        }

    def to_dataset(self) -> xr.Dataset:
        variables = self.step_model.variables("step")
        for number, attractor in enumerate(self.items):
            arrays = SimpleNamespace(**{name: getattr(attractor, name) for name in ARRAYS})
            variables |= variables_of(f"attractor_{number}", arrays)
            variables |= variables_of(f"cycle_{number}", attractor.cycle)
        numbers = [{name: getattr(item, name) for name in NUMBERS} for item in self.items]
        return xr.Dataset(variables, attrs={"attractors": numbers, "patience": self.patience})

    @classmethod
    def from_dataset(
        cls, dataset: xr.Dataset, layout: Layout, scaler: Scaler, periods: Periods
    ) -> "Attractors | None":
        step_model = StepModel.from_dataset(dataset)
        if step_model is None:
            return None
        items = []
        for number, numbers in enumerate(dataset.attrs["attractors"]):
            arrays = {name: array_of(dataset, f"attractor_{number}_{name}") for name in ARRAYS}
            cycle = result_of(Cycle, f"cycle_{number}", dataset)
            if cycle:
                cycle = replace(
                    cycle, frequency=float(cycle.frequency), exponent=float(cycle.exponent)
                )
            items.append(Attractor(**numbers, **arrays, cycle=cycle))
        return cls(items, step_model, dataset.attrs["patience"], layout, scaler, periods)


@np.errstate(divide="ignore")
def attractor_table(attractors: list[Attractor], dt: float, unit: str) -> pd.DataFrame:
    """A row for each attractor, in the unit of time."""
    frequencies = np.array([attractor.frequency or np.nan for attractor in attractors])
    widths = np.array([attractor.frequency_half_width for attractor in attractors])
    columns: dict[str, Any] = {
        "kind": pd.Series([attractor.kind for attractor in attractors], dtype=object),
        "share": np.array([attractor.share for attractor in attractors]),
        "period": 2 * np.pi * dt / frequencies,
        "period_low": 2 * np.pi * dt / (frequencies + widths),
        "period_high": 2 * np.pi * dt / (frequencies - widths).clip(0),
        "unit": unit,
    }
    for index in range(len(attractors[0].exponents) if attractors else 1):
        exponents = np.array([attractor.exponents[index] for attractor in attractors]) / dt
        widths = np.array([attractor.half_widths[index] for attractor in attractors]) / dt
        columns[f"lyapunov_{index + 1}"] = exponents
        columns[f"lyapunov_{index + 1}_low"] = exponents - widths
        columns[f"lyapunov_{index + 1}_high"] = exponents + widths
    return pd.DataFrame(columns)
