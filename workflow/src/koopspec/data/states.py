"""What users pass as states, in the order of a model's coordinates."""

from typing import Any

import numpy as np
import pandas as pd

from koopspec.arrays import as_real
from koopspec.data.histories import history_of
from koopspec.data.inputs import is_labelled
from koopspec.data.layout import Layout
from koopspec.data.matching import positions_of
from koopspec.errors import InputError


def as_states(given: Any, layout: Layout, dt: float) -> np.ndarray:
    """(M, d). Labelled columns go by their names, and labelled samples by their times."""
    dimension = layout.dimension
    if is_labelled(given) and not hasattr(given, "data_vars") and given.ndim in (1, 2):
        given = _by_labels(given.to_pandas() if hasattr(given, "dims") else given, layout, dt)
    states = as_real(given, "x")
    if states.ndim < 2:
        states = states.reshape(-1, 1) if dimension == 1 else states.reshape(1, -1)
    if states.ndim != 2 or states.shape[1] != dimension or len(states) == 0:
        hint = f": the sample and {layout.delays} before it, newest first" * bool(layout.delays)
        hint += ", then the past inputs likewise" * bool(layout.memory)
        raise InputError(f"x must have shape (M, {dimension}){hint}. It has {states.shape}.")
    if not np.isfinite(states).all():
        raise InputError("x holds NaN or infinity. Drop those rows.")
    return np.ascontiguousarray(states)


def _by_labels(given: pd.Series | pd.DataFrame, layout: Layout, dt: float) -> Any:
    index = given.index
    if given.ndim == 1 and layout.names and set(layout.names) <= set(map(str, index)):
        given = given.to_frame().T.infer_objects()
    frame = pd.DataFrame(given)
    if layout.dimension == layout.width:
        if given.ndim == 1 or not layout.names:
            return given
        return frame.iloc[:, positions_of([str(name) for name in frame], layout, "x")]
    numbered = index.dtype.kind in "iu" and index.name is None and index.min() == 0
    if layout.inputs or frame.shape[1] == layout.dimension or (numbered and frame.shape[1] == 1):
        return given
    samples = history_of(given, layout, dt).samples
    return layout.states(samples, np.arange(layout.delays, samples.shape[1])).reshape(
        -1, layout.dimension
    )
