"""The typed config: its top level, and the sections that are neither a source nor a dictionary."""

# Pydantic copies a mutable default, but ruff cannot see that a Section is a pydantic model.
# ruff: noqa: RUF012

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveFloat, PositiveInt, model_validator

from koopspec.checks.limits import MAX_DICTIONARY_SIZE
from koopspec.pipeline.schema.dictionaries import (
    Chebyshev,
    Ensemble,
    FixedDictionary,
    Fourier,
    Hermite,
    Kernel,
    NamedDictionary,
    Polynomials,
    Python,
    Shared,
    Tensor,
)
from koopspec.pipeline.schema.sources import Files, Map, Ode, Reading, Sst
from koopspec.pipeline.schema.values import (
    Month,
    Name,
    Names,
    Region,
    Section,
    TrainingChanges,
    Url,
    hint_for,
)

# Every section has been released under a name in this module.
__all__ = [
    "SNAKEFILE",
    "WORKFLOW_ROOT",
    "Analysis",
    "Chebyshev",
    "Config",
    "Ensemble",
    "Enso",
    "Experiment",
    "Files",
    "Fourier",
    "Grid",
    "Hermite",
    "Indices",
    "Kernel",
    "Map",
    "Ode",
    "Oisst",
    "Polynomials",
    "Python",
    "Reading",
    "Shared",
    "Sst",
    "Sweep",
    "Tensor",
]

_PACKAGE = Path(__file__).parents[1]
WORKFLOW_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parents[2]
"""The folder with the Snakefile: inside an installed package, or the root of a clone."""
SNAKEFILE = WORKFLOW_ROOT / "Snakefile"


class Analysis(Reading):
    """What `koopspec analyze` does with a user's files. It replaces the experiments."""

    dictionary: Literal["shared", "ensemble", "polynomials", "kernel", "none"] = "shared"
    size: Annotated[int, Field(gt=0, le=MAX_DICTIONARY_SIZE)] | None = None
    degree: PositiveInt = 2
    training: TrainingChanges = {}
    test: list[str] = []
    forecast: PositiveInt | None = None
    periods: tuple[PositiveFloat, PositiveFloat] | None = None
    no_modes: str | None = None
    """Why the files cannot be searched for modes, where `koopspec analyze` found so."""
    no_model: str | None = None
    """Why no dictionary can be fitted to them."""

    @model_validator(mode="after")
    def _check_work_is_left(self) -> Self:
        """Require that modes or a model can be found, and that `periods` is an interval."""
        if self.inputs and self.dictionary == "none":
            raise ValueError(
                "--inputs needs a dictionary, since the cycles of a driven record are its input's. "
                "Drop --dictionary none, or drop --inputs."
            )
        if self.inputs and self.no_model:
            raise ValueError(self.no_model)
        if self.why_no_modes and not self.has_model:
            raise ValueError(self.why_no_modes)
        if self.periods:
            shortest, longest = self.periods
            if shortest >= longest:
                raise ValueError("periods: give the shortest, and then the longest")
        return self

    @property
    def why_no_modes(self) -> str | None:
        """The reason why the record is not searched for modes, or None if it is."""
        driven = "a driven record holds its inputs' cycles. A dictionary's rates are the system's."
        return driven if self.inputs else self.no_modes

    @property
    def has_model(self) -> bool:
        return self.dictionary != "none" and not self.no_model


