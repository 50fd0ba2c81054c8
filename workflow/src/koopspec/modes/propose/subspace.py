"""Resonances that noise drives, proposed together by covariance-driven subspace identification."""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from koopspec.modes.prepare.samples import Samples
from koopspec.modes.propose.envelopes import peak_frequency
from koopspec.spectral.subspace import subspace_poles

LAGS, PER_PERIOD = 40, 12
"""The block rows of the Hankel matrix, and the fewest of them in the strongest cycle's period."""
MOST_CHANNELS, MOST_ORDER = 6, 16
GAP = 1.5
"""The ratio between neighbouring singular values from which an order is proposed."""
CLOSE = 0.81
"""The ratio of two frequencies above which single additions may fail to part them."""
LIGHTLY_DAMPED = 0.1
"""The greatest damping ratio of a resonance."""


def propose_resonances(samples: Samples, series: list[np.ndarray]) -> list[np.ndarray]:
    """For the two plainest orders of a state-space model, its resonances if any two are close."""
    channels = samples.channels[:MOST_CHANNELS]
    even = np.zeros((len(channels), len(samples.spans), int(samples.span) + 1))
    for own, channel, values in zip(even, channels, series, strict=False):
        own[channel.runs, channel.times.astype(int)] = values * np.sqrt(channel.variance_fraction)
    turn = peak_frequency(even[0, samples.spans.argmax()])
    stride = max(1, int(2 * np.pi / turn / PER_PERIOD))
    if samples.span < 8 * LAGS * stride:
        return []
    spectra = rfft(even, size := next_fast_len(even.shape[2] + 2 * LAGS * stride))
    covariances = irfft(np.einsum("irf,jrf->fij", spectra, spectra.conj()), size, axis=0)
    lags = stride * (1 + np.add.outer(np.arange(LAGS), np.arange(LAGS)))
    hankel = covariances[lags].transpose(0, 2, 1, 3).reshape(LAGS * len(channels), -1)
    singular = np.linalg.svd(hankel, compute_uv=False)
    gaps, found = singular[3:MOST_ORDER] / singular[4 : MOST_ORDER + 1].clip(1e-300), []
    for order in (4 + each for each in np.argsort(-gaps)[:2] if gaps[each] > GAP):
        model = subspace_poles(hankel[:, : -len(channels)], hankel[:, len(channels) :], order)
        poles = np.log(model.eigenvalues + 1e-300) / stride
        rings = (-poles.real < LIGHTLY_DAMPED * poles.imag) & (poles.imag < np.pi / stride)
        rings &= (samples.band[0] <= poles.imag) & (poles.imag <= samples.band[1])
        turns = np.sort(poles[rings].imag)
        found += [poles[rings]] if (turns[:-1] > CLOSE * turns[1:]).any() else []
    return found
