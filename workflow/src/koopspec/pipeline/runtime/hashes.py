"""A hash of the source that a stage runs. Snakemake itself does not follow imports."""

import hashlib
import re
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parents[2]
IMPORT = re.compile(r"^\s*from koopspec([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
"""The one form in which the package imports itself, as a test holds."""
CANVAS = PACKAGE / "reporting" / "figures" / "canvas.py"
"""Every stage that draws imports this."""


@cache
def source_hash(module: str) -> str:
    """Return the hash for the stages of one module of `koopspec.pipeline.stages`."""
    digest = hashlib.sha256()
    for path in sorted(sources_of(module)):
        digest.update(hashlib.sha256(path.read_bytes()).digest())
    return digest.hexdigest()[:16]


def sources_of(module: str) -> set[Path]:
    """Return the module's file, and all of koopspec that it imports, however indirectly or lazily.

    Results import `plotting` inside their `plot` methods. Only a stage that draws calls those, so
    a new colour trains no network again.
    """
    first = PACKAGE / "pipeline" / "stages" / f"{module}.py"
    without_plots = _reached_from(first, skipped=PACKAGE / "plotting")
    return _reached_from(first, skipped=None) if CANVAS in without_plots else without_plots


def _reached_from(first: Path, skipped: Path | None) -> set[Path]:
    """Return the files that `first` needs, directly or not, outside the folder `skipped`."""
    found: set[Path] = set()
    waiting = [first]
    while waiting:
        path = waiting.pop()
        if path not in found and path.parent != skipped:
            found.add(path)
            waiting += _needed_by(path)
    return found


@cache
def _needed_by(path: Path) -> list[Path]:
    """Return a module's package, the modules that it imports, and templates of its name."""
    if path.suffix != ".py":
        return []
    candidates = [path.with_name("__init__.py")]
    if path.stem == "__init__":
        candidates.append(path.parent.with_name("__init__.py"))
    else:
        candidates += path.parent.glob(f"{path.stem}.*")
    for module, names in IMPORT.findall(path.read_text(encoding="utf-8")):
        # What follows `from` is a file or a package, and a name after `import` may be a file too.
        base = PACKAGE.joinpath(*module.split("."))
        candidates += [base.with_suffix(".py"), base / "__init__.py"]
        candidates += [base / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [candidate for candidate in candidates if candidate.is_file()]
