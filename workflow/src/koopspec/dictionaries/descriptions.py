"""Dictionaries from plain data: the form that configs and stores hold."""

from collections.abc import Mapping
from typing import Any

# A family is known once its module is imported.
from koopspec.dictionaries.fixed import families, kernel  # noqa: F401
from koopspec.dictionaries.neural import families as neural_families  # noqa: F401
from koopspec.dictionaries.protocol import Dictionary, described


def from_description(description: Mapping[str, Any]) -> Dictionary:
    """Return the dictionary that `describe` gave this for, be it ours or the caller's own."""
    return described(description)
