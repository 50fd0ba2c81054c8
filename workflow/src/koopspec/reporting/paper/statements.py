"""What the paper says that a run can test, in its own words, with the rule for each."""

from collections.abc import Sequence
from dataclasses import dataclass

from koopspec.reporting.paper.claim_rules import COMPARABLE, LOWER, MUCH_LOWER, Rule
from koopspec.reporting.paper.published import MEASURES, ODES, SECTIONS, SST

FIXED = "fixed"
"""The baseline that is the paper's fixed dictionary."""
UNTRAINED = "untrained"
"""The baseline that is the same networks before training."""
UNPENALISED = "unpenalised"
"""The baseline that is the same training with α = 0, which only a sweep provides."""


@dataclass(frozen=True)
class Comparison:
    """The trained networks' `measure`, a column of runs.csv, over that of a `baseline`."""

    measure: str
    baseline: str
    rule: Rule


@dataclass(frozen=True)
class Passage:
    """Where the paper makes a statement of some experiments. It holds if all its comparisons do."""

    experiments: Sequence[str]
    section: str
    quote: str
    comparisons: Sequence[Comparison]


@dataclass(frozen=True)
class Statement:
    """One thing that the paper says, under our own title, and the passages that say it."""

    title: str
    passages: Sequence[Passage]


LOWER_LOSS = [Comparison("loss", FIXED, LOWER)]
LESS_POLLUTION_THAN_UNTRAINED = Comparison("paper_pollution", UNTRAINED, MUCH_LOWER)
MORE_OF_THE_CIRCLE = Comparison("inclusion_gap", UNTRAINED, LOWER)

STATEMENTS = (
    Statement(
        "Less spectral pollution than the fixed dictionary",
        [
            Passage(
                ODES,
                "Abstract",
                "the method sharply reduces spectral pollution",
                [Comparison("paper_pollution", FIXED, MUCH_LOWER)],
            )
        ],
    ),
    Statement(
        "Better inclusion than the fixed dictionary, or comparable on the oscillator",
        [
            Passage(
                ["pendulum"],
                "Abstract",
                "improves residual pseudospectral inclusion",
                [Comparison("inclusion_gap", FIXED, LOWER)],
            ),
            Passage(
                ["oscillator"],
                "Section 4.2",
                "The Hermite dictionary gives comparable spectral inclusion",
                [Comparison("inclusion_gap", FIXED, COMPARABLE)],
            ),
        ],
    ),
    Statement(
        "A lower forecast error than the fixed dictionary",
        [
            Passage(
                ODES,
                "Abstract",
                "lowers forecast error relative to standard fixed dictionaries",
                [Comparison("forecast_error", FIXED, LOWER)],
            ),
            Passage(
                SST,
                "Abstract",
                "substantially better one-step forecasts",
                [Comparison("forecast_error", FIXED, MUCH_LOWER)],
            ),
        ],
    ),
    Statement(
        "Better conditioned than the fixed dictionary",
        [
            Passage(
                (*ODES, *SST),
                "Introduction",
                "better-conditioned lifted data matrices",
                [Comparison("condition_number", FIXED, LOWER)],
            )
        ],
    ),
    Statement(
        "A lower loss than the fixed dictionary",
        [
            Passage(
                ["pendulum"],
                "Section 4.1",
                "By contrast, the Fourier–Hermite dictionary had loss around 0.6",
                LOWER_LOSS,
            ),
            Passage(
                ["oscillator"],
                "Section 4.2",
                "By contrast, the Hermite dictionary had loss 0.232",
                LOWER_LOSS,
            ),
            Passage(
                ["duffing"],
                "Section 4.3",
                "The Chebyshev dictionary had loss around 0.08",
                LOWER_LOSS,
            ),
            Passage(SST, "Section 5", "The quadratic dictionary achieves loss", LOWER_LOSS),
        ],
    ),
    Statement(
        "Training lowers the loss, κ and the forecast error",
        [
            Passage(
                [experiment],
                SECTIONS[experiment],
                "the decrease in loss, condition number, and forecast error due to training",
                [Comparison(measure, UNTRAINED, LOWER) for measure in MEASURES],
            )
            for experiment in ODES
        ],
    ),
    Statement(
        "Training reduces pollution, and covers more of the unit circle",
        [
            Passage(
                ["pendulum"],
                "Section 4.1",
                "spectral coverage extends around the circle, with a substantial reduction in "
                "pollution",
                [MORE_OF_THE_CIRCLE, LESS_POLLUTION_THAN_UNTRAINED],
            ),
            Passage(
                ["oscillator"],
                "Section 4.2",
                "Training removes the spurious eigenvalues",
                [MORE_OF_THE_CIRCLE, LESS_POLLUTION_THAN_UNTRAINED],
            ),
            Passage(
                ["duffing"],
                "Section 4.3",
                "the spurious interior eigenvalues are substantially reduced",
                [LESS_POLLUTION_THAN_UNTRAINED],
            ),
        ],
    ),
    Statement(
        "The penalty prevents collapse to ill-conditioned functions",
        [
            Passage(
                ODES,
                "Introduction",
                "the condition-number term prevents collapse to an unstable coordinate system",
                [Comparison("condition_number", UNPENALISED, LOWER)],
            )
        ],
    ),
    Statement(
        "Training lowers the Niño 3.4 mode's residual, below the polynomials' too",
        [
            Passage(
                ["sst5"],
                "Figure 10",
                "Training substantially reduces the associated residual",
                [
                    Comparison("mode_residual", UNTRAINED, MUCH_LOWER),
                    Comparison("mode_residual", FIXED, LOWER),
                ],
            )
        ],
    ),
)
