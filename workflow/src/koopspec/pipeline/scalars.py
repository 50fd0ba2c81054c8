"""Tell the numbers from the text among the arguments of a user's function.

No schema gives their types. YAML takes 1e-3 for text, and Snakemake hands over every nested value
of `--config` as text. So text that looks like a number becomes one, unless it was in quotes.
"""

import json
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from koopspec.errors import InputError

QUOTED = "!!str "
"""YAML's tag for text. Before a value, it carries the user's quotes through Snakemake."""
UNTYPED_KEYS = ("parameters", "arguments", "vary")
"""The keys under which no schema gives the values' types."""
NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
WORDS = {"true": True, "false": False, "null": None}
"""The words that stand for a value, unless they are in quotes."""


class _MarkingLoader(yaml.SafeLoader):
    """Marks each quoted value that could pass for something other than text."""


def _construct_text(loader: yaml.SafeLoader, node: Any) -> str:
    return QUOTED + node.value if _needs_mark(node) else node.value


_MarkingLoader.add_constructor("tag:yaml.org,2002:str", _construct_text)


def read_settings(path: Path) -> dict[str, Any]:
    """Return the settings of a YAML file, with their types."""
    return dict(_typed(_marked_settings(path)))


def typed_overrides(overrides: Mapping[str, Any], files: Sequence[Path]) -> dict[str, Any]:
    """Return Snakemake's `config` with its types. The files that it read show what was quoted."""
    for path in files:
        overrides = _with_marks_of(_marked_settings(path), overrides)
    return dict(_typed(_with_nulls(overrides)))


def with_marked_quotes(text: str) -> str:
    """Return a value of `--config` whose quoted numbers will reach `typed_overrides` as text."""
    try:
        tokens = list(yaml.scan(text))
    except yaml.YAMLError:  # Snakemake takes it for plain text.
        return text
    for token in reversed(tokens):  # From the end, so that earlier positions stay true.
        if isinstance(token, yaml.ScalarToken) and _needs_mark(token):
            marked = json.dumps(QUOTED + token.value)
            text = text[: token.start_mark.index] + marked + text[token.end_mark.index :]
    return text


def _marked_settings(path: Path) -> dict[str, Any]:
    """Return the mapping in a YAML file, with a mark on each quoted value that needs one."""
    try:
        content = yaml.load(path.read_bytes(), _MarkingLoader) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML in UTF-8 or UTF-16: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, such as `seeds: 3`.")
    return content


def _needs_mark(scalar: Any) -> bool:
    """Return whether a YAML scalar is in quotes, and would pass for another type without them."""
    return bool(scalar.style) and _is_ambiguous(scalar.value)


def _is_ambiguous(text: str) -> bool:
    return text in WORDS or bool(NUMBER.fullmatch(text))


def _with_marks_of(marked: Any, value: Any) -> Any:
    """Return `value` with the marks that `marked` has on the same text in the same places."""
    if isinstance(value, Mapping) and isinstance(marked, Mapping):
        return {key: _with_marks_of(marked.get(key), item) for key, item in value.items()}
    if isinstance(value, list) and isinstance(marked, list) and len(value) == len(marked):
        return [_with_marks_of(*pair) for pair in zip(marked, value, strict=True)]
    return marked if marked == f"{QUOTED}{value}" else value


def _with_nulls(value: Any) -> Any:
    """Return the value with None for "null", as which Snakemake hands over `key=null`."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    return None if value == "null" else value


def _typed(value: Any, is_untyped: bool = False) -> Any:
    """Return the value without marks. Under `UNTYPED_KEYS`, other text becomes what it spells."""
    if isinstance(value, Mapping):
        return {
            _typed(key): _typed(item, is_untyped or key in UNTYPED_KEYS)
            for key, item in value.items()
        }
    if isinstance(value, list):
        return [_typed(item, is_untyped) for item in value]
    if not isinstance(value, str):
        return value
    if not (is_untyped and _is_ambiguous(value)):
        return value.removeprefix(QUOTED)
    if value in WORDS:
        return WORDS[value]
    return int(value) if value.lstrip("+-").isdigit() else float(value)
