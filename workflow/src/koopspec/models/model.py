"""A fitted Koopman model, and its stored form."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from koopspec.arrays import as_real
from koopspec.dictionaries.angles import recover
from koopspec.dictionaries.custom import as_dictionary
from koopspec.dictionaries.descriptions import from_description
from koopspec.dictionaries.functions import Functions
from koopspec.errors import InputError, check_choice, check_count
from koopspec.io.store import damaged, read_store, write_store
from koopspec.limits import check_memory
from koopspec.models.readout import Readout
from koopspec.spectral.factor import Factor
from koopspec.training.settings import Training

_PER_EIGENPAIR = ("eigenvalues", "residuals", "residual_upper", "variance_share")


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What `fit` and `load` return.

    Eigenpairs come by falling modulus, and their eigenfunctions have unit RMS on the training
    data. `residuals` and `residual_upper` are measured on the test data; nothing else saw it.
    """

    matrix: np.ndarray
    eigenvalues: np.ndarray
    eigenvectors: np.ndarray
    residuals: np.ndarray
    residual_upper: np.ndarray
    variance_share: np.ndarray
    dt: float
    delays: int
    training: Training
    seed: int
    history: pd.DataFrame
    _functions: Functions
    _readout: Readout
    _factors: Mapping[str, Factor]
    _probe: tuple[np.ndarray, np.ndarray] = field(repr=False)
    """A few states and their lifts, by which `load` knows a user's dictionary again."""

    def __repr__(self) -> str:
        return f"Model({len(self.eigenvalues)} eigenpairs, {self.trusted.sum()} trusted)"

    @property
    def trusted(self) -> np.ndarray:
        """Whether each residual's upper bound is under `training.tolerance`."""
        return self.residual_upper < self.training.tolerance

    @property
    def condition_number(self) -> float:
        """κ(W^½Ψx) on the training data."""
        return self._factors["train"].condition_number

    def lift(self, x: Any) -> np.ndarray:
        """Ψ(x), of shape (M, N), for states of shape (M, d)."""
        return self._functions(self._states(x))

    def eigenfunctions(self, x: Any) -> np.ndarray:
        """φ_j(x) = Ψ(x)·v_j, with a column for each eigenvalue."""
        return self.lift(x) @ self.eigenvectors

    def predict(self, x: Any, steps: int) -> np.ndarray:
        """The states 1 to `steps` steps after each of `x`, as (M, steps, d), in the data's units.

        Step n is read out of Ψ(x)·Kⁿ⁻¹, so the forecast is the one that the spectrum implies.
        """
        check_count("steps", steps)
        states, readout = self._states(x), self._readout
        shape = (len(states), steps, len(readout.offset))
        check_memory(16.0 * np.prod(shape, dtype=float), "This forecast", "ask for fewer steps")
        lifted, coefficients, path = self._functions(states), readout.matrix, np.empty(shape)
        for step in range(steps):
            path[:, step] = (lifted @ coefficients + readout.offset).real
            coefficients = self.matrix @ coefficients
        return recover(path, states, self._functions.dictionary.periods)

    def pseudospectrum(self, points: Any, part: str = "test") -> np.ndarray:
        """τ(z) on the "test" or "train" part of the data, in the shape of `points`.

        τ minimises over the dictionary on that part, so it reads low unless the part has many
        more pairs than the dictionary has functions.
        """
        from koopspec.spectral.pseudospectra import pseudospectrum_of

        check_choice("part", part, ("test", "train"))
        return pseudospectrum_of(self._factors[part], points)

    def table(self) -> pd.DataFrame:
        """A row for each eigenvalue, in their order, with rates in the time unit of `dt`."""
        angles = np.angle(self.eigenvalues)
        frequency = np.where(np.abs(angles) < 1e-12, 0.0, angles) / (2 * np.pi * self.dt)
        with np.errstate(divide="ignore"):
            period, growth_rate = 1 / np.abs(frequency), np.log(np.abs(self.eigenvalues)) / self.dt
        return pd.DataFrame(
            {
                "real": self.eigenvalues.real,
                "imag": self.eigenvalues.imag,
                "frequency": frequency,
                "period": period,
                "growth_rate": growth_rate,
                "residual": self.residuals,
                "residual_upper": self.residual_upper,
                "trusted": self.trusted,
                "variance_share": self.variance_share,
            }
        )

    def save(self, path: str | Path) -> None:
        """Write a Zarr store that `load` reads back exactly."""
        write_store(path, to_dataset(self), "model", seed=self.seed)

    def _states(self, x: Any) -> np.ndarray:
        states, dimension = as_real(x, "x"), self._functions.dimension
        if states.ndim < 2:
            states = states.reshape(-1, 1) if dimension == 1 else states.reshape(1, -1)
        if states.ndim != 2 or states.shape[1] != dimension or len(states) == 0:
            hint = f": the sample and {self.delays} before it, newest first" if self.delays else ""
            raise InputError(f"x must have shape (M, {dimension}){hint}. It has {states.shape}.")
        if not np.isfinite(states).all():
            raise InputError("x holds NaN or infinity. Drop those rows.")
        return np.ascontiguousarray(states)


