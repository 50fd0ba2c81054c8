"""`principal_eigenfunctions`: the coordinates in which a system is linear, and its basins."""

import html
import textwrap
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.attractors.results import attractor_table
from koopspec.checks.arrays import as_array
from koopspec.environment.torch_defaults import cpu_by_default
from koopspec.errors import InputError, check_count
from koopspec.fitting import parts_of_fit
from koopspec.forecasting.learned_step import STEPS
from koopspec.model import Model
from koopspec.principal.finding import find_principal, rates_of
from koopspec.principal.results import SCORES, Principal
from koopspec.principal.words import describe_attractors
from koopspec.quantities.phrases import listed
from koopspec.quantities.units import quantity
from koopspec.rates.exponents import ROUNDING, Exponent
from koopspec.reading.objects.histories import as_states
from koopspec.reading.snapshots import Snapshots
from koopspec.snapshots.angles import wrap
from koopspec.stores.store import write_store
from koopspec.training.settings import RunOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NEAR = 0.1
"""The share by which a given exponent may differ from the model's that it stands for."""
ORBIT_POINTS = 512
NAMES = {
    "phase": "A phase",
    "amplitude": "An amplitude function",
    "invariant": "A conserved quantity",
    "slow": "A slow coordinate",
}


@cpu_by_default()
def principal_eigenfunctions(
    model: Model,
    data: Snapshots,
    *,
    test: Snapshots | None = None,
    exponents: Any = None,
    seed: int = 0,
    device: str = "auto",
) -> "PrincipalEigenfunctions":
    """Find a system's attractors, phases, amplitudes, conserved quantities and slow coordinates.

    They are proposed from the model's learned step and from its rates. One that fails on held-out
    trajectories is left out, and printing the result says why.

    Args:
        model: A fitted model, for its rates and its forecast.
        data: The snapshots that it was fitted to.
        test: Pairs to judge on. Without them, the part that `fit` held out is used.
        exponents: Complex rates, for a unit of time, to use in place of `model.rates()`. They
            are kept as given.
        seed: Decides the first weights and the batches.
        device: "auto", "cpu", "cuda" or "cuda:N".

    >>> import koopspec as ks
    >>> t = 0.5 * np.arange(300)
    >>> circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]), dt=0.5)
    >>> found = principal_eigenfunctions(ks.fit(circle, ks.Polynomials(1)), circle)
    >>> found.table()[["kind", "period"]].round(3)
        kind  period
    0  phase   6.283
    """
    parts = parts_of_fit(model, data, test, "principal_eigenfunctions")
    check_count("seed", seed, 0)
    rates = rates_of(model.known_claims)
    if exponents is not None:
        rates = _given_rates(exponents, model.dt, rates)
    run, exact = RunOptions(str(device)), exponents is not None
    found = find_principal(
        *parts, model.koopman, model.forecaster, rates, STEPS, int(seed), run, rates_are_given=exact
    )
    return PrincipalEigenfunctions(found)


def _given_rates(exponents: Any, dt: float, known: list[Exponent]) -> list[Exponent]:
    """One that is near an exponent of the model has that one's equilibrium, and its cause."""
    values = as_array(exponents, "exponents").astype(complex).ravel() * dt
    if not np.isfinite(values).all() or (np.abs(values.imag) > np.pi).any():
        raise InputError(
            f"exponents must be finite rates, whose periods are at least two steps of {dt:g}."
        )
    is_rounding = np.abs(values.real) < ROUNDING * np.abs(values)
    values = np.where(is_rounding, 0, values.real) + 1j * np.abs(values.imag)
    if (values.real > 0).any():
        raise InputError("An exponent grows. Give those of cycles and of decays, with Re ≤ 0.")
    rates = []
    for value in pd.unique(values[values != 0]):
        near = [claim for claim in known if abs(claim.value - value) < NEAR * abs(value)]
        rates += [replace(claim, value=value, half_width=0j) for claim in near] or [
            Exponent(value, 0j)
        ]
    return rates


def _two_of(names: list[str], coordinates: Any) -> tuple[int, int]:
    """The numbers of two coordinates, which are the first two unless they are given."""
    chosen = (0, 1) if coordinates is None else coordinates
    known: dict[Any, int] = {key: j for j, name in enumerate(names) for key in (name, j)}
    numbers = [known.get(key) for key in chosen] if np.shape(chosen) == (2,) else [None, None]
    if numbers[0] is None or numbers[1] is None or numbers[0] == numbers[1]:
        raise InputError(
            f"coordinates must be two of {listed(names)}, by name or by number from 0, and not "
            f"{chosen!r}."
        )
    return numbers[0], numbers[1]


