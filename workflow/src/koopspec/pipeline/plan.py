"""What the config asks for, cut into the settings of each job.

A job gets only what bears on its result, as plain data, so that Snakemake reruns no more than a
change requires. Each method here is named after the stage that it serves.
"""

import hashlib
import json
import math
import re
from functools import cached_property
from pathlib import Path

from koopspec.environment.user_code import check_reference, is_reference
from koopspec.errors import InputError
from koopspec.pipeline import config as schema
from koopspec.pipeline.experiments import (
    MOST_FITS,
    Method,
    combinations_of,
    is_driven,
    methods_of,
    preparation_of,
    tag_of,
    user_files_of,
)
from koopspec.pipeline.layers import load_config, validate
from koopspec.pipeline.schema.values import training_with
from koopspec.pipeline.unused_settings import JUDGING, Settings
from koopspec.reading.files.paths import signature
from koopspec.reading.gridded.regions import (
    FIELD_OPTIONS,
    NINO34,
    contains,
    month_label,
    month_number,
)
from koopspec.reporting.paper.published import AS_PUBLISHED, TITLES
from koopspec.training.settings import Training

PAPER_START, PAPER_END = "1981-09", "2026-05"
SST_LABELS = {
    "demo": "simulated demo field",
    "oisst": "NOAA OISST v2.1, daily files",
    "oisst-monthly": "NOAA OISST v2.1, monthly file",
    "ersst": "NOAA ERSST",
}
ERSST_START, ERSST_END = "1981-09", "2022-12"
"""The months of docs/results.md."""
MONTHLY_FILES = {
    "oisst-monthly": ("monthly_url", "downloads/oisst/sst.mon.mean.nc", "2.2 GB"),
    "ersst": ("ersst_url", "downloads/ersst/sst.mnmean.nc", "150 MB"),
}
USUAL_FILES = ("/noaa.oisst.v2.highres/sst.mon.mean.nc", "/noaa.ersst.v5/sst.mnmean.nc")
"""A file whose address ends otherwise is cached under a name of its own."""
FIRST_MONTHS = {"oisst": PAPER_START, "oisst-monthly": PAPER_START, "ersst": "1854-01"}
READING = set(schema.Reading.model_fields) - {"delays", "lag", "pcs", "max_missing", "feedthrough"}
"""The keys that shape a record. The others shape its snapshot pairs."""


