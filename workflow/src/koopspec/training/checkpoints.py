"""Checkpoints that only the same training, on the same data and code, can resume."""

import hashlib
import logging
import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from koopspec.environment.user_code import USED_FILES
from koopspec.errors import InputError
from koopspec.stores.atomic import replacing
from koopspec.stores.store import FORMAT_VERSION

log = logging.getLogger(__name__)
MARK = "koopspec_fingerprint"


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    fingerprint: str

    def save(self, state: Mapping[str, np.ndarray]) -> None:
        arrays = {**state, MARK: self.fingerprint, "format_version": FORMAT_VERSION}
        with replacing(self.path) as partial, partial.open("wb") as file:
            np.savez(file, **arrays)  # type: ignore[arg-type]

    def load(self) -> dict[str, np.ndarray] | None:
        if not self.path.exists():
            return None
        try:
            with np.load(self.path, allow_pickle=False) as archive:
                state = dict(archive)
        except (zipfile.BadZipFile, EOFError):
            log.warning("The checkpoint %s is damaged; training starts afresh.", self.path)
            return None
        except (OSError, ValueError, TypeError):
            state = {}
        if MARK not in state:
            raise InputError(f"{self.path} is not a checkpoint. Move it, or choose another name.")
        if str(state[MARK]) != self.fingerprint:
            log.warning("The checkpoint %s is from other settings or data; not used.", self.path)
            return None
        return state


def fingerprint(settings: object, arrays: Iterable[np.ndarray]) -> str:
    """A digest of the settings, the arrays, koopspec's source, and the user's files that it ran."""
    digest = hashlib.sha256(repr((settings, sorted(USED_FILES.values()))).encode())
    for array in arrays:
        digest.update(repr(array.shape).encode() + array.tobytes())
    for source in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()
