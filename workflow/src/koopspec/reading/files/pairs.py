"""Snapshot pairs with quadrature weights, from a file that holds `x`, `y` and `weights`."""

from collections.abc import Sequence

import numpy as np

from koopspec.errors import InputError
from koopspec.reading.files.arrays import read_numpy
from koopspec.reading.files.paths import find_files
from koopspec.reading.tables.clocks import is_time_name
from koopspec.reading.tables.series import naming
from koopspec.snapshots.pairs import Pairs


def read_pairs(files: Sequence[str], dt: float | None) -> Pairs | None:
    """None unless there is one file, .npz or .mat, with those three arrays."""
    path, *others = find_files(files)
    if others or path.suffix.lower() not in (".npz", ".mat"):
        return None
    with naming(str(path)):
        from koopspec.reading.files.matlab import matlab_arrays

        try:
            from_numpy = path.suffix.lower() == ".npz"
            arrays = read_numpy(path) if from_numpy else matlab_arrays(path)
        except InputError:  # It is then read as a record, which says what is wrong with it.
            return None
        if not {"x", "y", "weights"} <= set(arrays) or any(map(is_time_name, set(arrays) - {"dt"})):
            return None
        step = dt or float(np.ravel(arrays.get("dt", 1.0))[0])
        weights = np.ravel(arrays["weights"])
        return Pairs(arrays["x"], arrays["y"], weights, step, arrays.get("trajectory"))
