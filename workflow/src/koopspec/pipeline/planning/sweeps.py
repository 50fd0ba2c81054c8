"""A sweep's combinations: one varied experiment for each choice of its values."""

import math
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from koopspec.errors import InputError
from koopspec.pipeline.config import Config, Experiment, Sweep
from koopspec.pipeline.layers import validate
from koopspec.pipeline.planning.methods import Method, methods_of, preparation_of, tag_of
from koopspec.pipeline.schema.values import Settings
from koopspec.pipeline.unused_settings import changes_between, unused_in_experiment

DATA_KEYS = {"source", "periodic", "conservative"}
"""The keys of an experiment that all of its dictionaries share."""


@dataclass(frozen=True)
class Combination:
    """One choice of a sweep's values, and the experiment that results."""

    values: Settings
    experiment: Experiment
    methods: dict[str, Method]
    data_tag: str | None
    """What tells its snapshots from the experiment's own, unless they are the same."""

    @property
    def tag(self) -> str:
        return tag_of(self.data_tag, [method.tag for method in self.methods.values()])


def count_fits(sweep: Sweep, config: Config) -> int:
    """Return how many fits a sweep makes for each seed, without building its combinations."""
    dictionaries = sweep.dictionaries or methods_of(config.experiments[sweep.experiment], config)
    return math.prod(len(values) for values in sweep.vary.values()) * len(dictionaries)


def combinations_of(name: str, config: Config) -> list[Combination]:
    """Return every combination of the named sweep. Refuse one whose keys change nothing."""
    sweep = config.sweeps[name]
    original = config.experiments[sweep.experiment]
    combinations = []
    for choice in product(*sweep.vary.values()):
        values = dict(zip(sweep.vary, choice, strict=True))
        try:
            varied = _varied_experiment(original, values)
            methods = _chosen_methods(sweep, methods_of(varied, config))
        except InputError as error:
            raise InputError(f"sweeps.{name}, at {values}: {error}") from None
        data_tag = _data_tag(varied, original, config)
        combinations.append(Combination(values, varied, methods, data_tag))
    distinct_tags = {combination.tag for combination in combinations}
    if len(combinations) > 1 and len(distinct_tags) == 1:
        raise InputError(f"sweeps.{name}: its keys change none of its dictionaries. Vary others.")
    return combinations


def _varied_experiment(original: Experiment, values: Settings) -> Experiment:
    """Return the experiment with these dotted keys set. Refuse a key that has no effect."""
    settings = original.model_dump(mode="json")
    for dotted_key, value in values.items():
        _assign(settings, dotted_key.split("."), value)
    varied: Experiment = validate(Experiment, settings)
    checked = varied.model_dump(mode="json")
    changes = changes_between(checked, original.model_dump(mode="json"))
    if unused := next(unused_in_experiment(checked, changes), None):
        raise InputError(unused.message)
    return varied


def _chosen_methods(sweep: Sweep, methods: dict[str, Method]) -> dict[str, Method]:
    """Return the methods that the sweep fits, without forecasters unless it asks for those."""
    if absent := set(sweep.dictionaries or ()) - set(methods):
        raise InputError(f"there is no dictionary {min(absent)}, only {', '.join(methods)}.")
    chosen = {name: methods[name] for name in sweep.dictionaries or methods}
    if sweep.forecasts or any("forecast_steps" in key for key in sweep.vary):
        return chosen
    return {
        name: replace(method, training=method.training | {"forecast_steps": 0})
        for name, method in chosen.items()
    }


def _data_tag(varied: Experiment, original: Experiment, config: Config) -> str | None:
    """Return a name for the varied experiment's snapshots, or None if they are the original's."""
    data = varied.model_dump(mode="json", include=DATA_KEYS)
    preparation = preparation_of(varied, config)
    if preparation != preparation_of(original, config):
        return tag_of(data, preparation)
    if data != original.model_dump(mode="json", include=DATA_KEYS):
        return tag_of(data)
    return None


def _assign(section: Any, keys: list[str], value: Any) -> None:
    """Set the value at a path of keys, in place. A key of digits is a position in a list."""
    name, *inner_keys = keys
    key: int | str
    if isinstance(section, dict):
        key = name
        inner_section = section.get(key)
    elif isinstance(section, list) and name.isdigit() and int(name) < len(section):
        key = int(name)
        inner_section = section[key]
    else:
        raise InputError(f"the experiment has no section that holds {name}.")
    if inner_keys:
        _assign(inner_section, inner_keys, value)
    else:
        section[key] = value
