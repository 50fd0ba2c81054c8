"""What made each result. That, and no time stamp or hidden folder, says whether it is current.

A store or a folder holds its own receipt. Every output also has one in `results/receipts/`, which
speaks for a plain file, and for an intermediate result that the user has deleted.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from pathlib import Path

from koopspec.environment.user_code import digest_of_file
from koopspec.stores.atomic import write_text

OWN_RECEIPT = ".koopspec-receipt.json"
"""The name of the receipt inside a store or a folder."""
RECEIPTS = Path("results", "receipts")
"""The folder in which every output's receipt is filed, under the output's own path."""
NOT_CONTENT = (OWN_RECEIPT, ".zmetadata", ".snakemake_timestamp")
"""Files in a store that hold none of its data."""
INCIDENTAL = ("settings", "versions", "seconds", "notes", "format_version")
"""Attributes that say how a store was made, and that no training reads."""


@dataclass(frozen=True)
class Recipe:
    """What a job is asked to do."""

    source_hash: str
    """The hash of the package's source which the stage imports."""
    settings: str
    """The settings, as the one argument that the command holds."""
    inputs: Sequence[Path]
    outputs: Sequence[Path]


@dataclass(frozen=True)
class Receipt:
    """Digests of all that went into one output, and of the output itself."""

    source_hash: str
    settings: str
    user_files: list[dict[str, str]]
    """Each file that the user's code imported or read: its `digest`, and where it lies."""
    input_receipts: dict[str, str]
    """For each input, a digest of its receipt, and so of all that lies upstream."""
    input_contents: dict[str, str]
    """For each input, a digest of its data alone."""
    content: str = ""
    """A digest of the output's data."""

    @classmethod
    def before_running(cls, recipe: Recipe) -> "Receipt":
        """Return the part of a receipt that is known when the job starts."""
        return cls(
            recipe.source_hash,
            _digest(recipe.settings),
            [],
            {str(path): _identity(path) for path in recipe.inputs},
            {str(path): _recorded_content(path) for path in recipe.inputs},
        )

    def own_change(self, recipe: Recipe) -> str | None:
        """Return what has changed since this was written, the job's inputs aside, or None."""
        if self.source_hash != recipe.source_hash:
            return "the source of koopspec has changed"
        if self.settings != _digest(recipe.settings):
            return "the settings, or files that they name, have changed"
        for file in self.user_files:
            if _present_digests(file) != {file["digest"]}:
                return f"{file['path']} has changed"
        return None


def why_stale(recipe: Recipe) -> str | None:
    """Return why the job must run again, or None if every output is what it would write now."""
    for output in recipe.outputs:
        receipt = read_receipt(output)
        if receipt is None:
            return f"{output} has no receipt"
        if change := receipt.own_change(recipe):
            return change
        if receipt.input_receipts != {str(path): _identity(path) for path in recipe.inputs}:
            return "it was made from other inputs"
    return None


def read_receipt(output: Path) -> Receipt | None:
    """Return an output's receipt, or None if it has none that can be read."""
    path = output / OWN_RECEIPT if output.is_dir() else _filed_receipt(output)
    try:
        return Receipt(**json.loads(path.read_bytes()))
    except (FileNotFoundError, ValueError, TypeError):  # A damaged receipt proves nothing.
        return None


def write_receipts(outputs: Sequence[Path], receipt: Receipt) -> None:
    """File the receipt for each output, with its content's digest, and put one inside a folder."""
    for output in outputs:
        text = json.dumps(asdict(replace(receipt, content=content_digest(output))), indent=1)
        write_text(_filed_receipt(output), text)
        if output.is_dir():
            write_text(output / OWN_RECEIPT, text)


def withdraw_receipts(outputs: Sequence[Path]) -> None:
    """Remove the filed receipts before a job writes, lest a crash leave one that is untrue."""
    for output in outputs:
        _filed_receipt(output).unlink(missing_ok=True)


def declare_current(recipe: Recipe) -> None:
    """Do what Snakemake's `--touch` asks: take the outputs that exist for the job's own."""
    for output in filter(Path.exists, recipe.outputs):
        earlier = read_receipt(output)
        files = [Path(file["path"]) for file in earlier.user_files] if earlier else []
        digests = {path: digest_of_file(path) for path in files if path.is_file()}
        receipt = replace(Receipt.before_running(recipe), user_files=user_file_entries(digests))
        write_receipts([output], receipt)


@contextmanager
def refreshing(store: Path) -> Iterator[None]:
    """Let a download be replaced by newer data. It stays current, and what used it does not."""
    receipt = read_receipt(store)
    yield
    if receipt:
        write_receipts([store], receipt)


def user_file_entries(digests: Mapping[Path, str]) -> list[dict[str, str]]:
    """Return the entries of `Receipt.user_files` for these files and their digests.

    A copy of the run's folder may reach a file outside it by the same absolute path, or by the
    same relative one, so both are kept.
    """
    entries = []
    for path, digest in sorted(digests.items()):
        relative = os.path.relpath(path)
        entry = {"path": relative, "digest": digest}
        if Path(relative).parts[0] == os.pardir:
            entry["absolute_path"] = os.path.abspath(path)
        entries.append(entry)
    return entries


def content_digest(output: Path) -> str:
    """Return a digest of a file, or of a folder less the attributes that are `INCIDENTAL`."""
    if not output.is_dir():
        return digest_of_file(output)
    digests = {}
    for path in sorted(output.rglob("*")):
        name = str(path.relative_to(output))
        if path.name == ".zattrs":
            attributes = json.loads(path.read_bytes(), object_hook=_without_incidentals)
            digests[name] = _digest(attributes)
        elif path.is_file() and path.name not in NOT_CONTENT:
            digests[name] = digest_of_file(path)
    return _digest(digests)


def _identity(path: Path) -> str:
    """Return a digest of an input, and through its receipt of all that lies upstream of it."""
    receipt = read_receipt(path)
    if receipt is None:
        return content_digest(path) if path.exists() else ""
    if path.is_file():  # A table may have been edited by hand.
        receipt = replace(receipt, content=digest_of_file(path))
    return _digest(vars(receipt))


def _recorded_content(path: Path) -> str:
    """Return the digest of an input's data, from its receipt if it is a store that has one."""
    receipt = read_receipt(path) if path.is_dir() else None
    if receipt:
        return receipt.content
    return content_digest(path) if path.exists() else ""


def _present_digests(file: Mapping[str, str]) -> set[str]:
    """Return the digests of whatever now lies at the paths of one entry of `user_files`."""
    paths = [Path(file[key]) for key in ("path", "absolute_path") if key in file]
    return {digest_of_file(path) for path in paths if path.is_file()}


def _filed_receipt(output: Path) -> Path:
    """Return where an output's receipt is filed. Each ".." of its path becomes "parent"."""
    relative = Path(os.path.relpath(output))
    *folders, name = ("parent" if part == os.pardir else part for part in relative.parts)
    return RECEIPTS.joinpath(*folders, f"{name}.json")


def _without_incidentals(attributes: dict[str, object]) -> dict[str, object]:
    return {key: value for key, value in attributes.items() if key not in INCIDENTAL}


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]
