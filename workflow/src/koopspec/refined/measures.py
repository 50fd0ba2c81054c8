"""An observable's spectral measure, from periodograms along the step's runs."""

from collections.abc import Callable

import numpy as np
from scipy.fft import fft, ifft
from scipy.special import stdtrit

from koopspec.attractors.runs import DIVERGED
from koopspec.attractors.step import Step
from koopspec.errors import InputError
from koopspec.refined.search import Sample
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

SPAN = 4 * np.sqrt(2)
"""A run's length times the width that it gives. Its Gaussian taper is cut at four deviations."""
MOST_VALUES = 500_000
MOST_LOST = 0.01
"""The share of the runs that may diverge, and be left out."""


def smoothed_measure(
    step: Step,
    starts: Sample,
    observable: Callable[[np.ndarray], np.ndarray],
    angles: np.ndarray,
    width: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The density at these angles, and half its 95% interval by a jackknife of the groups.

    A Gaussian taper in time smooths the measure by a Gaussian of this standard deviation in the
    angle. A periodogram is a square, so the density is never negative.
    """
    length = int(np.ceil(SPAN / width))
    taper = np.exp(-((width * (np.arange(length) - (length - 1) / 2)) ** 2))
    taper /= np.sqrt(2 * np.pi * np.sum(taper**2))
    powers = np.zeros((starts.groups.max() + 1, 2 * length))
    weights = np.zeros((len(powers), 1))
    for rows in np.array_split(np.arange(len(starts.x)), len(starts.x) * length // MOST_VALUES + 1):
        runs = step.run(starts.x[rows], length)
        is_kept = (np.abs(runs) < DIVERGED * (np.abs(starts.x).max() + length)).all(axis=(1, 2))
        values = observable(np.vstack([np.empty((0, runs.shape[2])), *runs[is_kept]]))
        if not np.isfinite(values).all():
            raise InputError("The observable is not finite at some states. Give one that is.")
        spectra = fft(values.reshape(-1, length) * taper, 2 * length)
        powers += starts.sums(rows[is_kept], np.abs(spectra.T) ** 2)
        weights += starts.sums(rows[is_kept], np.ones((1, is_kept.sum())))
    if weights.sum() < 1 - MOST_LOST:
        raise InputError(
            f"The learned step's runs diverge within the {length} steps that epsilon={width:.3g} "
            "needs. Give a larger epsilon."
        )
    lags = np.fft.fftfreq(2 * length, 1 / (2 * length))
    correlations = ifft(powers)
    blocks = np.array_split(angles, len(angles) * length // MOST_VALUES + 1)
    sums = np.hstack(
        [(correlations @ np.exp(-1j * np.outer(lags, block))).real for block in blocks]
    )
    densities = jackknife_sums(sums) / (jackknife_sums(weights) + 1e-300)
    error = stdtrit(max(len(sums) - 1, 1), 0.975) * jackknife_error(densities)[0]
    return densities[0].clip(0), error
