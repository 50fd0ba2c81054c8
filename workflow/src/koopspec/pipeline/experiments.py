"""An experiment's dictionaries in one form, and the combinations of a sweep."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

from koopspec.environment.user_code import check_reference, is_reference, signature_of
from koopspec.errors import InputError
from koopspec.pipeline import config as schema
from koopspec.pipeline.layers import validate
from koopspec.pipeline.schema.values import training_with
from koopspec.pipeline.unused_settings import (
    FIXED_KINDS,
    JUDGING,
    WITHOUT_NETWORK,
    Settings,
    changes_between,
    unused_in_experiment,
)
from koopspec.training.settings import Training

MOST_FITS = 5000
"""Of one run. Each is three jobs or so, and Snakemake's planning slows beyond this."""
DATA_KEYS = {"source", "periodic", "conservative"}
WITHOUT_TRAINING = (*WITHOUT_NETWORK, *JUDGING, "split", "validation_fraction")
"""The fields of `Training` that bear on a dictionary which is not trained."""


@dataclass(frozen=True)
class Method:
    """A dictionary's description, and its changes to the fields of `Training`."""

    dictionary: Settings
    training: Settings

    @property
    def is_trained(self) -> bool:
        has_basis = self.dictionary["kind"] in ("shared", "python")
        return has_basis or self.training.get("max_epochs") != 0

    @property
    def forecaster_steps(self) -> int:
        """A user's own dictionary may be no network, so it gets a forecaster only if asked."""
        training = training_with(self.training)
        steps = training.forecaster_steps(self.dictionary["kind"] != "shared")
        return steps * self.is_trained

    def settings(self, *without: str) -> Settings:
        """The dictionary, the changes to its training less `without`, and its `user_files`."""
        left_out = (*JUDGING, "depends", *without)
        training = {k: v for k, v in self.training.items() if k not in left_out}
        usual = vars(Training() if self.dictionary.get("kind") == "shared" else Training.paper())
        if self.dictionary.get("kind") in ("shared", "ensemble"):  # A default is no change.
            training = {k: v for k, v in training.items() if v != usual[k] or k == "forecast_steps"}
        dictionary = {k: v for k, v in self.dictionary.items() if k != "depends"}
        return {"dictionary": dictionary, "training": training, **self.user_files}

    @cached_property
    def user_files(self) -> Settings:
        functions = [self.dictionary.get("factory"), self.training.get("objective")]
        depends = [*self.dictionary.get("depends", ()), *self.training.get("depends", ())]
        return user_files_of(functions, depends)

    @property
    def tag(self) -> str:
        settings = self.settings()
        return tag_of(self.dictionary, settings["training"], [*map(self.training.get, JUDGING)])

    def check(self) -> None:
        if factory := self.dictionary.get("factory"):
            check_reference(factory, 0, self.dictionary["arguments"])
        if is_reference(objective := self.training.get("objective")):
            check_reference(str(objective), 3)


@dataclass(frozen=True)
class Combination:
    values: Settings
    experiment: schema.Experiment
    methods: dict[str, Method]
    data_tag: str | None
    """What tells its snapshots from the experiment's own, unless they are the same."""

    @property
    def tag(self) -> str:
        return tag_of(self.data_tag, [method.tag for method in self.methods.values()])


def user_files_of(functions: list[Any], depends: list[str]) -> Settings:
    """The settings by which an edit to the user's functions, or to their data, reruns a job."""
    references = [function for function in functions if is_reference(function)]
    return {"depends": depends, "signature": signature_of(references, depends)}


def is_driven(experiment: schema.Experiment) -> bool:
    source = experiment.source
    if isinstance(source, schema.Files):
        return bool(source.inputs)
    return isinstance(source, schema.Ode) and source.system == "forced_vanderpol"


def preparation_of(experiment: schema.Experiment, config: schema.Config) -> Settings:
    """What shapes the snapshots of a user's files, beside the source itself."""
    if not isinstance(experiment.source, schema.Files):
        return {}
    kinds = {method.dictionary["kind"] for method in methods_of(experiment, config).values()}
    changes = config.training | config.shared_training
    changes |= experiment.training | experiment.shared_training
    return {
        "dictionary": "shared" if kinds == {"shared"} else "other",
        "test_fraction": changes.get("test_fraction"),
    }


