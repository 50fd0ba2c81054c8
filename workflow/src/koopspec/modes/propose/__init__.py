"""Where a cycle may be. Nothing here decides that it is one: the search fits each proposal.

- `peaks`: narrow and broad peaks of the residual's periodogram.
- `aliases`: the next line, chosen among its aliases by `bayes_factors` where there are gaps.
- `combs` and `harmonics`: a sharp waveform as a whole, and the harmonics that a wave should have.
- `envelopes`: a cycle whose amplitude or frequency changes.
- `subspace` and `rotations`: cycles that noise drives, from lagged covariances.
"""
