"""The channels of a WAV file, as fractions of full scale."""

import struct
import warnings
from pathlib import Path

import numpy as np
from scipy.io import wavfile

from koopspec.checks.limits import check_memory
from koopspec.errors import InputError
from koopspec.reading.files.named import read_arrays
from koopspec.reading.omissions import not_read, with_notes
from koopspec.reading.record import Record
from koopspec.reading.tables.columns import Options, Table

SOUND_CHUNKS = ("fmt", "data", "fact", "ds64", "JUNK", "PAD")
"""Those that hold the samples, describe them or only fill space."""


def read_wav(path: Path, options: Options) -> Table | Record:
    """A column for each channel, beside the time in seconds."""
    if options.variable:
        raise InputError("--variable has no effect on sound. Choose channels with --columns.")
    check_memory(64.0 * path.stat().st_size, "It", "cut out a shorter stretch")
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, samples = wavfile.read(path)
    except (ValueError, struct.error, UnboundLocalError) as error:
        raise InputError(f"it is not a WAV file of plain samples ({error}). Save it so.") from None
    cautions = [str(warning.message) for warning in caught or () if "EOF" in str(warning.message)]
    notes = not_read(_other_chunks(path), "these chunks hold no samples")
    if samples.dtype.kind != "f":
        notes.append("The samples were read as fractions of full scale, from -1 to 1.")
    arrays = {"time (s)": np.arange(len(samples)) / rate, "channel": _fractions(samples)}
    return with_notes(read_arrays(str(path), arrays, options), notes, cautions)


def _fractions(samples: np.ndarray) -> np.ndarray:
    """The samples over full scale. SciPy puts those of 24 bits in the top of a 32-bit integer."""
    if samples.dtype.kind == "f":
        return samples.astype(float)
    full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
    silence = full_scale if samples.dtype.kind == "u" else 0.0
    return (samples - silence) / full_scale


def _other_chunks(path: Path) -> list[str]:
    """The names of the chunks that hold tags, cue points and the like."""
    names = []
    with path.open("rb") as file:
        byte_order = ">" if file.read(12).startswith(b"RIFX") else "<"
        while len(header := file.read(8)) == 8 and header[:3].isalnum():
            name, size = struct.unpack(f"{byte_order}4sI", header)
            names.append(name.decode("ascii", "replace").strip())
            file.seek(size + size % 2, 1)
    return [name for name in names if name not in SOUND_CHUNKS]
