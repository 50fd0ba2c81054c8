"""Reuse trained networks where an earlier stage ran again and gave the same numbers.

Snakemake reruns all that follows a job, and deletes a job's output before it starts. So a run
first sets aside a copy of each network that only its inputs could make stale. The job takes that
copy if their contents prove to be the same. A forced job gets no copy, and so it trains.
"""

import hashlib
import shutil
from pathlib import Path

from koopspec.pipeline.runtime.job_settings import decode_settings
from koopspec.pipeline.runtime.receipts import Receipt, Recipe, read_receipt
from koopspec.stores.atomic import remove, replacing

COPIES = Path("results", ".trained")
"""Where the copies wait for their jobs."""


def set_aside(recipe: Recipe) -> None:
    """Keep a copy of a training's store, if nothing but its inputs has changed."""
    (store,) = recipe.outputs
    receipt = read_receipt(store) if store.is_dir() else None
    if receipt and not receipt.own_change(recipe):
        _copy(store, _copy_of(store))


def start_afresh(recipe: Recipe) -> None:
    """Remove all that a training could reuse or resume."""
    (store,) = recipe.outputs
    remove(_copy_of(store))
    if prefix := decode_settings(recipe.settings).get("checkpoint"):
        base = Path(prefix)  # A job with several networks adds a suffix for each.
        for checkpoint in (base, *base.parent.glob(f"{base.name}-*")):
            remove(checkpoint)


def reuse_networks(recipe: Recipe, planned: Receipt) -> Receipt | None:
    """Put back the copy that was set aside, if it still holds. Return its receipt if so."""
    (store,) = recipe.outputs
    copy = _copy_of(store)
    earlier = read_receipt(copy) if copy.is_dir() else None
    is_valid = (
        earlier is not None
        and not earlier.own_change(recipe)
        and earlier.input_contents == planned.input_contents
    )
    if is_valid:
        _copy(copy, store)
    remove(copy)
    return earlier if is_valid else None


def _copy_of(store: Path) -> Path:
    return COPIES / hashlib.sha256(bytes(store)).hexdigest()[:16]


def _copy(source: Path, target: Path) -> None:
    with replacing(target) as partial:
        shutil.copytree(source, partial, copy_function=shutil.copyfile)
        partial.touch()
