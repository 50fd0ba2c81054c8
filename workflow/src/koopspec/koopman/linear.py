"""What K says when it is taken as a linear model: predictions, modes, measures, a state space."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError, check_count, check_number
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import recover
from koopspec.spectral.bounds import telescoped
from koopspec.spectral.measures import Expansion
from koopspec.spectral.unitary import keeps_norms

if TYPE_CHECKING:
    from scipy.signal import StateSpace

CONSTANT = 1e-6
"""The share by which a constant function may vary."""


def predicted(koopman: Koopman, states: np.ndarray, steps: int) -> np.ndarray:
    check_count("steps", steps)
    readout, effect = koopman.readout, koopman.functions.effect
    shape = (len(states), steps, len(readout.offset))
    check_memory(16.0 * np.prod(shape, dtype=float), "This forecast", "ask for fewer steps")
    lifted, path = koopman.functions(states), np.empty(shape)
    coefficients, offset = readout.matrix, readout.offset
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(steps):
            path[:, step] = (lifted @ coefficients + offset).real
            offset = offset + effect.intercept @ coefficients if effect else offset
            coefficients = koopman.matrix @ coefficients
        return recover(path, states, koopman.periods)


def error_bound_of(koopman: Koopman, steps: int) -> np.ndarray:
    check_count("steps", steps)
    if (misfit := koopman.misfit) is None:
        raise InputError(
            "This model was stored by an earlier version, which did not measure what the bound "
            "needs. Fit it again."
        )
    check_memory(24.0 * steps * len(misfit.errors), "This bound", "ask for fewer steps")
    if koopman.layout.inputs:
        warnings.warn(
            "This model is driven, so this is no bound: it leaves out what the inputs do after the "
            "first step. The band of `forecast` allows for them.",
            stacklevel=3,
        )
    elif not is_stationary(koopman):
        warnings.warn(
            "These data are transient, so this is no bound: it takes each step to keep the size "
            "of an error, as only a step of stationary data does.",
            stacklevel=3,
        )
    sums = telescoped(koopman.factors["test"], koopman.matrix, koopman.readout.matrix, steps)
    bounds, dimension = misfit.errors + sums / np.sqrt(misfit.weight), koopman.functions.dimension
    # A point at a distance e from (cos θ, sin θ) has an angle within πe of θ.
    for offset, (index, period) in enumerate(koopman.periods.items()):
        bounds[:, index] = period / 2 * np.hypot(bounds[:, index], bounds[:, dimension + offset])
    return bounds[:, :dimension]


def is_stationary(koopman: Koopman) -> bool:
    return keeps_norms(koopman.factors["train"])


def expansion_of(koopman: Koopman, observable: Any) -> Expansion:
    """Of a coordinate, as far as the dictionary holds it, or of Ψ·coefficients."""
    if isinstance(observable, Integral):
        observers = observer_of(koopman)
        check_number("observable", observable, 0, observers.shape[1], ends="[)")
        observable = observers[:, int(observable)]
    return Expansion.of(koopman.factors["train"], observable)


def observer_of(koopman: Koopman) -> np.ndarray:
    """C in x ≈ Re(Ψ(x)·C). An earlier version stored only the readout, which is K·C."""
    if koopman.readout.observer is not None:
        return koopman.readout.observer[:, 1:]
    readout, dimension = koopman.readout, koopman.functions.dimension
    states, values = koopman.probe_states, koopman.probe_values
    factor = koopman.factors["train"]
    # The constant is the function that a step leaves alone, and that is 1 at the probe's states.
    system = np.vstack([factor.y - factor.x, values])
    one = np.linalg.lstsq(system, np.append(np.zeros(len(factor.x)), np.ones(len(states))))[0]
    centred = np.linalg.lstsq(koopman.matrix, readout.matrix, 1e-8)[0]
    return (centred + np.outer(one, readout.offset))[:, :dimension]


def shapes_of(koopman: Koopman) -> np.ndarray:
    x = koopman.factors["train"].x
    return np.linalg.lstsq(x @ koopman.eigenvectors, x @ observer_of(koopman))[0]


def state_space_of(koopman: Koopman) -> "StateSpace":
    """The products of inputs and functions are linearised about their means."""
    from scipy.signal import StateSpace

    layout, effect, readout = koopman.layout, koopman.functions.effect, koopman.readout
    if np.iscomplexobj(koopman.matrix):
        raise InputError("A state space is real, and this dictionary is complex. Fit a real one.")
    a, b = koopman.matrix.T, np.zeros((len(koopman.matrix), 0))
    c = observer_of(koopman)[:, : layout.width].T
    if effect:
        assert readout.observer is not None
        assert readout.mean is not None
        probes = effect.centre + np.diag(effect.spread)
        means = np.tile(readout.mean, (len(probes), 1))
        b = ((effect(means, probes) - effect.intercept) / effect.spread[:, None]).T
        # What the mean input adds is carried by the constant function.
        offset, one = effect.intercept - b @ effect.centre, readout.observer[:, 0]
        if np.allclose(koopman.probe_values @ one, 1, CONSTANT):
            a = a + np.outer(offset, one)
        elif np.linalg.norm(offset) > CONSTANT * np.linalg.norm(b * effect.spread):
            warnings.warn(
                "The dictionary has no constant function to carry the data's offset, so this "
                "system describes departures from a steady state. Add a constant to it.",
                stacklevel=3,
            )
        b = b.reshape(len(b), layout.lag, -1).sum(axis=1)  # An input is held through a lag.
    if layout.feedthrough:
        return StateSpace(a, b, c @ a, c @ b, dt=koopman.dt)
    return StateSpace(a, b, c, np.zeros((len(c), b.shape[1])), dt=koopman.dt)
