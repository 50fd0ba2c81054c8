"""The settings of each dictionary: their names, types, defaults and allowed values.

A dictionary inherits its settings from here, and says what they mean. The workflow's config takes
its keys from the same classes. They stand apart so that reading a config imports no NumPy.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from koopspec.checks.limits import check_dictionary_size
from koopspec.errors import InputError, check_choice, check_count, check_number

SMALLEST_KERNEL_SIZE = 2
"""The constant, and one sum of kernels."""
SMALLEST_SHARED_SIZE = 3
"""The constant, one coordinate of the state, and one learned function."""


@dataclass(frozen=True)
class FourierSettings:
    kind: ClassVar[str] = "fourier"
    size: int
    period: float = 2 * math.pi

    def __post_init__(self) -> None:
        _check_size(self.size)
        check_number("period", self.period)


@dataclass(frozen=True)
class ChebyshevSettings:
    kind: ClassVar[str] = "chebyshev"
    size: int
    scale: float | None = None

    def __post_init__(self) -> None:
        _check_size(self.size)
        if self.scale is not None:
            check_number("scale", self.scale)


@dataclass(frozen=True)
class HermiteSettings:
    kind: ClassVar[str] = "hermite"
    size: int
    slope: float = 2.0

    def __post_init__(self) -> None:
        _check_size(self.size)
        check_number("slope", self.slope)


@dataclass(frozen=True)
class PolynomialSettings:
    kind: ClassVar[str] = "polynomials"
    degree: int

    def __post_init__(self) -> None:
        check_count("degree", self.degree)


@dataclass(frozen=True)
class KernelSettings:
    kind: ClassVar[str] = "kernel"
    size: int
    kernel: str = "gaussian"
    scale: float | None = None

    def __post_init__(self) -> None:
        _check_size(self.size, SMALLEST_KERNEL_SIZE)
        check_choice("kernel", self.kernel, ("gaussian", "laplacian", "matern"))
        if self.scale is not None:
            check_number("scale", self.scale)


@dataclass(frozen=True)
class EnsembleSettings:
    kind: ClassVar[str] = "ensemble"
    size: int
    width: int = 32
    hidden_layers: int = 1
    initialisation: str = "default"

    def __post_init__(self) -> None:
        _check_size(self.size)
        check_count("width", self.width)
        check_count("hidden_layers", self.hidden_layers, 0)
        check_choice("initialisation", self.initialisation, ("default", "kaiming"))


@dataclass(frozen=True)
class SharedNetworkSettings:
    kind: ClassVar[str] = "shared"
    size: int | None = None
    periodic: Sequence[int] = ()
    width: int | None = None
    hidden_layers: int = 2

    def __post_init__(self) -> None:
        """Check the values, and keep `periodic` as a sorted tuple without repeats."""
        if self.size is not None:
            _check_size(self.size, SMALLEST_SHARED_SIZE)
        if isinstance(self.periodic, str) or not hasattr(self.periodic, "__iter__"):
            raise InputError(f"periodic must list coordinates, as in [0], not {self.periodic!r}.")
        for coordinate in self.periodic:
            check_count("A periodic coordinate", coordinate, 0)
        object.__setattr__(self, "periodic", tuple(sorted(set(map(int, self.periodic)))))
        if self.width is not None:
            check_count("width", self.width)
        check_count("hidden_layers", self.hidden_layers, 0)


def _check_size(size: int, least: int = 1) -> None:
    check_count("size", size, least)
    check_dictionary_size(size)
