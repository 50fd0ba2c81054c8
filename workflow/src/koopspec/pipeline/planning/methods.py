"""An experiment's dictionaries in one form: each is a description and the way it is trained."""

import hashlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from koopspec.environment.user_code import check_reference, is_reference, signature_of
from koopspec.pipeline.config import Config, Experiment, Files
from koopspec.pipeline.schema.dictionaries import FIXED_KINDS
from koopspec.pipeline.schema.values import Settings, training_with
from koopspec.pipeline.unused_settings import FIXED_DICTIONARY_KEYS, JUDGING_KEYS
from koopspec.training.settings import Training

UNTRAINED_KEYS = (*FIXED_DICTIONARY_KEYS, "split", "validation_fraction")
"""The fields of `Training` that bear on the results of a dictionary which is not trained."""
RECOMMENDED_KINDS = ("shared", "python")
"""The kinds of dictionary that follow `shared_training`. The others follow `training`."""
TAG_LENGTH = 10
"""Hexadecimal digits: enough that the few thousand fits of a run have distinct tags."""


@dataclass(frozen=True)
class Method:
    """A dictionary's description, and its changes to the fields of `Training`."""

    dictionary: Settings
    training: Settings

    @property
    def is_trained(self) -> bool:
        """Whether it needs a training job. A recommended kind has one even at zero epochs."""
        return self.dictionary["kind"] in RECOMMENDED_KINDS or self.training.get("max_epochs") != 0

    @property
    def forecaster_steps(self) -> int:
        """How long its forecaster trains. Only `shared` has one unless `forecast_steps` is set."""
        if not self.is_trained:
            return 0
        return training_with(self.training).forecaster_steps(self.dictionary["kind"] != "shared")

    def settings(self, *without: str) -> Settings:
        """Return a job's `dictionary` and `training`, and what tells of the user's files.

        The training leaves out the keys in `without`, those that only judge a fit, and those
        that restate a default, so that none of these causes a rerun.
        """
        left_out = (*JUDGING_KEYS, "depends", *without)
        training = {
            key: value
            for key, value in self.training.items()
            if key not in left_out and not self._restates_default(key)
        }
        dictionary = {key: value for key, value in self.dictionary.items() if key != "depends"}
        return {"dictionary": dictionary, "training": training, **self.user_files}

    def training_settings(self) -> Settings:
        """Return the settings that bear on the dictionary's weights. The forecaster's do not."""
        return self.settings("forecast_steps")

    @cached_property
    def user_files(self) -> Settings:
        """The settings that change with an edit to the user's factory, objective or their data."""
        functions = [self.dictionary.get("factory"), self.training.get("objective")]
        depends = [*self.dictionary.get("depends", ()), *self.training.get("depends", ())]
        return user_files_of(functions, depends)

    @property
    def tag(self) -> str:
        """The name that tells this method from the others of a sweep."""
        judging = [self.training.get(key) for key in JUDGING_KEYS]
        return tag_of(self.dictionary, self.settings()["training"], judging)

    def check_user_functions(self) -> None:
        """Refuse a factory or an objective that is not found, or that takes other arguments."""
        if factory := self.dictionary.get("factory"):
            check_reference(factory, 0, self.dictionary["arguments"])
        objective = self.training.get("objective")
        if is_reference(objective):
            check_reference(str(objective), 3)  # It is called with G, A and L.

    def _restates_default(self, key: str) -> bool:
        """Return whether a change is known to be none. That is so only for our own networks."""
        kind = self.dictionary.get("kind")
        if kind not in ("shared", "ensemble") or key == "forecast_steps":
            return False
        defaults = Training() if kind == "shared" else Training.paper()
        return bool(self.training[key] == getattr(defaults, key))


def methods_of(experiment: Experiment, config: Config) -> dict[str, Method]:
    """Return the experiment's methods by name, with the leading one last.

    A method's training is the config's, then the experiment's, then its own, each over the last.
    """
    methods = {}
    for name, section in _dictionary_sections(experiment, config).items():
        description = section.model_dump(mode="json", exclude_none=True, exclude={"training"})
        if section.kind in RECOMMENDED_KINDS:
            changes = config.shared_training | experiment.shared_training
        else:
            changes = config.training | experiment.training
        changes |= getattr(section, "training", {})
        is_untrained_ensemble = name == "untrained" and section is experiment.ensemble
        if section.kind in FIXED_KINDS or is_untrained_ensemble:
            changes = {key: value for key, value in changes.items() if key in UNTRAINED_KEYS}
            changes["max_epochs"] = 0
        methods[name] = Method(description, changes)
    return methods


def _dictionary_sections(experiment: Experiment, config: Config) -> dict[str, Any]:
    """Return the section of each dictionary, in the order of the tables.

    The benchmark comes first, then the fixed dictionaries, the paper's ensemble before and after
    training, the other networks, and the shared network. An analysis has no untrained ensemble.
    """
    named = {name: section for name, section in experiment.dictionaries.items() if section}
    sections = {}
    if benchmark := experiment.benchmark or named.get("benchmark"):
        sections["benchmark"] = benchmark
    sections |= {name: section for name, section in named.items() if section.kind in FIXED_KINDS}
    if experiment.ensemble:
        if not config.analysis:
            sections["untrained"] = experiment.ensemble
        sections["trained"] = experiment.ensemble
    sections |= named  # Those that are there already keep their places.
    if experiment.shared:
        sections["shared"] = experiment.shared
    return sections


def preparation_of(experiment: Experiment, config: Config) -> Settings:
    """Return what shapes the snapshots of a user's files, beside the source itself.

    That is the fraction held out, and whether every dictionary is `shared`, which allows more
    delays. Other sources need nothing.
    """
    if not isinstance(experiment.source, Files):
        return {}
    kinds = {method.dictionary["kind"] for method in methods_of(experiment, config).values()}
    changes = config.training | config.shared_training
    changes |= experiment.training | experiment.shared_training
    return {
        "dictionary": "shared" if kinds == {"shared"} else "other",
        "test_fraction": changes.get("test_fraction"),
    }


def user_files_of(functions: list[Any], depends: list[str]) -> Settings:
    """Return the settings by which an edit to the user's functions or data reruns a job."""
    references = [function for function in functions if is_reference(function)]
    return {"depends": depends, "signature": signature_of(references, depends)}


def tag_of(*settings: Any) -> str:
    """Return a name that depends on the settings alone, so that equal jobs are made once."""
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:TAG_LENGTH]