def load(path: str | Path, dictionary: Any = None) -> Model:
    """Read a saved model.

    A store holds no code. If the model was fitted with your own function or module, pass that
    again as `dictionary` to lift and predict; a module's trained weights come from the store.
    """
    dataset = read_store(path, "model")
    try:
        model = from_dataset(dataset, dictionary)
    except (KeyError, TypeError) as error:
        raise damaged(path, f"{type(error).__name__}: {error}") from None
    if dictionary is not None:
        states, expected = model._probe
        found = model.lift(states)
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-5, 1e-8):
            raise InputError(f"This is not the dictionary that {path} was fitted with.")
    return model


def to_dataset(model: Model) -> xr.Dataset:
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
    variables |= {
        f"history_{name}": ("epoch", model.history[name].to_numpy()) for name in model.history
    }
    attributes = {
        "dictionary": functions.dictionary.describe(),
        "training": asdict(model.training),
        "dt": model.dt,
        "delays": model.delays,
        "factors": {part: [each.pairs, each.precision] for part, each in model._factors.items()},
        "weights": [[name, w.shape, w.dtype.name] for name, w in functions.weights.items()],
        "history": list(model.history),
    }
    return xr.Dataset(variables, attrs=attributes)


def from_dataset(dataset: xr.Dataset, dictionary: Any = None) -> Model:
    attributes = dataset.attrs
    # Fresh C-ordered copies, so that products round as they did before the model was saved.
    arrays = {name: np.array(variable.values, order="C") for name, variable in dataset.items()}
    if attributes["dictionary"]["kind"] != "custom":
        dictionary = from_description(attributes["dictionary"])
    elif dictionary is None:
        dictionary = _absent(attributes["dictionary"]["name"])
    weights = _unpacked(arrays["weights"], attributes["weights"])
    return Model(
        matrix=arrays["matrix"],
        eigenvectors=arrays["eigenvectors"],
        **{name: arrays[name] for name in _PER_EIGENPAIR},
        dt=attributes["dt"],
        delays=attributes["delays"],
        training=Training(**attributes["training"]),
        seed=attributes["seed"],
        history=pd.DataFrame({name: arrays[f"history_{name}"] for name in attributes["history"]}),
        _functions=Functions(
            as_dictionary(dictionary), dataset.sizes["coordinate"], weights, arrays.get("basis")
        ),
        _readout=Readout(arrays["readout"], arrays["offset"]),
        _factors={
            part: Factor(arrays[f"{part}_factor"], *details)
            for part, details in attributes["factors"].items()
        },
        _probe=(arrays["probe_states"], arrays["probe_values"]),
    )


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
