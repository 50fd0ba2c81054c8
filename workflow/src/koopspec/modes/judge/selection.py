"""From the terms of the best fit to the modes that are reported."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopspec.modes.fit.fits import Fit
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.pca_artefacts import without_pca_artefacts
from koopspec.modes.judge.phase_drift import with_phase_drift
from koopspec.modes.judge.poles import modes_of_poles
from koopspec.modes.judge.sidebands import with_sidebands_merged, with_unresolved_merged
from koopspec.modes.judge.waves import modes_of_waves, parameter_count
from koopspec.modes.prepare.samples import MIN_CYCLES, Samples
from koopspec.modes.propose.rotations import Rotation

MIN_DEGREES_OF_FREEDOM = 3
"""With fewer, Student's t has no variance, and its quantile says nothing."""


@dataclass(frozen=True, eq=False)
class Search:
    """What a search hands over to be judged."""

    fit: Fit
    pole_gains: list[float]
    """The log-likelihood that each pole of the fit's noise gains."""
    rotations: list[Rotation]
    complete: bool = True
    """Whether it ended for want of modes, and not at a limit on their number or on its time."""


def select(
    search: Search,
    variance_weights: np.ndarray,
    largest_discarded: float = 0.0,
    loadings: np.ndarray | None = None,
) -> tuple[list[Mode], list[Mode]]:
    """Return the modes by falling variance, and the cycles that are too slow to be established.

    The fit's deterministic waves, and the poles of its noise, each become a mode if they pass their
    checks. Modes that are really one cycle are merged, and false or unwanted ones are dropped.
    Last, each period's interval is widened for any wandering of the phase.

    Args:
        search: The best fit, with the evidence for its poles.
        variance_weights: The record's variance that a variance of 1 in each channel stands for.
        largest_discarded: The variance of the largest principal component that was left out.
        loadings: How the channels make up a few measured columns, as (channels, columns).
    """
    fit = search.fit
    samples = fit.samples
    quantile = _t_quantile(fit)
    modes = modes_of_waves(fit, variance_weights, quantile)
    modes += modes_of_poles(
        fit, search.pole_gains, search.rotations, variance_weights, loadings, quantile
    )

    modes = with_unresolved_merged(modes, samples.resolution)
    modes.sort(key=lambda mode: -mode.variance)
    modes = [mode for mode in modes if _is_in_band(samples, mode)]
    modes = without_pca_artefacts(
        modes, samples, search.rotations, variance_weights, largest_discarded
    )
    modes = with_sidebands_merged(modes, samples.resolution, variance_weights)

    too_slow = [mode for mode in modes if is_seen_too_seldom(samples, mode)]
    established = [mode for mode in modes if mode not in too_slow]
    return with_phase_drift(fit, established), too_slow


def is_seen_too_seldom(samples: Samples, mode: Mode) -> bool:
    """Return whether a cycle fits into the record too few times to be told from slow noise."""
    return mode.kind != "decay" and samples.cycles_seen(mode.angular_frequency) < MIN_CYCLES


def _is_in_band(samples: Samples, mode: Mode) -> bool:
    """Return whether a mode is a decay, or a cycle among the periods that were asked for."""
    low, high = samples.band
    return mode.kind == "decay" or low <= mode.angular_frequency <= high


def _t_quantile(fit: Fit) -> float:
    """Return the standard errors in half of a 95% interval, by Student's t."""
    channel_length = fit.samples.size / len(fit.samples.channels)
    trend_and_noise_level = fit.degree + 2
    degrees_of_freedom = channel_length - parameter_count(fit) - trend_and_noise_level
    return float(stdtrit(max(degrees_of_freedom, MIN_DEGREES_OF_FREEDOM), 0.975))
