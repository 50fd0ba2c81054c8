"""The fit from which the search starts: a trend and a background, and no mode."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.kernels import background, lowpass_kernels
from koopspec.modes.fit.noise import Noise, needs_exact
from koopspec.modes.fit.periodograms import periodogram
from koopspec.modes.fit.revision import _alternate, revise
from koopspec.modes.prepare.samples import SMALL, Samples

DEGREE_LENGTHS = (12, 30)
"""The samples in a run from which its trend may be linear, and quadratic."""
CLIFF_FALL, CLIFF_MISFIT, CLIFF_GAIN = 1e3, 0.05, 20.0
"""Steep spectra are tried where the spectrum falls by this factor and misfits by so much for each
sample, and are kept where they gain that misfit and this much more."""


def initial_fit(samples: Samples) -> Fit:
    """A trend and a background, and no mode."""
    shapes = background(samples, coarse=needs_exact(samples))
    kernel_weights = np.zeros((len(samples.channels), len(shapes)))
    kernel_weights[:, 0] = 1
    noise = Noise(shapes, np.empty(0, complex), kernel_weights, np.empty((0, 2)))
    length = np.median(np.bincount(samples.channels[0].runs))
    degree = int(np.searchsorted(DEGREE_LENGTHS, length, "right"))
    data = [channel.values for channel in samples.channels]
    fit = _alternate(samples, data, [], [], degree, noise, noise)
    if needs_exact(samples) or not _may_have_cliff(fit):
        return fit
    head = samples.head(SMALL // 2 if samples.size > SMALL else SMALL)
    short = fit
    if head is not samples:
        values = [each.values for each in head.channels]
        short = replace(
            fit, samples=head, residuals=values, trends=0 * fit.trends, cached_whiteners=None
        )
        short = revise(short, lazy=False)
    steeper = _with_cliffs(short, slice(None), samples)
    if steeper.log_likelihood < short.log_likelihood + CLIFF_GAIN + CLIFF_MISFIT * head.size:
        return fit
    # Each cliff slows every later fit, so a long record keeps a few of those that it uses.
    used = np.flatnonzero(steeper.noise.kernel_weights[:, len(shapes) :].any(axis=0))
    most = 9 if head is samples else 3
    used = used[::-1][:: 1 + len(used) * len(samples.channels) // most][::-1]
    return _with_cliffs(fit, used, samples) if samples.size > SMALL else steeper


def _may_have_cliff(fit: Fit) -> bool:
    """Whether the spectrum falls far, and the whitened residual is still far from flat."""
    slow, fast = fit.noise.spectra(np.array([0.03, np.pi]), True)
    misfits = []
    for channel, values in zip(fit.samples.channels, fit.whitened, strict=True):
        bands = np.array_split(periodogram(fit.samples, channel, values)[1], 16)
        means = np.array([band.mean() for band in bands if band.size]) + 1e-300
        misfits.append(np.log(means.mean()) - np.log(means).mean())
    return bool((slow > CLIFF_FALL * fast).any() and np.mean(misfits) > CLIFF_MISFIT)


def _with_cliffs(fit: Fit, chosen: np.ndarray | slice, whole: Samples) -> Fit:
    steep = lowpass_kernels(whole, chosen)
    kernel_weights = np.pad(fit.noise.kernel_weights, [(0, 0), (0, len(steep))])
    noise = replace(
        fit.noise, background=fit.noise.background + steep, kernel_weights=kernel_weights
    )
    return revise(fit, noise=noise)
