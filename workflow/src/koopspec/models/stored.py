"""A model as the arrays and attributes of a store."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.data.layout import Layout
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.driven import Effect
from koopspec.dictionaries.functions import Functions
from koopspec.errors import InputError
from koopspec.models.fitted import Fitted
from koopspec.models.forecasting.committee import Committee
from koopspec.models.forecasting.forecaster import Skill
from koopspec.models.forecasting.novelty import Novelty
from koopspec.models.judgement.confirmation import Confirmation
from koopspec.models.judgement.heldout import Residuals
from koopspec.models.judgement.rates.claims import Claims
from koopspec.models.readout import Misfit, Readout
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training

_PER_EIGENPAIR = ("eigenvalues", "residuals", "residual_upper", "variance_share")
_READOUT = ("driven", "observer", "mean")


def to_dataset(model: Fitted) -> xr.Dataset:
    functions = model._functions
    variables: dict[str, Any] = {
        name: ("eigenpair", getattr(model, name)) for name in _PER_EIGENPAIR
    }
    variables |= {
        "matrix": (("function", "image"), model.matrix),
        "eigenvectors": (("function", "eigenpair"), model.eigenvectors),
        "readout": (("function", "feature"), model._readout.matrix),
        "offset": ("feature", model._readout.offset),
        "probe_states": (("probe", "coordinate"), model._probe[0]),
        "probe_values": (("probe", "function"), model._probe[1]),
        "weights": ("weight", _packed(functions.weights)),
    }
    for part, factor in model._factors.items():
        variables[f"{part}_factor"] = (("factor_row", "factor_column"), factor.triangle)
    if functions.basis is not None:
        variables["basis"] = (("output", "function"), functions.basis)
    variables |= _evidence_variables(model)
    variables |= {
        f"history_{name}": ("epoch", model.history[name].to_numpy()) for name in model.history
    }
    attributes = {
        "dictionary": functions.dictionary.describe(),
        "training": asdict(model.training),
        "dt": model.dt,
        "delays": model.delays,
        "factors": {
            part: [each.pairs, each.precision, each.starts] for part, each in model._factors.items()
        },
        "weights": [[name, w.shape, w.dtype.name] for name, w in functions.weights.items()],
        "history": list(model.history),
        "layout": asdict(model.layout),
        "stride": model._stride,
    }
    return xr.Dataset(variables, attrs=attributes)


def fields_of(dataset: xr.Dataset, dictionary: Any = None) -> dict[str, Any]:
    """Undo `to_dataset`, as far as the arguments of `Model`."""
    attributes = dataset.attrs
    # Fresh C-ordered copies, so that products round as they did before the model was saved.
    arrays = {name: np.array(variable.values, order="C") for name, variable in dataset.items()}
    if attributes["dictionary"]["kind"] != "custom":
        dictionary = from_description(attributes["dictionary"])
    elif dictionary is None:
        dictionary = _absent(attributes["dictionary"]["name"])
    weights = _unpacked(arrays["weights"], attributes["weights"])
    return dict(
        matrix=arrays["matrix"],
        eigenvectors=arrays["eigenvectors"],
        **{name: arrays[name] for name in _PER_EIGENPAIR},
        dt=attributes["dt"],
        delays=attributes["delays"],
        training=Training(**attributes["training"]),
        seed=attributes["seed"],
        history=pd.DataFrame({name: arrays[f"history_{name}"] for name in attributes["history"]}),
        _functions=Functions(
            as_dictionary(dictionary),
            dataset.sizes["coordinate"],
            weights,
            arrays.get("basis"),
            _stored(Effect, "effect", arrays),
        ),
        _readout=Readout(
            arrays["readout"],
            arrays["offset"],
            *(arrays.get(f"readout_{name}") for name in _READOUT),
        ),
        _factors={
            part: Factor(arrays[f"{part}_factor"], *details)
            for part, details in attributes["factors"].items()
        },
        _probe=(arrays["probe_states"], arrays["probe_values"]),
        _confirmation=_stored(Confirmation, "confirmation", arrays),
        _shared_defects=arrays.get("shared_defects"),
        _residual_sums=_stored(Residuals, "residual", arrays),
        _known_layout=_layout(attributes, dataset.sizes["coordinate"]),
        _committee=_committee(arrays),
        _stride=attributes.get("stride", 1),
        _skill=_stored(Skill, "skill", arrays),
        _novelty=_stored(Novelty, "novelty", arrays),
        _claims=_stored(Claims, "rates", arrays),
        _misfit=_stored(Misfit, "misfit", arrays),
    )


def _evidence_variables(model: Fitted) -> dict[str, Any]:
    """What a store may lack: a model of version 0.1 has none of it."""
    variables: dict[str, Any] = {}
    if model._confirmation:
        for name, values in vars(model._confirmation).items():
            leading = ("part",) if name == "margins" else ("lag",)
            dims = leading if name == "lags" else (*leading, "eigenpair")[-values.ndim :]
            variables[f"confirmation_{name}"] = (dims, values)
    if model._residual_sums:
        for name, values in vars(model._residual_sums).items():
            variables[f"residual_{name}"] = (("group", "eigenpair"), values)
    if model._shared_defects is not None:
        variables["shared_defects"] = (("function", "image"), model._shared_defects)
    parts = {
        "effect": model._functions.effect,
        "skill": model._skill,
        "novelty": model._novelty,
        "rates": model._claims,
        "misfit": model._misfit,
    }
    arrays = {f"{p}_{k}": v for p, part in parts.items() if part for k, v in vars(part).items()}
    arrays |= {f"readout_{name}": getattr(model._readout, name) for name in _READOUT}
    if step := model._committee:
        arrays |= {f"step_{k}": np.asarray(v) for k, v in vars(step).items() if k != "matrices"}
        arrays |= {f"step_layer_{depth}": matrix for depth, matrix in enumerate(step.matrices)}
    for name, values in arrays.items():
        if values is not None:
            variables[name] = ([f"{name}_{axis}" for axis in "ijk"[: values.ndim]], values)
    return variables


def _layout(attributes: Mapping[str, Any], dimension: int) -> Layout:
    """Earlier versions stored none, though `analyze` wrote the names and the unit beside it."""
    known = attributes.get("layout") or asdict(
        Layout.of_states(dimension, attributes["delays"])
    ) | {
        "names": attributes.get("names", ()),
        "unit": attributes.get("time_unit", ""),
    }
    return Layout.from_plain(known)


def _committee(arrays: Mapping[Any, np.ndarray]) -> Committee | None:
    layers = [arrays[name] for name in sorted(arrays) if name.startswith("step_layer_")]
    if not layers:
        return None
    centre, spread, angles = (arrays[f"step_{name}"] for name in ("centre", "spread", "angles"))
    return Committee(centre, spread, angles, int(arrays["step_measured"]), layers)


def _stored(kind: type[Any], prefix: str, arrays: Mapping[Any, np.ndarray]) -> Any:
    names = [f"{prefix}_{each.name}" for each in fields(kind)]
    return kind(*(arrays[name] for name in names)) if names[0] in arrays else None


def _packed(weights: Mapping[str, np.ndarray]) -> np.ndarray:
    """All weights end to end. Double precision holds float32 and counters exactly."""
    return np.concatenate([np.empty(0), *(values.ravel() for values in weights.values())])


def _unpacked(packed: np.ndarray, layout: list[list[Any]]) -> dict[str, np.ndarray]:
    weights, start = {}, 0
    for name, shape, dtype in layout:
        values = packed[start : (start := start + int(np.prod(shape)))].reshape(shape)
        weights[name] = (values if np.dtype(dtype).kind == "c" else values.real).astype(dtype)
    return weights


def _absent(name: str) -> Any:
    def refuse(_: np.ndarray) -> np.ndarray:
        raise InputError(
            f"This model was fitted with your own dictionary, {name}, and a store holds no code. "
            "Pass it again: load(path, dictionary=...)."
        )

    refuse.__name__ = name
    return refuse
