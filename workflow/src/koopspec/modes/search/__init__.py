"""The search for the best fit. Each move returns a new fit, and the higher score wins.

Start at `restarts.search_record`, and then read `greedy.search`.

- `greedy`: add one mode at a time, then simplify.
- `lines`, `combs`, `decays`, `poles` and `glides`: the moves for each kind of mode.
- `simplifying`: drop the terms, the trend and the background that no longer pay.
- `transforms`: cycles that show only in the record's logarithm or in its variance.
- `restarts`: second searches, from a start that greedy additions cannot reach.
"""
