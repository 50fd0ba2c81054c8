"""What K says when it is taken as a linear model: predictions, modes, measures, a state space."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from koopspec.dictionaries.angles import recover
from koopspec.errors import InputError, check_count, check_number
from koopspec.limits import check_memory
from koopspec.models.fitted import Fitted
from koopspec.models.forecasting.forecasts import first_stray
from koopspec.spectral.bounds import telescoped
from koopspec.spectral.measures import Expansion
from koopspec.spectral.unitary import keeps_norms

if TYPE_CHECKING:
    from scipy.signal import StateSpace


def predicted(model: Fitted, states: np.ndarray, steps: int) -> np.ndarray:
    check_count("steps", steps)
    readout, effect = model._readout, model._functions.effect
    shape = (len(states), steps, len(readout.offset))
    check_memory(16.0 * np.prod(shape, dtype=float), "This forecast", "ask for fewer steps")
    lifted, path = model._functions(states), np.empty(shape)
    coefficients, offset = readout.matrix, readout.offset
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(steps):
            path[:, step] = (lifted @ coefficients + offset).real
            offset = offset + effect.intercept @ coefficients if effect else offset
            coefficients = model.matrix @ coefficients
        path = recover(path, states, model._functions.dictionary.periods)
    largest = np.abs(model.eigenvalues[0])
    if largest > 1 + 1e-9 and (stray := first_stray(model, path)) and stray > 1:
        warnings.warn(
            f"From step {stray} the prediction lies far outside the data: K has a growing "
            f"eigenvalue, of modulus {largest:.4g}. Use forecast, which checks itself against "
            "held-out data, or ask for fewer steps.",
            stacklevel=3,
        )
    return path


def error_bound_of(model: Fitted, steps: int) -> np.ndarray:
    check_count("steps", steps)
    if (misfit := model._misfit) is None:
        raise InputError(
            "This model was stored by an earlier version, which did not measure what the bound "
            "needs. Fit it again."
        )
    check_memory(24.0 * steps * len(misfit.errors), "This bound", "ask for fewer steps")
    if not is_stationary(model):
        warnings.warn(
            "These data are transient, so this is no bound: it takes each step to keep the size "
            "of an error, as only a step of stationary data does.",
            stacklevel=3,
        )
    sums = telescoped(model._factors["test"], model.matrix, model._readout.matrix, steps)
    bounds, dimension = misfit.errors + sums / np.sqrt(misfit.weight), model._functions.dimension
    # A point at a distance e from (cos θ, sin θ) has an angle within πe of θ.
    for offset, (index, period) in enumerate(model._functions.dictionary.periods.items()):
        bounds[:, index] = period / 2 * np.hypot(bounds[:, index], bounds[:, dimension + offset])
    return bounds[:, :dimension]


def is_stationary(model: Fitted) -> bool:
    return keeps_norms(model._factors["train"])


def expansion_of(model: Fitted, observable: Any) -> Expansion:
    """Of a coordinate, as far as the dictionary holds it, or of Ψ·coefficients."""
    if isinstance(observable, Integral):
        observers = observer_of(model)
        check_number("observable", observable, 0, observers.shape[1], ends="[)")
        observable = observers[:, int(observable)]
    return Expansion.of(model._factors["train"], observable)


def observer_of(model: Fitted) -> np.ndarray:
    """C in x ≈ Re(Ψ(x)·C). An earlier version stored only the readout, which is K·C."""
    if model._readout.observer is not None:
        return model._readout.observer[:, 1:]
    readout, dimension = model._readout, model._functions.dimension
    states, values = model._probe
    factor = model._factors["train"]
    # The constant is the function that a step leaves alone, and that is 1 at the probe's states.
    system = np.vstack([factor.y - factor.x, values])
    one = np.linalg.lstsq(system, np.append(np.zeros(len(factor.x)), np.ones(len(states))))[0]
    centred = np.linalg.lstsq(model.matrix, readout.matrix, 1e-8)[0]
    return (centred + np.outer(one, readout.offset))[:, :dimension]


def shapes_of(model: Fitted) -> np.ndarray:
    x = model._factors["train"].x
    return np.linalg.lstsq(x @ model.eigenvectors, x @ observer_of(model))[0]


def state_space_of(model: Fitted) -> "StateSpace":
    """The products of inputs and functions are linearised about their means."""
    from scipy.signal import StateSpace

    layout, effect, readout = model.layout, model._functions.effect, model._readout
    if np.iscomplexobj(model.matrix):
        raise InputError("A state space is real, and this dictionary is complex. Fit a real one.")
    a, b = model.matrix.T, np.zeros((len(model.matrix), 0))
    c = observer_of(model)[:, : layout.width].T
    if effect:
        assert readout.observer is not None
        assert readout.mean is not None
        probes = effect.centre + np.diag(effect.spread)
        means = np.tile(readout.mean, (len(probes), 1))
        b = ((effect(means, probes) - effect.intercept) / effect.spread[:, None]).T
        # What the mean input adds is carried by the constant function.
        a = a + np.outer(effect.intercept - b @ effect.centre, readout.observer[:, 0])
        b = b.reshape(len(b), layout.lag, -1).sum(axis=1)  # An input is held through a lag.
    if layout.feedthrough:
        return StateSpace(a, b, c @ a, c @ b, dt=model.dt)
    return StateSpace(a, b, c, np.zeros((len(c), b.shape[1])), dt=model.dt)
