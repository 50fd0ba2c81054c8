"""The self-contained HTML report."""

import base64
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path

import jinja2
import pandas as pd
from PIL import Image

from koopspec.training.settings import Training

FIGURES = {
    "phase": (
        "The phase along the record",
        "A held-out stretch, which no fit saw. The phase is a function of the state alone, and "
        "should rise steadily through each turn, whatever the shape of the cycle.",
    ),
    "orbit": (
        "The cycle and its phase response",
        "The phase is 0 where the first coordinate peaks. Where a response curve is known, a small "
        "kick advances the phase by its size times the curve's value. Bands are 95% intervals.",
    ),
    "levels": (
        "Level sets",
        "Over the region that the data cover, with a held-out path from the dot. States of one "
        "phase (isochrons) move in step, and those of one amplitude (isostables) decay together. "
        "Grey marks states outside the function's basin.",
    ),
    "along": ("Along a held-out run", "Each function beside what its eigenvalue predicts."),
    "sweep_rates": (
        "The rates along the sweep",
        "A line follows one equilibrium or cycle, and bars are 95% intervals. A cross marks where "
        "a growth rate changes its sign.",
    ),
    "sweep": (
        "Sweep",
        "On held-out data. Lines are medians over the seeds, and bands their range.",
    ),
    "record": ("The record", "The measurements, and what the trend and the modes make of them."),
    "fold": ("Folded", "The leading cycle by its phase, without the trend and the other modes."),
    "track": ("The cycle in time", "Its envelope and its period, while it is clear of the noise."),
    "backbone": ("The backbone curve", "The ring-down's frequency and damping at each amplitude."),
    "spectrum": ("The spectrum", "How the variance spreads over periods, with each cycle marked."),
    "comparison": (
        "Losses",
        "A dictionary's loss is its mean squared residual, plus a penalty on its condition number.",
    ),
    "run": (
        "A free run",
        "A forecast from one held-out state, given nothing more but any inputs, beside the truth.",
    ),
    "shapes": (
        "Shapes",
        "Where each leading mode is strong, and which places lead or lag. Phase is left out "
        "where the amplitude is under a tenth of its peak.",
    ),
    "cycle": ("Through one cycle", "The strongest cycle alone, without its growth or decay."),
    "frame": ("A frame and its reconstruction", "From the middle of the record."),
    "outlook": (
        "Forecast",
        "The band is for what will be measured, noise included, if the record goes on as it was.",
    ),
    "pseudospectra": (
        "Pseudospectrum",
        "τ(z) is the least residual that any function of the dictionary has at z. Eigenvalues in "
        "dark regions are not supported by the data. Level curves lie at 0.03, 0.1 and 0.3.",
    ),
    "refined": (
        "The refined spectrum",
        "On one colour scale. The last panel adds windowed averages along the learned step, and is "
        "measured on held-out pairs. A dark region does not prove that no spectrum lies there.",
    ),
    "convergence": (
        "Its convergence",
        "Where there is spectrum, a window of L steps has a residual of about π/L, until the "
        "step's own error or noise takes over.",
    ),
    "approximate": (
        "Approximate eigenfunctions",
        "A step turns each by its own frequency. It lives on the orbits that hold that frequency.",
    ),
    "variance": (
        "Without the noise",
        "On the right, what is random in a step is taken out of each residual, by comparing the "
        "successors of neighbouring states. The dictionary's own error is left.",
    ),
    "confirmation": (
        "The test over several steps",
        "A true eigenfunction's autocorrelation follows λᵏ, however noisy the system. Bars are "
        "two standard errors. One whose residual is mostly its own error is never confirmed.",
    ),
    "measure": (
        "Spectral measure",
        "How a coordinate's mean square spreads over frequencies. An eigenvalue is a spike, and a "
        "continuous spectrum a band. The smoothing can dip below zero.",
    ),
    "packets": (
        "Wave packets",
        "The part of that coordinate which turns at each dotted frequency, over the phase plane.",
    ),
    "eigenfunctions": ("Eigenfunctions", "The leading modes of the table, on the training data."),
    "modes": ("Mode maps", "Grey marks land and cells without data. A box marks Niño 3.4."),
    "forecasts": (
        "The dictionary's forecasts",
        "On held-out data. forecast runs freely, and predict takes powers of K, whose error has "
        "a bound on stationary data. An error of 1 is as large as the data's own spread.",
    ),
    "training": ("Training", "The weights of the best epoch are kept."),
    "oscillation": (
        "El Niño's mode through one cycle",
        "From the peak of Niño 3.4, which the box marks, at the mode's typical size.",
    ),
    "hindcasts": (
        "Hindcasts",
        "Every model is refitted each two years on the past alone. The band is a 95% interval.",
    ),
    "prospect": ("The months ahead", "The band holds 95% of errors like the hindcasts'."),
    "skill": ("Skill on one split", "Every choice was made within the training years."),
}
LEADING = (
    "sweep_rates",
    "phase",
    "levels",
    "record",
    "fold",
    "spectrum",
    "comparison",
    "run",
)
"""These come side by side, before any table."""
CARDS = ("card", "prospect", "oscillation", "sweep_rates")
"""The first of these that a section has stands for it in a summary."""
LARGEST_PNG = 500_000


@dataclass(frozen=True)
class Section:
    title: str
    verdict: Sequence[str]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    figures: Sequence[Path] = ()
    """Folders, whose figures are shown in the order of `FIGURES`."""
    notes: Sequence[str] = ()
    cards: Sequence["Section"] = ()
    """The sections that follow, if this one sums them up."""
    single: Mapping[str, Path] = field(default_factory=dict)
    """Figures that lie in no folder, by their names in `FIGURES`."""
    headline: str = ""
    """The one line that stands for it in a summary."""


def render(title: str, sections: Sequence[Section], training: Training | None) -> str:
    """`training` holds the tolerance and confidence of the page's models, if it has any."""
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    template = environment.from_string(Path(__file__).with_suffix(".html").read_text("utf-8"))
    return template.render(
        title=title,
        sections=sections,
        images=_images,
        card=_card,
        training=training,
        version=version("koopspec"),
    )


def _images(section: Section, leading: bool) -> list[tuple[str, str, str]]:
    """The heading, caption and address of each of its figures."""
    return [
        (*FIGURES[name], _embedded(path))
        for name in FIGURES
        if (name in LEADING) == leading
        for path in _paths(section, name)
    ]


def _card(section: Section) -> str | None:
    return next((_embedded(path) for name in CARDS for path in _paths(section, name)), None)


def _paths(section: Section, name: str) -> list[Path]:
    paths = [folder / f"{name}.{kind}" for folder in section.figures for kind in ("png", "gif")]
    paths += [section.single[name]] if name in section.single else []
    return [path for path in paths if path.is_file()]


def _embedded(path: Path) -> str:
    """A noisy image makes a huge PNG, and goes in as a JPEG."""
    kind, content = path.suffix[1:], path.read_bytes()
    if kind == "png" and len(content) > LARGEST_PNG:
        with Image.open(path) as image:
            image.convert("RGB").save(buffer := io.BytesIO(), "JPEG", quality=85)
        kind, content = "jpeg", buffer.getvalue()
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"