def _one_state(state: Any, result: Principal) -> np.ndarray | None:
    if state is None:
        return None
    is_row = isinstance(state, pd.Series)
    given = state.to_frame().T if is_row else np.reshape(as_array(state, "through"), (1, -1))
    return wrap(as_states(given, result.layout, result.dt)[0], result.periods)


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalEigenfunctions:
    """What `principal_eigenfunctions` returns. It prints what was found, and what was not."""

    result: Principal

    def __call__(self, x: Any) -> np.ndarray:
        """The functions, complex (M, rows), at states (M, d). Of a pair, that with Im λ > 0."""
        return self.result.values(as_states(x, self.result.layout, self.result.dt))

    def __len__(self) -> int:
        return len(self.result.functions)

    def __repr__(self) -> str:
        return "\n".join([*self.sentences(), *self.result.notes])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{html.escape(line)}</p>" for line in repr(self).splitlines())

    @property
    def is_empty(self) -> bool:
        """Whether there is no attractor, no function and no division into sets."""
        return not (self.result.attractors or self.result.functions or self.result.sets)

    def gradient(self, x: Any) -> np.ndarray:
        """The functions' derivatives, complex (M, rows, d), per unit of each coordinate."""
        return self.result.gradient(as_states(x, self.result.layout, self.result.dt))

    def attractors(self) -> pd.DataFrame:
        """A row for each attractor, in the order of `sets`, with 95% intervals.

        The exponents are per unit of time, largest first. A cycle's are its Floquet exponents.
        """
        return attractor_table(self.result.attractors, self.result.dt, self.result.layout.unit)

    def orbit(self, attractor: int = 0) -> xr.Dataset:
        """A limit cycle's `state` at evenly spread phases, with its phase response curve.

        `phase_response` is the radians by which a small kick advances the phase, per unit of each
        coordinate, and `phase_response_error` is half its 95% interval. The phase is 0 where the
        first coordinate peaks. What the data do not determine is NaN.
        """
        check_count("attractor", attractor, 0)
        result, dynamics = self.result, self.result.dynamics
        cycles = list(dynamics.cycles) if dynamics else []
        if dynamics is None or attractor not in cycles:
            remedy = f"Choose one of {cycles}." if cycles else "None was found; printing says why."
            raise InputError(f"Attractor {attractor} is not a limit cycle. {remedy}")
        cycle, step = dynamics.cycles[attractor], dynamics.step
        curves = np.full((3, *cycle.states.shape), np.nan)
        curves[0] = cycle.states
        curves[1:, :, step.varying] = cycle.phase_response, cycle.phase_response_error
        curves[1:] /= step.spread
        stride = len(cycle.states) // ORBIT_POINTS
        names = ("state", "phase_response", "phase_response_error")
        return xr.Dataset(
            {name: (("phase", "coordinate"), curves[j, ::stride]) for j, name in enumerate(names)},
            {"phase": cycle.phases[::stride], "coordinate": result.layout.coordinate_labels},
            {"period": 2 * np.pi * result.dt / cycle.frequency, "unit": result.layout.unit},
        )

    def sets(self, x: Any) -> np.ndarray:
        """The basin or metastable set of each state, from 0. All are 0 where there is only one."""
        return self.result.labels(as_states(x, self.result.layout, self.result.dt))

    @np.errstate(divide="ignore")
    def table(self) -> pd.DataFrame:
        """A row for each function, with its held-out residuals at one step and at a long `lag`."""
        functions, dt = self.result.functions, self.result.dt
        rates = np.array([each.exponent for each in functions], complex) / dt
        scores = pd.DataFrame([each.scores for each in functions], columns=SCORES, dtype=float)
        columns = {
            "kind": pd.Series([each.kind for each in functions], dtype=object),
            "period": np.where(rates.imag > 0, 2 * np.pi / rates.imag, np.nan),
            "growth_rate": rates.real,
            "unit": self.result.layout.unit,
        }
        attractors = [function.basin if function.basin >= 0 else None for function in functions]
        table = pd.DataFrame(columns).join(scores.assign(lag=scores["lag"] * dt))
        return table.assign(attractor=pd.array(attractors, dtype="Int64"))

    def titles(self) -> list[str]:
        """What each row is, in words."""
        titles, count = [], self.result.set_count
        for function in self.result.functions:
            facts = self.result.timescales(function.exponent, function.kind)
            title = NAMES[function.kind] + (f" with {facts}" if facts else "")
            if function.is_indicator:
                title = f"{count} basins of attraction: the indicator of basin {function.basin}"
            elif function.basin >= 0 and count > 1:
                title += f" on basin {function.basin}"
            titles.append(title)
        return titles

    def sentences(self) -> list[str]:
        lines = [
            f"{title}. Its held-out residual is {row.residual:.2g} at one step, and "
            f"{row.long_residual:.2g} at a lag of {quantity(f'{row.lag:.3g}', row.unit)}."
            for title, row in zip(self.titles(), self.table().itertuples(), strict=True)
        ]
        is_unowned = all(function.basin < 0 for function in self.result.functions)
        if self.result.sets and is_unowned and not self.result.attractors:
            lines.insert(0, f"The states fall into {self.result.set_count} metastable sets.")
        lines = [*describe_attractors(self.result), *lines]
        return lines or ["No principal eigenfunction was found."]

    def plot(
        self,
        row: int = 0,
        ax: "Axes | None" = None,
        *,
        coordinates: Any = None,
        through: Any = None,
    ) -> "Axes":
        """Draw one function over the region that the data cover, with a held-out path on top.

        Args:
            row: That of `table()`.
            ax: Where to draw. Left out, a new figure is made.
            coordinates: The two to draw against, by name or by number from 0.
            through: A state (d,). The function is then drawn on the slice on which all other
                coordinates are this state's, wherever the data come near that slice.
        """
        from koopspec.plotting.levels import Plane, plot_levels

        check_count("row", row, 0)
        if row >= len(self):
            raise InputError(f"There are {len(self)} functions, so there is no row {row}.")
        result, function = self.result, self.result.functions[row]
        alone = replace(result, functions=[function])
        kind, values = function.kind, lambda x: alone.values(x)[:, 0]
        if function.is_indicator:
            kind, values = "basins", result.labels
        names, plane = result.layout.coordinate_labels, None
        if coordinates is not None or through is not None:
            plane = Plane(_two_of(names, coordinates), _one_state(through, result))
        states, run = (wrap(each, result.periods) for each in (result.states, result.run))
        ax = plot_levels(kind, values, states, run, names, plane, ax)
        ax.set_title(textwrap.fill(self.titles()[row].partition(":")[0], 48).replace("$", r"\$"))
        return ax

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back."""
        write_store(path, self.result.to_dataset(), "principal")
