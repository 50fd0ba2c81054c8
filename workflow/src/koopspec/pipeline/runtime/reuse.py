"""Reuse trained networks where an earlier stage ran again and gave the same numbers.

Snakemake reruns all that follows a job, and deletes a job's output before it starts. So a run
first sets aside a copy of each network that only its inputs could make stale. The job takes that
copy if their contents prove to be the same. A forced job gets no copy, and so it trains.
"""

import hashlib
import shutil
from pathlib import Path

from koopspec.pipeline.runtime.handover import from_word
from koopspec.pipeline.runtime.receipts import Receipt, Recipe, read_receipt
from koopspec.stores.atomic import remove, replacing

COPIES = Path("results", ".trained")


def set_aside(recipe: Recipe) -> None:
    (store,) = recipe.outputs
    receipt = read_receipt(store) if store.is_dir() else None
    if receipt and not receipt.own_change(recipe):
        _copy(store, _copy_of(store))


def start_afresh(recipe: Recipe) -> None:
    """Remove all that a training could reuse or resume."""
    (store,) = recipe.outputs
    remove(_copy_of(store))
    if prefix := from_word(recipe.settings).get("checkpoint"):
        stem = Path(prefix)
        for checkpoint in (stem, *stem.parent.glob(f"{stem.name}-*")):
            remove(checkpoint)


def reuse_networks(recipe: Recipe, planned: Receipt) -> Receipt | None:
    """Put back the copy that was set aside, if it still holds. Return its receipt if so."""
    (store,) = recipe.outputs
    copy = _copy_of(store)
    kept = read_receipt(copy) if copy.is_dir() else None
    if kept and not kept.own_change(recipe) and kept.input_contents == planned.input_contents:
        _copy(copy, store)
    else:
        kept = None
    remove(copy)
    return kept


def _copy_of(store: Path) -> Path:
    return COPIES / hashlib.sha256(bytes(store)).hexdigest()[:16]


def _copy(source: Path, target: Path) -> None:
    with replacing(target) as partial:
        shutil.copytree(source, partial, copy_function=shutil.copyfile)
        partial.touch()
