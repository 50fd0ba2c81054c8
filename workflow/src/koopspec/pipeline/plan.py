"""What the config asks for, cut into the settings of each job.

A job gets only what bears on its result, as plain data, so that Snakemake reruns no more than a
change requires. A method that is named after a stage takes that rule's wildcards, and returns its
settings. In a sweep, a name such as `duffing@1a2b3c4d5e` is the original's with a tag of its own.
"""

import json
from functools import cached_property
from typing import NamedTuple

from koopspec.environment.user_code import check_reference, is_reference
from koopspec.errors import InputError
from koopspec.pipeline.config import Analysis, Config, Experiment, Files, Map, Ode, Reading, Sst
from koopspec.pipeline.layers import validate
from koopspec.pipeline.planning.enso import EnsoPlan
from koopspec.pipeline.planning.methods import methods_of, preparation_of, tag_of, user_files_of
from koopspec.pipeline.planning.paper import differences_from_paper
from koopspec.pipeline.planning.sst import SstPlan
from koopspec.pipeline.planning.sweeps import combinations_of, count_fits
from koopspec.pipeline.schema.values import Settings, training_with
from koopspec.pipeline.unused_settings import JUDGING_KEYS
from koopspec.reading.files.paths import signature
from koopspec.reading.gridded.regions import NINO34, contains
from koopspec.reporting.paper.published import AS_PUBLISHED
from koopspec.training.settings import Training

MOST_FITS = 5000
"""The most fits in one run. Each is about three jobs, and Snakemake plans more too slowly."""
PAIRING_KEYS = {"delays", "lag", "pcs", "max_missing", "feedthrough"}
"""The reading keys that shape the snapshot pairs, and leave the record as it is."""
RECORD_KEYS = set(Reading.model_fields) - PAIRING_KEYS
"""The reading keys that shape a record."""
ANALYSIS_ENSEMBLE_SIZE = 10
"""The size of an analysis's `ensemble` unless given. An experiment's must be given."""


class FigureGroup(NamedTuple):
    """What one folder of figures shows."""

    data: str
    """A key of `Plan.data`."""
    dictionaries: list[str]
    """Keys of that data's methods, with the leading one last."""


class SweepFit(NamedTuple):
    """One dictionary at one combination of a sweep's values."""

    values: Settings
    data: str
    dictionary: str


