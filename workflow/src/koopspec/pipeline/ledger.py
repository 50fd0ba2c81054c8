"""Which files in an analysis folder are koopspec's own, and so may be replaced."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from koopspec.errors import InputError
from koopspec.pipeline.config import Analysis
from koopspec.stores.atomic import write_text

LEDGER = ".koopspec-written.json"
"""For each file's name, the digests of all the contents that koopspec has written under it."""
MODES_TABLE = "modes.csv"
MODES_STORE = "modes.zarr"
MODES = (MODES_TABLE, MODES_STORE)
"""What the search for modes leaves in the folder."""
MODEL = (
    "eigenvalues.csv",
    "model.zarr",
    "rates.csv",
    "principal.csv",
    "attractors.csv",
    "principal.zarr",
)
"""What the fit of a dictionary leaves there."""
FORECAST = "forecast.csv"
OUTPUTS = (*MODES, *MODEL, FORECAST, "report.html")
"""All that any analysis may leave there, beside its config and `results/`."""
CACHES = (
    "modes",
    "snapshots",
    "fits",
    "models",
    "spectra",
    "figures",
    "logs",
    "checkpoints",
    "weights",
)
"""Folders in `results/` that an analysis writes to."""


def outputs_of(analysis: Analysis) -> list[str]:
    """Return the names of the files and stores that this analysis leaves in its folder."""
    names = ["report.html"]
    if not analysis.why_no_modes:
        names += MODES
    if analysis.has_model:
        names += MODEL
        if analysis.forecast:
            names.append(FORECAST)
    return names


def write(texts: Mapping[Path, str]) -> None:
    """Write files of one folder. They are entered first, so that a crash leaves none unlisted."""
    directory = next(iter(texts)).parent
    entries = _entries(directory)
    for path, text in texts.items():
        entries[path.name] = sorted({*entries.get(path.name, []), _digest(text.encode())})
    write_text(directory / LEDGER, json.dumps(entries))
    for path, text in texts.items():
        write_text(path, text)


def check_replaceable(directory: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which one of these files, or a cache, is someone else's work."""
    entries = _entries(directory)
    foreign = [name for name in names if _is_foreign(directory / name, entries.get(name, []))]
    if not entries:
        foreign += [f"results/{name}" for name in CACHES if (directory / "results" / name).exists()]
    if not foreign:
        return
    message = (
        f"{directory} holds {', '.join(foreign)}, which koopspec did not write as it stands, "
        "and will not overwrite. Move it, or choose another --out."
    )
    if "config.yaml" in foreign and "config.yaml" in entries:
        message += " To run an edited config, use `koopspec run --dir` on that folder."
    raise InputError(message)


def _is_foreign(path: Path, digests: list[str]) -> bool:
    """Return whether something lies there that is not ours.

    Our stores are marked in their attributes, and our files have one of these digests.
    """
    if path.is_dir():
        attributes = path / ".zattrs"
        return not (attributes.is_file() and b'"analysis": true' in attributes.read_bytes())
    return path.is_symlink() or (path.exists() and _digest(path.read_bytes()) not in digests)


def _entries(directory: Path) -> dict[str, list[str]]:
    path = directory / LEDGER
    return json.loads(path.read_text()) if path.exists() else {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
