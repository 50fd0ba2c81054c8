"""Which terms of the best fit are reported as modes, and with what intervals.

Start at `selection.select`.

- `waves` and `poles`: the mode of each term, unless it fails a check.
- `peaks`, `shared_noise` and `pca_artefacts`: the checks, each against one kind of false cycle.
- `sidebands` and `harmonics`: which terms are one cycle.
- `phase_drift`: the widening of a period's interval by a wandering phase.
"""