def methods_of(experiment: schema.Experiment, config: schema.Config) -> dict[str, Method]:
    """By name, with the leading dictionary last."""
    entries = {k: v for k, v in experiment.dictionaries.items() if v}
    untrained = None if config.analysis else experiment.ensemble
    paper = {
        "benchmark": experiment.benchmark,
        "untrained": untrained,
        "trained": experiment.ensemble,
    }
    fixed = {k: v for k, v in entries.items() if v.kind in FIXED_KINDS}
    paper = {"benchmark": None} | fixed | {k: v for k, v in paper.items() if v}
    methods = {}
    sections = paper | entries | {"shared": experiment.shared or entries.get("shared")}
    for name, section in sections.items():
        if section is None:
            continue
        description = section.model_dump(mode="json", exclude_none=True, exclude={"training"})
        changes = config.training | experiment.training
        if section.kind in ("shared", "python"):
            changes = config.shared_training | experiment.shared_training
        changes = changes | getattr(section, "training", {})
        if section.kind in FIXED_KINDS or (name == "untrained" and untrained):
            changes = {k: v for k, v in changes.items() if k in WITHOUT_TRAINING}
            changes["max_epochs"] = 0
        methods[name] = Method(description, changes)
    return methods


def combinations_of(name: str, config: schema.Config) -> list[Combination]:
    sweep, combinations = config.sweeps[name], []
    base = config.experiments[sweep.experiment].model_dump(mode="json")
    for choice in product(*sweep.vary.values()):
        values, changed = dict(zip(sweep.vary, choice, strict=True)), json.loads(json.dumps(base))
        try:
            for key, value in values.items():
                _assign(changed, key.split("."), value)
            experiment = validate(schema.Experiment, changed)
            now = experiment.model_dump(mode="json")
            for key, why in unused_in_experiment(now, changes_between(now, base)):
                raise InputError(f"{key}: it has no effect, since {why}.")
            methods = methods_of(experiment, config)
            if absent := set(sweep.dictionaries or ()) - set(methods):
                raise InputError(
                    f"there is no dictionary {min(absent)}, only {', '.join(methods)}."
                )
        except InputError as error:
            raise InputError(f"sweeps.{name}, at {values}: {error}") from None
        chosen = {key: methods[key] for key in sweep.dictionaries or methods}
        if not (sweep.forecasts or any("forecast_steps" in key for key in sweep.vary)):
            none = {"forecast_steps": 0}
            chosen = {k: replace(m, training=m.training | none) for k, m in chosen.items()}
        data_tag = _data_tag(experiment, config.experiments[sweep.experiment], config)
        combinations.append(Combination(values, experiment, chosen, data_tag))
    if len(combinations) > 1 and len({each.tag for each in combinations}) == 1:
        raise InputError(f"sweeps.{name}: its keys change none of its dictionaries. Vary others.")
    return combinations


def _data_tag(
    varied: schema.Experiment, base: schema.Experiment, config: schema.Config
) -> str | None:
    source = varied.model_dump(mode="json", include=DATA_KEYS)
    preparation = preparation_of(varied, config)
    if preparation != preparation_of(base, config):
        return tag_of(source, preparation)
    return None if source == base.model_dump(mode="json", include=DATA_KEYS) else tag_of(source)


def tag_of(*settings: Any) -> str:
    """A name that depends on the settings alone, so that equal jobs are made once."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:10]


def _assign(settings: Any, keys: list[str], value: Any) -> None:
    key: Any = keys[0]
    if isinstance(settings, list) and key.isdigit() and int(key) < len(settings):
        key = int(key)
    elif not isinstance(settings, dict):
        raise InputError(f"the experiment has no section that holds {key}.")
    if len(keys) == 1:
        settings[key] = value
    else:
        _assign(settings[key] if isinstance(key, int) else settings.get(key), keys[1:], value)
