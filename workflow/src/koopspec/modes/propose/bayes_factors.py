"""How likely a periodic waveform is at given frequencies, with its amplitudes integrated out."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import Whitener
from koopspec.modes.prepare.samples import TINY, Channel

PRIOR_STRENGTHS = (0.3, 4.0, 60.0)
"""The fundamental's prior variance, relative to the noise's: for a faint, fair or strong cycle."""

PRIOR_FALLOFFS = (2.5, 12.0)
"""The power of its order by which a harmonic's variance falls: for a sawtooth, or a sinusoid."""


def log_bayes_factors(fit: Fit, frequencies: np.ndarray, harmonic_count: int) -> np.ndarray:
    """Return the log Bayes factor for adding a waveform to the fit, at each frequency.

    The amplitudes have Gaussian priors, and the noise's level is integrated out too. For whitened
    columns X, scaled by the prior's deviations, and a whitened residual y of n samples, that gives

        −½·log det(I + XᵀX) − ½·n·log(1 − yᵀX·(I + XᵀX)⁻¹·Xᵀy / yᵀy).

    The Bayes factor is the mean of this over the priors. The spectrum of the noise stays as it is.
    """
    orders = np.arange(1, harmonic_count + 1)
    priors = [
        strength * orders**-falloff for strength in PRIOR_STRENGTHS for falloff in PRIOR_FALLOFFS
    ]
    by_prior = np.zeros((len(priors), len(frequencies)))
    channels = zip(fit.samples.channels, fit.whiteners, fit.whitened, strict=True)
    for channel, whitener, residual in channels:
        by_prior += _channel_log_factors(channel, whitener, residual, frequencies, priors)
    return np.asarray(np.logaddexp.reduce(by_prior) - np.log(len(priors)))


def _channel_log_factors(
    channel: Channel,
    whitener: Whitener,
    residual: np.ndarray,
    frequencies: np.ndarray,
    priors: list[np.ndarray],
) -> np.ndarray:
    """Return one channel's log Bayes factors for a waveform against none, as (priors, frequencies).

    Each prior holds the variances of the harmonics' amplitudes, relative to the noise's at the
    fundamental. Every run has its own mean and amplitudes. Let X be the whitened sinusoids times
    the prior's deviations, and y the whitened `residual` of n samples. With the amplitudes and the
    noise's level integrated out, the result is −½·log det(I + XᵀX) − ½·n·log(1 − explained / yᵀy),
    where explained = yᵀX·(I + XᵀX)⁻¹·Xᵀy.
    """
    harmonic_count = len(priors[0])
    sinusoids = whitener.whiten(_harmonic_columns(channel.times, frequencies, harmonic_count))
    constant = whitener.whiten(np.ones((len(residual), 1)))

    log_determinants = np.zeros((len(priors), len(frequencies)))
    explained = np.zeros((len(priors), len(frequencies)))
    for _, rows in channel.runs_by_length:
        # These are (runs, frequencies, 2·harmonics, ...), for all runs of one length at once.
        gram, projection = _normal_equations(
            sinusoids[rows], constant[rows], residual[rows], len(frequencies)
        )
        # Whitening divides a sinusoid's variance by the noise's at its frequency.
        mean_squares = np.mean(sinusoids[rows] ** 2, axis=1).reshape(projection.shape)
        # The first two columns are the fundamental's. Before whitening, cos² + sin² was 1.
        noise_precision = mean_squares[:, :, :2].sum(axis=2, keepdims=True) + 1e-12
        for index, variances in enumerate(priors):
            deviations = np.sqrt(np.repeat(variances, 2)[:, None] / noise_precision)
            precision = np.eye(2 * harmonic_count) + deviations * gram * deviations.mT
            scaled_projection = deviations * projection
            coefficients = np.linalg.solve(precision, scaled_projection)
            log_determinants[index] += np.linalg.slogdet(precision).logabsdet.sum(axis=0)
            explained[index] += np.sum(scaled_projection * coefficients, axis=(0, 2, 3))

    explained_fraction = explained / (residual @ residual + TINY)
    return -(log_determinants + len(residual) * np.log1p(-explained_fraction)) / 2


def _harmonic_columns(
    times: np.ndarray, frequencies: np.ndarray, harmonic_count: int
) -> np.ndarray:
    """Return the cosine and sine of each harmonic, frequency by frequency, with a row a time."""
    fundamentals = np.exp(1j * np.outer(times, frequencies))[..., None]
    harmonics = np.cumprod(fundamentals.repeat(harmonic_count, axis=2), axis=2)
    return harmonics.reshape(len(times), -1).view(float)


def _normal_equations(
    sinusoids: np.ndarray, constant: np.ndarray, residual: np.ndarray, frequency_count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return XᵀX and Xᵀy for each run and frequency, with the run's mean projected out of X.

    The arguments are whitened, and their first two axes are (runs, samples).
    """
    direction = constant / np.linalg.norm(constant, axis=1, keepdims=True)
    centred = sinusoids - direction @ (direction.mT @ sinusoids)
    designs = centred.reshape(*residual.shape, frequency_count, -1).swapaxes(1, 2)
    return designs.mT @ designs, designs.mT @ residual[:, None, :, None]
