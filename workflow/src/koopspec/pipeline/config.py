"""The typed config, and how its layers merge."""

from collections.abc import Mapping
from dataclasses import fields
from difflib import get_close_matches
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self, get_type_hints

import yaml
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from koopspec.errors import InputError
from koopspec.limits import MAX_DICTIONARY_SIZE
from koopspec.pipeline.unused_settings import check_effects
from koopspec.reading.gridded.regions import check_region, month_number
from koopspec.training.settings import Training

_PACKAGE = Path(__file__).parents[1]
WORKFLOW_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parents[2]
"""The folder with the Snakefile: inside an installed package, or the root of a clone."""


def _passing(check: Any) -> AfterValidator:
    def validate(value: Any) -> Any:
        check(value)
        return value

    return AfterValidator(validate)


def _training_changes(changes: dict[str, Any]) -> dict[str, Any]:
    """Some fields of `Training`, which stays the one place that defines and checks them."""
    types, typed = get_type_hints(Training), {}
    for name, value in changes.items():
        if name not in types:
            raise ValueError(f"unknown key {name}{_hint(name, [f.name for f in fields(Training)])}")
        try:
            typed[name] = TypeAdapter(types[name]).validate_python(value)
        except ValidationError as error:
            raise ValueError(f"{name}: {error.errors()[0]['msg']}, not {value!r}") from None
    Training(**typed)
    return typed


Size = Annotated[int, Field(gt=0, le=MAX_DICTIONARY_SIZE)]
Month = Annotated[str, _passing(month_number)]
Region = Annotated[tuple[float, float, float, float], _passing(check_region)]
Changes = Annotated[dict[str, Any], AfterValidator(_training_changes)]
Names = Annotated[list[str], BeforeValidator(lambda v: v.split(",") if isinstance(v, str) else v)]
Url = Annotated[str, Field(pattern=r"^https?://")]


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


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
    size: Size
    width: PositiveInt = 32
    hidden_layers: NonNegativeInt = 1
    initialisation: Literal["default", "kaiming"] = "default"


class Shared(Section):
    size: Annotated[Size, Field(ge=3)] | None = None
    width: PositiveInt | None = None
    hidden_layers: NonNegativeInt | None = None


