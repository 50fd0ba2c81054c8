"""Propose the exponents of an equilibrium that the data go round but never reach.

No local fit can be centred on it, so they come from the Jacobian of the forecasting network.
"""

import numpy as np
from scipy.optimize import root

from koopspec.forecasting.step_model import StepModel
from koopspec.koopman.paths import Paths
from koopspec.rates.linearisation import (
    MOST_COORDINATES,
    Flow,
    Linearisation,
    Neighbourhood,
    distances_to_nearest,
    exponents_of,
    has_no_delays,
)
from koopspec.rates.proposals import Proposal
from koopspec.snapshots.scaling import Scaler

INNER_DIVISOR = 20
"""The inner neighbourhood holds the nearest of every so many pairs."""
OUTER_DIVISOR = 5
"""So does the outer one, which shows how the exponents change with the amplitude."""
PAIRS_PER_COORDINATE = 20
"""The pairs that the inner linear fit needs for each coordinate."""
DIFFERENCE_STEP = 0.01
"""The step of the network's central differences, in standard deviations."""
SAFETY_FACTOR = 1.25
"""The factor on a half-width, which is an estimate of bias and no sampling error."""
WIDEST_INTERVAL = 0.1
"""The largest half-width that is proposed, as a fraction of the angular frequency."""


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def propose_encircled_equilibrium(paths: Paths, step: StepModel) -> list[Proposal]:
    """Return proposals for the oscillations about the step's fixed point amid the data.

    `step` is the learned map of one time step, and a proposal is an exponent log λ of its Jacobian,
    with the eigenfunction by which to test it. There are none unless the data surround that point,
    and linear fits to the nearest pairs agree with the Jacobian there. The state must be small, and
    without delays, inputs or angles.
    """
    data = paths.data
    if not has_no_delays(data) or data.dimension > MOST_COORDINATES:
        return []
    if data.layout.inputs or paths.periods:
        return []
    scaler = Scaler.of(data.x)

    def change(points: np.ndarray) -> np.ndarray:
        """Return the state's change in one step, with both in standard deviations."""
        states = scaler.centre + scaler.spread * np.atleast_2d(points)
        return (step(states, np.empty((len(states), 0))) - states) / scaler.spread

    solution = root(lambda point: change(point)[0], np.zeros(data.dimension))
    inner_count = len(data) // INNER_DIVISOR
    if not solution.success or inner_count < PAIRS_PER_COORDINATE * data.dimension:
        return []
    centre = solution.x
    flow = Flow(scaler(data.x), (data.y - data.x) / scaler.spread, paths.periods)
    inner = flow.neighbourhood(centre, inner_count)
    outer = flow.neighbourhood(centre, len(data) // OUTER_DIVISOR)
    if not (inner.surrounds_centre and outer.surrounds_centre):
        return []

    shifts = DIFFERENCE_STEP * np.eye(data.dimension)
    slopes = (change(centre + shifts) - change(centre - shifts)) / (2 * DIFFERENCE_STEP)
    exponents = exponents_of(slopes)
    # An exponent's error is judged by its gap to the linear fit in the inner neighbourhood. The fit
    # in the outer one shows how much the amplitude of the motion shifts that.
    half_widths = _half_widths(exponents, inner, outer)
    linearisation = Linearisation(
        centre, outer.radius, slopes, half_widths, lambda offsets: change(centre + offsets)
    )
    # Only an exponent with a positive frequency can pass, so each conjugate pair gives one.
    is_well_determined = half_widths < WIDEST_INTERVAL * exponents.imag
    return linearisation.proposals(scaler, paths.periods, is_well_determined)


def _half_widths(exponents: np.ndarray, inner: Neighbourhood, outer: Neighbourhood) -> np.ndarray:
    """Return how far the network's exponents may be off, from linear fits to two neighbourhoods.

    Two errors add in quadrature. One is the gap to the inner fit. The other is how far that fit
    would move if it were extrapolated to zero amplitude, linearly in the squared amplitude.
    """
    inner_exponents = exponents_of(np.linalg.lstsq(inner.offsets, inner.changes)[0])
    outer_exponents = exponents_of(np.linalg.lstsq(outer.offsets, outer.changes)[0])
    inner_square = inner.radius**2 * np.mean(inner.offsets**2)
    outer_square = outer.radius**2 * np.mean(outer.offsets**2)

    gaps = distances_to_nearest(exponents, inner_exponents)
    matching = np.abs(exponents[:, None] - inner_exponents).argmin(axis=1)
    changes_with_amplitude = distances_to_nearest(inner_exponents, outer_exponents)[matching]
    extrapolations = changes_with_amplitude * inner_square / abs(outer_square - inner_square)
    return SAFETY_FACTOR * np.hypot(gaps, extrapolations)
