"""An observable's spectral measure, from periodograms along the step's runs."""

from collections.abc import Callable

import numpy as np
from scipy.fft import fft, ifft
from scipy.special import stdtrit

from koopspec.attractors.runs import DIVERGED
from koopspec.attractors.step import Step
from koopspec.errors import InputError
from koopspec.refined.samples import Sample
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

TIME_BANDWIDTH = 4 * np.sqrt(2)
"""A run's length times the width that it gives. Its Gaussian taper is cut at four deviations."""
MOST_VALUES = 500_000
"""The states along runs, or the products of lags and angles, that are worked on at once."""
MOST_DIVERGED = 0.01
"""The fraction of the runs that may diverge, and be left out."""

Observable = Callable[[np.ndarray], np.ndarray]
"""A function from states (M, d) to values (M,)."""


def smoothed_measure(
    step: Step, starts: Sample, observable: Observable, angles: np.ndarray, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the observable's spectral density at these angles, and half its 95% interval.

    The density is the mean periodogram of the step's runs from `starts`, so it is never negative.
    Their Gaussian taper smooths the measure by a Gaussian whose standard deviation is `width`. That
    and the angles are in radians a step. The interval is from a jackknife over groups of starts.
    """
    length = int(np.ceil(TIME_BANDWIDTH / width))
    # The taper exp(−(width·t)²) has the power spectrum exp(−θ² / (2·width²)). It is scaled so that
    # the density integrates over the circle to the observable's mean square.
    taper = np.exp(-((width * (np.arange(length) - (length - 1) / 2)) ** 2))
    taper /= np.sqrt(2 * np.pi * np.sum(taper**2))
    periodograms, weights = _summed_periodograms(step, starts, observable, taper)
    if weights.sum() < 1 - MOST_DIVERGED:  # The weights of all the runs would sum to 1.
        raise InputError(
            f"The learned step's runs diverge within the {length} steps that epsilon={width:.3g} "
            "needs. Give a larger epsilon."
        )

    # The padded periodograms hold the whole autocorrelation, which gives them at any other angle.
    autocorrelations = ifft(periodograms)
    lags = np.fft.fftfreq(2 * length, 1 / (2 * length))
    blocks = np.array_split(angles, len(angles) * length // MOST_VALUES + 1)
    group_sums = np.hstack(
        [(autocorrelations @ np.exp(-1j * np.outer(lags, block))).real for block in blocks]
    )
    # Row 0 is from all the groups, and each other row leaves one out.
    densities = jackknife_sums(group_sums) / (jackknife_sums(weights) + 1e-300)
    critical_value = stdtrit(max(starts.group_count - 1, 1), 0.975)
    standard_errors, _ = jackknife_error(densities)  # The second is of the imaginary part.
    return densities[0].clip(0), critical_value * standard_errors


def _summed_periodograms(
    step: Step, starts: Sample, observable: Observable, taper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each group's weighted sum of periodograms, and its weight, without diverging runs.

    A periodogram is that of the observable along the step's run from one start, padded to twice the
    taper's length. The groups of starts are the units of the jackknife. The weights are
    (groups, 1).
    """
    length = len(taper)
    start_count, dimension = starts.x.shape
    # The length is added because an angle grows with each turn, without diverging.
    limit = DIVERGED * (np.abs(starts.x).max() + length)
    periodograms = np.zeros((starts.group_count, 2 * length))
    weights = np.zeros((starts.group_count, 1))
    for rows in np.array_split(np.arange(start_count), start_count * length // MOST_VALUES + 1):
        runs = step.run(starts.x[rows], length)
        is_bounded = (np.abs(runs) < limit).all(axis=(1, 2))
        values = observable(runs[is_bounded].reshape(-1, dimension))
        if not np.isfinite(values).all():
            raise InputError("The observable is not finite at some states. Give one that is.")
        spectra = fft(values.reshape(-1, length) * taper, 2 * length)
        kept_rows = rows[is_bounded]
        periodograms += starts.group_sums(kept_rows, np.abs(spectra.T) ** 2)
        weights += starts.group_sums(kept_rows, np.ones((1, len(kept_rows))))
    return periodograms, weights
