"""El Niño's mode, and its maps through one cycle."""

import logging
from pathlib import Path

import numpy as np
import xarray as xr

from koopspec.climate.oscillation import PERIODS, el_nino_mode
from koopspec.climate.seasonal import record_of
from koopspec.io.store import read_store, write_store

log = logging.getLogger(__name__)
PHASES = np.arange(6) / 6
MONTHS_PER_PC = 10


def run(output: Path, eofs: Path, pcs: int) -> None:
    basis, result, note = read_store(eofs, "eofs"), xr.Dataset(), None
    if "nino34" not in basis:
        note = "The data do not cover the Niño 3.4 box."
    elif basis.sizes["time"] < MONTHS_PER_PC * pcs:
        note = f"El Niño's mode needs {MONTHS_PER_PC * pcs} months, or a lower enso.pcs."
    elif mode := el_nino_mode(record_of(basis, pcs)[0]):
        states = (np.exp(2j * np.pi * PHASES)[:, None] * mode.shape).real
        maps = xr.dot(xr.DataArray(states, dims=("phase", "mode")), basis["eofs"][:pcs])
        result = xr.Dataset({"maps": maps, **mode.numbers}, {"phase": PHASES})
    else:
        note = "No mode of the field oscillates with a period of {} to {} months.".format(*PERIODS)
    if note:
        log.warning(note)
    about = {"note": note, **{key: basis.attrs[key] for key in ("source", "simulated")}}
    write_store(output, result.assign_attrs(about), "enso_mode", {"pcs": pcs})
