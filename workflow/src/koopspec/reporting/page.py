"""The self-contained HTML report."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd

FIGURES = {
    "pseudospectra": (
        "Pseudospectrum",
        "τ(z) is the least residual that any function of the dictionary has at z. Eigenvalues in "
        "dark regions are not supported by the data. Level curves lie at 0.03, 0.1 and 0.3.",
    ),
    "eigenfunctions": ("Eigenfunctions", "The leading modes of the table, on the training data."),
    "modes": ("Mode maps", "Grey marks land and cells without data. The box is Niño 3.4."),
    "forecasts": (
        "Forecasts",
        "On held-out data, against persistence and a linear model of the same state. An error of "
        "1 is as large as the data's own spread.",
    ),
    "training": ("Training", "The weights of the best epoch are kept."),
    "skill": ("Skill", "Over the test years. Every choice was made within the training years."),
}


@dataclass(frozen=True)
class Section:
    title: str
    verdict: Sequence[str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Path | None = None
    notes: Sequence[str] = ()


def render(title: str, sections: Sequence[Section], tolerance: float, confidence: float) -> str:
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        title=title,
        sections=sections,
        images=_images,
        tolerance=tolerance,
        confidence=confidence,
        version=version("koopspec"),
    )


def _images(folder: Path | None) -> list[tuple[str, str, str]]:
    """The heading, caption and encoded PNG of each figure that the folder holds."""
    paths = {name: folder / f"{name}.png" for name in FIGURES} if folder else {}
    return [
        (*FIGURES[name], base64.b64encode(path.read_bytes()).decode())
        for name, path in paths.items()
        if path.exists()
    ]
