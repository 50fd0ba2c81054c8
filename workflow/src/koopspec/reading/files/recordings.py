"""The arrays of HDF5 and WAV files, with the times that they state."""

import re
import struct
import warnings
from pathlib import Path

import h5py
import numpy as np
from scipy.io import wavfile

from koopspec.errors import InputError
from koopspec.limits import check_memory
from koopspec.reading.files.matlab import Arrays, chosen, in_hdf5

STEP = re.compile(r"(?i)xspacing|dt|delta_?t")
RATE = re.compile(r"(?i)fs|sampl(?:e|ing)_?(?:rate|frequency)")


def read_hdf5(path: Path, variable: str | None, cautions: list[str]) -> Arrays:
    """A dataset goes by its name or its path. Beside real numbers, whole ones are flags."""
    try:
        with h5py.File(path) as file:
            items = dict(in_hdf5(file, ""))
            numeric = {k: v for k, v in items.items() if not isinstance(v, str)}
            real = [k for k, v in numeric.items() if v.dtype.kind in "fc" and v.size > 1]
            variable = variable.strip("/").replace("/", ".") if variable else None
            found, variable = chosen(
                items, variable or (real[0] if len(real) == 1 else None), cautions
            )
            check_memory(4 * sum(item.nbytes for item in found.values()), "It", "split it")
            arrays = {name: np.asarray(item[()]) for name, item in found.items()}
            about = dict(file.attrs) | (dict(found[variable].attrs) if variable in found else {})
    except OSError as error:
        raise InputError(f"it is not a whole HDF5 file ({error}). Save it again.") from None
    for key, value in about.items():
        positive = isinstance(value, np.number) and value > 0
        if positive and (STEP.fullmatch(key) or RATE.fullmatch(key)):
            step = float(value) if STEP.fullmatch(key) else 1 / float(value)
            seconds = RATE.fullmatch(key) or "second" in str(about.get("Xunits"))
            if seconds and variable in arrays and arrays[variable].ndim == 1:
                return _timed(variable, arrays[variable], step), variable
            arrays["dt"] = np.array(step)
    return arrays, variable


def read_wav(path: Path, variable: str | None, cautions: list[str]) -> Arrays:
    if variable:
        raise InputError("--variable has no effect on sound. Choose channels with --columns.")
    check_memory(64.0 * path.stat().st_size, "It", "cut out a shorter stretch")
    try:
        with warnings.catch_warnings(record=True, action="always") as said:
            rate, values = wavfile.read(path)
    except (ValueError, struct.error, UnboundLocalError) as error:
        raise InputError(f"it is not a WAV file of plain samples ({error}). Save it so.") from None
    cautions += [str(each.message) for each in said or () if "EOF" in str(each.message)]
    return _timed("channel", values.astype(float), 1 / rate), None


def _timed(name: str, values: np.ndarray, step: float) -> dict[str, np.ndarray]:
    return {"time (s)": step * np.arange(len(values)), name: values}