class Plan:
    def __init__(self, config: schema.Config) -> None:
        self.config = config
        chosen = config.only or [
            *(name for name, experiment in config.experiments.items() if experiment.enabled),
            *(["enso"] if config.enso.enabled else []),
        ]
        self.experiments = {k: v for k, v in config.experiments.items() if k in chosen}
        self.enso = "enso" in chosen and (not config.region or contains(config.region, NINO34))
        if config.analysis:
            self.experiments, self.enso = {}, False
            if config.analysis.has_model:
                self.experiments["analysis"] = _as_experiment(config.analysis)
        seeds = config.seeds
        self.seeds = list(range(seeds) if isinstance(seeds, int) else dict.fromkeys(seeds))
        self.data = dict(self.experiments)
        """The experiments, and beside them those of sweeps whose snapshots are others."""
        self.methods = {name: methods_of(each, config) for name, each in self.data.items()}
        self.groups = {
            name: (name, [key for key in methods if key != AS_PUBLISHED] or [AS_PUBLISHED])
            for name, methods in self.methods.items()
        }
        """For each folder of figures, the data and the dictionaries that it shows."""
        self.sweeps: dict[str, list[Settings]] = {}
        self._add_sweeps(chosen)
        sources = [experiment.source for experiment in self.data.values()]
        self.pcs = [s.pcs for s in sources if isinstance(s, schema.Sst)]
        self.pcs += [config.enso.pcs] if self.enso else []
        start, end = (ERSST_START, ERSST_END) if config.sst == "ersst" else (PAPER_START, PAPER_END)
        self.first, self.last = month_number(config.start or start), month_number(config.end or end)

    def _add_sweeps(self, chosen: list[str]) -> None:
        config = self.config
        sweeps = {
            k: v
            for k, v in config.sweeps.items()
            if not config.only or {k, v.experiment} & set(chosen)
        }
        sizes = (
            math.prod(map(len, sweep.vary.values()))
            * len(sweep.dictionaries or methods_of(config.experiments[sweep.experiment], config))
            for sweep in sweeps.values()
        )
        fits = len(self.seeds) * (sum(sizes) + sum(map(len, self.methods.values())))
        if fits > MOST_FITS:
            raise InputError(
                f"This run has {fits:,} fits, over the limit of {MOST_FITS:,}. Give fewer values "
                "or seeds, or run the sweeps one at a time with `only`."
            )
        for name, sweep in sweeps.items():
            if f"{name}_rates" in sweeps:
                raise InputError(
                    f"sweeps.{name}_rates: its table would replace the rates of the sweep {name}. "
                    "Give it another name."
                )
            rows = self.sweeps.setdefault(name, [])
            for each in combinations_of(name, config):
                data = sweep.experiment + (f"@{each.data_tag}" if each.data_tag else "")
                keys = {f"{k}@{method.tag}": method for k, method in each.methods.items()}
                self.data.setdefault(data, each.experiment)
                self.methods.setdefault(data, {}).update(keys)
                rows += [{"values": each.values, "data": data, "dictionary": key} for key in keys]
                if sweep.figures:
                    self.groups[f"{name}@{tag_of(each.values)}"] = (data, list(keys))

    @property
    def refined_experiments(self) -> list[str]:
        """A driven system has no spectrum to refine, so one is refused only if that is asked."""
        return [
            name
            for name, entry in self.experiments.items()
            if (
                entry.conservative and not is_driven(entry)
                if entry.refine is None
                else entry.refine
            )
        ]

    @property
    def papers_experiments(self) -> list[str]:
        """Those that have all that the paper's figures show."""
        if "paper" in self.experiments:  # Its figures would take the same folder.
            return []
        return [
            name
            for name in self.experiments
            if name in self.differences
            and {"benchmark", "untrained", "trained"} <= set(self.methods[name])
            and self.methods[name]["trained"].is_trained
        ]

    def check_inputs(self) -> None:
        """Stop before any job on what the config's types cannot catch."""
        config = self.config
        if config.analysis:
            signature(config.analysis.files)
        elif not (self.data or self.enso):
            raise InputError("only: nothing is left to run. `enso` needs a region with Niño 3.4.")
        if max(self.pcs, default=0) > config.modes:
            raise InputError(f"modes: {config.modes} EOFs are too few for {max(self.pcs)} PCs.")
        if self.first > self.last and (config.sst in SST_LABELS or (config.start and config.end)):
            raise InputError(f"start: {month_label(self.first)} is after the end. Move either.")
        if config.sst in FIRST_MONTHS and self.first < month_number(FIRST_MONTHS[config.sst]):
            raise InputError(
                f"start: {SST_LABELS[config.sst]} begins in {FIRST_MONTHS[config.sst]}."
            )
        try:
            self.field()
        except InputError as error:
            raise InputError(f"sst: {error} It may also be {', '.join(SST_LABELS)}.") from None
        for name, experiment in self.data.items():
            if isinstance(source := experiment.source, schema.Map) and is_reference(source.system):
                check_reference(source.system, 1 + (source.kind == "ode"), source.parameters)
            if experiment.refine and is_driven(experiment):
                raise InputError(
                    f"experiments.{name}.refine: the system is driven, and a spectrum belongs to "
                    "the free motion. Drop it, or hold the inputs fixed."
                )
            self.source(name)
            for method in self.methods[name].values():
                method.check()
        if self.enso:
            self.enso_indices()

    def runtime_setting(self, key: str) -> str:
        """As JSON, a setting that says how to work. It changes no result, so it reruns nothing."""
        return json.dumps(self._pick(key))

    def downloads(self) -> list[str]:
        if self.config.sst == "oisst":
            return [str(year) for year in range(self.first // 12, self.last // 12 + 1)]
        return ["monthly"] if self.config.sst in MONTHLY_FILES else []

    def download_notice(self) -> str | None:
        if self.pcs and self.config.sst == "oisst":
            months = (month_label(number) for number in range(self.first, self.last + 1))
            count = sum(not Path(self._cache(), f"{month}.zarr").exists() for month in months)
            if count:
                return f"OISST: about {count * 30.4 * 1.6e-3:.2f} GB to fetch; months: {count}."
        wanted = self.pcs and self.config.sst in MONTHLY_FILES
        if wanted and not Path(self.download_monthly()["file"]).exists():
            size = MONTHLY_FILES[self.config.sst][2]
            return f"{SST_LABELS[self.config.sst]}: one file to fetch, about {size}."
        return None

    def download_year(self, year: str) -> Settings:
        months = [max(self.first, 12 * int(year)), min(self.last, 12 * int(year) + 11)]
        return self._pick("region", "max_missing_days") | {"months": months, "cache": self._cache()}

    def download_monthly(self) -> Settings:
        address, file, _ = MONTHLY_FILES.get(self.config.sst, MONTHLY_FILES["oisst-monthly"])
        if not (url := getattr(self.config.oisst, address)).endswith(USUAL_FILES):
            file = file.replace(".nc", f".{hashlib.sha256(url.encode()).hexdigest()[:8]}.nc")
        return self._pick("region") | {
            "months": [self.first, self.last],
            "file": file,
            "address": address,
        }

    def refresh(self) -> Settings:
        if self.config.sst not in ("oisst", "oisst-monthly"):
            raise InputError("refresh_preliminary needs sst=oisst, or sst=oisst-monthly.")
        stale = "results/sst/oisst"
        return self._pick("region", "max_missing_days") | {
            "cache": self._cache(),
            "years": stale,
            "file": self.download_monthly()["file"],
        }

    def field(self) -> Settings:
        sst = self.config.sst
        settings = {"sst": sst, "label": SST_LABELS.get(sst, Path(sst).name)}
        if sst == "ersst":
            version = re.search(r"(?i)ersst[._/-]?(v\d+)", url := self.config.oisst.ersst_url)
            settings["label"] += version[1].lower() if version else f", from {url}"
        if sst == "demo":
            return settings | {
                "options": self._pick("region") | {"months": [self.first, self.last]}
            }
        if sst in SST_LABELS or not self.pcs:
            return settings | {"options": {}}
        options = self._pick(*FIELD_OPTIONS)
        return settings | {"options": options, "signature": signature(sst)}

    def anomalies(self, basis: str) -> Settings:
        held_out = self.config.sst_test_fraction if basis else 0.0
        return self._pick("max_missing") | {"test_fraction": held_out}

    def eofs(self, basis: str) -> Settings:
        return self._pick("modes")

    def source(self, experiment: str, seed: str = "0") -> Settings:
        entry = self.data[experiment]
        settings = entry.source.model_dump(mode="json", exclude={"kind"})
        if isinstance(entry.source, schema.Map):
            user_files = user_files_of([entry.source.system], entry.source.depends)
            return settings | {"kind": entry.source.kind, "seed": int(seed), **user_files}
        if isinstance(entry.source, schema.Files):
            preparation = preparation_of(entry, self.config)
            return {
                "options": settings | {"dictionary": preparation["dictionary"]},
                "test_fraction": preparation["test_fraction"],
                "signature": signature([*entry.source.files, *entry.source.test]),
            }
        return settings

    def weights_of(self, experiment: str, dictionary: str) -> str:
        """The name under which a dictionary is trained: its plain one, if that is the same."""
        methods, name = self.methods[experiment], dictionary.partition("@")[0]
        own, usual = (
            methods.get(k, Method({}, {})).settings("forecast_steps") for k in (dictionary, name)
        )
        return name if own == usual else dictionary

    def train(self, experiment: str, dictionary: str, seed: str) -> Settings:
        return self.methods[experiment][dictionary].settings("forecast_steps") | {
            "seed": int(seed),
            "periodic": self.data[experiment].periodic,
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/{dictionary}/seed{seed}",
        }

    def forecaster(self, experiment: str, seed: str, steps: str) -> Settings:
        return {
            "periodic": self.data[experiment].periodic,
            "steps": int(steps),
            "seed": int(seed),
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/forecaster{seed}-{steps}.npz",
        }

    def evaluate(self, experiment: str, dictionary: str, seed: str) -> Settings:
        return self.methods[experiment][dictionary].settings() | {
            "experiment": experiment.partition("@")[0],
            "name": dictionary.partition("@")[0],
            "seed": int(seed),
            **self.data[experiment].model_dump(include={"periodic", "conservative"}),
        }

    def principal(self, experiment: str) -> Settings:
        entry = self.data[experiment]
        method = self.methods[experiment][self.groups[experiment][1][-1]]
        training = training_with(self.config.shared_training | entry.shared_training)
        return {
            "dictionary": method.settings()["dictionary"],
            **method.user_files,
            "periodic": entry.periodic,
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

    def claims(self) -> Settings:
        """The run's settings, but for those that bear on no result; and those not the paper's."""
        config = self.config.model_dump(mode="json", exclude={"oisst", "scheduler"})
        return {"config": config, "differences": self.differences}

    def report(self) -> Settings:
        return {"differences": self.differences}

    def tables(self) -> Settings:
        return {"of_the_paper": sorted(self.differences)}

    @cached_property
    def differences(self) -> dict[str, list[str]]:
        """For each of the paper's experiments in this run, the settings that are not the authors'.

        One that bears such a name, but has another system or other data, is the user's own.
        """
        authors = load_config({}, None)
        swept = {self.config.sweeps[name].experiment for name in self.sweeps}
        differences = {}
        for name in TITLES.keys() & (self.experiments.keys() | swept):
            ours, theirs = _papers_settings(self.config, name), _papers_settings(authors, name)
            if all(ours.get(key) == theirs.get(key) for key in ("source.kind", "source.system")):
                differences[name] = [
                    f"{key} is {ours[key]} (the authors' is {value})"
                    for key, value in theirs.items()
                    if ours.get(key, value) != value
                ]
        return differences

    def sweep(self, sweep: str) -> Settings:
        values = [[*row["values"].values()] for row in self.sweeps[sweep] for _ in self.seeds]
        return {"keys": list(self.config.sweeps[sweep].vary), "values": values}

    def judge(self, experiment: str, dictionary: str, seed: str) -> Settings:
        changes = self.methods[experiment][dictionary].training
        return {"tolerance": self.config.tolerance, "confidence": Training.confidence} | {
            key: changes[key] for key in JUDGING if key in changes
        }

    def find_modes(self) -> Settings:
        assert self.config.analysis
        options = self.config.analysis.model_dump(mode="json", include=READING)
        periods = self.config.analysis.periods
        return {"options": options, "periods": periods, "signature": signature(options["files"])}

    def export_analysis(self) -> Settings:
        analysis = self.config.analysis
        assert analysis
        reading = analysis.model_dump(mode="json", include=READING)
        return {
            "no_modes": analysis.why_no_modes,
            "no_model": analysis.no_model,
            "steps": analysis.forecast,
            "options": reading if analysis.forecast else {},
            "signature": signature(analysis.files) if analysis.forecast else "",
        }

    def enso_recipe(self) -> Settings:
        settings = self.config.enso.model_dump(include={"pcs", "leads", "learned"})
        return settings | self._pick("device") | self._enso_training()

    def enso_forecasts(self, seed: str) -> Settings:
        entry = self.config.experiments[self.config.enso.paper_experiment]
        methods = methods_of(entry, self.config)
        paper = {
            k: methods[k].settings("forecast_steps")
            for k in ("benchmark", "trained")
            if k in methods
        }
        count = entry.source.model_dump()["pcs"]
        settings = self.enso_recipe()
        declared = [path for entry in (settings, *paper.values()) for path in entry["depends"]]
        return settings | {
            "seed": int(seed),
            "paper": paper,
            "paper_pcs": count,
            "depends": declared,
        }

    def enso_hindcasts(self) -> Settings:
        settings = self.config.enso.model_dump(include={"pcs", "leads", "learned"})
        return settings | self._pick("max_missing") | self._enso_training()

    def enso_indices(self) -> Settings:
        indices = self.config.enso.indices
        return indices.model_dump() | {"signature": signature(indices.file)} if indices else {}

    def enso_mode(self) -> Settings:
        return {"pcs": self.config.enso.pcs}

    def spectra(self, experiment: str) -> Settings:
        return self.config.grid.model_dump()

    def _enso_training(self) -> Settings:
        method = Method({}, self.config.shared_training)
        return {"training": method.settings("forecast_steps")["training"], **method.user_files}

    def _pick(self, *keys: str) -> Settings:
        return self.config.model_dump(mode="json", include=set(keys))

    def _cache(self) -> str:
        region = self.config.region
        return "downloads/oisst/months_" + ("_".join(map(str, region)) if region else "globe")


def _papers_settings(config: schema.Config, name: str) -> Settings:
    """Those of an experiment's source, fixed dictionaries and trained networks, by dotted keys."""
    experiment = config.experiments[name]
    methods = methods_of(experiment, config)
    settings = {"source": experiment.source.model_dump(mode="json")}
    for key in {"benchmark", AS_PUBLISHED, "trained"} & set(methods):
        training = Training.paper(**methods[key].settings("forecast_steps")["training"])
        settings[key] = methods[key].dictionary | (training.plain() if key == "trained" else {})
    return {f"{part}.{k}": v for part in sorted(settings) for k, v in settings[part].items()}


def _as_experiment(analysis: schema.Analysis) -> schema.Experiment:
    reading = analysis.model_dump(include={*schema.Reading.model_fields, "test"})
    choices: Settings = {
        "shared": {"shared": {"size": analysis.size}, "shared_training": analysis.training},
        "ensemble": {"ensemble": {"size": analysis.size or 10}, "training": analysis.training},
        "kernel": {
            "benchmark": {"kind": "kernel", "size": analysis.size},
            "training": analysis.training,
        },
        "polynomials": {
            "benchmark": {"kind": "polynomials", "degree": analysis.degree},
            "training": analysis.training,
        },
    }
    entry = {"source": {"kind": "files", **reading}, **choices[analysis.dictionary]}
    return validate(schema.Experiment, entry)
