"""The config's sections for dictionaries, derived from the dictionaries' own settings."""

# Pydantic copies a mutable default, but ruff cannot see that a Section is a pydantic model.
# ruff: noqa: RUF012

from collections.abc import Collection
from dataclasses import MISSING, fields
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import Field, create_model, model_validator

from koopspec.dictionaries.settings import (
    SMALLEST_KERNEL_SIZE,
    ChebyshevSettings,
    EnsembleSettings,
    FourierSettings,
    HermiteSettings,
    KernelSettings,
    PolynomialSettings,
    SharedNetworkSettings,
)
from koopspec.pipeline.schema.values import Section, Settings, TrainingChanges, UsersFunction

FIXED_KINDS = ("tensor", PolynomialSettings.kind, KernelSettings.kind)
"""The kinds of dictionary that have nothing to train."""


def _section_for(
    name: str,
    settings_class: Any,
    *,
    needs_kind: bool = True,
    nullable: Collection[str] = (),
    omitted: Collection[str] = (),
    placeholders: Settings | None = None,
) -> Any:
    """Return a section with a key for each field of a dataclass, which also checks the values.

    Args:
        name: The name of the section's class.
        settings_class: One of the dataclasses of `dictionaries/settings.py`.
        needs_kind: Whether the user must write `kind`.
        nullable: Fields that are null unless given. A job's settings then leave them out, and the
            dictionary's own default holds. A sweep's stores are named after those settings, so a
            change to this list would rename them.
        omitted: Fields that are no keys of this section.
        placeholders: For the check alone, values of the required fields that a job works out.
    """
    kind = settings_class.kind
    keys: dict[str, Any] = {"kind": (Literal[kind], ... if needs_kind else kind)}
    types = get_type_hints(settings_class)
    for field in fields(settings_class):
        if field.name in omitted:
            continue
        if field.name in nullable:
            keys[field.name] = (types[field.name] | None, None)
        else:
            default = ... if field.default is MISSING else field.default
            keys[field.name] = (types[field.name], default)

    def check_values(section: Section) -> Section:
        given = section.model_dump(include=keys.keys() - {"kind"}, exclude_none=True)
        settings_class(**((placeholders or {}) | given))
        return section

    validators: dict[str, Any] = {"check_values": model_validator(mode="after")(check_values)}
    return create_model(name, __base__=Section, __validators__=validators, **keys)


Fourier: Any = _section_for("Fourier", FourierSettings, nullable=["period"])
Chebyshev: Any = _section_for("Chebyshev", ChebyshevSettings)
Hermite: Any = _section_for("Hermite", HermiteSettings, nullable=["slope"])
Polynomials: Any = _section_for("Polynomials", PolynomialSettings)
Kernel: Any = _section_for(
    "Kernel", KernelSettings, nullable=["size"], placeholders={"size": SMALLEST_KERNEL_SIZE}
)
Ensemble: Any = _section_for("Ensemble", EnsembleSettings, needs_kind=False)
Shared: Any = _section_for(
    "Shared",
    SharedNetworkSettings,
    needs_kind=False,
    nullable=["hidden_layers"],
    omitted=["periodic"],  # The experiment says which coordinates are angles.
)


class Tensor(Section):
    """A tensor product, with one family of functions for each coordinate."""

    kind: Literal["tensor"]
    factors: list[Annotated[Fourier | Chebyshev | Hermite, Field(discriminator="kind")]]


class Python(UsersFunction):
    """Whatever the user's `factory` returns for these `arguments`."""

    kind: Literal["python"]
    factory: str
    arguments: Settings = {}


def _with_training(section: Any) -> Any:
    return create_model(section.__name__, __base__=section, training=(TrainingChanges, {}))


FixedDictionary: Any = Annotated[Tensor | Polynomials | Kernel, Field(discriminator="kind")]
"""An experiment's `benchmark`."""
NamedDictionary: Any = Annotated[
    _with_training(Tensor)
    | _with_training(Polynomials)
    | _with_training(Kernel)
    | _with_training(Ensemble)
    | _with_training(Shared)
    | _with_training(Python),
    Field(discriminator="kind"),
]
"""One of an experiment's `dictionaries`, which may have a `training` of its own."""
