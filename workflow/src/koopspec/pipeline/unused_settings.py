"""Refuse a setting that could have no effect, and name the one that would.

Only what the user changed is refused: the defaults and the presets serve many kinds of run.
"""

from collections.abc import Iterator
from typing import NamedTuple

from koopspec.errors import InputError
from koopspec.pipeline.config import Analysis
from koopspec.pipeline.schema.dictionaries import FIXED_KINDS
from koopspec.pipeline.schema.values import Settings

JUDGING_KEYS = ("tolerance", "confidence")
"""The fields of `Training` that judge a fit, and do not change it."""
FIXED_DICTIONARY_KEYS = (
    "penalty_weight",
    "condition_threshold",
    "ridge",
    "ridge_candidates",
    *JUDGING_KEYS,
)
"""The fields of `Training` that a user may set for a fixed dictionary."""
TRAINING_SECTIONS = ("training", "shared_training")
"""The changes to `Training`: for the paper's method, and for the recommended one."""
GRIDDED_KEYS = (
    "region",
    "variable",
    "start",
    "end",
    "max_missing_days",
    "allow_gaps",
    "max_missing",
)
"""The top-level keys that read SST. An analysis has keys of its own by the same names."""
EXPERIMENT_KEYS = (
    "only",
    "experiments",
    "sweeps",
    "refine_tolerance",
    "enso",
    "sst",
    "modes",
    "sst_test_fraction",
    "oisst",
)
"""The top-level keys that an analysis has no use for."""
IGNORED_BY_SST = {
    "demo": ("variable", "allow_gaps", "max_missing_days"),
    "oisst": ("variable", "allow_gaps"),
    "ersst": ("variable", "allow_gaps", "max_missing_days"),
    "oisst-monthly": ("variable", "allow_gaps", "max_missing_days"),
}
"""The reading keys that each built-in source of SST does not use."""
ANY_DICTIONARY = ("shared", "ensemble", "polynomials", "kernel")
"""Every choice of --dictionary but none."""
DICTIONARIES_USING = {
    "size": ("shared", "ensemble", "kernel"),
    "degree": ("polynomials",),
    "periodic": ("shared", "none"),
    "delays": ANY_DICTIONARY,
    "pcs": ANY_DICTIONARY,
    "forecast": ANY_DICTIONARY,
    "lag": ANY_DICTIONARY,
    "test": ANY_DICTIONARY,
}
"""For an option of an analysis, the choices of --dictionary that use it. The first is suggested."""
ONE_SPLIT = "the dictionaries share one split. Give it once, in the experiment's `training`"
WHY_NO_TEST_FRACTION = {
    "ode": "an ODE is tested on as many new trajectories again. Set source.trajectories",
    "map": "a map is tested on as many new trajectories again. Set source.trajectories",
    "sst": "SST is tested on its last months. Set sst_test_fraction",
}
"""The kinds of source that get their test data in another way."""


class Unused(NamedTuple):
    """A setting without effect."""

    key: str
    reason: str
    """The cause and then the remedy, without the last full stop."""

    @property
    def message(self) -> str:
        return f"{self.key}: it has no effect, since {self.reason}."


def check_effects(config: Settings, shipped: Settings) -> None:
    """Refuse every change without effect. `shipped` is the config without the user's changes."""
    changed = changes_between(config, shipped)
    find_unused = _unused_in_analysis if config["analysis"] else _unused_in_run
    if messages := [unused.message for unused in find_unused(config, changed)]:
        raise InputError("\n  ".join(messages))


def changes_between(now: Settings, before: Settings) -> Settings:
    """Return the part of `now` that differs from `before`, with its nesting."""
    changes = {}
    for key, value in now.items():
        if value == before.get(key):
            continue
        if isinstance(value, dict):
            changes[key] = changes_between(value, before.get(key) or {})
        else:
            changes[key] = value
    return changes


def _unused_in_run(config: Settings, changed: Settings) -> Iterator[Unused]:
    """Yield the settings without effect in a run of experiments."""
    sst = config["sst"]
    for key in IGNORED_BY_SST.get(sst, ()):
        if key in changed:
            yield Unused(key, f"sst is {sst}. Drop it, or give your own files with sst=PATH")
    for section in TRAINING_SECTIONS:
        if "test_fraction" in config[section]:
            for kind in sorted(_chosen_source_kinds(config) & set(WHY_NO_TEST_FRACTION)):
                yield Unused(f"{section}.test_fraction", WHY_NO_TEST_FRACTION[kind])
    for name, changes in changed.get("experiments", {}).items():
        for key, reason in unused_in_experiment(config["experiments"][name], changes):
            yield Unused(f"experiments.{name}.{key}", reason)


def _chosen_source_kinds(config: Settings) -> set[str]:
    """Return the kinds of source that the run's experiments have. El Niño counts as SST."""

    def is_chosen(name: str, section: Settings) -> bool:
        return bool(name in config["only"] if config["only"] else section["enabled"])

    kinds = {
        experiment["source"]["kind"]
        for name, experiment in config["experiments"].items()
        if is_chosen(name, experiment)
    }
    if is_chosen("enso", config["enso"]):
        kinds.add("sst")
    return kinds


