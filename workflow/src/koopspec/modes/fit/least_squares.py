"""The trend and the amplitudes for given exponents, by generalised least squares with a prior."""

from dataclasses import dataclass

import numpy as np

from koopspec.modes.fit.design import Design, multiply_by_run
from koopspec.modes.prepare.samples import LONG


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The Gaussian posterior of the coefficients in a batch of channels.

    The first axis of each array counts the problems: one for each run of each channel.
    """

    trend_size: int
    """The number of coefficients that belong to the trend. They come first."""
    coefficients: np.ndarray
    """(problems, coefficients, 1): the posterior mean."""
    precision: np.ndarray
    """(problems, coefficients, coefficients)"""
    covariance: np.ndarray
    """The inverse of `precision`."""
    trend_roots: np.ndarray
    """(problems, trend, trend): R, for which R·Rᵀ is the trend's covariance given the waves."""
    sum_of_squares: float
    """Of the whitened residuals, with the prior's term."""
    trend_penalty: float
    """Minus the logarithm of the Occam factor that comes from integrating out the trend."""

    @property
    def harmonic_columns(self) -> np.ndarray:
        """Return the columns of each harmonic's cosine and sine, as (harmonics, 2)."""
        return np.arange(self.trend_size, self.coefficients.shape[1]).reshape(-1, 2)

    @property
    def amplitudes(self) -> np.ndarray:
        """Return the coefficients of those columns, as (problems, harmonics, 2)."""
        return self.coefficients[:, self.harmonic_columns][..., 0]


def solve_batch(batch: list[Design], prior: np.ndarray, degree: int, run_count: int) -> LinearFit:
    """Return the posterior of every run's coefficients, given their `prior` precisions.

    This is Bayesian linear regression on whitened data, with one problem for each run (trajectory)
    of each channel in the batch. The coefficients are those of a polynomial trend of that `degree`,
    and then those of the sinusoids. Their prior is Gaussian, with mean 0.
    """
    grams = np.concatenate(
        [design.channel.gram_matrices(design.whitened, run_count) for design in batch]
    )
    # The data are the last column, so each Gram matrix holds XᵀX, Xᵀy and yᵀy.
    precision = grams[:, :-1, :-1] + np.diag(prior)
    projections = grams[:, :-1, -1:]
    data_squares = grams[:, -1, -1]
    coefficients = np.linalg.solve(precision, projections)

    # Integrating out the trend costs ½·log det(posterior precision / prior precision) of
    # log-likelihood. The ratios below are of standard deviations, and their logarithms sum to that.
    trend_size = degree + 1
    trend_cholesky = np.linalg.cholesky(precision[:, :trend_size, :trend_size])
    prior_over_posterior = np.diagonal(trend_cholesky, 0, 1, 2) / np.sqrt(prior[:trend_size])
    return LinearFit(
        trend_size=trend_size,
        coefficients=coefficients,
        precision=precision,
        covariance=np.linalg.inv(precision),
        trend_roots=np.linalg.inv(trend_cholesky).mT,
        sum_of_squares=data_squares.sum() - np.sum(coefficients * projections),
        trend_penalty=np.log(prior_over_posterior).sum(),
    )


def harmonic_gains(linear: LinearFit) -> np.ndarray:
    """Return the log-likelihood lost by dropping each harmonic, as (problems, harmonics).

    It is half of the Wald statistic βᵀC⁻¹β, for the harmonic's two coefficients β.
    """
    pairs = linear.harmonic_columns
    amplitudes = linear.coefficients[:, pairs]
    covariances = _pair_blocks(linear.covariance, pairs)
    return np.sum(amplitudes * np.linalg.solve(covariances, amplitudes), axis=(2, 3)) / 2


def overlap_penalty(linear: LinearFit, run_count: int) -> float:
    """Return the log-likelihood to be charged because the fitted sinusoids are nearly collinear.

    It is the total correlation of the harmonics' amplitudes in their posterior,
    ½·(Σ log det Cₖ − log det C), where C is the covariance of all and Cₖ that of harmonic k's
    cosine and sine. The module `penalties` charges each harmonic's Occam factor given the others,
    and this makes up the joint one. Without it, lines that crowd into a narrow band could fit any
    smooth record, and would cost next to nothing.
    """
    amplitudes = linear.amplitudes
    harmonic_count = amplitudes.shape[1]
    # Each harmonic's prior variance is its own mean square in that channel (empirical Bayes).
    by_channel = amplitudes.reshape(-1, run_count, harmonic_count, 2)
    prior_variances = np.mean(by_channel**2, axis=(1, 3))
    prior_scale = np.sqrt(prior_variances).repeat(run_count, axis=0).repeat(2, axis=1)

    # The Schur complement is the amplitudes' precision once the trend is integrated out.
    trend = slice(linear.trend_size)
    waves = slice(linear.trend_size, None)
    cross = linear.precision[:, trend, waves]
    taken_by_trend = cross.mT @ np.linalg.solve(linear.precision[:, trend, trend], cross)
    schur = linear.precision[:, waves, waves] - taken_by_trend

    # This is C⁻¹, with each amplitude in units of its prior standard deviation.
    precision = np.eye(2 * harmonic_count) + prior_scale[:, :, None] * schur * prior_scale[:, None]
    pairs = np.arange(2 * harmonic_count).reshape(-1, 2)
    marginal_covariances = _pair_blocks(np.linalg.inv(precision), pairs)
    joint = np.linalg.slogdet(precision).logabsdet.sum()
    marginal = np.linalg.slogdet(marginal_covariances).logabsdet.sum()
    return float(joint + marginal) / 2


def whitened_residual(design: Design, linear: LinearFit) -> np.ndarray:
    """Return a channel's whitened residual as a column, and then the trend's uncertainty.

    The further columns are for REML (see `likelihoods`). A long channel does without them.
    """
    runs = design.channel.runs
    regressors = design.whitened[:, :-1]
    data = design.whitened[:, -1:]
    columns = [data - multiply_by_run(regressors, linear.coefficients[design.problems], runs)]
    if len(data) < LONG:
        trend = regressors[:, : linear.trend_size]
        columns.append(multiply_by_run(trend, linear.trend_roots[design.problems], runs))
    return np.concatenate(columns, axis=1)


def _pair_blocks(matrices: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the 2 × 2 diagonal block of each pair of indices, as (matrices, pairs, 2, 2)."""
    return matrices[:, pairs[:, :, None], pairs[:, None, :]]
