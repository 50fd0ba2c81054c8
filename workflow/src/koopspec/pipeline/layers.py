"""How the layers of the config merge, and how a fault in them is told."""

from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import yaml
from pydantic import ValidationError

from koopspec.errors import InputError
from koopspec.pipeline.config import WORKFLOW_ROOT, Config, hint_for
from koopspec.pipeline.unused_settings import check_effects


def load_config(overrides: Mapping[str, Any], directory: Path | None) -> Config:
    """Merge, in rising priority: the defaults, `directory`/config.yaml, a preset, `overrides`."""
    local = list(directory.glob("config.yaml")) if directory else []
    layers = [
        _read(WORKFLOW_ROOT / "config.yaml"),
        _read(local[0]) if local else {},
        _with_nulls(dict(overrides)),
    ]
    presets = [layer.pop("preset", None) for layer in layers]
    shipped = layers[:1]
    if preset := presets[2] or presets[1]:
        known = {path.stem: path for path in (WORKFLOW_ROOT / "workflow/presets").glob("*.yaml")}
        if str(preset) not in known:
            raise InputError(f"preset: {preset!r} is not one of {', '.join(sorted(known))}.")
        shipped.append(_read(known[preset]))
        layers.insert(2 if presets[2] else 1, shipped[1])
    config, unchanged = (validate(Config, reduce(merge, each)) for each in (layers, shipped))
    check_effects(config.model_dump(), unchanged.model_dump())
    return config


def validate(section: Any, values: Mapping[str, Any]) -> Any:
    """Check `values` against a section. The error names each key at fault."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        faults = "\n  ".join(_describe(fault, values) for fault in error.errors())
        raise InputError(f"the settings are not valid (see docs/config.md):\n  {faults}") from None


def _describe(fault: Any, values: Any) -> str:
    keys, siblings = [], {}
    for key in fault["loc"]:
        if (
            "[" in str(key)
            or "constrained" in str(key)
            or (isinstance(values, Mapping) and key not in values and key == values.get("kind"))
        ):
            continue  # Pydantic's name for the member of a union.
        keys.append(str(key))
        siblings, values = values, values.get(key) if isinstance(values, Mapping) else None
    if fault["type"] == "extra_forbidden":
        message = f"unknown key{hint_for(keys[-1], [k for k in siblings or () if k != keys[-1]])}"
    elif fault["type"] in ("value_error", "missing"):
        message = fault["msg"].removeprefix("Value error, ")
    else:
        message = f"{fault['msg']}, not {fault['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def _read(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML in UTF-8 or UTF-16: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, such as `seeds: 3`.")
    return content


def _with_nulls(value: Any) -> Any:
    """Snakemake hands over `--config key=null` as text."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    return None if value == "null" else value


def merge(base: Any, change: Any) -> Any:
    """Mappings merge key by key, unless the change is of another `kind`; the rest is replaced."""
    mappings = isinstance(base, Mapping) and isinstance(change, Mapping)
    if not mappings or change.get("kind", base.get("kind")) != base.get("kind"):
        return change
    return {**base, **{key: merge(base.get(key), value) for key, value in change.items()}}