def unused_in_experiment(experiment: Settings, changed: Settings) -> Iterator[Unused]:
    """Yield the settings without effect in one experiment, by their keys within it."""
    kinds = _dictionary_kinds(experiment)
    yield from _unused_in_trainings(experiment, changed, kinds)
    yield from _unused_in_named_dictionaries(experiment, changed)
    fractions = {experiment[section].get("test_fraction") for section in TRAINING_SECTIONS}
    if len(fractions - {None}) > 1:
        yield Unused("training.test_fraction", ONE_SPLIT)
    if experiment["source"].get("periodic") and "shared" not in kinds:
        yield Unused("source.periodic", "only a `shared` dictionary knows of angles. Add one")


def _dictionary_kinds(experiment: Settings) -> set[str]:
    """Return the kinds of its dictionaries, with "benchmark" for that one, whatever its kind.

    A user's own dictionary counts as "shared", since it follows the same training.
    """
    kinds = {section["kind"] for section in experiment["dictionaries"].values() if section}
    kinds |= {name for name in ("benchmark", "ensemble", "shared") if experiment[name]}
    return {"shared" if kind == "python" else kind for kind in kinds}


def _unused_in_trainings(
    experiment: Settings, changed: Settings, kinds: set[str]
) -> Iterator[Unused]:
    """Yield the changes to `training` and `shared_training` that no dictionary would follow."""
    source_kind = experiment["source"]["kind"]
    for section, network in (("training", "ensemble"), ("shared_training", "shared")):
        # Fixed dictionaries follow a few keys of `training`, and none of `shared_training`.
        serves_fixed = section == "training" and bool(kinds - {"shared"})
        for key in changed.get(section, {}):
            is_followed = network in kinds or (serves_fixed and key in FIXED_DICTIONARY_KEYS)
            if key == "test_fraction":
                if source_kind in WHY_NO_TEST_FRACTION:
                    yield Unused(f"{section}.{key}", WHY_NO_TEST_FRACTION[source_kind])
            elif not is_followed:
                yield Unused(f"{section}.{key}", f"the experiment has no `{network}`. Add one")


def _unused_in_named_dictionaries(experiment: Settings, changed: Settings) -> Iterator[Unused]:
    """Yield the changes without effect in the `training` of each of its `dictionaries`."""
    source_kind = experiment["source"]["kind"]
    for name, changes in changed.get("dictionaries", {}).items():
        if not changes:  # It was removed.
            continue
        is_fixed = experiment["dictionaries"][name]["kind"] in FIXED_KINDS
        for key in changes.get("training", {}):
            dotted_key = f"dictionaries.{name}.training.{key}"
            if key == "test_fraction":
                yield Unused(dotted_key, WHY_NO_TEST_FRACTION.get(source_kind, ONE_SPLIT))
            elif is_fixed and key not in FIXED_DICTIONARY_KEYS:
                yield Unused(dotted_key, "that dictionary is not trained. Drop it")


def _unused_in_analysis(config: Settings, changed: Settings) -> Iterator[Unused]:
    """Yield the settings without effect in an analysis."""
    analysis = config["analysis"]
    dictionary = analysis["dictionary"]
    for key in changed:
        if key in (*GRIDDED_KEYS, *EXPERIMENT_KEYS):
            remedy = f"Set analysis.{key}" if key in GRIDDED_KEYS else "Drop it"
            yield Unused(key, f"an analysis replaces the experiments. {remedy}")
    for key, users in DICTIONARIES_USING.items():
        is_set = analysis[key] != Analysis.model_fields[key].default
        if is_set and dictionary not in users:
            yield Unused(f"--{key}", _needs_other_dictionary(dictionary, users[0]))
    if analysis["periods"] and analysis["inputs"]:
        yield Unused("--periods", "a driven record is not searched for cycles. Drop it")
    yield from _unused_in_analysis_training(analysis, changed)


def _unused_in_analysis_training(analysis: Settings, changed: Settings) -> Iterator[Unused]:
    """Yield the training keys that its dictionary does not use, or in the wrong section."""
    dictionary = analysis["dictionary"]
    followed = "shared_training" if dictionary == "shared" else "training"
    sections = {section: changed.get(section, {}) for section in TRAINING_SECTIONS}
    sections["analysis.training"] = analysis["training"]
    for section, changes in sections.items():
        for key in changes:
            if not _uses_training_key(dictionary, key):
                yield Unused(f"{section}.{key}", _needs_other_dictionary(dictionary, "shared"))
            elif section not in (followed, "analysis.training"):
                reason = f"the dictionary is {dictionary}. Set analysis.training"
                yield Unused(f"{section}.{key}", reason)


def _uses_training_key(dictionary: str, key: str) -> bool:
    if dictionary in FIXED_KINDS:
        return key in (*FIXED_DICTIONARY_KEYS, "test_fraction")
    return dictionary != "none"


def _needs_other_dictionary(chosen: str, needed: str) -> str:
    return f"the dictionary is {chosen}. Drop it, or choose --dictionary {needed}"
