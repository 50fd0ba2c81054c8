"""Koopman spectra that can be trusted.

Names load on first use, so that the command line and the light stages never wait for torch.
`__init__.pyi` lists them, for type checkers and for this loader alike.
"""

import re
from importlib import import_module
from pathlib import Path

_STUB = Path(__file__).with_suffix(".pyi").read_text("utf-8")
_MODULES = {name: module for module, name in re.findall(r"from (\S+) import (\w+)", _STUB)}
__all__ = sorted(_MODULES)


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("koopspec")
    if name not in _MODULES:
        raise AttributeError(f"module 'koopspec' has no attribute {name!r}")
    if _MODULES[name] == ".":  # The name is a subpackage's.
        return import_module(f".{name}", __name__)
    return getattr(import_module(_MODULES[name], __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
