"""Test a principal eigenfunction on held-out trajectories, and score it."""

from dataclasses import replace

import numpy as np

from koopspec.koopman.lag_test import Failure, LagTest, Outcome
from koopspec.principal.lags import Function, LaggedPairs
from koopspec.principal.results import SCORES, Eigenfunction
from koopspec.rates.words import reason_of

CONFIDENCE = 0.95
"""The level of the upper bound on a one-step residual."""


class NotFound(Exception):
    """A function that was looked for is left out. The message is a clause that says why."""

    @classmethod
    def because_of(cls, failure: Failure) -> "NotFound":
        return cls(reason_of(Outcome(failure)))


def require_passed(outcome: Outcome) -> None:
    """Raise `NotFound` if this outcome of a test on held-out data is a failure."""
    if not outcome.passed:
        raise NotFound(f"on held-out data {reason_of(outcome)}")


def require_eigenfunction(
    function: Eigenfunction, test: LaggedPairs, half_width: complex = 0
) -> None:
    """Raise `NotFound` unless the function follows its exponent ± `half_width` on `test`."""
    require_passed(LagTest(test.paths)(test.signal(function), function.exponent, half_width))


def with_scores(
    function: Eigenfunction,
    test: LaggedPairs,
    long_lag: int,
    seed: int,
    is_noise_driven: bool = False,
) -> Eigenfunction:
    """Return the function with the `scores_of` its network."""
    scores = scores_of(function, function.exponent, test, long_lag, seed, is_noise_driven)
    return replace(function, scores=scores)


def scores_of(
    function: Function,
    exponent: complex,
    test: LaggedPairs,
    long_lag: int,
    seed: int,
    is_noise_driven: bool = False,
) -> dict[str, float]:
    """Return a function's `SCORES` on held-out data. `seed` decides the bootstrap of the bound.

    A residual is the RMS of φ(xₜ₊ₖ) − λᵏφ(xₜ), where `exponent` is log λ. The scores are that at
    one step, its upper bound, that at `long_lag` steps, and that lag.

    The one-step residual is relative to φ(x). The long one is relative to λᵏφ(x), unless noise
    makes all of the function's change: that does not shrink with λᵏ, so it is relative to φ(x) too.
    """
    # `test` gives residuals relative to λᵏφ(x). The factor |λ|ᵏ makes them relative to φ(x).
    modulus = np.exp(exponent.real)
    one_step = test.residuals(function, exponent, 1)
    residual = modulus * one_step.values[0]
    residual_upper = modulus * one_step.upper(CONFIDENCE, seed)[0]
    long_residual = test.residual(function, exponent, long_lag)
    if is_noise_driven:
        long_residual *= modulus**long_lag
    return dict(zip(SCORES, (residual, residual_upper, long_residual, long_lag), strict=True))