class Plan:
    """The jobs of one run.

    Attributes:
        experiments: Those that the run makes whole, with figures and a part of the report.
        data: Those experiments, and each variation of one that a sweep fits.
        methods: For each key of `data`, its dictionaries by name.
        groups: What each folder of figures shows.
        sweeps: The fits of each sweep that is run.
        runs_enso: Whether El Niño is forecast.
        sst, enso: The settings of the jobs on SST, and of those on El Niño.
    """

    def __init__(self, config: Config) -> None:
        """Work out which experiments, dictionaries and sweeps the config asks for."""
        self.config = config
        self.seeds = _seeds_of(config)
        chosen = _chosen_names(config)
        self.experiments = _experiments_to_run(config, chosen)
        covers_nino = not config.region or contains(config.region, NINO34)
        self.runs_enso = "enso" in chosen and covers_nino and not config.analysis

        self.data = dict(self.experiments)
        self.methods = {name: methods_of(entry, config) for name, entry in self.data.items()}
        self.groups: dict[str, FigureGroup] = {}
        for name, methods in self.methods.items():
            shown = [dictionary for dictionary in methods if dictionary != AS_PUBLISHED]
            self.groups[name] = FigureGroup(name, shown or [AS_PUBLISHED])
        self.sweeps: dict[str, list[SweepFit]] = {}
        self._add_sweeps(chosen)

        self.sst = SstPlan(config, self._most_pcs())
        self.enso = EnsoPlan(config)

    def _add_sweeps(self, chosen: list[str]) -> None:
        """Add every sweep or, under `only`, those that it names or whose experiment it names."""
        config = self.config
        sweeps = {
            name: sweep
            for name, sweep in config.sweeps.items()
            if not config.only or name in chosen or sweep.experiment in chosen
        }
        in_experiments = sum(len(methods) for methods in self.methods.values())
        in_sweeps = sum(count_fits(sweep, config) for sweep in sweeps.values())
        fits = len(self.seeds) * (in_experiments + in_sweeps)
        if fits > MOST_FITS:
            raise InputError(
                f"This run has {fits:,} fits, over the limit of {MOST_FITS:,}. Give fewer values "
                "or seeds, or run the sweeps one at a time with `only`."
            )
        for name in sweeps:
            if f"{name}_rates" in sweeps:
                raise InputError(
                    f"sweeps.{name}_rates: its table would replace the rates of the sweep {name}. "
                    "Give it another name."
                )
            self._add_sweep(name)

    def _add_sweep(self, name: str) -> None:
        """Add a sweep's data, methods and figures under tagged names, so that equal ones merge."""
        sweep = self.config.sweeps[name]
        self.sweeps[name] = []
        for combination in combinations_of(name, self.config):
            data = sweep.experiment
            if combination.data_tag:
                data += f"@{combination.data_tag}"
            methods = {
                f"{dictionary}@{method.tag}": method
                for dictionary, method in combination.methods.items()
            }
            self.data.setdefault(data, combination.experiment)
            self.methods.setdefault(data, {}).update(methods)
            for dictionary in methods:
                self.sweeps[name].append(SweepFit(combination.values, data, dictionary))
            if sweep.figures:
                folder = f"{name}@{tag_of(combination.values)}"
                self.groups[folder] = FigureGroup(data, list(methods))

    def _most_pcs(self) -> int:
        """Return the most PCs of SST that any part of the run takes, or 0 if none takes any."""
        sources = [experiment.source for experiment in self.data.values()]
        counts = [source.pcs for source in sources if isinstance(source, Sst)]
        if self.runs_enso:
            counts.append(self.config.enso.pcs)
        return max(counts, default=0)

    @property
    def refined_experiments(self) -> list[str]:
        return [name for name, experiment in self.experiments.items() if _is_refined(experiment)]

    @property
    def papers_experiments(self) -> list[str]:
        """The paper's experiments that have all the dictionaries which its figures show."""
        if "paper" in self.experiments:  # Its figures would take the same folder.
            return []
        return [
            name
            for name in self.experiments
            if name in self.differences
            and {"benchmark", "untrained", "trained"} <= set(self.methods[name])
            and self.methods[name]["trained"].is_trained
        ]

    @cached_property
    def differences(self) -> dict[str, list[str]]:
        """For each of the paper's experiments in this run, the settings that were changed."""
        swept = {self.config.sweeps[name].experiment for name in self.sweeps}
        return differences_from_paper(self.config, swept.union(self.experiments))

    def check_inputs(self) -> None:
        """Stop before any job on what the config's types cannot catch.

        Taking the signature of a user's files refuses any that do not exist.
        """
        if self.config.analysis:
            signature(self.config.analysis.files)
        elif not (self.data or self.runs_enso):
            raise InputError("only: nothing is left to run. `enso` needs a region with Niño 3.4.")
        self.sst.check_inputs()
        for name in self.data:
            self._check_experiment(name)
        if self.runs_enso:
            self.enso.indices()

    def _check_experiment(self, name: str) -> None:
        """Refuse functions or files of the user's that cannot be used, and a pointless `refine`."""
        experiment = self.data[name]
        source = experiment.source
        if isinstance(source, Map) and is_reference(source.system):
            positional_arguments = 2 if isinstance(source, Ode) else 1  # f(t, x), or f(x).
            check_reference(source.system, positional_arguments, source.parameters)
        if experiment.refine and _is_driven(experiment):
            raise InputError(
                f"experiments.{name}.refine: the system is driven, and a spectrum belongs to "
                "the free motion. Drop it, or hold the inputs fixed."
            )
        self.source(name)
        for method in self.methods[name].values():
            method.check_user_functions()

    def runtime_setting(self, key: str) -> str:
        """Return as JSON a setting that changes no result, and so must rerun nothing."""
        return json.dumps(self.config.model_dump(mode="json", include={key}))

    def weights_of(self, experiment: str, dictionary: str) -> str:
        """Return the name under which a dictionary is trained.

        A sweep's dictionary shares the weights of the experiment's own if they train alike.
        """
        methods = self.methods[experiment]
        original = untagged(dictionary)
        if original not in methods:
            return dictionary
        is_alike = methods[dictionary].training_settings() == methods[original].training_settings()
        return original if is_alike else dictionary

    def source(self, experiment: str, seed: str = "0") -> Settings:
        """Return the settings of the job that makes an experiment's snapshots."""
        source = self.data[experiment].source
        settings = source.model_dump(mode="json", exclude={"kind"})
        if isinstance(source, Map):
            user_files = user_files_of([source.system], source.depends)
            return settings | {"kind": source.kind, "seed": int(seed), **user_files}
        if isinstance(source, Files):
            preparation = preparation_of(self.data[experiment], self.config)
            return {
                "options": settings | {"dictionary": preparation["dictionary"]},
                "test_fraction": preparation["test_fraction"],
                "signature": signature([*source.files, *source.test]),
            }
        return settings

    def train(self, experiment: str, dictionary: str, seed: str) -> Settings:
        """Return the settings of one dictionary's training."""
        return self.methods[experiment][dictionary].training_settings() | {
            "seed": int(seed),
            "periodic": self.data[experiment].periodic,
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/{dictionary}/seed{seed}",
        }

    def forecaster(self, experiment: str, seed: str, steps: str) -> Settings:
        """Return the settings of a forecaster's training, which no dictionary bears on."""
        return {
            "periodic": self.data[experiment].periodic,
            "steps": int(steps),
            "seed": int(seed),
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/forecaster{seed}-{steps}.npz",
        }

    def evaluate(self, experiment: str, dictionary: str, seed: str) -> Settings:
        """Return the settings of one fit, with the names by which the tables know it."""
        return self.methods[experiment][dictionary].settings() | {
            "experiment": untagged(experiment),
            "name": untagged(dictionary),
            "seed": int(seed),
            **self.data[experiment].model_dump(include={"periodic", "conservative"}),
        }

    def judge(self, experiment: str, dictionary: str, seed: str) -> Settings:
        """Return the tolerance and the confidence: the method's own, or else the run's."""
        changes = self.methods[experiment][dictionary].training
        defaults = {"tolerance": self.config.tolerance, "confidence": Training.confidence}
        return defaults | {key: changes[key] for key in JUDGING_KEYS if key in changes}

    def principal(self, experiment: str) -> Settings:
        """Return the settings of the networks that follow the leading fit of the first seed.

        They train for as many steps as the shared network may.
        """
        leading = self.groups[experiment].dictionaries[-1]
        method = self.methods[experiment][leading]
        changes = self.config.shared_training | self.data[experiment].shared_training
        training = training_with(changes)
        return {
            "dictionary": method.settings()["dictionary"],
            **method.user_files,
            "periodic": self.data[experiment].periodic,
            "steps": max(training.max_epochs * training.steps_per_epoch, 1),
            "seed": self.seeds[0],
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/principal",
        }

    def refined(self, experiment: str) -> Settings:
        return self.principal(experiment) | {
            "tolerance": self.config.refine_tolerance,
            "checkpoint": f"results/checkpoints/{experiment}/refined",
        }

    def spectra(self, experiment: str) -> Settings:
        return self.config.grid.model_dump()

    def sweep(self, sweep: str) -> Settings:
        """Return the varied keys, and their values for each fit and seed in turn."""
        values = [list(fit.values.values()) for fit in self.sweeps[sweep] for _ in self.seeds]
        return {"keys": list(self.config.sweeps[sweep].vary), "values": values}

    def claims(self) -> Settings:
        """Return the config that bears on results, and its differences from the paper's."""
        config = self.config.model_dump(mode="json", exclude={"oisst", "scheduler"})
        return {"config": config, "differences": self.differences}

    def report(self) -> Settings:
        return {"differences": self.differences}

    def tables(self) -> Settings:
        return {"of_the_paper": sorted(self.differences)}

    def find_modes(self) -> Settings:
        """Return how an analysis's record is read, and which periods are searched."""
        analysis = self.config.analysis
        assert analysis
        return {
            "options": analysis.model_dump(mode="json", include=RECORD_KEYS),
            "periods": analysis.periods,
            "signature": signature(analysis.files),
        }

    def export_analysis(self) -> Settings:
        """Return the settings of an analysis's last job, which reads the files only to forecast."""
        analysis = self.config.analysis
        assert analysis
        reading = analysis.model_dump(mode="json", include=RECORD_KEYS)
        return {
            "no_modes": analysis.why_no_modes,
            "no_model": analysis.no_model,
            "steps": analysis.forecast,
            "options": reading if analysis.forecast else {},
            "signature": signature(analysis.files) if analysis.forecast else "",
        }


