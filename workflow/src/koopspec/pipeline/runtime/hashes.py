"""A hash of the source that a stage runs. Snakemake itself does not follow imports."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
IMPORT = re.compile(r"^\s*from koopspec\.([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def code_hash(stage: str) -> str:
    digest = hashlib.sha256()
    for path in sorted(sources_of(stage)):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def sources_of(stage: str) -> set[Path]:
    """The stage's module, and all of koopspec that it imports, however indirectly or lazily."""
    found, waiting = set(), [PACKAGE / "pipeline" / "stages" / f"{stage.split('.')[0]}.py"]
    while waiting:
        if (path := waiting.pop()) not in found:
            found.add(path)
            waiting += _imports(path)
    return found


@cache
def _imports(path: Path) -> list[Path]:
    """The modules that a module imports, and the templates that bear its name."""
    if path.suffix != ".py":
        return []
    candidates = list(path.parent.glob(f"{path.stem}.*"))
    for module, names in IMPORT.findall(path.read_text(encoding="utf-8")):
        if (
            module.startswith("plotting")
            and "reporting" not in path.parts[-3:]
            and "plotting" not in path.parts[-2:]
        ):
            continue  # Only `plot` uses it, and a new colour must not retrain a network.
        base = PACKAGE.joinpath(*module.split("."))
        candidates += [
            base.with_suffix(".py"),
            *(base / f"{n}.py" for n in re.findall(r"\w+", names)),
        ]
    return [candidate for candidate in candidates if candidate.is_file()]
