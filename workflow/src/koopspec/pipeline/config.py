"""The typed config."""

from difflib import get_close_matches
from functools import reduce
from inspect import signature
from operator import or_
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    create_model,
    model_serializer,
    model_validator,
)

from koopspec.checks.limits import MAX_DICTIONARY_SIZE
from koopspec.environment.user_code import is_reference
from koopspec.reading.gridded.regions import check_region, month_number
from koopspec.training.settings import Training

_PACKAGE = Path(__file__).parents[1]
WORKFLOW_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parents[2]
"""The folder with the Snakefile: inside an installed package, or the root of a clone."""
SNAKEFILE = WORKFLOW_ROOT / "Snakefile"


def _passing(check: Any) -> AfterValidator:
    def validate(value: Any) -> Any:
        check(value)
        return value

    return AfterValidator(validate)


def _training_changes(changes: dict[str, Any]) -> dict[str, Any]:
    """`depends`, and fields of `Training`, which stays the one place that defines those."""
    types = get_type_hints(Training) | {"depends": Paths}
    typed = {}
    for name, value in changes.items():
        if name not in types:
            raise ValueError(f"unknown key {name}{hint_for(name, list(types))}")
        try:
            typed[name] = TypeAdapter(types[name]).validate_python(value)
        except ValidationError as error:
            raise ValueError(f"{name}: {error.errors()[0]['msg']}, not {value!r}") from None
    training_with(typed)
    return typed


def training_with(changes: dict[str, Any]) -> Training:
    """The recommended training, changed by a section of the config."""
    return Training(**{key: value for key, value in changes.items() if key != "depends"})


