"""`find_modes`: the cycles and decays of a measured record, with intervals. It needs no torch.

Start at `finding.modes_of`, which runs the steps in order:

1. `prepare/` turns the record into a few standardised series.
2. `search/` adds and drops modes. It takes candidates from `propose/`, and compares them by the
   penalised likelihood of `fit/`.
3. `judge/` decides which terms of the best fit are reported, and gives them intervals.
4. `table` and `caveats` put those in the record's units, and `results` holds them for the user.
"""
