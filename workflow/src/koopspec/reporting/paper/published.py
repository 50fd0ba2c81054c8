"""The values that Coote and Colbrook report, from their Table 1 and their text."""

AS_PUBLISHED = "as_published"
"""The fixed dictionary that an ODE's published numbers came from, which is not that of the text."""
MEASURES = ("loss", "condition_number", "forecast_error")
ODES = ("pendulum", "oscillator", "duffing")
SST = ("sst5", "sst10")
TITLES = {
    "pendulum": "Pendulum",
    "oscillator": "Oscillator",
    "duffing": "Duffing",
    "sst5": "SST, 5 PCs",
    "sst10": "SST, 10 PCs",
}
SECTIONS = {
    "pendulum": "Section 4.1",
    "oscillator": "Section 4.2",
    "duffing": "Section 4.3",
    "sst5": "Section 5",
    "sst10": "Section 5",
}
RUNS = dict.fromkeys(ODES, 10) | dict.fromkeys(SST, 15)
"""How many runs a published mean rests on. Of the ODEs the paper says both 10 and 15."""

# Each measure's mean and standard deviation, or 0 where none is given.
REPORTED = {
    ("pendulum", "trained"): ((0.060, 0.005), (512, 68.7), (5.03e-4, 0.57e-4)),
    ("pendulum", "benchmark"): ((0.6, 0), (11.6, 1.2), (0.618, 0.054)),
    ("oscillator", "trained"): ((0.0104, 0.0001), (258, 40.4), (8.47e-5, 1.09e-5)),
    ("oscillator", "benchmark"): ((0.232, 0.003), (4.45e6, 0.6e6), (4.91e-3, 0.62e-3)),
    ("duffing", "trained"): ((0.0303, 0.0047), (717, 20.6), (1.24e-4, 0.12e-4)),
    ("duffing", "benchmark"): ((0.08, 0), (4.75e5, 0.72e5), (2.10e-3, 0.2e-3)),
    ("sst5", "trained"): ((0.158, 0.0232), (5.73, 1.35), (0.0433, 0.009)),
    ("sst5", "benchmark"): ((0.311, 0), (7.32, 0), (0.219, 0)),
    ("sst10", "trained"): ((0.214, 0.0501), (5.48, 2.03), (0.0569, 0.0277)),
    ("sst10", "benchmark"): ((0.587, 0), (13.5, 0), (0.353, 0)),
}
PUBLISHED = {key: tuple(mean for mean, _ in values) for key, values in REPORTED.items()}
PENDULUM_CONDITION_IN_TABLE = (906, 81)
"""Table 1 gives the pendulum's trained networks another κ than the text does."""
UNTRAINED_OSCILLATOR_CONDITION = (634, 54.6)
EPOCHS = {
    "pendulum": (505, "Figure 1"),
    "oscillator": (387, "Figure 3"),
    "duffing": (175, "Figure 5"),
}
EXPLAINED_VARIANCE = {5: 0.7, 10: 0.8, 30: 0.9}
GRID_STEP = 0.25
"""In degrees, that of the field whose variance those are."""