Size = Annotated[int, Field(gt=0, le=MAX_DICTIONARY_SIZE)]
Month = Annotated[str, _passing(month_number)]
Region = Annotated[tuple[float, float, float, float], _passing(check_region)]
Changes = Annotated[dict[str, Any], AfterValidator(_training_changes)]
Names = Annotated[list[str], BeforeValidator(lambda v: v.split(",") if isinstance(v, str) else v)]
Paths = Annotated[list[str], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
Arguments = dict[str, Any]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")]
Url = Annotated[str, Field(pattern=r"^https?://")]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class UsersFunction(Section):
    depends: Paths = []
    """Files or folders that the function reads."""

    @model_serializer(mode="wrap")
    def _without_empty_depends(self, dump: Any) -> Any:
        """A sweep's stores are named after their settings, and must keep their released names."""
        return {key: value for key, value in dump(self).items() if key != "depends" or value}


class Fourier(Section):
    kind: Literal["fourier"]
    size: Size
    period: PositiveFloat | None = None


class Chebyshev(Section):
    kind: Literal["chebyshev"]
    size: Size
    scale: PositiveFloat | None = None


class Hermite(Section):
    kind: Literal["hermite"]
    size: Size
    slope: PositiveFloat | None = None


class Tensor(Section):
    kind: Literal["tensor"]
    factors: list[Annotated[Fourier | Chebyshev | Hermite, Field(discriminator="kind")]]


class Polynomials(Section):
    kind: Literal["polynomials"]
    degree: PositiveInt


class Kernel(Section):
    kind: Literal["kernel"]
    size: Annotated[Size, Field(ge=2)] | None = None
    kernel: Literal["gaussian", "laplacian", "matern"] = "gaussian"
    scale: PositiveFloat | None = None


class Ensemble(Section):
    kind: Literal["ensemble"] = "ensemble"
    size: Size
    width: PositiveInt = 32
    hidden_layers: NonNegativeInt = 1
    initialisation: Literal["default", "kaiming"] = "default"


class Shared(Section):
    kind: Literal["shared"] = "shared"
    size: Annotated[Size, Field(ge=3)] | None = None
    width: PositiveInt | None = None
    hidden_layers: NonNegativeInt | None = None


class Python(UsersFunction):
    kind: Literal["python"]
    factory: str
    arguments: Arguments = {}


def _trainable(section: Any) -> Any:
    return create_model(section.__name__, __base__=section, training=(Changes, {}))


Entry: Any = Annotated[
    reduce(or_, map(_trainable, (Tensor, Polynomials, Kernel, Ensemble, Shared, Python))),
    Field(discriminator="kind"),
]
"""One of an experiment's `dictionaries`, with its own training."""


class Map(UsersFunction):
    kind: Literal["map"]
    system: str
    parameters: Arguments = {}
    noise: NonNegativeFloat = 0.0
    box: Annotated[list[tuple[float, float]], Field(min_length=1)]
    trajectories: PositiveInt
    steps: PositiveInt
    dt: PositiveFloat = 1.0
    burn_in: NonNegativeInt = 0

    @model_validator(mode="after")
    def _system_fits(self) -> Self:
        from koopspec.snapshots.systems import SYSTEMS

        known = SYSTEMS.get(self.system) if isinstance(self, Ode) else None
        if not (known or is_reference(self.system)):
            names = f", or one of {', '.join(SYSTEMS)}" if isinstance(self, Ode) else ""
            raise ValueError(f"system must be FILE:FUNCTION{names}, not {self.system!r}")
        dimension = len(known.coordinates if known else self.box)
        if len(self.box) != dimension or any(low > high for low, high in self.box):
            raise ValueError(f"box needs {dimension} intervals [low, high] for {self.system}")
        if isinstance(each := getattr(self, "diffusion", None), list) and len(each) != dimension:
            raise ValueError(f"diffusion needs one number, or one for each of {dimension} axes")
        names_known = list(signature(known.field).parameters)[2:] if known else self.parameters
        for name, value in self.parameters.items():
            if name not in names_known or (known and not isinstance(value, int | float)):
                raise ValueError(
                    f"parameters.{name}: {self.system} takes numbers for {', '.join(names_known)}"
                )
        return self


class Ode(Map):
    kind: Literal["ode"]  # type: ignore[assignment]
    dt: PositiveFloat
    diffusion: NonNegativeFloat | list[NonNegativeFloat] | None = None


class Sst(Section):
    kind: Literal["sst"]
    pcs: PositiveInt


class Reading(Section):
    """How a user's files are read. What is left out is worked out from them."""

    files: Annotated[list[str], Field(min_length=1)]
    columns: list[str] | None = None
    time: str | None = None
    trajectory: str | None = None
    dt: PositiveFloat | None = None
    delays: Annotated[
        NonNegativeInt | None, BeforeValidator(lambda v: None if v == "auto" else v)
    ] = None
    lag: PositiveInt = 1
    periodic: list[str] = []
    errors: list[str] | None = None
    variable: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    missing: list[str] = []
    skip: NonNegativeInt | None = None
    inputs: list[str] = []
    feedthrough: bool = False
    transpose: bool = False
    field: bool = False
    region: Region | None = None
    pcs: PositiveInt | None = None
    start: Month | None = None
    end: Month | None = None
    max_missing_days: NonNegativeInt = 0
    max_missing: Annotated[float, Field(ge=0, lt=1)] = 0.1
    allow_gaps: bool = False


class Files(Reading):
    kind: Literal["files"]
    test: list[str] = []


class Analysis(Reading):
    dictionary: Literal["shared", "ensemble", "polynomials", "kernel", "none"] = "shared"
    size: Size | None = None
    degree: PositiveInt = 2
    training: Changes = {}
    test: list[str] = []
    forecast: PositiveInt | None = None
    periods: tuple[PositiveFloat, PositiveFloat] | None = None
    no_modes: str | None = None
    """Why the files cannot be searched for modes, where `koopspec analyze` found so."""
    no_model: str | None = None
    """Why no dictionary can be fitted to them."""

    @model_validator(mode="after")
    def _leaves_work(self) -> Self:
        if self.inputs and self.dictionary == "none":
            raise ValueError(
                "--inputs needs a dictionary, since the cycles of a driven record are its input's. "
                "Drop --dictionary none, or drop --inputs."
            )
        if self.why_no_modes and not self.has_model:
            raise ValueError((self.inputs and self.no_model) or self.why_no_modes)
        if self.periods and self.periods[0] >= self.periods[1]:
            raise ValueError("periods: give the shortest, and then the longest")
        return self

    @property
    def why_no_modes(self) -> str | None:
        driven = "a driven record holds its inputs' cycles. A dictionary's rates are the system's."
        return driven if self.inputs else self.no_modes

    @property
    def has_model(self) -> bool:
        return self.dictionary != "none" and not self.no_model


class Experiment(Section):
    source: Annotated[Ode | Map | Sst | Files, Field(discriminator="kind")]
    enabled: bool = True
    periodic: list[NonNegativeInt] = []
    conservative: bool = False
    refine: bool | None = None
    """Whether to refine its spectrum. Unless given, that is done if it is conservative."""
    benchmark: Annotated[Tensor | Polynomials | Kernel, Field(discriminator="kind")] | None = None
    ensemble: Ensemble | None = None
    training: Changes = {}
    shared: Shared | None = None
    shared_training: Changes = {}
    dictionaries: dict[Name, Entry | None] = {}

    @model_validator(mode="after")
    def _dictionaries_fit(self) -> Self:
        if not (self.benchmark or self.ensemble or self.shared or any(self.dictionaries.values())):
            raise ValueError("give a benchmark, an ensemble, a shared network or `dictionaries`")
        own = {"benchmark": self.benchmark, "shared": self.shared}
        for name, given in (own | dict.fromkeys(("trained", "untrained"), self.ensemble)).items():
            if given and self.dictionaries.get(name):
                raise ValueError(f"dictionaries.{name}: that name is taken; choose another")
        if not isinstance(self.source, Files):
            dimension = len(self.source.box) if isinstance(self.source, Map) else self.source.pcs
            if any(index >= dimension for index in self.periodic):
                raise ValueError(f"periodic must name coordinates from 0 to {dimension - 1}")
            for name, entry in ({"benchmark": self.benchmark} | self.dictionaries).items():
                if isinstance(entry, Tensor) and len(entry.factors) != dimension:
                    raise ValueError(
                        f"{name}.factors needs one family for each of {dimension} axes"
                    )
        return self


class Sweep(Section):
    experiment: str
    dictionaries: Annotated[Names, Field(min_length=1)] | None = None
    vary: Annotated[dict[str, Annotated[list[Any], Field(min_length=1)]], Field(min_length=1)]
    forecasts: bool = False
    figures: bool = False


class Grid(Section):
    points: Annotated[int, Field(ge=2, le=1000)]
    extent: PositiveFloat


class Oisst(Section):
    daily_urls: Annotated[list[Url], Field(min_length=1)]
    monthly_url: Url
    ersst_url: Url
    connections: Annotated[int, Field(ge=1, le=8)]
    timeout: PositiveFloat
    retries: NonNegativeInt
    backoff: PositiveFloat
    keep_daily: bool


class Indices(Section):
    file: str
    columns: Annotated[Names, Field(min_length=1)]


class Enso(Section):
    enabled: bool
    pcs: PositiveInt
    leads: PositiveInt
    learned: PositiveInt
    paper_experiment: str
    indices: Indices | None


class Config(Section):
    """config.yaml holds the defaults, and says what each key means."""

    seeds: PositiveInt | Annotated[list[NonNegativeInt], Field(min_length=1)]
    only: Annotated[Names, Field(min_length=1)] | None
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
    training: Changes
    shared_training: Changes
    experiments: dict[Name, Experiment]
    sweeps: dict[Name, Sweep]
    enso: Enso
    analysis: Analysis | None

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if "enso" in self.experiments:
            raise ValueError("experiments.enso: that name is taken; choose another")
        for name in self.only or ():
            if name not in (known := [*self.experiments, "enso", *self.sweeps]):
                raise ValueError(
                    f"only: there is no experiment {name}; there are {', '.join(known)}"
                )
        for name, sweep in self.sweeps.items():
            if sweep.experiment not in self.experiments:
                hint = hint_for(sweep.experiment, list(self.experiments))
                raise ValueError(f"sweeps.{name}: there is no experiment {sweep.experiment}{hint}")
        paper = self.experiments.get(self.enso.paper_experiment)
        if paper is None or not isinstance(paper.source, Sst):
            raise ValueError("enso.paper_experiment: it must name an experiment on SST")
        return self


def hint_for(key: str, known: list[str]) -> str:
    close = get_close_matches(key, [str(name) for name in known], 1)
    return f"; did you mean {close[0]}?" if close else ""
