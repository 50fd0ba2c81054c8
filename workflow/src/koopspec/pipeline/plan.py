"""What the config asks for, cut into the settings of each job.

A job gets only what bears on its result, as plain data, so that Snakemake reruns no more than a
change requires. Each method here is named after the stage that it serves.
"""

import subprocess
import sys
from pathlib import Path
from typing import Any

from koopspec.errors import InputError
from koopspec.pipeline import config as schema
from koopspec.pipeline.unused_settings import JUDGING, WITHOUT_NETWORK
from koopspec.reading.files.paths import signature
from koopspec.reading.gridded.regions import (
    FIELD_OPTIONS,
    NINO34,
    contains,
    month_label,
    month_number,
)
from koopspec.training.settings import Training

Settings = dict[str, Any]
PAPER_START, PAPER_END = "1981-09", "2026-05"
SST_LABELS = {
    "demo": "simulated demo field",
    "oisst": "NOAA OISST v2.1, daily files",
    "oisst-monthly": "NOAA OISST v2.1, monthly file",
    "ersst": "NOAA ERSSTv5",
}
ERSST_START, ERSST_END = "1981-09", "2022-12"
"""The months of docs/results.md."""
MONTHLY_FILES = {
    "oisst-monthly": ("monthly_url", "downloads/oisst/sst.mon.mean.nc", "2.2 GB"),
    "ersst": ("ersst_url", "downloads/ersst/sst.mnmean.nc", "150 MB"),
}
FIRST_MONTHS = {"oisst": PAPER_START, "oisst-monthly": PAPER_START, "ersst": "1854-01"}
READING = set(schema.Reading.model_fields) - {"delays", "lag", "pcs", "max_missing", "feedthrough"}
"""The keys that shape a record. The others shape its snapshot pairs."""
WITHOUT_TRAINING = (*WITHOUT_NETWORK, "split", "validation_fraction")
"""The fields of `Training` that bear on a dictionary which is not trained."""


