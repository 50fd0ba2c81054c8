"""Exponents with their margins, and the table of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.stores.variables import result_of, variables_of

ROUNDING = 1e-9
"""No margin is less than this share of its exponent."""
LEAST_SHARE = 1e-3
"""Of the state's variance. A fainter oscillation is mostly a product of stronger ones."""


class Claim(NamedTuple):
    exponent: complex
    """log λ, for one step."""
    margin: complex
    """Half the 95% intervals of its real and of its imaginary part."""
    state: np.ndarray | None = None
    """The equilibrium that it belongs to, if any."""

    @property
    def upper(self) -> complex:
        """The one of a conjugate pair that stands for both."""
        return complex(self.exponent.real, abs(self.exponent.imag))


@dataclass(frozen=True, eq=False)
class Claims:
    exponents: np.ndarray
    margins: np.ndarray
    states: np.ndarray
    """(claims, d), and NaN for an eigenvalue."""

    @classmethod
    def of(cls, claims: Sequence[Claim]) -> "Claims":
        width = max((len(each.state) for each in claims if each.state is not None), default=1)
        states = [np.full(width, np.nan) if each.state is None else each.state for each in claims]
        return cls(
            np.array([each.upper for each in claims], complex),
            np.array([each.margin for each in claims], complex),
            np.reshape(states, (-1, width)),
        )

    def to_dataset(self) -> xr.Dataset:
        return xr.Dataset(variables_of("rates", self))

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> "Claims | None":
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
            }
        )


def distinct(claims: list[Claim]) -> list[Claim]:
    """The first of those whose intervals, doubled, overlap."""
    kept: list[Claim] = []
    for claim in claims:
        gaps = [(claim.upper - each.upper, 2 * (claim.margin + each.margin)) for each in kept]
        if all(abs(gap.real) > room.real or abs(gap.imag) > room.imag for gap, room in gaps):
            kept.append(claim)
    return kept
