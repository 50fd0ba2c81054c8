"""Dictionaries from plain data: the form that configs and stores hold."""

from collections.abc import Mapping
from typing import Any

from koopspec.dictionaries.fixed import families as _fixed  # noqa: F401  A family is known
from koopspec.dictionaries.neural import settings as _neural  # noqa: F401  once it is imported.
from koopspec.dictionaries.protocol import Dictionary, families
from koopspec.errors import InputError


def from_description(description: Mapping[str, Any]) -> Dictionary:
    """Undo `Dictionary.describe`."""
    settings = dict(description)
    kind = settings.pop("kind")
    for family in families():
        if family.kind == kind:
            return family.from_settings(settings)
    raise InputError(f"No dictionary of kind {kind!r} is known. Import the module that defines it.")
