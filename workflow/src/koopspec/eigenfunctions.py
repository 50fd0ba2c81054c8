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
from koopspec.principal.finding import find_principal, principal_exponents
from koopspec.principal.results import NO_BASIN, SCORES, Eigenfunction, Principal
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

SAME_EXPONENT = 0.1
"""The fraction by which a given exponent may differ from the model's that it stands for."""
ORBIT_POINTS = 512
"""The phases at which `orbit` gives a limit cycle."""
TITLE_WIDTH = 48
"""The characters in a line of a plot's title."""
KIND_TITLES = {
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

    Returns:
        The attractors and functions that were found, with notes on those that were not.

    >>> import koopspec as ks
    >>> t = 0.5 * np.arange(300)
    >>> circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]), dt=0.5)
    >>> found = principal_eigenfunctions(ks.fit(circle, ks.Polynomials(1)), circle)
    >>> found.table()[["kind", "period"]].round(3)
        kind  period
    0  phase   6.283
    """
    train, held_out = parts_of_fit(model, data, test, "principal_eigenfunctions")
    check_count("seed", seed, 0)
    rates = principal_exponents(model.known_exponents)
    if exponents is not None:
        rates = _given_rates(exponents, model.dt, rates)
    found = find_principal(
        train,
        held_out,
        model.koopman,
        model.forecaster,
        rates,
        STEPS,
        int(seed),
        RunOptions(str(device)),
        rates_are_given=exponents is not None,
    )
    return PrincipalEigenfunctions(found)


def _given_rates(exponents: Any, dt: float, model_rates: list[Exponent]) -> list[Exponent]:
    """Check the user's exponents, and return them for one step, without 0 and without repeats.

    They are given for a unit of time, and a step lasts `dt`. Each is returned as log λ, with a
    frequency that is not negative and a half-width of 0.

    One that is near an exponent of the model takes that one's equilibrium and `is_noise_driven`.
    If it is near those of several equilibria, it is returned for each.
    """
    values = as_array(exponents, "exponents").astype(complex).ravel() * dt
    if not np.isfinite(values).all() or (np.abs(values.imag) > np.pi).any():
        raise InputError(
            f"exponents must be finite rates, whose periods are at least two steps of {dt:g}."
        )
    is_neutral = np.abs(values.real) < ROUNDING * np.abs(values)
    values = np.where(is_neutral, 0, values.real) + 1j * np.abs(values.imag)
    if (values.real > 0).any():
        raise InputError("An exponent grows. Give those of cycles and of decays, with Re ≤ 0.")
    rates = []
    for value in pd.unique(values[values != 0]):
        near = [
            rate for rate in model_rates if abs(rate.value - value) < SAME_EXPONENT * abs(value)
        ]
        if near:
            rates += [replace(rate, value=value, half_width=0j) for rate in near]
        else:
            rates.append(Exponent(value, half_width=0j))
    return rates


def _coordinate_numbers(coordinates: Any, names: list[str]) -> tuple[int, int]:
    """Return the numbers of two coordinates that are given by name or number, or else (0, 1)."""
    chosen = (0, 1) if coordinates is None else coordinates
    numbers: dict[Any, int] = {}
    for number, name in enumerate(names):
        numbers[name] = number
        numbers[number] = number
    if np.shape(chosen) == (2,):
        first, second = (numbers.get(key) for key in chosen)
        if first is not None and second is not None and first != second:
            return first, second
    raise InputError(
        f"coordinates must be two of {listed(names)}, by name or by number from 0, and not "
        f"{chosen!r}."
    )


def _slice_state(through: Any, result: Principal) -> np.ndarray | None:
    """Return the state (d,) that a plot's slice passes through, from an array or a table's row."""
    if through is None:
        return None
    if isinstance(through, pd.Series):
        one_row = through.to_frame().T
    else:
        one_row = np.reshape(as_array(through, "through"), (1, -1))
    return wrap(as_states(one_row, result.layout, result.dt)[0], result.periods)


@dataclass(frozen=True, eq=False, repr=False)
class PrincipalEigenfunctions:
    """The result of `principal_eigenfunctions`. It prints what was found, and what was not.

    Calling it evaluates the functions, and its length is their number.
    """

    result: Principal

    def __call__(self, x: Any) -> np.ndarray:
        """Evaluate the functions.

        Args:
            x: States, of shape (M, d).

        Returns:
            Complex values of shape (M, n), with a column for each row of `table()`. Of a conjugate
            pair of eigenfunctions, the column is the one with Im λ > 0.
        """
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
        """Differentiate the functions with respect to the state.

        Args:
            x: States, of shape (M, d).

        Returns:
            Complex derivatives of shape (M, n, d), per unit of each coordinate.
        """
        return self.result.gradient(as_states(x, self.result.layout, self.result.dt))

    def attractors(self) -> pd.DataFrame:
        """Return a row for each attractor, in the order of `sets`, with 95% intervals.

        The exponents are per unit of time, largest first. A cycle's are its Floquet exponents.
        """
        return attractor_table(self.result.attractors, self.result.dt, self.result.layout.unit)

    def orbit(self, attractor: int = 0) -> xr.Dataset:
        """Return a limit cycle at evenly spread phases, with its phase response curve.

        Args:
            attractor: The cycle's row in `attractors()`.

        Returns:
            Three variables over `phase` and `coordinate`. `state` is the cycle, with the phase 0
            where the first coordinate peaks. `phase_response` is the radians by which a small kick
            advances the phase, per unit of each coordinate, and `phase_response_error` is half its
            95% interval. What the data do not determine is NaN.
        """
        check_count("attractor", attractor, 0)
        dynamics = self.result.dynamics
        numbers = list(dynamics.cycles) if dynamics else []
        if dynamics is None or attractor not in numbers:
            remedy = (
                f"Choose one of {numbers}."
                if numbers
                else "None was found. Print the result to see why."
            )
            raise InputError(f"Attractor {attractor} is not a limit cycle. {remedy}")
        cycle = dynamics.cycles[attractor]
        step = dynamics.step

        def in_data_units(response: np.ndarray) -> np.ndarray:
            """Return a response per unit of each coordinate, with NaN for the constant ones."""
            padded = np.full(cycle.states.shape, np.nan)
            padded[:, step.varying] = response
            return padded / step.spread

        curves = {
            "state": cycle.states.copy(),
            "phase_response": in_data_units(cycle.phase_response),
            "phase_response_error": in_data_units(cycle.phase_response_error),
        }
        stride = len(cycle.states) // ORBIT_POINTS
        layout = self.result.layout
        return xr.Dataset(
            {name: (("phase", "coordinate"), curve[::stride]) for name, curve in curves.items()},
            coords={"phase": cycle.phases[::stride], "coordinate": layout.coordinate_labels},
            attrs={"period": 2 * np.pi * self.result.dt / cycle.frequency, "unit": layout.unit},
        )

    def sets(self, x: Any) -> np.ndarray:
        """Assign states to basins of attraction, or to metastable sets.

        Args:
            x: States, of shape (M, d).

        Returns:
            The number of each state's set, from 0. All are 0 if there is only one set.
        """
        return self.result.labels(as_states(x, self.result.layout, self.result.dt))

    @np.errstate(divide="ignore")
    def table(self) -> pd.DataFrame:
        """Return a row for each function, with its held-out residuals at one step and at `lag`.

        `period`, `growth_rate` and `lag` are in the unit of time. `attractor` is the one outside
        whose basin the function is 0, and is missing if it holds everywhere.
        """
        functions = self.result.functions
        dt = self.result.dt
        rates = np.array([function.exponent for function in functions], complex) / dt
        table = pd.DataFrame(
            {
                "kind": pd.Series([function.kind for function in functions], dtype=object),
                "period": np.where(rates.imag > 0, 2 * np.pi / rates.imag, np.nan),
                "growth_rate": rates.real,
                "unit": self.result.layout.unit,
            }
        )
        rows = [function.scores for function in functions]
        scores = pd.DataFrame(rows, columns=SCORES, dtype=float)
        scores["lag"] *= dt
        basins = [None if function.basin == NO_BASIN else function.basin for function in functions]
        return table.join(scores).assign(attractor=pd.array(basins, dtype="Int64"))

    def titles(self) -> list[str]:
        """Return a phrase for each row of `table()`, such as "A phase with a period of 6.28"."""
        return [self._title(function) for function in self.result.functions]

    def sentences(self) -> list[str]:
        """Return a description of each attractor, of any metastable sets, and of each function."""
        result = self.result
        sentences = describe_attractors(result)
        has_basins = result.attractors or any(
            function.basin != NO_BASIN for function in result.functions
        )
        if result.sets and not has_basins:
            sentences.append(f"The states fall into {result.set_count} metastable sets.")
        for title, row in zip(self.titles(), self.table().itertuples(), strict=True):
            lag = quantity(f"{row.lag:.3g}", row.unit)
            sentences.append(
                f"{title}. Its held-out residual is {row.residual:.2g} at one step, and "
                f"{row.long_residual:.2g} at a lag of {lag}."
            )
        return sentences or ["No principal eigenfunction was found."]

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
            row: The function's row in `table()`. For a basin's indicator, all basins are drawn.
            ax: Where to draw. Left out, a new figure is made.
            coordinates: The two coordinates to draw against, by name or by number from 0.
            through: A state (d,). The function is then drawn on the slice on which all other
                coordinates are this state's, wherever the data come near that slice.

        Returns:
            The axes that were drawn on.
        """
        from koopspec.plotting.levels import Plane, plot_levels

        check_count("row", row, 0)
        if row >= len(self):
            raise InputError(f"There are {len(self)} functions, so there is no row {row}.")
        result = self.result
        function = result.functions[row]
        alone = replace(result, functions=[function])

        def evaluate(states: np.ndarray) -> np.ndarray:
            return result.labels(states) if function.is_indicator else alone.values(states)[:, 0]

        names = result.layout.coordinate_labels
        plane = None
        if coordinates is not None or through is not None:
            plane = Plane(_coordinate_numbers(coordinates, names), _slice_state(through, result))
        kind = "basins" if function.is_indicator else function.kind
        states = wrap(result.states, result.periods)
        run = wrap(result.run, result.periods)
        ax = plot_levels(kind, evaluate, states, run, names, plane, ax)
        title = self._basins_title if function.is_indicator else self._title(function)
        ax.set_title(textwrap.fill(title, TITLE_WIDTH).replace("$", r"\$"))
        return ax

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back."""
        write_store(path, self.result.to_dataset(), "principal")

    @property
    def _basins_title(self) -> str:
        return f"{self.result.set_count} basins of attraction"

    def _title(self, function: Eigenfunction) -> str:
        """Return a phrase with the function's kind, its timescales, and its basin if of several."""
        if function.is_indicator:
            return f"{self._basins_title}: the indicator of basin {function.basin}"
        title = KIND_TITLES[function.kind]
        if timescales := self.result.timescales(function.exponent, function.kind):
            title += f" with {timescales}"
        if function.basin != NO_BASIN and self.result.set_count > 1:
            title += f" on basin {function.basin}"
        return title
