"""Match the columns and the time step of new data to those that a model was fitted on."""

from collections.abc import Sequence

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs

STEP_TOLERANCE = 1e-3
"""Two runs of one logger differ a little in dt, by the jitter and the rounding of their stamps."""


def same_step(one: float, other: float) -> bool:
    """Return whether two time steps are the same, within the relative `STEP_TOLERANCE`."""
    return bool(np.isclose(one, other, rtol=STEP_TOLERANCE, atol=0))


def positions_of(names: Sequence[str], layout: Layout, what: str) -> np.ndarray:
    """Return where each column of the layout's sample stands among the columns `names`.

    They are matched by name. If that fails, and the names cannot matter, the columns that are not
    inputs are taken in their order. `what` names the data in the error that is raised otherwise.
    """
    names = list(names)
    wanted = layout.names
    if wanted and set(wanted) <= set(names):
        return np.array([names.index(name) for name in wanted])
    not_inputs = [place for place, name in enumerate(names) if name not in layout.input_names]
    order_suffices = layout.width == 1 or _are_unnamed(names) or _are_unnamed(wanted)
    if order_suffices and len(not_inputs) == layout.width:
        return np.array(not_inputs)
    found = f"the columns {', '.join(names)}" if any(names) else f"{len(names)} columns"
    raise InputError(
        f"{what} has {found}, but the model was fitted on {', '.join(wanted) or layout.width}. "
        "Give those."
    )


def _are_unnamed(names: Sequence[str]) -> bool:
    """Return whether there are no names, or only the numbers that stand in for them."""
    return all(name.isdigit() for name in names)


def matched(test: Pairs, data: Pairs) -> Pairs:
    """Return `test` with the layout and dt of `data`, and its columns in that order.

    Columns are matched by name where both have names. A state is a block of columns for each of its
    `delays` + 1 samples, and then one for each of its `memory` past inputs. A pair's own inputs are
    a block for each of the `lag` samples of its step. Every block is reordered alike.
    """
    _check_compatible(test, data)
    layout = data.layout
    sample_columns = np.arange(layout.width)
    input_columns = np.arange(layout.inputs)
    if layout.names and test.layout.names:
        sample_columns = positions_of(test.layout.names, layout, "test")
        if layout.inputs:
            inputs_as_samples = Layout(layout.inputs, names=layout.input_names)
            input_columns = positions_of(test.layout.input_names, inputs_as_samples, "test's input")

    state_columns = np.append(
        _in_every_block(sample_columns, layout.delays + 1),
        layout.measured + _in_every_block(input_columns, layout.memory),
    )
    x, y = test.x[:, state_columns], test.y[:, state_columns]
    reordered = Pairs(x, y, test.weights, data.dt, delays=test.delays)
    reordered.order = test.order
    reordered.layout = layout
    reordered.inputs = test.inputs[:, _in_every_block(input_columns, layout.lag)]
    return reordered


def _check_compatible(test: Pairs, data: Pairs) -> None:
    """Raise unless the two have the same dimension, time step, inputs and feedthrough."""
    test_dt = test.dt
    if test.layout.unit in SECONDS and data.layout.unit in SECONDS:
        test_dt = test.dt * SECONDS[test.layout.unit] / SECONDS[data.layout.unit]
    if test.dimension != data.dimension or not same_step(test_dt, data.dt):
        raise InputError(f"test must match the data's dimension and dt: {test} against {data}.")
    same_inputs = test.layout.inputs == data.layout.inputs
    if not same_inputs or test.layout.feedthrough != data.layout.feedthrough:
        raise InputError("test must have the same inputs and feedthrough as the data.")


def _in_every_block(permutation: np.ndarray, block_count: int) -> np.ndarray:
    """Return the columns that apply this permutation within each of so many adjacent blocks."""
    block_starts = len(permutation) * np.arange(block_count)
    return (block_starts[:, None] + permutation).ravel()
