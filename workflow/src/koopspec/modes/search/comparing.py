"""What all the moves share: the choice between fits, and the limits on a fit's size."""

import numpy as np

from koopspec.modes.fit.fits import Fit
from koopspec.modes.fit.waves import Wave

MAX_MODES = 24
"""A bound on the time that a search takes."""

MAX_POLES = 8
"""The most modes that noise may drive. The likelihood's cost grows as the square of this."""

SAMPLES_PER_MODE = 8
"""A mode has about four parameters, and at least half of the samples must be left to judge by."""


def best_of(*fits: Fit) -> Fit:
    """Return the fit with the highest score, and the first of them in a tie."""
    return max(fits, key=lambda fit: fit.score)


def has_room(fit: Fit) -> bool:
    """Return whether another mode may be added. A harmonic takes half the samples of a mode."""
    channel_length = fit.samples.size // len(fit.samples.channels)
    overtone_count = sum(len(wave.orders) - 1 for wave in fit.waves)
    free_samples = channel_length - overtone_count * SAMPLES_PER_MODE // 2
    max_modes = np.clip(free_samples // SAMPLES_PER_MODE, 1, MAX_MODES)
    return bool(len(fit.waves) + len(fit.noise.poles) < max_modes)


def nearest_wave(fit: Fit, frequency: float) -> Wave:
    """Return the wave that has a harmonic nearest to an angular frequency."""
    return min(fit.waves, key=lambda wave: np.abs(wave.angular_frequencies - frequency).min())
