"""Refuse a setting that could have no effect, and name the one that would.

Only what the user changed is refused: the defaults and the presets serve many kinds of run.
"""

from collections.abc import Iterator
from typing import Any

from koopspec.errors import InputError

Settings = dict[str, Any]
Fault = tuple[str, str]

JUDGING = ("tolerance", "confidence")
"""The fields of `Training` that judge a fit, and do not change it."""
WITHOUT_NETWORK = ("penalty_weight", "condition_threshold", "ridge", "ridge_candidates")
"""Those that bear on a fixed dictionary's fit."""
FIXED_KINDS = ("tensor", "polynomials", "kernel")
GRIDDED = ("region", "variable", "start", "end", "max_missing_days", "allow_gaps", "max_missing")
FOR_EXPERIMENTS = (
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
IGNORED_BY_SST = {
    "demo": ("variable", "allow_gaps", "max_missing_days"),
    "oisst": ("variable", "allow_gaps"),
    "ersst": ("variable", "allow_gaps", "max_missing_days"),
    "oisst-monthly": ("variable", "allow_gaps", "max_missing_days"),
}
DICTIONARIES = ["shared", "ensemble", "polynomials", "kernel"]
ONE_SPLIT = "the dictionaries share one split. Give it once, in the experiment's `training`"
HELD_OUT = {
    "ode": "an ODE is tested on as many new trajectories again. Set source.trajectories",
    "map": "a map is tested on as many new trajectories again. Set source.trajectories",
    "sst": "SST is tested on its last months. Set sst_test_fraction",
}


def check_effects(config: Settings, shipped: Settings) -> None:
    """`shipped` is the config as it would be without the user's changes."""
    changed = changes_between(config, shipped)
    faults = _of_analysis(config, changed) if config["analysis"] else _of_run(config, changed)
    if lines := [f"{key}: it has no effect, since {why}." for key, why in faults]:
        raise InputError("\n  ".join(lines))


def changes_between(now: Settings, before: Settings) -> Settings:
    changed = {key: value for key, value in now.items() if before.get(key) != value}
    return {
        key: changes_between(value, before.get(key) or {}) if isinstance(value, dict) else value
        for key, value in changed.items()
    }


def _of_run(config: Settings, changed: Settings) -> Iterator[Fault]:
    for key in set(IGNORED_BY_SST.get(config["sst"], ())) & set(changed):
        yield key, f"sst is {config['sst']}. Drop it, or give your own files with sst=PATH"
    entries = config["experiments"]
    enabled = [
        name for name, entry in (entries | {"enso": config["enso"]}).items() if entry["enabled"]
    ]
    chosen = [name for name in config["only"] or enabled if name in (*entries, "enso")]
    kinds = {entries[name]["source"]["kind"] if name != "enso" else "sst" for name in chosen}
    for section in ("training", "shared_training"):
        if "test_fraction" in config[section]:
            for kind in sorted(kinds & set(HELD_OUT)):
                yield f"{section}.test_fraction", HELD_OUT[kind]
    for name, own in changed.get("experiments", {}).items():
        for key, why in unused_in_experiment(entries[name], own):
            yield f"experiments.{name}.{key}", why


def unused_in_experiment(entry: Settings, changed: Settings) -> Iterator[Fault]:
    source = entry["source"]
    kinds = {each["kind"] for each in entry["dictionaries"].values() if each}
    kinds |= {name for name in ("benchmark", "ensemble", "shared") if entry[name]}
    kinds |= {"shared"} if "python" in kinds else set()
    for section, dictionary in (("training", "ensemble"), ("shared_training", "shared")):
        fixed = section == "training" and kinds - {"shared", "python"}
        for key in changed.get(section, {}):
            if key == "test_fraction":
                if source["kind"] in HELD_OUT:
                    yield f"{section}.{key}", HELD_OUT[source["kind"]]
            elif dictionary not in kinds and not (fixed and key in (*WITHOUT_NETWORK, *JUDGING)):
                yield f"{section}.{key}", f"the experiment has no `{dictionary}`. Add one"
    for name, own in changed.get("dictionaries", {}).items():
        untrained = own and entry["dictionaries"][name]["kind"] in FIXED_KINDS
        for key in (own or {}).get("training", {}):
            place = f"dictionaries.{name}.training.{key}"
            if key == "test_fraction":
                yield place, HELD_OUT.get(source["kind"], ONE_SPLIT)
            elif untrained and key not in (*WITHOUT_NETWORK, *JUDGING):
                yield place, "that dictionary is not trained. Drop it"
    shares = {entry[section].get("test_fraction") for section in ("training", "shared_training")}
    if len(shares - {None}) > 1:
        yield "training.test_fraction", ONE_SPLIT
    if source.get("periodic") and "shared" not in kinds:
        yield "source.periodic", "only a `shared` dictionary knows of angles. Add one"


def _of_analysis(config: Settings, changed: Settings) -> Iterator[Fault]:
    analysis = config["analysis"]
    dictionary = analysis["dictionary"]
    for key in changed:
        if key in (*GRIDDED, *FOR_EXPERIMENTS):
            remedy = f"Set analysis.{key}" if key in GRIDDED else "Drop it"
            yield key, f"an analysis replaces the experiments. {remedy}"
    why = f"the dictionary is {dictionary}. Drop it, or choose --dictionary"
    heeded_by: dict[str, tuple[Any, list[str]]] = {
        "size": (None, ["shared", "ensemble", "kernel"]),
        "degree": (2, ["polynomials"]),
        "periodic": ([], ["shared", "none"]),
        **dict.fromkeys(("delays", "pcs", "forecast"), (None, DICTIONARIES)),
        "lag": (1, DICTIONARIES),
        "test": ([], DICTIONARIES),
    }
    for key, (default, dictionaries) in heeded_by.items():
        if analysis[key] != default and dictionary not in dictionaries:
            yield f"--{key}", f"{why} {dictionaries[0]}"
    if analysis["periods"] and analysis["inputs"]:
        yield "--periods", "a driven record is not searched for cycles. Drop it"
    own = "shared_training" if dictionary == "shared" else "training"
    fixed = (*WITHOUT_NETWORK, *JUDGING, "test_fraction")
    heeded = {"polynomials": fixed, "kernel": fixed, "none": ()}
    sections = {name: changed.get(name, {}) for name in ("training", "shared_training")}
    for section, keys in (sections | {"analysis.training": analysis["training"]}).items():
        for key in keys:
            if key not in heeded.get(dictionary, [key]):
                yield f"{section}.{key}", f"{why} shared"
            elif section not in (own, "analysis.training"):
                yield f"{section}.{key}", f"the dictionary is {dictionary}. Set analysis.training"
