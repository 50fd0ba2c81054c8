"""What K says when it is taken as a linear model: predictions, modes, measures, a state space."""

import warnings
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from koopspec.checks.limits import check_memory
from koopspec.dictionaries.driven import Effect
from koopspec.errors import InputError, check_count, check_number
from koopspec.koopman.operator import Koopman
from koopspec.snapshots.angles import recover
from koopspec.spectral.bounds import telescoped
from koopspec.spectral.measures import Expansion
from koopspec.spectral.unitary import keeps_norms

if TYPE_CHECKING:
    from scipy.signal import StateSpace

PREDICTION_BYTES = 16.0
"""The memory for each predicted number, which is held twice in double precision."""
BOUND_BYTES = 24.0
"""The memory for each number of an error bound, which is held three times."""
CONSTANT_TOLERANCE = 1e-6
"""The fraction by which a constant function may vary."""
NEGLIGIBLE_OFFSET = 1e-6
"""An offset under this fraction of the inputs' usual effect is rounding."""
INVERSE_RCOND = 1e-8
"""The relative singular value below which K is not inverted."""


def predicted(koopman: Koopman, states: np.ndarray, steps: int) -> np.ndarray:
    """Return the states 1 to `steps` steps after each of `states`, as (M, steps, d).

    Step n is the readout of Ψ(x)·Kⁿ⁻¹, where Ψ is the dictionary and the readout is the affine map
    from Ψ to the next state. Any inputs stay at their mean, where they add `effect.intercept` to Ψ
    in each step.
    """
    check_count("steps", steps)
    effect = koopman.functions.effect
    coefficients = koopman.readout.matrix
    offset = koopman.readout.offset
    shape = (len(states), steps, len(offset))
    numbers = np.prod(shape, dtype=float)
    check_memory(PREDICTION_BYTES * numbers, "This forecast", "ask for fewer steps")

    psi = koopman.functions(states)
    path = np.empty(shape)
    # K acts on the readout's few columns, and not on the many rows of Ψ.
    with np.errstate(over="ignore", invalid="ignore"):
        for step in range(steps):
            path[:, step] = (psi @ coefficients + offset).real
            if effect:
                offset = offset + effect.intercept @ coefficients
            coefficients = koopman.matrix @ coefficients
        # This turns each angle's cosine and sine back into the angle.
        return recover(path, states, koopman.periods)


def error_bound_of(koopman: Koopman, steps: int) -> np.ndarray:
    """Return a bound on the RMS error of `predicted` over the test states, as (steps, d).

    It is the error of the readout, the map from the dictionary Ψ to the next state, plus the sum of
    what K misses at each earlier step. That holds for stationary data without inputs, and a warning
    is given otherwise.
    """
    check_count("steps", steps)
    misfit = koopman.misfit
    if misfit is None:
        raise InputError(
            "This model was stored by an earlier version, which did not measure what the bound "
            "needs. Fit it again."
        )
    check_memory(BOUND_BYTES * steps * len(misfit.errors), "This bound", "ask for fewer steps")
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

    # At step n these are Σ ‖(Ψy − ΨxK)·Kᵏc‖ over k < n − 1, for each column c of the readout. The
    # root of the test pairs' total weight turns such a norm into an RMS.
    defect_sums = telescoped(koopman.factors["test"], koopman.matrix, koopman.readout.matrix, steps)
    bounds = misfit.errors + defect_sums / np.sqrt(misfit.weight)
    dimension = koopman.functions.dimension
    # An angle's cosine is in its place, and the sines follow the state. A point at a distance e
    # from (cos θ, sin θ) has an angle within πe of θ.
    for sine, (cosine, period) in enumerate(koopman.periods.items(), start=dimension):
        bounds[:, cosine] = period / 2 * np.hypot(bounds[:, cosine], bounds[:, sine])
    return bounds[:, :dimension]


def is_stationary(koopman: Koopman) -> bool:
    """Return whether a step keeps the norms of the dictionary's functions on the training data."""
    return keeps_norms(koopman.factors["train"])


