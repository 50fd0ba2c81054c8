"""The values that Coote and Colbrook report, from their Table 1 and their text."""

from typing import NamedTuple


class Reported(NamedTuple):
    """A mean over the authors' runs."""

    mean: float
    deviation: float = 0
    """The standard deviation, or 0 where the paper gives none."""


class Measures(NamedTuple):
    """What the paper reports of each dictionary. The names are columns of runs.csv."""

    loss: Reported
    condition_number: Reported
    forecast_error: Reported


AS_PUBLISHED = "as_published"
"""The fixed dictionary that an ODE's published numbers came from, which is not that of the text."""
MEASURES = Measures._fields
ODES = ("pendulum", "oscillator", "duffing")
SST = ("sst5", "sst10")
TITLES = {
    "pendulum": "Pendulum",
    "oscillator": "Oscillator",
    "duffing": "Duffing",
    "sst5": "SST, 5 PCs",
    "sst10": "SST, 10 PCs",
}
"""The paper's experiments, in its order, with the names that reports give them."""
SECTIONS = {
    "pendulum": "Section 4.1",
    "oscillator": "Section 4.2",
    "duffing": "Section 4.3",
    "sst5": "Section 5",
    "sst10": "Section 5",
}
"""Where the paper describes each experiment."""
RUNS = dict.fromkeys(ODES, 10) | dict.fromkeys(SST, 15)
"""How many runs a published mean rests on. Of the ODEs the paper says both 10 and 15."""

REPORTED = {
    ("pendulum", "trained"): Measures(
        Reported(0.060, 0.005), Reported(512, 68.7), Reported(5.03e-4, 0.57e-4)
    ),
    ("pendulum", "benchmark"): Measures(Reported(0.6), Reported(11.6, 1.2), Reported(0.618, 0.054)),
    ("oscillator", "trained"): Measures(
        Reported(0.0104, 0.0001), Reported(258, 40.4), Reported(8.47e-5, 1.09e-5)
    ),
    ("oscillator", "benchmark"): Measures(
        Reported(0.232, 0.003), Reported(4.45e6, 0.6e6), Reported(4.91e-3, 0.62e-3)
    ),
    ("duffing", "trained"): Measures(
        Reported(0.0303, 0.0047), Reported(717, 20.6), Reported(1.24e-4, 0.12e-4)
    ),
    ("duffing", "benchmark"): Measures(
        Reported(0.08), Reported(4.75e5, 0.72e5), Reported(2.10e-3, 0.2e-3)
    ),
    ("sst5", "trained"): Measures(
        Reported(0.158, 0.0232), Reported(5.73, 1.35), Reported(0.0433, 0.009)
    ),
    ("sst5", "benchmark"): Measures(Reported(0.311), Reported(7.32), Reported(0.219)),
    ("sst10", "trained"): Measures(
        Reported(0.214, 0.0501), Reported(5.48, 2.03), Reported(0.0569, 0.0277)
    ),
    ("sst10", "benchmark"): Measures(Reported(0.587), Reported(13.5), Reported(0.353)),
}
"""By experiment and dictionary."""
PUBLISHED = {key: tuple(value.mean for value in values) for key, values in REPORTED.items()}
"""The means alone, in the order of `MEASURES`."""
PENDULUM_CONDITION_IN_TABLE = Reported(906, 81)
"""Table 1 gives the pendulum's trained networks another κ than the text does."""
UNTRAINED_OSCILLATOR_CONDITION = Reported(634, 54.6)
"""The κ of the oscillator's networks before training, from Section 4.2."""
EPOCHS = {
    "pendulum": (505, "Figure 1"),
    "oscillator": (387, "Figure 3"),
    "duffing": (175, "Figure 5"),
}
"""For each ODE, the epochs that one run trained for, and the figure that shows that run."""
EXPLAINED_VARIANCE = {5: 0.7, 10: 0.8, 30: 0.9}
"""The approximate fraction of the SST's variance that so many PCs explain."""
GRID_STEP = 0.25
"""The grid step, in degrees, of the SST field that those fractions are from."""
