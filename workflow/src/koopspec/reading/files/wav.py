"""The channels of a WAV file, as fractions of full scale."""

import os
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
"""The chunks that hold the samples, describe them or only fill space."""

FILE_HEADER_BYTES = 12
"""The file begins with RIFF, or RIFX if it is big-endian, then its size, and then WAVE."""

CHUNK_HEADER_BYTES = 8
"""A chunk begins with four bytes of its name, and four of its size."""

MEMORY_PER_BYTE = 64.0
"""A sample of one byte becomes a double beside its time, and both are copied a few times."""


def read_wav(path: Path, options: Options) -> Table | Record:
    """Return a column for each channel, beside the time in seconds."""
    if options.variable:
        raise InputError("--variable has no effect on sound. Choose channels with --columns.")
    check_memory(MEMORY_PER_BYTE * path.stat().st_size, "It", "cut out a shorter stretch")
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            rate, samples = wavfile.read(path)
    except (ValueError, struct.error, UnboundLocalError) as error:
        # SciPy raises UnboundLocalError if the file has no chunk of samples.
        raise InputError(f"it is not a WAV file of plain samples ({error}). Save it so.") from None
    # SciPy has one class for all its warnings, so only their words tell of a file that is cut off.
    messages = [str(warning.message) for warning in caught or ()]
    cautions = [message for message in messages if "EOF" in message]
    notes = not_read(_other_chunks(path), "these chunks hold no samples")
    if samples.dtype.kind != "f":
        notes.append("The samples were read as fractions of full scale, from -1 to 1.")
    arrays = {
        "time (s)": np.arange(len(samples)) / rate,
        "channel": _fractions_of_full_scale(samples),
    }
    return with_notes(read_arrays(str(path), arrays, options), notes, cautions)


def _fractions_of_full_scale(samples: np.ndarray) -> np.ndarray:
    """Return integer samples scaled to lie from -1 to 1, and floats as they are.

    SciPy puts samples of 24 bits in the top of a 32-bit integer, so they need no scale of their
    own.
    """
    if samples.dtype.kind == "f":
        return samples.astype(float)
    full_scale = 2.0 ** (8 * samples.dtype.itemsize - 1)
    silence = full_scale if samples.dtype.kind == "u" else 0.0
    return (samples - silence) / full_scale


def _other_chunks(path: Path) -> list[str]:
    """Return the names of the chunks that hold tags, cue points and the like."""
    names = []
    with path.open("rb") as file:
        byte_order = ">" if file.read(FILE_HEADER_BYTES).startswith(b"RIFX") else "<"
        while True:
            header = file.read(CHUNK_HEADER_BYTES)
            has_name = header[:3].isalnum()  # The fourth character may be a space.
            if len(header) < CHUNK_HEADER_BYTES or not has_name:
                break
            name, size = struct.unpack(f"{byte_order}4sI", header)
            names.append(name.decode("ascii", "replace").strip())
            padded_size = size + size % 2
            file.seek(padded_size, os.SEEK_CUR)
    return [name for name in names if name not in SOUND_CHUNKS]
