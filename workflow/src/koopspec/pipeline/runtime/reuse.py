"""Reuse trained networks where an earlier stage ran again and gave the same numbers.

Snakemake reruns all that follows a job, and deletes a job's output first. So a training job keeps a
copy of its output, under a digest of its code, its settings and the content of its inputs.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from koopspec.pipeline.stages import FORCED_VARIABLE, log
from koopspec.stores.atomic import remove, replacing

COPIES = Path("results", ".trained")
INCIDENTAL = ("settings", "versions", "seconds", "notes", "format_version")
"""Attributes that say how a store was made, and that no training reads."""


def unless_trained(
    job: Callable[[], None], store: Path, settings: Any, inputs: Iterable[Path | list[Path]]
) -> None:
    digest = hashlib.sha256(json.dumps(settings, sort_keys=True).encode())
    for each in inputs:
        for folder in each if isinstance(each, list) else [each]:
            for path in sorted(folder.rglob("*")):
                digest.update(_content(path))
    copies = COPIES / hashlib.sha256(bytes(store)).hexdigest()[:16]
    copy = copies / digest.hexdigest()[:32]
    if copy.exists() and not os.environ.get(FORCED_VARIABLE):
        log.info("The inputs are the same as before, so the trained networks are reused.")
        source, target = copy, store
    else:
        job()
        remove(copies)
        source, target = store, copy
    with replacing(target) as partial:
        shutil.copytree(source, partial, copy_function=shutil.copyfile)
        partial.touch()


def _content(path: Path) -> bytes:
    if path.is_dir() or path.name in (".zmetadata", ".snakemake_timestamp"):
        return b""
    if path.name != ".zattrs":
        return path.read_bytes()
    kept = json.loads(
        path.read_bytes(), object_hook=lambda pairs: pairs | dict.fromkeys(INCIDENTAL)
    )
    return json.dumps(kept, sort_keys=True).encode()
