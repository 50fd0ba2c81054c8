"""Match the columns and the time step of new data to those that a model was fitted on."""

from collections.abc import Sequence

import numpy as np

from koopspec.errors import InputError
from koopspec.quantities.units import SECONDS
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs


def same_step(one: float, other: float) -> bool:
    """Two runs of one logger differ a little, by the jitter and the rounding of their stamps."""
    return bool(np.isclose(one, other, 1e-3, 0))


def positions_of(names: Sequence[str], layout: Layout, what: str) -> np.ndarray:
    """Where a sample's columns stand: by name, or by position if the names say nothing."""
    wanted, names = layout.names, list(names)
    if wanted and set(wanted) <= set(names):
        return np.array([names.index(name) for name in wanted])
    free = [place for place, name in enumerate(names) if name not in layout.input_names]
    unnamed = (
        not wanted or layout.width == 1 or any(all(map(str.isdigit, n)) for n in (names, wanted))
    )
    if unnamed and len(free) == layout.width:
        return np.array(free)
    found = f"the columns {', '.join(names)}" if any(names) else f"{len(names)} columns"
    raise InputError(
        f"{what} has {found}, but the model was fitted on {', '.join(wanted) or layout.width}. "
        "Give those."
    )


def matched(test: Pairs, data: Pairs) -> Pairs:
    """`test` with its columns in the order of `data`."""
    ours, theirs = data.layout, test.layout
    known = ours.unit in SECONDS and theirs.unit in SECONDS
    dt = test.dt * SECONDS[theirs.unit] / SECONDS[ours.unit] if known else test.dt
    if test.dimension != data.dimension or not same_step(dt, data.dt):
        raise InputError(f"test must match the data's dimension and dt: {test} against {data}.")
    if (ours.inputs, ours.feedthrough) != (theirs.inputs, theirs.feedthrough):
        raise InputError("test must have the same inputs and feedthrough as the data.")
    samples, inputs = np.arange(ours.width), np.arange(ours.inputs)
    if ours.names and theirs.names:
        samples = positions_of(theirs.names, ours, "test")
        if ours.inputs:
            as_samples = Layout(ours.inputs, names=ours.input_names)
            inputs = positions_of(theirs.input_names, as_samples, "test's input")

    def repeated(columns: np.ndarray, count: int) -> np.ndarray:
        return (len(columns) * np.arange(count)[:, None] + columns).ravel()

    past = ours.measured + repeated(inputs, ours.memory)
    state = np.append(repeated(samples, ours.delays + 1), past)
    result = Pairs(test.x[:, state], test.y[:, state], test.weights, data.dt, delays=test.delays)
    result.order, result.layout = test.order, ours
    result.inputs = test.inputs[:, repeated(inputs, ours.lag)]
    return result