class Ode(Section):
    kind: Literal["ode"]
    system: Literal[
        "pendulum",
        "oscillator",
        "duffing",
        "vanderpol",
        "forced_vanderpol",
        "lorenz",
        "ornstein_uhlenbeck",
        "four_wells",
    ]
    box: list[tuple[float, float]]
    trajectories: PositiveInt
    steps: PositiveInt
    dt: PositiveFloat
    burn_in: NonNegativeInt = 0

    @model_validator(mode="after")
    def _box_fits(self) -> Self:
        dimension = {"lorenz": 3, "ornstein_uhlenbeck": 1, "four_wells": 1}.get(self.system, 2)
        if len(self.box) != dimension or any(low > high for low, high in self.box):
            raise ValueError(f"box needs {dimension} intervals [low, high] for {self.system}")
        return self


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
    delays: NonNegativeInt | None = None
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
    source: Annotated[Ode | Sst | Files, Field(discriminator="kind")]
    enabled: bool = True
    periodic: list[NonNegativeInt] = []
    conservative: bool = False
    benchmark: Annotated[Tensor | Polynomials | Kernel, Field(discriminator="kind")] | None = None
    ensemble: Ensemble | None = None
    training: Changes = {}
    shared: Shared | None = None
    shared_training: Changes = {}

    @model_validator(mode="after")
    def _dictionaries_fit(self) -> Self:
        if not (self.benchmark or self.ensemble or self.shared):
            raise ValueError("give a benchmark, an ensemble or a shared dictionary")
        if not isinstance(self.source, Files):
            dimension = len(self.source.box) if isinstance(self.source, Ode) else self.source.pcs
            if any(index >= dimension for index in self.periodic):
                raise ValueError(f"periodic must name coordinates from 0 to {dimension - 1}")
            if isinstance(self.benchmark, Tensor) and len(self.benchmark.factors) != dimension:
                raise ValueError(f"benchmark.factors needs one family for each of {dimension} axes")
        return self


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

    seeds: PositiveInt
    only: Annotated[Names, Field(min_length=1)] | None
    device: Literal["auto", "cpu", "cuda"]
    threads: PositiveInt
    tolerance: PositiveFloat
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
    experiments: dict[Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")], Experiment]
    enso: Enso
    analysis: Analysis | None

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        if "enso" in self.experiments:
            raise ValueError("experiments.enso: that name is taken; choose another")
        for name in self.only or ():
            if name not in (known := [*self.experiments, "enso"]):
                raise ValueError(
                    f"only: there is no experiment {name}; there are {', '.join(known)}"
                )
        paper = self.experiments.get(self.enso.paper_experiment)
        if paper is None or not isinstance(paper.source, Sst):
            raise ValueError("enso.paper_experiment: it must name an experiment on SST")
        return self


def load_config(overrides: Mapping[str, Any], directory: Path | None) -> Config:
    """Merge, in rising priority: the defaults, `directory`/config.yaml, a preset, `overrides`."""
    local = list(directory.glob("config.yaml")) if directory else []
    layers = [
        _read(WORKFLOW_ROOT / "config.yaml"),
        _read(local[0]) if local else {},
        _with_nulls(dict(overrides)),
    ]
    presets = [layer.pop("preset", None) for layer in layers]
    shipped = layers[:1]
    if preset := presets[2] or presets[1]:
        known = {path.stem: path for path in (WORKFLOW_ROOT / "workflow/presets").glob("*.yaml")}
        if str(preset) not in known:
            raise InputError(f"preset: {preset!r} is not one of {', '.join(sorted(known))}.")
        shipped.append(_read(known[preset]))
        layers.insert(2 if presets[2] else 1, shipped[1])
    config, unchanged = (validate(Config, reduce(_merge, each)) for each in (layers, shipped))
    check_effects(config.model_dump(), unchanged.model_dump())
    return config


def validate(section: Any, values: Mapping[str, Any]) -> Any:
    """Check `values` against a section. The error names each key at fault."""
    try:
        return section.model_validate(values)
    except ValidationError as error:
        faults = "\n  ".join(_describe(fault, values) for fault in error.errors())
        raise InputError(f"the settings are not valid (see docs/config.md):\n  {faults}") from None


def _describe(fault: Any, values: Any) -> str:
    keys, siblings = [], {}
    for key in fault["loc"]:
        if isinstance(values, Mapping) and key not in values and key == values.get("kind"):
            continue  # Pydantic's name for the member of a union.
        keys.append(str(key))
        siblings, values = values, values.get(key) if isinstance(values, Mapping) else None
    if fault["type"] == "extra_forbidden":
        message = f"unknown key{_hint(keys[-1], [k for k in siblings or () if k != keys[-1]])}"
    elif fault["type"] in ("value_error", "missing"):
        message = fault["msg"].removeprefix("Value error, ")
    else:
        message = f"{fault['msg']}, not {fault['input']!r}"
    return f"{'.'.join(keys)}: {message}" if keys else message


def _hint(key: str, known: list[str]) -> str:
    close = get_close_matches(key, [str(name) for name in known], 1)
    return f"; did you mean {close[0]}?" if close else ""


def _read(path: Path) -> dict[str, Any]:
    try:
        content = yaml.safe_load(path.read_bytes()) or {}
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML in UTF-8 or UTF-16: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold keys and values, such as `seeds: 3`.")
    return content


def _with_nulls(value: Any) -> Any:
    """Snakemake hands over `--config key=null` as text."""
    if isinstance(value, Mapping):
        return {key: _with_nulls(item) for key, item in value.items()}
    return None if value == "null" else value


def _merge(base: Any, change: Any) -> Any:
    """Mappings merge key by key, unless the change is of another `kind`; the rest is replaced."""
    mappings = isinstance(base, Mapping) and isinstance(change, Mapping)
    if not mappings or change.get("kind", base.get("kind")) != base.get("kind"):
        return change
    return {**base, **{key: _merge(base.get(key), value) for key, value in change.items()}}