class Plan:
    def __init__(self, config: schema.Config) -> None:
        self.config = config
        chosen = config.only or [
            *(name for name, experiment in config.experiments.items() if experiment.enabled),
            *["enso"] * config.enso.enabled,
        ]
        self.experiments = {k: v for k, v in config.experiments.items() if k in chosen}
        self.enso = "enso" in chosen and (not config.region or contains(config.region, NINO34))
        if config.analysis:
            self.experiments, self.enso = {}, False
            if config.analysis.has_model:
                self.experiments["analysis"] = _as_experiment(config.analysis)
        sources = [experiment.source for experiment in self.experiments.values()]
        self.pcs = [s.pcs for s in sources if isinstance(s, schema.Sst)] + [
            config.enso.pcs
        ] * self.enso
        start, end = (ERSST_START, ERSST_END) if config.sst == "ersst" else (PAPER_START, PAPER_END)
        self.first, self.last = month_number(config.start or start), month_number(config.end or end)

    def check_inputs(self) -> None:
        """Stop before any job on what the config's types cannot catch."""
        config = self.config
        if config.analysis:
            signature(config.analysis.files)
        elif not (self.experiments or self.enso):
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
        for name in self.experiments:
            self.source(name)
        if self.enso:
            self.enso_indices()

    def check_device(self) -> None:
        """Try the GPU in a process of its own, which gives its memory back."""
        if self.config.device == "cuda":
            probe = [sys.executable, "-P", "-m", "koopspec.training.devices"]
            result = subprocess.run(probe, capture_output=True, text=True)
            if result.returncode:
                raise InputError((result.stderr.strip() or "torch crashed.").splitlines()[-1])

    def device_notice(self) -> str | None:
        """For a run on a cluster."""
        if self.config.device != "auto":
            return None
        return (
            "device=auto asks the cluster for no GPU, so training runs on CPUs. For a GPU for "
            "each training job, add --config device=cuda, or --device cuda to analyze."
        )

    def runtime_settings(self) -> Settings:
        return self.config.model_dump(include={"oisst", "scheduler"})

    def dictionaries(self, experiment: str) -> list[str]:
        entry = self.experiments[experiment]
        untrained = entry.ensemble and not self.config.analysis
        present = (entry.benchmark, untrained, entry.ensemble, entry.shared)
        names = ("benchmark", "untrained", "trained", "shared")
        return [name for name, given in zip(names, present, strict=True) if given]

    def downloads(self) -> list[str]:
        years = [str(year) for year in range(self.first // 12, self.last // 12 + 1)]
        return {"oisst": years, **{name: ["monthly"] for name in MONTHLY_FILES}}.get(
            self.config.sst, []
        )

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
        return self._pick("region") | {
            "months": [self.first, self.last],
            "file": file,
            "address": address,
        }

    def refresh(self) -> Settings:
        if self.config.sst != "oisst":
            raise InputError("refresh_preliminary needs sst=oisst.")
        stale = "results/sst/oisst"
        return self._pick("region", "max_missing_days") | {"cache": self._cache(), "years": stale}

    def field(self) -> Settings:
        sst = self.config.sst
        settings = {"sst": sst, "label": SST_LABELS.get(sst, Path(sst).name)}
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

    def source(self, experiment: str, seed: str | None = None) -> Settings:
        entry = self.experiments[experiment]
        settings = entry.source.model_dump(mode="json", exclude={"kind"})
        if isinstance(entry.source, schema.Files):
            layers = (self.config.training, self.config.shared_training)
            changes = layers[0] | layers[1] | entry.training | entry.shared_training
            held_out = changes.get("test_fraction")
            return {
                "options": settings
                | {"dictionary": "other" if entry.benchmark or entry.ensemble else "shared"},
                "test_fraction": held_out,
                "signature": signature([*entry.source.files, *entry.source.test]),
            }
        return settings if seed is None else settings | {"seed": int(seed)}

    def train(self, experiment: str, dictionary: str, seed: str) -> Settings:
        entry = self.experiments[experiment]
        settings = self._dictionary(entry, dictionary)
        settings["training"].pop("forecast_steps", None)
        return settings | {
            "seed": int(seed),
            "periodic": entry.periodic,
            "device": self.config.device,
            "checkpoint": f"results/checkpoints/{experiment}/{dictionary}/seed{seed}",
        }

    def is_trained(self, experiment: str, dictionary: str) -> bool:
        return dictionary in ("trained", "shared")

    def forecaster_steps(self, experiment: str, dictionary: str) -> int:
        if not self.is_trained(experiment, dictionary):
            return 0
        changes = self._training(self.experiments[experiment], dictionary)
        return Training(**changes).forecaster_steps(papers_method=dictionary == "trained")

    def forecaster(self, experiment: str, seed: str, steps: str) -> Settings:
        angles = self.experiments[experiment].periodic
        return {"periodic": angles, "steps": int(steps), "seed": int(seed)}

    def evaluate(self, experiment: str, dictionary: str, seed: str) -> Settings:
        entry = self.experiments[experiment]
        return self._dictionary(entry, dictionary) | {
            "experiment": experiment,
            "name": dictionary,
            "seed": int(seed),
            "periodic": entry.periodic,
            "conservative": entry.conservative,
        }

    def judge(self, experiment: str, dictionary: str, seed: str) -> Settings:
        changes = self._training(self.experiments[experiment], dictionary)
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
        return {
            "no_modes": analysis.why_no_modes,
            "no_model": analysis.no_model,
            "steps": analysis.forecast,
            "options": analysis.model_dump(mode="json", include=READING)
            if analysis.forecast
            else {},
        }

    def enso_recipe(self) -> Settings:
        settings = self.config.enso.model_dump(include={"pcs", "leads", "learned"})
        return settings | self._pick("device") | {"training": self._enso_training()}

    def enso_forecasts(self, seed: str) -> Settings:
        entry = self.config.experiments[self.config.enso.paper_experiment]
        given = {"benchmark": entry.benchmark, "trained": entry.ensemble}
        paper = {name: self._dictionary(entry, name) for name in given if given[name]}
        count = entry.source.model_dump()["pcs"]
        return self.enso_recipe() | {"seed": int(seed), "paper": paper, "paper_pcs": count}

    def enso_hindcasts(self) -> Settings:
        settings = self.config.enso.model_dump(include={"pcs", "leads", "learned"})
        return settings | self._pick("max_missing") | {"training": self._enso_training()}

    def enso_indices(self) -> Settings:
        indices = self.config.enso.indices
        return indices.model_dump() | {"signature": signature(indices.file)} if indices else {}

    def enso_mode(self) -> Settings:
        return {"pcs": self.config.enso.pcs}

    def spectra(self, experiment: str) -> Settings:
        return self.config.grid.model_dump()

    def _training(self, entry: schema.Experiment, name: str) -> Settings:
        if name == "shared":
            return self.config.shared_training | entry.shared_training
        return self.config.training | entry.training

    def _dictionary(self, entry: schema.Experiment, name: str) -> Settings:
        changes = _for_fitting(self._training(entry, name))
        if name == "shared" and entry.shared:
            description = {"kind": "shared", **entry.shared.model_dump(exclude_none=True)}
            return {"dictionary": description, "training": changes}
        if name != "trained":
            changes = {k: v for k, v in changes.items() if k in WITHOUT_TRAINING}
            changes["max_epochs"] = 0
        section = entry.benchmark if name == "benchmark" else entry.ensemble
        description = section.model_dump(exclude_none=True) if section else {}
        return {"dictionary": {"kind": "ensemble"} | description, "training": changes}

    def _enso_training(self) -> Settings:
        changes = _for_fitting(self.config.shared_training)
        return {key: value for key, value in changes.items() if key != "forecast_steps"}

    def _pick(self, *keys: str) -> Settings:
        return self.config.model_dump(mode="json", include=set(keys))

    def _cache(self) -> str:
        region = self.config.region
        return "downloads/oisst/months_" + ("_".join(map(str, region)) if region else "globe")


def _for_fitting(changes: Settings) -> Settings:
    return {key: value for key, value in changes.items() if key not in JUDGING}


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
    return schema.validate(schema.Experiment, entry)
