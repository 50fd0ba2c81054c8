"""Which files in an analysis folder are koopspec's own, and so may be replaced."""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from koopspec.errors import InputError
from koopspec.pipeline.config import Analysis
from koopspec.stores.atomic import write_text

LEDGER = ".koopspec-written.json"
MODES = ("modes.csv", "modes.zarr")
MODEL = (
    "eigenvalues.csv",
    "model.zarr",
    "rates.csv",
    "principal.csv",
    "attractors.csv",
    "principal.zarr",
)
FORECAST = "forecast.csv"
OUTPUTS = (*MODES, *MODEL, FORECAST, "report.html")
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


def outputs_of(analysis: Analysis) -> list[str]:
    names = ["report.html", *(() if analysis.why_no_modes else MODES)]
    if analysis.has_model:
        names += [*MODEL, FORECAST] if analysis.forecast else MODEL
    return names


def _record(directory: Path, texts: Mapping[str, str]) -> None:
    """Enter files before they are written, so that a crash leaves none unaccounted for."""
    entries = _entries(directory)
    for name, text in texts.items():
        entries[name] = sorted({*entries.get(name, []), _digest(text.encode())})
    write_text(directory / LEDGER, json.dumps(entries))


def write(texts: Mapping[Path, str]) -> None:
    """Enter and write files of one folder."""
    _record(next(iter(texts)).parent, {path.name: text for path, text in texts.items()})
    for path, text in texts.items():
        write_text(path, text)


def check_replaceable(directory: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which one of these files, or a cache, is someone else's work."""
    entries = _entries(directory)
    foreign = [name for name in names if _is_foreign(directory / name, entries.get(name, []))]
    if not entries:
        foreign += [f"results/{name}" for name in CACHES if (directory / "results" / name).exists()]
    if foreign:
        rerun = " To run an edited config, use `koopspec run --dir` on that folder."
        edited = "config.yaml" in foreign and "config.yaml" in entries
        raise InputError(
            f"{directory} holds {', '.join(foreign)}, which koopspec did not write as it stands, "
            "and will not overwrite. Move it, or choose another --out." + (rerun if edited else "")
        )


def _is_foreign(path: Path, digests: list[str]) -> bool:
    if path.is_dir():
        attributes = path / ".zattrs"
        return not (attributes.is_file() and b'"analysis": true' in attributes.read_bytes())
    return path.is_symlink() or (path.exists() and _digest(path.read_bytes()) not in digests)


def _entries(directory: Path) -> dict[str, list[str]]:
    path = directory / LEDGER
    return json.loads(path.read_text()) if path.exists() else {}


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]
