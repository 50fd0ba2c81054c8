"""The config's sections that say where data come from: a simulation, SST, or a user's files."""

# Pydantic copies a mutable default, but ruff cannot see that a Section is a pydantic model.
# ruff: noqa: RUF012

from inspect import signature
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from koopspec.environment.user_code import is_reference
from koopspec.pipeline.schema.values import Month, Region, Section, Settings, UsersFunction

DEFAULT_MAX_MISSING = 0.1
"""The fraction of its months that a cell of a field may lack, unless the user gives another."""


class Map(UsersFunction):
    """Trajectories of a user's map x ↦ f(x), from starts that are uniform in `box`."""

    kind: Literal["map"]
    system: str
    parameters: Settings = {}
    noise: NonNegativeFloat = 0.0
    box: Annotated[list[tuple[float, float]], Field(min_length=1)]
    trajectories: PositiveInt
    steps: PositiveInt
    dt: PositiveFloat = 1.0
    burn_in: NonNegativeInt = 0

    @model_validator(mode="after")
    def _check_system(self) -> Self:
        """Require a system that exists, and a box, diffusion and parameters that fit it."""
        built_in = self._built_in_systems()
        system = built_in.get(self.system)
        if system is None and not is_reference(self.system):
            others = f", or one of {', '.join(built_in)}" if built_in else ""
            raise ValueError(f"system must be FILE:FUNCTION{others}, not {self.system!r}")
        dimension = len(system.coordinates if system else self.box)
        if len(self.box) != dimension or any(low > high for low, high in self.box):
            raise ValueError(f"box needs {dimension} intervals [low, high] for {self.system}")
        diffusion = getattr(self, "diffusion", None)
        if isinstance(diffusion, list) and len(diffusion) != dimension:
            raise ValueError(f"diffusion needs one number, or one for each of {dimension} axes")
        if system:
            self._check_parameters(system.field)
        return self

    def _built_in_systems(self) -> dict[str, Any]:
        return {}

    def _check_parameters(self, vector_field: Any) -> None:
        """Require that each parameter is a number which the built-in f(t, x, ...) takes."""
        _time, _state, *accepted = signature(vector_field).parameters
        for name, value in self.parameters.items():
            if name not in accepted or not isinstance(value, int | float):
                raise ValueError(
                    f"parameters.{name}: {self.system} takes numbers for {', '.join(accepted)}"
                )


class Ode(Map):
    """Trajectories of dx = f(t, x)·dt + diffusion·dW, where f is built in or the user's."""

    kind: Literal["ode"]  # type: ignore[assignment]
    dt: PositiveFloat
    diffusion: NonNegativeFloat | list[NonNegativeFloat] | None = None

    def _built_in_systems(self) -> dict[str, Any]:
        from koopspec.snapshots.systems import SYSTEMS  # Only here, since it imports NumPy.

        return SYSTEMS


class Sst(Section):
    """The leading principal components of the run's sea surface temperatures."""

    kind: Literal["sst"]
    pcs: PositiveInt


def _none_if_auto(value: Any) -> Any:
    return None if value == "auto" else value


class Reading(Section):
    """How a user's files are read. What is left out is worked out from them."""

    files: Annotated[list[str], Field(min_length=1)]
    columns: list[str] | None = None
    time: str | None = None
    trajectory: str | None = None
    dt: PositiveFloat | None = None
    delays: Annotated[NonNegativeInt | None, BeforeValidator(_none_if_auto)] = None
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
    max_missing: Annotated[float, Field(ge=0, lt=1)] = DEFAULT_MAX_MISSING
    allow_gaps: bool = False


class Files(Reading):
    """A user's measurements. The model is judged on the `test` files, if there are any."""

    kind: Literal["files"]
    test: list[str] = []
