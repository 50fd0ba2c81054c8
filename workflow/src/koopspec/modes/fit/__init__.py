"""The model of a record, trend + waves + Gaussian noise, and how its likelihood is maximised.

- The parts: `waves`, with `glides` and `warps`; `noise`, with `kernels` and `variances`.
- The waves given the noise: `design`, `least_squares` and `regression`.
- The noise given the waves: `likelihoods` and `fisher_scoring`.
- Both together: `fits` holds the result, `initial` and `revision` make it, and `penalties` says
  what each part must gain.
- What a fit implies: `prediction`, `forecasts` and `density`.

Time is counted in steps from the start of each run, and every frequency is angular, in radians a
step. A "gain" is a rise in the log-likelihood.
"""
