"""The values that Coote and Colbrook report, from their Table 1 and their text."""

MEASURES = ("loss", "condition_number", "forecast_error")

# The pendulum's trained κ is 512 in the text, and 906 in Table 1.
PUBLISHED = {
    ("pendulum", "trained"): (0.060, 512, 5.03e-4),
    ("pendulum", "benchmark"): (0.6, 11.6, 0.618),
    ("oscillator", "trained"): (0.0104, 258, 8.47e-5),
    ("oscillator", "benchmark"): (0.232, 4.45e6, 4.91e-3),
    ("duffing", "trained"): (0.0303, 717, 1.24e-4),
    ("duffing", "benchmark"): (0.08, 4.75e5, 2.10e-3),
    ("sst5", "trained"): (0.158, 5.73, 0.0433),
    ("sst5", "benchmark"): (0.311, 7.32, 0.219),
    ("sst10", "trained"): (0.214, 5.48, 0.0569),
    ("sst10", "benchmark"): (0.587, 13.5, 0.353),
}
