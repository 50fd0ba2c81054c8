"""Dictionaries with nothing to train. Each maps states (M, d) to values (M, N)."""

import math
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from numpy.polynomial.hermite import hermvander

from koopspec.arrays import as_real
from koopspec.errors import InputError, check_count, check_number
from koopspec.limits import check_dictionary_size


@dataclass(frozen=True)
class Fourier:
    """The first `size` of 1, cos ωx, sin ωx, cos 2ωx, …, with ω = 2π / period."""

    size: int
    period: float = 2 * math.pi

    def __post_init__(self) -> None:
        _check_size(self.size)
        check_number("period", self.period)

    def __call__(self, states: Any) -> np.ndarray:
        index = np.arange(self.size)
        angles = np.outer(_coordinate(states), (index + 1) // 2 * (2 * np.pi / self.period))
        return np.where((index % 2 == 0) & (index > 0), np.sin(angles), np.cos(angles))


@dataclass(frozen=True)
class Chebyshev:
    """T_n(x / scale) for n < size. Without a scale, `fit` takes the largest |x| in training."""

    size: int
    scale: float | None = None

    def __post_init__(self) -> None:
        _check_size(self.size)
        if self.scale is not None:
            check_number("scale", self.scale)

    def __call__(self, states: Any) -> np.ndarray:
        return chebvander(_coordinate(states) / (self.scale or 1.0), self.size - 1)


@dataclass(frozen=True)
class Hermite:
    """P_n(x)·exp(−x²/2) for n < size, with the physicists' P_n. Unnormalised, as in the paper."""

    size: int

    def __post_init__(self) -> None:
        _check_size(self.size)

    def __call__(self, states: Any) -> np.ndarray:
        x = _coordinate(states)
        return hermvander(x, self.size - 1) * np.exp(-(x**2) / 2)[:, None]


Family = Fourier | Chebyshev | Hermite


@dataclass(frozen=True, init=False)
class TensorProduct:
    """Every product of one function from each family; family j reads coordinate j."""

    factors: tuple[Family, ...]

    def __init__(self, *factors: Family) -> None:
        if not factors or not all(isinstance(factor, Family) for factor in factors):
            raise InputError("TensorProduct takes a Fourier, Chebyshev or Hermite per coordinate.")
        object.__setattr__(self, "factors", factors)
        check_dictionary_size(math.prod(factor.size for factor in factors))

    def __call__(self, states: Any) -> np.ndarray:
        columns = _columns(states, len(self.factors))
        values = np.ones((len(columns), 1))
        for factor, column in zip(self.factors, columns.T, strict=True):
            values = (values[:, :, None] * factor(column)[:, None]).reshape(len(values), -1)
        return values

    def scaled_to(self, states: np.ndarray) -> "TensorProduct":
        """The same product, with every open Chebyshev scale set to cover `states`."""
        extents = np.abs(_columns(states, len(self.factors))).max(axis=0)
        return TensorProduct(
            *(
                replace(factor, scale=float(extent) or 1.0)
                if isinstance(factor, Chebyshev) and factor.scale is None
                else factor
                for factor, extent in zip(self.factors, extents, strict=True)
            )
        )


@dataclass(frozen=True)
class Polynomials:
    """Every monomial of total degree at most `degree`: 1, x_i, x_i·x_j, …"""

    degree: int

    def __post_init__(self) -> None:
        check_count("degree", self.degree)

    def __call__(self, states: Any) -> np.ndarray:
        columns = _columns(states)
        dimension = columns.shape[1]
        check_dictionary_size(math.comb(dimension + self.degree, self.degree))
        monomials: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(columns))}
        for degree in range(1, self.degree + 1):
            for powers in combinations_with_replacement(range(dimension), degree):
                monomials[powers] = monomials[powers[:-1]] * columns[:, powers[-1]]
        return np.column_stack(list(monomials.values()))


def _check_size(size: int) -> None:
    check_count("size", size)
    check_dictionary_size(size)


def _columns(states: Any, dimension: int | None = None) -> np.ndarray:
    columns = as_real(states, "states")
    columns = columns[:, None] if columns.ndim == 1 else columns
    if columns.ndim != 2 or dimension not in (None, columns.shape[1]):
        raise InputError(
            f"This dictionary reads states of shape (M, {dimension or 'd'}), not {columns.shape}. "
            "A TensorProduct needs one family for each coordinate."
        )
    return columns


def _coordinate(states: Any) -> np.ndarray:
    return _columns(states, 1)[:, 0]
