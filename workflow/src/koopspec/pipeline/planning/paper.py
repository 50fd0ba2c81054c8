"""How the settings of a run differ from those of the paper's authors."""

from koopspec.pipeline.config import Config
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.planning.methods import methods_of
from koopspec.pipeline.schema.values import Settings
from koopspec.reporting.paper.published import AS_PUBLISHED, TITLES
from koopspec.training.settings import Training

SYSTEM_KEYS = ("source.kind", "source.system")
"""An experiment that bears a name from the paper, but differs in these, is the user's own."""


def differences_from_paper(config: Config, names: set[str]) -> dict[str, list[str]]:
    """Return, for each of the paper's experiments among `names`, the settings that differ.

    Each is a phrase for the report. The authors' settings are the defaults of config.yaml.
    """
    defaults = load_config({}, None)
    differences = {}
    for name in TITLES.keys() & names:
        ours = _compared_settings(config, name)
        authors = _compared_settings(defaults, name)
        if all(ours.get(key) == authors.get(key) for key in SYSTEM_KEYS):
            differences[name] = [
                f"{key} is {ours[key]} (the authors' is {value})"
                for key, value in authors.items()
                if key in ours and ours[key] != value
            ]
    return differences


def _compared_settings(config: Config, name: str) -> Settings:
    """Return the settings of the source and of the paper's dictionaries, under dotted keys."""
    experiment = config.experiments[name]
    methods = methods_of(experiment, config)
    sections = {"source": experiment.source.model_dump(mode="json")}
    for dictionary in {"benchmark", AS_PUBLISHED} & set(methods):
        sections[dictionary] = methods[dictionary].dictionary
    if trained := methods.get("trained"):
        training = Training.paper(**trained.training_settings()["training"])
        sections["trained"] = trained.dictionary | training.plain()
    return {
        f"{section}.{key}": value
        for section in sorted(sections)
        for key, value in sections[section].items()
    }
