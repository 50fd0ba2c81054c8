"""Dictionaries with nothing to train. Each maps states (M, d) to values (M, N)."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from koopspec.checks.arrays import as_real
from koopspec.checks.limits import check_dictionary_size
from koopspec.dictionaries.protocol import Dictionary, described
from koopspec.dictionaries.settings import (
    ChebyshevSettings,
    FourierSettings,
    HermiteSettings,
    PolynomialSettings,
)
from koopspec.errors import InputError
from koopspec.snapshots.angles import Periods


class Family(Dictionary):
    """Functions of one coordinate. Alone, they stand for a `TensorProduct` with one factor."""

    size: int

    def __call__(self, states: Any) -> np.ndarray:
        raise NotImplementedError

    def covering(self, extent: float) -> "Family":
        """Return the family with any open scale set for coordinates up to `extent` in modulus."""
        return self

    def settled(self, states: np.ndarray) -> Dictionary:
        return TensorProduct(self).settled(states)


@dataclass(frozen=True)
class Fourier(FourierSettings, Family):
    """The first `size` of 1, cos ωx, sin ωx, cos 2ωx, …, with ω = 2π / period.

    >>> Fourier(3)([0.0]).tolist()
    [[1.0, 1.0, 0.0]]
    """

    kind: ClassVar[str] = FourierSettings.kind

    def __call__(self, states: Any) -> np.ndarray:
        index = np.arange(self.size)
        harmonics = (index + 1) // 2
        angles = np.outer(_coordinate(states), harmonics * (2 * np.pi / self.period))
        is_sine = (index % 2 == 0) & (index > 0)
        return np.where(is_sine, np.sin(angles), np.cos(angles))

    @property
    def periods(self) -> Periods:
        return {0: self.period}


@dataclass(frozen=True)
class Chebyshev(ChebyshevSettings, Family):
    """T_n(x / scale) for n < size. Without a scale, `fit` takes the largest |x| in training.

    >>> Chebyshev(3, scale=2)([1.0]).tolist()
    [[1.0, 0.5, -0.5]]
    """

    kind: ClassVar[str] = ChebyshevSettings.kind

    def __call__(self, states: Any) -> np.ndarray:
        return chebvander(_coordinate(states) / (self.scale or 1.0), self.size - 1)

    def covering(self, extent: float) -> Family:
        return replace(self, scale=self.scale or extent or 1.0)


@dataclass(frozen=True)
class Hermite(HermiteSettings, Family):
    """P_n(x)·exp(−x²/2) for n < size, with the physicists' P_n. Unnormalised, as in the paper.

    Their recurrence starts from P_1 = slope·x. The paper's published numbers have a slope of 1.

    >>> Hermite(3)([0.0]).tolist()
    [[1.0, 0.0, -2.0]]
    """

    kind: ClassVar[str] = HermiteSettings.kind

    def __call__(self, states: Any) -> np.ndarray:
        """Return the values (M, size), by P_n = 2x·P_{n−1} − 2(n − 1)·P_{n−2}."""
        x = _coordinate(states)
        values = [np.ones_like(x), self.slope * x]
        for n in range(2, self.size):
            values.append(values[-1] * (2 * x) - values[-2] * (2 * (n - 1)))
        return np.column_stack(values[: self.size]) * np.exp(-(x**2) / 2)[:, None]


@dataclass(frozen=True, init=False)
class TensorProduct(Dictionary):
    """Every product of one function from each family; family j reads coordinate j.

    >>> TensorProduct(Fourier(3), Hermite(4))([[0.0, 1.0]]).shape
    (1, 12)
    """

    kind: ClassVar[str] = "tensor"
    factors: tuple[Family, ...]

    def __init__(self, *factors: Family) -> None:
        if not factors or not all(isinstance(factor, Family) for factor in factors):
            raise InputError("TensorProduct takes a Fourier, Chebyshev or Hermite per coordinate.")
        object.__setattr__(self, "factors", factors)
        check_dictionary_size(math.prod(factor.size for factor in factors))

    def __call__(self, states: Any) -> np.ndarray:
        """Return the products (M, N), in which the last family's index runs fastest."""
        columns = _columns(states, len(self.factors))
        values = np.ones((len(columns), 1))
        for factor, column in zip(self.factors, columns.T, strict=True):
            values = (values[:, :, None] * factor(column)[:, None]).reshape(len(values), -1)
        return values

    def scaled_to(self, states: np.ndarray) -> "TensorProduct":
        """Return the same product, with every open Chebyshev scale set to cover `states`."""
        extents = np.abs(_columns(states, len(self.factors))).max(axis=0)
        pairs = zip(self.factors, extents.tolist(), strict=True)
        return TensorProduct(*(factor.covering(extent) for factor, extent in pairs))

    def settled(self, states: np.ndarray) -> Dictionary:
        return self.scaled_to(states)

    @property
    def periods(self) -> Periods:
        return {
            coordinate: factor.periods[0]
            for coordinate, factor in enumerate(self.factors)
            if factor.periods
        }

    def settings(self) -> dict[str, Any]:
        return {"factors": [factor.describe() for factor in self.factors]}

    @classmethod
    def from_settings(cls, settings: Mapping[str, Any]) -> Dictionary:
        return cls(*map(described, settings["factors"]))  # type: ignore[arg-type]


@dataclass(frozen=True)
class Polynomials(PolynomialSettings, Dictionary):
    """Every monomial of total degree at most `degree`: 1, x_i, x_i·x_j, …

    >>> Polynomials(2)([[2.0, 3.0]]).tolist()
    [[1.0, 2.0, 3.0, 4.0, 6.0, 9.0]]
    """

    kind: ClassVar[str] = PolynomialSettings.kind

    def __call__(self, states: Any) -> np.ndarray:
        """Return the monomials (M, N), by rising degree."""
        columns = _columns(states)
        dimension = columns.shape[1]
        check_dictionary_size(math.comb(dimension + self.degree, self.degree))
        # A monomial's key lists the coordinates that it multiplies: (0, 0, 1) is x₀²·x₁.
        monomials: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(columns))}
        for degree in range(1, self.degree + 1):
            for factors in combinations_with_replacement(range(dimension), degree):
                monomials[factors] = monomials[factors[:-1]] * columns[:, factors[-1]]
        return np.column_stack(list(monomials.values()))


def _columns(states: Any, dimension: int | None = None) -> np.ndarray:
    """Return the states as a real array (M, d), where d must be `dimension` if that is given."""
    columns = as_real(states, "states")
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or dimension not in (None, columns.shape[1]):
        raise InputError(
            f"This dictionary reads states of shape (M, {dimension or 'd'}), not {columns.shape}. "
            "A TensorProduct needs one family for each coordinate."
        )
    return columns


def _coordinate(states: Any) -> np.ndarray:
    return _columns(states, 1)[:, 0]
