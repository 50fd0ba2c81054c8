"""Driven cycles that show as a rotation among several series: principal oscillation patterns.

The likelihood looks at each series' spectrum alone, where a broad peak is easily lost. That one
series keeps leading another is far plainer, and no noise that is reversible in time does it. So a
linear model of one step is fitted, and its complex eigenfunctions are tested on held-out times.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from koopspec.modes.fit.design import trend_columns
from koopspec.modes.fit.fits import Fit
from koopspec.modes.judge.peaks import is_overdamped
from koopspec.modes.prepare.samples import TINY
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums
from koopspec.spectral.subspace import subspace_poles

BLOCKS = 16
"""The blocks of time that are taken as independent in a standard error."""

MIN_STEPS = 4 * BLOCKS
"""The fewest steps of data, which give each block two in either half of the record."""

MIN_STEPS_PER_CHANNEL = 8
"""The fewest for each channel, so that either half has four times the model's coefficients."""

MAX_FREQUENCY = 0.9 * np.pi
"""Nearer to half a cycle a step, a rotation cannot be told from an alternation of sign."""

MIN_Z_SCORE = 4.5
"""The standard errors by which a rotation must show on held-out times, in both halves together."""

MIN_Z_SCORE_IN_HALF = MIN_Z_SCORE / 3
"""It must also show in each half, so that it is no single event."""

MIN_FREQUENCY_IN_ERRORS = 7
"""The standard errors by which its frequency must exceed 0. That is 3.5 for the square of it."""

MAX_ROTATIONS = 3
"""The most that are proposed, as each one costs a fit."""

MATCH_TOLERANCE = 0.3
"""The relative difference of frequency within which a broad peak is the same cycle."""


@dataclass(frozen=True)
class Rotation:
    """A damped oscillation in a plane of the channels."""

    exponent: complex
    standard_errors: tuple[float, float]
    """Those of the angular frequency, and of the decay rate's logarithm."""
    evidence: float
    """Half the square of its held-out z-score, which is a log-likelihood ratio."""

    def matches(self, pole: complex) -> bool:
        """Return whether a pole is an oscillation at about this frequency."""
        is_near = abs(pole.imag - self.exponent.imag) < MATCH_TOLERANCE * self.exponent.imag
        return is_near and not is_overdamped(pole)


@dataclass(frozen=True, eq=False)
class _Steps:
    """The channels at three successive times, each as (times, channels)."""

    now: np.ndarray
    after_one: np.ndarray
    after_two: np.ndarray


def find_rotations(fit: Fit) -> list[Rotation]:
    """Return the significant oscillations of a linear model of the residuals, the surest first.

    The model predicts all channels one step ahead, so it needs several of them, on a grid. A
    complex eigenvalue is a rotation, in which one series keeps leading another. Its eigenfunction,
    a complex combination of the channels, must also turn steadily at times that it was not fitted
    to.
    """
    samples = fit.samples
    if len(samples.channels) < 2 or not samples.gridded:
        return []
    steps = _successive_steps(fit)
    if len(steps.now) < max(MIN_STEPS_PER_CHANNEL * len(samples.channels), MIN_STEPS):
        return []

    # Two-fold cross-validation: each half's eigenfunctions are tested on the other half.
    early, late = np.array_split(np.arange(len(steps.now)), 2)
    from_early = subspace_poles(steps.now[early], steps.after_one[early]).functions
    from_late = subspace_poles(steps.now[late], steps.after_one[late]).functions
    model = subspace_poles(steps.now, steps.after_one)

    rotations = []
    for eigenvalue, function in zip(model.eigenvalues, model.functions.T, strict=True):
        if not 0 < np.angle(eigenvalue) < MAX_FREQUENCY:
            continue
        on_late = _held_out_z_score(steps, function, from_early, late)
        on_early = _held_out_z_score(steps, function, from_late, early)
        z_score = (on_late + on_early) / np.sqrt(2)
        is_significant = z_score > MIN_Z_SCORE and min(on_late, on_early) > MIN_Z_SCORE_IN_HALF
        if not is_significant:
            continue
        exponent, (frequency_error, log_rate_error) = _estimate_exponent(steps, function)
        # One series that drives another turns a little too, but then the frequency is vague.
        has_clear_frequency = exponent.imag > MIN_FREQUENCY_IN_ERRORS * frequency_error
        if exponent.real < 0 and not is_overdamped(exponent) and has_clear_frequency:
            rotations.append(Rotation(exponent, (frequency_error, log_rate_error), z_score**2 / 2))
    return sorted(rotations, key=lambda rotation: -rotation.evidence)[:MAX_ROTATIONS]


