"""What all sections of the config share: their base class, and the kinds of value that recur."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from typing import Annotated, Any, get_type_hints

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_serializer,
)

from koopspec.reading.gridded.regions import check_region, month_number
from koopspec.training.settings import Training

Settings = dict[str, Any]
"""Keys and their values as plain data, as JSON can hold them."""


def hint_for(key: str, known: Iterable[str]) -> str:
    """Return the end of a message that suggests the closest known key, or "" if none is close."""
    close = get_close_matches(key, [str(name) for name in known], 1)
    return f"; did you mean {close[0]}?" if close else ""


def training_with(changes: Settings) -> Training:
    """Return the recommended training, changed by a section of the config."""
    return Training(**{key: value for key, value in changes.items() if key != "depends"})


def _typed_training_changes(changes: Settings) -> Settings:
    """Return a `training` section with each value in its proper type, or raise ValueError.

    It may hold `depends` and the fields of `Training`, which is the one place that defines those.
    """
    types = get_type_hints(Training) | {"depends": Paths}
    typed = {}
    for name, value in changes.items():
        if name not in types:
            raise ValueError(f"unknown key {name}{hint_for(name, types)}")
        try:
            typed[name] = TypeAdapter(types[name]).validate_python(value)
        except ValidationError as error:
            raise ValueError(f"{name}: {error.errors()[0]['msg']}, not {value!r}") from None
    training_with(typed)  # This checks the range of each value.
    return typed


def _checked_by(check: Callable[[Any], object]) -> AfterValidator:
    """Return a validator that keeps a value as it is, unless `check` raises on it."""

    def validate(value: Any) -> Any:
        check(value)
        return value

    return AfterValidator(validate)


def _split_at_commas(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


Month = Annotated[str, _checked_by(month_number)]
Region = Annotated[tuple[float, float, float, float], _checked_by(check_region)]
TrainingChanges = Annotated[dict[str, Any], AfterValidator(_typed_training_changes)]
Names = Annotated[list[str], BeforeValidator(_split_at_commas), Field(min_length=1)]
Paths = Annotated[list[str], BeforeValidator(_as_list)]
Name = Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_-]*$")]
Url = Annotated[str, Field(pattern=r"^https?://")]


class Section(BaseModel):
    """A group of keys in the config. A key that it does not declare is refused."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )


class UsersFunction(Section):
    """A section that may name a function of the user's."""

    depends: Paths = []
    """Files or folders that the function reads."""

    @model_serializer(mode="wrap")
    def _without_empty_depends(self, dump: Any) -> Any:
        """Leave out an empty `depends`, so that a sweep's stores keep their released names."""
        return {key: value for key, value in dump(self).items() if key != "depends" or value}