def expansion_of(koopman: Koopman, observable: Any) -> Expansion:
    """Return the expansion from which an observable's spectral measure follows.

    The observable is the number of a coordinate, which is taken as far as the dictionary holds it,
    or else the coefficients c of Ψ·c.
    """
    if isinstance(observable, Integral):
        observer = observer_of(koopman)
        check_number("observable", observable, 0, observer.shape[1], ends="[)")
        observable = observer[:, int(observable)]
    return Expansion.of(koopman.factors["train"], observable)


def observer_of(koopman: Koopman) -> np.ndarray:
    """Return the matrix C, of shape (N, d), in x ≈ Re(Ψ(x)·C)."""
    readout = koopman.readout
    if readout.observer is not None:
        return readout.observer[:, 1:]
    # Versions 0.1 and 0.2 stored only the readout, which is K·C for the state less its mean.
    centred = np.linalg.lstsq(koopman.matrix, readout.matrix, INVERSE_RCOND)[0]
    observer = centred + np.outer(_constant_function(koopman), readout.offset)
    return observer[:, : koopman.functions.dimension]


def shapes_of(koopman: Koopman) -> np.ndarray:
    """Return the Koopman modes (N, d): the state's coefficients in the eigenfunctions."""
    psi_x = koopman.factors["train"].x
    return np.linalg.lstsq(psi_x @ koopman.eigenvectors, psi_x @ observer_of(koopman))[0]


def state_space_of(koopman: Koopman) -> "StateSpace":
    """Return the system z ← A·z + B·u with the output C·z + D·u, whose state z is Ψ(x).

    The output is the newest sample. With feedthrough it is the sample after the step, so that it
    depends on that step's input.
    """
    from scipy.signal import StateSpace

    if np.iscomplexobj(koopman.matrix):
        raise InputError("A state space is real, and this dictionary is complex. Fit a real one.")
    layout = koopman.layout
    if koopman.functions.effect:
        a, b = _driven_dynamics(koopman, koopman.functions.effect)
    else:
        a = koopman.matrix.T
        b = np.zeros((len(a), 0))
    c = observer_of(koopman)[:, : layout.width].T
    if layout.feedthrough:
        return StateSpace(a, b, c @ a, c @ b, dt=koopman.dt)
    return StateSpace(a, b, c, np.zeros((len(c), b.shape[1])), dt=koopman.dt)


def _driven_dynamics(koopman: Koopman, effect: Effect) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B in z ← A·z + B·u, for inputs u in the data's own units.

    z is the dictionary Ψ(x) as a column, and `effect` is what the inputs add to it in a step. The
    products of inputs and functions are linearised about their means.
    """
    readout = koopman.readout
    assert readout.observer is not None
    assert readout.mean is not None
    # B is the response, at the mean of Ψ, to each input in turn rising by one standard deviation.
    raised_inputs = effect.centre + np.diag(effect.spread)
    mean_psi = np.tile(readout.mean, (len(raised_inputs), 1))
    b = ((effect(mean_psi, raised_inputs) - effect.intercept) / effect.spread[:, None]).T

    # The effect is measured from the mean input. That leaves an offset, which a linear system can
    # only carry as a multiple of the constant function.
    a = koopman.matrix.T
    offset = effect.intercept - b @ effect.centre
    # These coefficients fit Ψ·constant = 1. The values of Ψ at a few states show if that holds.
    constant = readout.observer[:, 0]
    if np.allclose(koopman.probe_values @ constant, 1, rtol=CONSTANT_TOLERANCE):
        a = a + np.outer(offset, constant)
    elif np.linalg.norm(offset) > NEGLIGIBLE_OFFSET * np.linalg.norm(b * effect.spread):
        warnings.warn(
            "The dictionary has no constant function to carry the data's offset, so this "
            "system describes departures from a steady state. Add a constant to it.",
            stacklevel=4,
        )
    # A step of several samples has an input for each, and the system holds one through them all.
    return a, b.reshape(len(b), koopman.layout.lag, -1).sum(axis=1)


def _constant_function(koopman: Koopman) -> np.ndarray:
    """Return the coefficients of the function that a step leaves alone and is 1 at the probes."""
    factor = koopman.factors["train"]
    conditions = np.vstack([factor.y - factor.x, koopman.probe_values])
    targets = np.append(np.zeros(len(factor.x)), np.ones(len(koopman.probe_values)))
    return np.linalg.lstsq(conditions, targets)[0]
