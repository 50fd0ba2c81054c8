"""How the layers of the config merge, and how a fault in them is told."""

from collections.abc import Mapping, Sequence
from functools import reduce
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from koopspec.errors import InputError
from koopspec.pipeline.config import WORKFLOW_ROOT, Config
from koopspec.pipeline.scalars import read_settings, typed_overrides
from koopspec.pipeline.schema.values import hint_for
from koopspec.pipeline.unused_settings import check_effects


def load_config(
    overrides: Mapping[str, Any], directory: Path | None, override_files: Sequence[Path] = ()
) -> Config:
    """Merge, in rising priority: the defaults, `directory`/config.yaml, a preset, `overrides`.

    `override_files` are those from which Snakemake has read some of the overrides.
    """
    local = list(directory.glob("config.yaml")) if directory else []
    layers = [
        read_settings(WORKFLOW_ROOT / "config.yaml"),
        read_settings(local[0]) if local else {},
        typed_overrides(overrides, override_files),
    ]
    presets = [layer.pop("preset", None) for layer in layers]
    shipped = layers[:1]
    if preset := presets[2] or presets[1]:
        known = {path.stem: path for path in (WORKFLOW_ROOT / "workflow/presets").glob("*.yaml")}
        if str(preset) not in known:
            raise InputError(f"preset: {preset!r} is not one of {', '.join(sorted(known))}.")
        shipped.append(read_settings(known[preset]))
        layers.insert(2 if presets[2] else 1, shipped[1])
    _yield_sst_training(layers)
    config, unchanged = (validate(Config, reduce(merge, each)) for each in (layers, shipped))
    check_effects(config.model_dump(), unchanged.model_dump())
    return config


def _yield_sst_training(layers: list[dict[str, Any]]) -> None:
    """A later layer's `training` holds for the SST experiments too, over the authors' settings."""
    trainings = [layer.get("training") for layer in layers[1:]]
    given = {key for training in trainings if isinstance(training, Mapping) for key in training}
    for experiment in layers[0]["experiments"].values():
        if experiment["source"]["kind"] == "sst":
            for key in given - {"split"}:
                experiment["training"].pop(key, None)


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


def merge(base: Any, change: Any) -> Any:
    """Mappings merge key by key, unless the change is of another `kind`; the rest is replaced."""
    mappings = isinstance(base, Mapping) and isinstance(change, Mapping)
    if not mappings or change.get("kind", base.get("kind")) != base.get("kind"):
        return change
    return {**base, **{key: merge(base.get(key), value) for key, value in change.items()}}
