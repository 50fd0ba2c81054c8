"""Exponents with their margins, and the table of them."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.koopman.lag_test import Failure, Outcome
from koopspec.rates.combinations import combinations_of
from koopspec.stores.variables import result_of, variables_of

ROUNDING = 1e-9
"""No margin is less than this share of its exponent."""
LEAST_SHARE = 1e-3
"""Of the state's variance. A fainter oscillation is mostly a product of stronger ones."""


@dataclass(frozen=True, eq=False)
class Exponent:
    exponent: complex
    """log λ, for one step."""
    margin: complex
    """Half the 95% intervals of its real and of its imaginary part."""
    state: np.ndarray | None = None
    """The equilibrium that it belongs to, if any."""
    is_noisy: bool = False
    """Whether noise keeps the motion up, so that its rate is a loss of memory and no dying away."""

    @property
    def is_steady(self) -> bool:
        """Whether its growth rate cannot be told from 0."""
        return abs(self.exponent.real) <= self.margin.real + ROUNDING * abs(self.exponent)

    @property
    def upper(self) -> complex:
        """The one of a conjugate pair that stands for both."""
        return complex(self.exponent.real, abs(self.exponent.imag))


@dataclass(frozen=True)
class Rejection:
    """An exponent that was proposed, and the condition that it failed."""

    exponent: complex
    outcome: Outcome


@dataclass(frozen=True, eq=False)
class Exponents:
    """The stores of versions 0.3 and 0.4 lack the fields that may be None."""

    exponents: np.ndarray
    margins: np.ndarray
    states: np.ndarray
    """(claims, d), and NaN for an eigenvalue."""
    noisy: np.ndarray | None = None
    rejected: np.ndarray | None = None
    failures: np.ndarray | None = None
    """For each rejected exponent: the number of its `Failure`, the lag, and the error there."""

    @classmethod
    def of(cls, claims: Sequence[Exponent], rejections: Sequence[Rejection] = ()) -> "Exponents":
        width = max((len(claim.state) for claim in claims if claim.state is not None), default=1)
        states = [np.full(width, np.nan) if c.state is None else c.state for c in claims]
        return cls(
            np.array([claim.upper for claim in claims], complex),
            np.array([claim.margin for claim in claims], complex),
            np.reshape(states, (-1, width)),
            np.array([claim.is_noisy for claim in claims], bool),
            np.array([rejection.exponent for rejection in rejections], complex),
            np.reshape([astuple(rejection.outcome) for rejection in rejections], (-1, 3)),
        )

    def named(self) -> list[Exponent]:
        noisy = np.zeros(len(self.exponents), bool) if self.noisy is None else self.noisy
        rows = zip(self.exponents, self.margins, self.states, noisy, strict=True)
        return [
            Exponent(exponent, margin, None if np.isnan(state).all() else state, bool(is_noisy))
            for exponent, margin, state, is_noisy in rows
        ]

    def rejections(self) -> list[Rejection]:
        if self.rejected is None or self.failures is None:
            return []
        return [
            Rejection(exponent, Outcome(Failure(int(failure)), int(lag), error))
            for exponent, (failure, lag, error) in zip(self.rejected, self.failures, strict=True)
        ]

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(variables_of("rates", self))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Exponents | None":
        return result_of(cls, "rates", dataset)

    @np.errstate(divide="ignore")
    def table(self, dt: float, unit: str) -> pd.DataFrame:
        rates = self.exponents / dt
        margins = self.margins / dt + (1 + 1j) * ROUNDING * np.abs(rates)
        turn = np.where(rates.imag > 0, rates.imag, np.nan)
        fixed = np.isfinite(self.states[:, 0])
        states = [
            row.tolist() if own else None for row, own in zip(self.states, fixed, strict=True)
        ]
        return pd.DataFrame(
            {
                "source": np.where(fixed, "equilibrium", "eigenvalue"),
                "period": 2 * np.pi / turn,
                "period_low": 2 * np.pi / (turn + margins.imag),
                "period_high": 2 * np.pi / (turn - margins.imag).clip(0),
                "growth_rate": rates.real,
                "growth_rate_low": rates.real - margins.real,
                "growth_rate_high": rates.real + margins.real,
                "unit": unit,
                "state": pd.Series(states, dtype=object),
                "noise_driven": np.array([claim.is_noisy for claim in self.named()], bool),
                "combination": pd.Series(combinations(self.named()), dtype=object),
            }
        )


def combinations(claims: list[Exponent]) -> list[str]:
    """Each sustained cycle in terms of the fundamentals. The text is empty for all else."""
    cycles = [
        claim
        for claim in claims
        if claim.state is None and claim.exponent.imag and claim.is_steady and not claim.is_noisy
    ]
    texts = combinations_of([c.upper.imag for c in cycles], [c.margin.imag for c in cycles])
    return [texts[cycles.index(claim)] if claim in cycles else "" for claim in claims]


def overlap(first: Exponent, second: Exponent) -> bool:
    """Whether their intervals, doubled, overlap."""
    gap, room = first.upper - second.upper, 2 * (first.margin + second.margin)
    return abs(gap.real) <= room.real and abs(gap.imag) <= room.imag


def distinct(claims: list[Exponent]) -> list[Exponent]:
    """The first of those that `overlap`."""
    kept: list[Exponent] = []
    for claim in claims:
        if not any(overlap(claim, other) for other in kept):
            kept.append(claim)
    return kept
