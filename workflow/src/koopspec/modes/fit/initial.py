"""The fit from which the search starts: a trend and a background, and no mode."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import background_kernels, lowpass_kernels
from koopspec.modes.fit.likelihoods import needs_exact_likelihood
from koopspec.modes.fit.noise import Noise
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.revision import Subproblem, alternate, revise
from koopspec.modes.prepare.samples import SHORT, TINY, Samples

MIN_LINEAR_LENGTH = 12
"""The samples that a typical run needs for a linear trend. A shorter one has only a mean."""

MIN_QUADRATIC_LENGTH = 30
"""The samples that it needs for a quadratic trend."""

LOW_FREQUENCY = 0.03
"""The frequency whose power is compared with that at the Nyquist frequency."""

STEEP_FALL = 1e3
"""Low-pass kernels are tried only if a fitted spectrum falls by this factor between the two."""

FLATNESS_BANDS = 16
"""The bands over which a whitened spectrum's flatness is measured."""

LOWPASS_GAIN_PER_SAMPLE = 0.05
"""What low-pass kernels must gain for each sample, as they slow every later fit."""

LOWPASS_PENALTY = 20.0
"""What they must gain besides, which is more than their many weights gain by chance."""

MAX_LOWPASS_KERNELS = 9
"""About how many low-pass kernels all channels of a long record keep."""

MAX_LOWPASS_KERNELS_FROM_HEAD = 3
"""The same, for a record so long that they were chosen on its first part."""


def initial_fit(samples: Samples) -> Fit:
    """Return the fit of a trend and a smooth background, with low-pass kernels if they help."""
    is_exact = needs_exact_likelihood(samples)
    background = background_kernels(samples, coarse=is_exact)
    weights = np.zeros((len(samples.channels), len(background)))
    weights[:, 0] = 1  # White noise of the channel's whole variance.
    noise = Noise(background, np.empty(0, complex), weights, standard_errors=np.empty((0, 2)))

    values = [channel.values for channel in samples.channels]
    problem = Subproblem(samples, values, frozen_waves=[], degree=_trend_degree(samples))
    fit = alternate(problem, [], noise, noise)
    if not is_exact and _may_be_low_passed(fit):
        return _try_lowpass_kernels(fit)
    return fit


def _trend_degree(samples: Samples) -> int:
    """Return the highest degree of trend that runs of the median length can afford."""
    run_length = np.median(np.bincount(samples.channels[0].runs))
    if run_length >= MIN_QUADRATIC_LENGTH:
        return 2
    return 1 if run_length >= MIN_LINEAR_LENGTH else 0


def _may_be_low_passed(fit: Fit) -> bool:
    """Return whether the fitted spectrum falls far, and yet the residual is far from white."""
    slow_power, fast_power = fit.noise.spectra(np.array([LOW_FREQUENCY, np.pi]), gridded=True)
    falls_far = (slow_power > STEEP_FALL * fast_power).any()

    # The logarithm of the arithmetic over the geometric mean is 0 only for a flat spectrum.
    unevenness = []
    for channel, whitened in zip(fit.samples.channels, fit.whitened, strict=True):
        _, power = periodogram(fit.samples, channel, whitened)
        bands = np.array_split(power, FLATNESS_BANDS)
        band_means = np.array([band.mean() for band in bands if band.size]) + TINY
        unevenness.append(np.log(band_means.mean()) - np.log(band_means).mean())
    return bool(falls_far and np.mean(unevenness) > LOWPASS_GAIN_PER_SAMPLE)


def _try_lowpass_kernels(fit: Fit) -> Fit:
    """Return the fit with low-pass kernels in its background if they gain enough, or else as it is.

    They are covariance kernels with steep Butterworth spectra, one for each of a grid of cutoffs,
    and suit filtered or smooth records. A long record tries them all on its first part, the `head`.
    As each one slows every later fit, it then keeps an evenly spaced few of those that got a
    weight.
    """
    samples = fit.samples
    head = samples if samples.is_short else samples.head(SHORT // 2)
    plain = fit if head is samples else _refitted_on(head, fit)
    # The whole record sets the grid of cutoffs, and `slice(None)` chooses all of them.
    low_passed = _with_lowpass_kernels(plain, samples, slice(None))
    needed = plain.log_likelihood + LOWPASS_PENALTY + LOWPASS_GAIN_PER_SAMPLE * head.size
    if low_passed.log_likelihood < needed:
        return fit

    if not samples.is_short:
        lowpass_weights = low_passed.noise.kernel_weights[:, len(fit.noise.background) :]
        used = np.flatnonzero(lowpass_weights.any(axis=0))
        max_kernels = MAX_LOWPASS_KERNELS if head is samples else MAX_LOWPASS_KERNELS_FROM_HEAD
        # Every channel has each kernel that is kept, and `max_kernels` is for all of them together.
        stride = 1 + len(used) * len(samples.channels) // max_kernels
        from_highest_cutoff = used[::-stride]
        return _with_lowpass_kernels(fit, samples, np.sort(from_highest_cutoff))
    return low_passed


def _refitted_on(head: Samples, fit: Fit) -> Fit:
    """Return the fit of the first part of a record, starting from the noise of the whole."""
    unfitted = replace(
        fit,
        samples=head,
        residuals=[channel.values for channel in head.channels],
        trends=np.zeros_like(fit.trends),
        cached_whiteners=None,
    )
    return revise(unfitted, lazy=False)


def _with_lowpass_kernels(fit: Fit, whole_record: Samples, chosen: np.ndarray | slice) -> Fit:
    """Return the fit, which has no poles, with the chosen ones of the record's low-pass kernels."""
    kernels = lowpass_kernels(whole_record, chosen)
    weights = np.pad(fit.noise.kernel_weights, [(0, 0), (0, len(kernels))])
    noise = replace(fit.noise, background=fit.noise.background + kernels, kernel_weights=weights)
    return revise(fit, noise=noise)