class Experiment(Section):
    """One source of data, and the dictionaries that are fitted to it."""

    source: Annotated[Ode | Map | Sst | Files, Field(discriminator="kind")]
    enabled: bool = True
    periodic: list[NonNegativeInt] = []
    conservative: bool = False
    refine: bool | None = None
    """Whether to refine its spectrum. Unless given, that is done if it is conservative."""
    benchmark: FixedDictionary | None = None
    ensemble: Ensemble | None = None
    training: TrainingChanges = {}
    shared: Shared | None = None
    shared_training: TrainingChanges = {}
    dictionaries: dict[Name, NamedDictionary | None] = {}

    @model_validator(mode="after")
    def _check_dictionary_names(self) -> Self:
        """Require at least one dictionary, and that no two have the same name."""
        if not (self.benchmark or self.ensemble or self.shared or any(self.dictionaries.values())):
            raise ValueError("give a benchmark, an ensemble, a shared network or `dictionaries`")
        sections_by_name = {
            "benchmark": self.benchmark,
            "shared": self.shared,
            "trained": self.ensemble,
            "untrained": self.ensemble,
        }
        for name, section in sections_by_name.items():
            if section and self.dictionaries.get(name):
                raise ValueError(f"dictionaries.{name}: that name is taken; choose another")
        return self

    @model_validator(mode="after")
    def _check_dimension(self) -> Self:
        """Require that the angles and the tensor products fit the dimension of the state."""
        if isinstance(self.source, Files):  # Its dimension is known only once the files are read.
            return self
        dimension = len(self.source.box) if isinstance(self.source, Map) else self.source.pcs
        if any(coordinate >= dimension for coordinate in self.periodic):
            raise ValueError(f"periodic must name coordinates from 0 to {dimension - 1}")
        for name, section in ({"benchmark": self.benchmark} | self.dictionaries).items():
            if isinstance(section, Tensor) and len(section.factors) != dimension:
                raise ValueError(f"{name}.factors needs one family for each of {dimension} axes")
        return self


class Sweep(Section):
    """An experiment, run at every combination of the values of some of its dotted keys."""

    experiment: str
    dictionaries: Names | None = None
    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]
    forecasts: bool = False
    figures: bool = False


class Grid(Section):
    """The square of the complex plane on which pseudospectra are computed."""

    points: Annotated[int, Field(ge=2, le=1000)]
    extent: PositiveFloat


class Oisst(Section):
    """Where NOAA's files are, and how they are downloaded."""

    daily_urls: Annotated[list[Url], Field(min_length=1)]
    monthly_url: Url
    ersst_url: Url
    connections: Annotated[int, Field(ge=1, le=8)]
    timeout: PositiveFloat
    retries: NonNegativeInt
    backoff: PositiveFloat
    keep_daily: bool


class Indices(Section):
    """Further monthly series for El Niño's hindcasts."""

    file: str
    columns: Names


class Enso(Section):
    """The forecasts of El Niño."""

    enabled: bool
    pcs: PositiveInt
    leads: PositiveInt
    learned: PositiveInt
    paper_experiment: str
    indices: Indices | None


class Config(Section):
    """config.yaml holds the defaults, and says what each key means."""

    seeds: PositiveInt | Annotated[list[NonNegativeInt], Field(min_length=1)]
    only: Names | None
    device: Literal["auto", "cpu", "cuda"]
    jobs_per_gpu: PositiveInt
    gpu_partition: Annotated[str, Field(pattern=r"^[\w.,-]+$")] | None
    threads: PositiveInt
    tolerance: PositiveFloat
    refine_tolerance: Annotated[float, Field(ge=0.001, le=1)]
    grid: Grid
    sst: Annotated[str, Field(min_length=1)]
    region: Region | None
    variable: str | None
    start: Month | None
    end: Month | None
    max_missing_days: NonNegativeInt
    allow_gaps: bool
    max_missing: Annotated[float, Field(ge=0, lt=1)]
    modes: PositiveInt
    sst_test_fraction: Annotated[float, Field(gt=0, lt=1)]
    scheduler: Annotated[str, Field(pattern=r"^threads$|:\d+$")]
    oisst: Oisst
    training: TrainingChanges
    shared_training: TrainingChanges
    experiments: dict[Name, Experiment]
    sweeps: dict[Name, Sweep]
    enso: Enso
    analysis: Analysis | None

    @model_validator(mode="after")
    def _check_experiment_names(self) -> Self:
        """Require that every key which names an experiment names one that exists."""
        if "enso" in self.experiments:
            raise ValueError("experiments.enso: that name is taken; choose another")
        known = [*self.experiments, "enso", *self.sweeps]
        for name in self.only or ():
            if name not in known:
                raise ValueError(
                    f"only: there is no experiment {name}; there are {', '.join(known)}"
                )
        for name, sweep in self.sweeps.items():
            if sweep.experiment not in self.experiments:
                hint = hint_for(sweep.experiment, self.experiments)
                raise ValueError(f"sweeps.{name}: there is no experiment {sweep.experiment}{hint}")
        paper_experiment = self.experiments.get(self.enso.paper_experiment)
        if paper_experiment is None or not isinstance(paper_experiment.source, Sst):
            raise ValueError("enso.paper_experiment: it must name an experiment on SST")
        return self
