"""Dictionaries as plain data: the form that configs and stores hold."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from koopspec.dictionaries.fixed.families import (
    Chebyshev,
    Fourier,
    Hermite,
    Polynomials,
    TensorProduct,
)
from koopspec.dictionaries.neural.settings import Ensemble, SharedNetwork

KINDS: dict[str, Any] = {
    "fourier": Fourier,
    "chebyshev": Chebyshev,
    "hermite": Hermite,
    "polynomials": Polynomials,
    "ensemble": Ensemble,
    "shared": SharedNetwork,
}


def describe(dictionary: Any) -> dict[str, Any]:
    """A user's own function or module is code, and is described by its name alone."""
    if type(dictionary) is TensorProduct:
        return {"kind": "tensor", "factors": [describe(factor) for factor in dictionary.factors]}
    for kind, family in KINDS.items():
        if type(dictionary) is family:
            return {"kind": kind, **asdict(dictionary)}
    return {"kind": "custom", "name": getattr(dictionary, "__name__", type(dictionary).__name__)}


def from_description(description: Mapping[str, Any]) -> Any:
    settings = dict(description)
    kind = settings.pop("kind")
    if kind == "tensor":
        return TensorProduct(*map(from_description, settings["factors"]))
    return KINDS[kind](**settings)