def _successive_steps(fit: Fit) -> _Steps:
    """Return the residuals wherever every channel has a sample at three successive times."""
    samples = fit.samples
    # One number for each run and time, with a gap between runs that no three steps can bridge.
    run_stride = samples.span + 3
    keys_by_channel = [channel.times + run_stride * channel.runs for channel in samples.channels]
    common_keys = reduce(np.intersect1d, keys_by_channel)

    # Each channel's trend was fitted under its own noise, so together they would leave a false
    # one. The trends are put back, and are removed again by ordinary least squares.
    columns = []
    for index, keys in enumerate(keys_by_channel):
        with_trend = fit.residuals[index] + fit.trend(index)
        columns.append(with_trend[np.searchsorted(keys, common_keys)])
    values = np.column_stack(columns)
    runs, times = np.divmod(common_keys, run_stride)
    for rows in np.split(np.arange(len(times)), np.flatnonzero(np.diff(runs)) + 1):
        polynomials = trend_columns(samples, times[rows], runs[rows].astype(int), fit.degree)
        values[rows] -= polynomials @ np.linalg.lstsq(polynomials, values[rows])[0]

    starts = np.flatnonzero(common_keys[2:] - common_keys[:-2] == 2)
    return _Steps(values[starts], values[starts + 1], values[starts + 2])


def _held_out_z_score(
    steps: _Steps, function: np.ndarray, trained_functions: np.ndarray, held_out: np.ndarray
) -> float:
    """Return the z-score with which an eigenfunction's phase advances on the `held_out` rows.

    An eigenfunction is a vector of complex weights on the channels. `function` was fitted to all
    rows, so the one tested is its closest match among the columns of `trained_functions`, which
    were fitted to the other rows. The statistic is the sum of Im(conj(f)·f′), for its values f and
    f′ one step apart. Its standard error comes from blocks of time, which allows for the noise's
    memory.
    """
    trained_values = steps.now @ trained_functions
    normalised = trained_values / (np.linalg.norm(trained_values, axis=0) + TINY)
    correlations = np.abs((steps.now @ function).conj() @ normalised)
    counterpart = trained_functions[:, correlations.argmax()]

    before = steps.now[held_out] @ counterpart
    after = steps.after_one[held_out] @ counterpart
    turning = (before.conj() * after).imag
    # A steady rotation would turn in proportion to the squared amplitude.
    squares = np.abs(before) ** 2
    deviations = turning - squares * turning.sum() / (squares.sum() + TINY)
    block_sums = [block.sum() for block in np.array_split(deviations, BLOCKS)]
    # The norm is the error of a sum of independent blocks. The factor makes the test stricter.
    standard_error = np.linalg.norm(block_sums) * BLOCKS / (BLOCKS - 2)
    return float(turning.sum() / (standard_error + TINY))


def _estimate_exponent(steps: _Steps, function: np.ndarray) -> tuple[complex, tuple[float, float]]:
    """Return an oscillation's exponent, and the standard errors of its frequency and its log-rate.

    The channels are projected on the plane of the real and imaginary parts of the eigenfunction,
    `function`. The exponent is the logarithm of an eigenvalue of the map from the covariance at lag
    1 to that at lag 2, which white sensor noise does not bias. The errors are a block jackknife's.
    """

    def in_plane(values: np.ndarray) -> np.ndarray:
        return (values @ function)[:, None].view(float)

    now = in_plane(steps.now)
    after_one = in_plane(steps.after_one)
    after_two = in_plane(steps.after_two)
    block_covariances = [
        [now[rows].T @ after_one[rows], now[rows].T @ after_two[rows]]
        for rows in np.array_split(np.arange(len(now)), BLOCKS)
    ]
    # The first estimate is from all blocks, and each later one leaves out a block.
    eigenvalues = [
        subspace_poles(at_lag_one, at_lag_two).eigenvalues[0]
        for at_lag_one, at_lag_two in jackknife_sums(np.array(block_covariances))
    ]
    rates = np.log(np.abs(eigenvalues) + TINY)
    frequencies = np.abs(np.angle(eigenvalues))

    # No estimate can beat the Cramér–Rao bound for a rotation without sensor noise.
    least_error = np.sqrt(abs(rates[0]) / len(now))
    frequency_error, rate_error = np.maximum(jackknife_error(frequencies + 1j * rates), least_error)
    return complex(rates[0], frequencies[0]), (frequency_error, rate_error / (abs(rates[0]) + TINY))
