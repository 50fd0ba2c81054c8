"""Exponents with their 95% intervals, and the table of them."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.koopman.lag_test import Failure, Outcome
from koopspec.rates.combinations import combinations_of
from koopspec.stores.variables import result_of, variables_of

ROUNDING = 1e-9
"""The fraction of an exponent that is added to its half-widths, for rounding error."""
LEAST_VARIANCE_FRACTION = 1e-3
"""An oscillation with less of the state's variance is mostly a product of stronger ones."""


@dataclass(frozen=True, eq=False)
class Exponent:
    """The logarithm of an eigenvalue of one step, with its uncertainty."""

    value: complex
    """log λ: the growth rate, plus i times the angular frequency."""
    half_width: complex
    """Half the 95% interval of the growth rate, plus i times that of the angular frequency."""
    equilibrium: np.ndarray | None = None
    """The state (d,) whose linearisation has this exponent, if it belongs to an equilibrium."""
    is_noise_driven: bool = False
    """Whether noise keeps the motion up, so that it loses its memory and does not die away."""

    @property
    def growth_rate(self) -> float:
        return self.value.real

    @property
    def angular_frequency(self) -> float:
        """The radians in a step, without their sign."""
        return abs(self.value.imag)

    @property
    def upper_value(self) -> complex:
        """The value or its conjugate, whichever is in the upper half-plane. It stands for both."""
        return complex(self.growth_rate, self.angular_frequency)

    @property
    def is_neutral(self) -> bool:
        """Whether the interval of the growth rate holds 0."""
        return abs(self.growth_rate) <= self.half_width.real + ROUNDING * abs(self.value)


@dataclass(frozen=True)
class Rejection:
    """An exponent that was proposed, and the condition that it failed."""

    value: complex
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Exponents:
    """A model's accepted and rejected exponents, as arrays.

    The fields' names are those in the store. Stores of versions 0.3 and 0.4 lack the fields that
    may be None.
    """

    exponents: np.ndarray
    """The `upper_value` of each accepted exponent."""
    margins: np.ndarray
    """The `half_width` of each."""
    states: np.ndarray
    """(exponents, d): the `equilibrium` of each, or NaN if it has none."""
    noisy: np.ndarray | None = None
    """Whether each `is_noise_driven`."""
    rejected: np.ndarray | None = None
    """The value of each rejected exponent."""
    failures: np.ndarray | None = None
    """(rejected, 3): the number of its `Failure`, the lag at which it failed, and the error."""

    @classmethod
    def of(cls, accepted: Sequence[Exponent], rejections: Sequence[Rejection] = ()) -> "Exponents":
        """Pack exponents into arrays, which `accepted` and `rejections` undo."""
        equilibria = [exponent.equilibrium for exponent in accepted]
        dimension = max((len(state) for state in equilibria if state is not None), default=1)
        states = [np.full(dimension, np.nan) if state is None else state for state in equilibria]
        return cls(
            exponents=np.array([exponent.upper_value for exponent in accepted], complex),
            margins=np.array([exponent.half_width for exponent in accepted], complex),
            states=np.reshape(states, (-1, dimension)),
            noisy=np.array([exponent.is_noise_driven for exponent in accepted], bool),
            rejected=np.array([rejection.value for rejection in rejections], complex),
            failures=np.reshape([astuple(rejection.outcome) for rejection in rejections], (-1, 3)),
        )

    def accepted(self) -> list[Exponent]:
        """Return the exponents that passed their tests."""
        noisy = np.zeros(len(self.exponents), bool) if self.noisy is None else self.noisy
        rows = zip(self.exponents, self.margins, self.states, noisy, strict=True)
        accepted = []
        for value, half_width, state, is_noise_driven in rows:
            equilibrium = None if np.isnan(state).all() else state
            accepted.append(Exponent(value, half_width, equilibrium, bool(is_noise_driven)))
        return accepted

    def rejections(self) -> list[Rejection]:
        """Return the strongest of the exponents that failed, each with its failure."""
        if self.rejected is None or self.failures is None:
            return []
        return [
            Rejection(value, Outcome(Failure(int(failure)), int(lag), error))
            for value, (failure, lag, error) in zip(self.rejected, self.failures, strict=True)
        ]

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(variables_of("rates", self))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Exponents | None":
        return result_of(cls, "rates", dataset)

    @np.errstate(divide="ignore")
    def table(self, dt: float, unit: str) -> pd.DataFrame:
        """Return a row for each accepted exponent, with 95% intervals, in the unit of time."""
        accepted = self.accepted()
        # The exponents are log λ for one step. Their `margins` are complex: the half-width of the
        # growth rate, plus i times that of the angular frequency.
        rates = self.exponents / dt
        half_widths = self.margins / dt + (1 + 1j) * ROUNDING * np.abs(rates)
        angular_frequencies = np.where(rates.imag > 0, rates.imag, np.nan)
        has_equilibrium = np.isfinite(self.states[:, 0])
        equilibria = [exponent.equilibrium for exponent in accepted]
        states = [None if state is None else state.tolist() for state in equilibria]
        return pd.DataFrame(
            {
                "source": np.where(has_equilibrium, "equilibrium", "eigenvalue"),
                "period": 2 * np.pi / angular_frequencies,
                "period_low": 2 * np.pi / (angular_frequencies + half_widths.imag),
                "period_high": 2 * np.pi / (angular_frequencies - half_widths.imag).clip(0),
                "growth_rate": rates.real,
                "growth_rate_low": rates.real - half_widths.real,
                "growth_rate_high": rates.real + half_widths.real,
                "unit": unit,
                "state": pd.Series(states, dtype=object),
                "noise_driven": np.array([exponent.is_noise_driven for exponent in accepted], bool),
                "combination": pd.Series(combination_formulas(accepted), dtype=object),
            }
        )


def combination_formulas(exponents: list[Exponent]) -> list[str]:
    """Return each sustained cycle's frequency in terms of the fundamentals, such as "2f1 - f2".

    The formula is empty for a fundamental, and for an exponent that is not a sustained cycle.
    """
    cycles = [exponent for exponent in exponents if _is_sustained_cycle(exponent)]
    frequencies = [cycle.angular_frequency for cycle in cycles]
    half_widths = [cycle.half_width.imag for cycle in cycles]
    formulas = dict(zip(cycles, combinations_of(frequencies, half_widths), strict=True))
    return [formulas.get(exponent, "") for exponent in exponents]


def _is_sustained_cycle(exponent: Exponent) -> bool:
    if exponent.equilibrium is not None or exponent.is_noise_driven:
        return False
    return exponent.angular_frequency > 0 and exponent.is_neutral


def overlap(first: Exponent, second: Exponent) -> bool:
    """Return whether their intervals, at twice their width, overlap in both parts."""
    gap = first.upper_value - second.upper_value
    tolerance = 2 * (first.half_width + second.half_width)
    return abs(gap.real) <= tolerance.real and abs(gap.imag) <= tolerance.imag


def distinct(exponents: list[Exponent]) -> list[Exponent]:
    """Return the exponents in order, without any that overlaps one which was kept before it."""
    kept: list[Exponent] = []
    for exponent in exponents:
        if not any(overlap(exponent, earlier) for earlier in kept):
            kept.append(exponent)
    return kept
