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
    """Return the pairs, or None if the files are to be read as a record in time.

    Pairs come from one .npz or .mat file that holds no times, but states `x`, the states `y` one
    step later, and quadrature `weights`. The step is `dt` if that is given, or else the file's own
    `dt`, or else 1.
    """
    path, *other_paths = find_files(files)
    suffix = path.suffix.lower()
    if other_paths or suffix not in (".npz", ".mat"):
        return None
    with naming(str(path)):
        from koopspec.reading.files.matlab import matlab_arrays

        try:
            arrays = read_numpy(path) if suffix == ".npz" else matlab_arrays(path)
        except InputError:  # It is then read as a record, which says what is wrong with it.
            return None
        has_pairs = {"x", "y", "weights"} <= set(arrays)
        has_times = any(is_time_name(name) for name in arrays if name != "dt")
        if not has_pairs or has_times:
            return None
        step = dt or float(np.ravel(arrays.get("dt", 1.0))[0])
        weights = np.ravel(arrays["weights"])
        return Pairs(arrays["x"], arrays["y"], weights, step, arrays.get("trajectory"))
