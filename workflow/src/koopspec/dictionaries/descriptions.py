"""Dictionaries from plain data: the form that configs and stores hold."""

from collections.abc import Mapping
from typing import Any

from koopspec.dictionaries.fixed import families, kernel  # noqa: F401  A family is known
from koopspec.dictionaries.neural import settings  # noqa: F401  once it is imported.
from koopspec.dictionaries.protocol import Dictionary, described


def from_description(description: Mapping[str, Any]) -> Dictionary:
    """Undo `Dictionary.describe`, for any family of this package or of the caller's own."""
    return described(description)
