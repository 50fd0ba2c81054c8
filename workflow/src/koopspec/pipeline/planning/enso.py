"""The settings of the jobs on El Niño."""

from dataclasses import dataclass

from koopspec.pipeline.config import Config
from koopspec.pipeline.planning.methods import Method, methods_of
from koopspec.pipeline.schema.values import Settings
from koopspec.reading.files.paths import signature


@dataclass(frozen=True)
class EnsoPlan:
    """Each method returns the settings of the rule `enso_` + its name."""

    config: Config

    def recipe(self) -> Settings:
        return self._forecasting() | {"device": self.config.device}

    def forecasts(self, seed: str) -> Settings:
        """Return the recipe's settings, and those of the paper's dictionaries to compare with."""
        experiment = self.config.experiments[self.config.enso.paper_experiment]
        methods = methods_of(experiment, self.config)
        paper = {
            name: methods[name].training_settings()
            for name in ("benchmark", "trained")
            if name in methods
        }
        settings = self.recipe()
        depends = list(settings["depends"])
        for dictionary_settings in paper.values():
            depends += dictionary_settings["depends"]
        return settings | {
            "seed": int(seed),
            "paper": paper,
            "paper_pcs": experiment.source.model_dump()["pcs"],
            "depends": depends,
        }

    def hindcasts(self) -> Settings:
        return self._forecasting() | {"max_missing": self.config.max_missing}

    def indices(self) -> Settings:
        indices = self.config.enso.indices
        return indices.model_dump() | {"signature": signature(indices.file)} if indices else {}

    def mode(self) -> Settings:
        return {"pcs": self.config.enso.pcs}

    def _forecasting(self) -> Settings:
        """Return what every forecast needs: its sizes, and how its network is trained."""
        method = Method({}, self.config.shared_training)
        return {
            **self.config.enso.model_dump(include={"pcs", "leads", "learned"}),
            "training": method.training_settings()["training"],
            **method.user_files,
        }
