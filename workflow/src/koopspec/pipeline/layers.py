"""How the layers of the config merge, and how a fault in them is reported."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from koopspec.errors import InputError
from koopspec.pipeline.config import WORKFLOW_ROOT, Config
from koopspec.pipeline.scalars import read_settings, typed_overrides
from koopspec.pipeline.schema.values import Settings, hint_for
from koopspec.pipeline.unused_settings import check_effects


def load_config(
    overrides: Mapping[str, Any], directory: Path | None, override_files: Sequence[Path] = ()
) -> Config:
    """Return the checked config: the defaults, `directory`/config.yaml, and then `overrides`.

    A later layer wins. A preset, which is a named file of settings, goes just under the layer that
    names it. `override_files` are those from which Snakemake has read some of the overrides.
    """
    defaults = read_settings(WORKFLOW_ROOT / "config.yaml")
    local = {}
    if directory and (directory / "config.yaml").exists():
        local = read_settings(directory / "config.yaml")
    command_line = typed_overrides(overrides, override_files)

    local_preset = local.pop("preset", None)
    command_line_preset = command_line.pop("preset", None)
    preset = _read_preset(command_line_preset or local_preset)
    if command_line_preset:
        changes = [local, preset, command_line]
    else:
        changes = [preset, local, command_line]

    # The SST experiments' own default `training` would otherwise win over a user's general one.
    _drop_overridden_sst_training(defaults, changes)
    config: Config = validate(Config, reduce(merge, changes, defaults))
    # Refuse any setting that the user changed and that has no effect on this run.
    shipped = validate(Config, merge(defaults, preset))
    check_effects(config.model_dump(), shipped.model_dump())
    return config


def _read_preset(name: Any) -> Settings:
    """Return the settings of the named preset, or none if there is no name."""
    if not name:
        return {}
    paths = {path.stem: path for path in (WORKFLOW_ROOT / "workflow/presets").glob("*.yaml")}
    if str(name) not in paths:
        raise InputError(f"preset: {name!r} is not one of {', '.join(sorted(paths))}.")
    return read_settings(paths[name])


def _drop_overridden_sst_training(defaults: Settings, changes: list[Settings]) -> None:
    """Let a later layer's top-level `training` hold for the SST experiments too.

    Their own default `training` would win over it, so those keys are taken out of `defaults`.
    `split` stays, since months that follow each other must be split in sequence.
    """
    overridden: set[str] = set()
    for layer in changes:
        if isinstance(layer.get("training"), Mapping):
            overridden.update(layer["training"])
    for experiment in defaults["experiments"].values():
        if experiment["source"]["kind"] == "sst":
            for key in overridden - {"split"}:
                experiment["training"].pop(key, None)


def merge(base: Any, change: Any) -> Any:
    """Return `base` with `change` over it.

    Mappings merge key by key, unless the change is of another `kind`. All else is replaced.
    """
    if not (isinstance(base, Mapping) and isinstance(change, Mapping)):
        return change
    if "kind" in change and change["kind"] != base.get("kind"):
        return change
    return {**base, **{key: merge(base.get(key), value) for key, value in change.items()}}


def validate(section: Any, values: Mapping[str, Any]) -> Any:
    """Return `values` as a checked section. The error names each key at fault."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        faults = "\n  ".join(_describe(fault, values) for fault in error.errors())
        raise InputError(f"the settings are not valid (see docs/config.md):\n  {faults}") from None


def _describe(fault: Any, values: Any) -> str:
    """Return one of pydantic's errors as a line that starts with the dotted key at fault."""
    keys, parent = _locate(fault["loc"], values)
    if fault["type"] == "extra_forbidden":
        siblings = [key for key in parent or () if key != keys[-1]]
        message = f"unknown key{hint_for(keys[-1], siblings)}"
    elif fault["type"] in ("value_error", "missing"):
        message = fault["msg"].removeprefix("Value error, ")
    else:
        message = f"{fault['msg']}, not {fault['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def _locate(location: Sequence[Any], values: Any) -> tuple[list[str], Any]:
    """Return the user's keys along one of pydantic's locations, and the section of the last."""
    keys = []
    parent: Any = {}
    for key in location:
        if _names_union_member(key, values):
            continue
        keys.append(str(key))
        parent = values
        values = values.get(key) if isinstance(values, Mapping) else None
    return keys, parent


def _names_union_member(key: Any, section: Any) -> bool:
    """Return whether a step of a location is no key, but a type's name or the section's `kind`."""
    is_type_name = "[" in str(key) or "constrained" in str(key)
    is_kind = isinstance(section, Mapping) and key not in section and key == section.get("kind")
    return is_type_name or is_kind