def untagged(name: str) -> str:
    """Return the name of an experiment or a dictionary without a sweep's tag."""
    return name.partition("@")[0]


def _seeds_of(config: Config) -> list[int]:
    """Return 0 to n − 1 for a count, or the listed seeds without repeats."""
    if isinstance(config.seeds, int):
        return list(range(config.seeds))
    return list(dict.fromkeys(config.seeds))


def _chosen_names(config: Config) -> list[str]:
    """Return the names in `only`, or else those of all that is enabled."""
    if config.only:
        return config.only
    names = [name for name, experiment in config.experiments.items() if experiment.enabled]
    if config.enso.enabled:
        names.append("enso")
    return names


def _experiments_to_run(config: Config, chosen: list[str]) -> dict[str, Experiment]:
    """Return the chosen experiments, unless an analysis replaces them."""
    if config.analysis is None:
        return {name: entry for name, entry in config.experiments.items() if name in chosen}
    return {"analysis": _as_experiment(config.analysis)} if config.analysis.has_model else {}


def _as_experiment(analysis: Analysis) -> Experiment:
    """Return the experiment that fits an analysis's one dictionary to its files."""
    reading = analysis.model_dump(include={*Reading.model_fields, "test"})
    settings: Settings = {"source": {"kind": "files", **reading}}
    if analysis.dictionary == "shared":
        settings["shared"] = {"size": analysis.size}
    elif analysis.dictionary == "ensemble":
        settings["ensemble"] = {"size": analysis.size or ANALYSIS_ENSEMBLE_SIZE}
    elif analysis.dictionary == "kernel":
        settings["benchmark"] = {"kind": "kernel", "size": analysis.size}
    else:
        settings["benchmark"] = {"kind": "polynomials", "degree": analysis.degree}
    training_key = "shared_training" if analysis.dictionary == "shared" else "training"
    settings[training_key] = analysis.training
    return validate(Experiment, settings)


def _is_refined(experiment: Experiment) -> bool:
    """Return `refine` if it is given, or else whether the system is conservative and not driven."""
    if experiment.refine is not None:
        return experiment.refine
    return experiment.conservative and not _is_driven(experiment)


def _is_driven(experiment: Experiment) -> bool:
    source = experiment.source
    if isinstance(source, Files):
        return bool(source.inputs)
    return isinstance(source, Ode) and source.system == "forced_vanderpol"
