"""Standardisation of coordinates."""

from dataclasses import dataclass

import numpy as np

from koopspec.errors import InputError


@dataclass(frozen=True, eq=False)
class Scaler:
    """Each column's mean and standard deviation. A constant column is scaled to exactly zero."""

    centre: np.ndarray
    spread: np.ndarray
    """It is 1 where the column does not vary."""
    varying: np.ndarray
    """Whether each column takes more than one value."""

    @classmethod
    def of(cls, values: np.ndarray) -> "Scaler":
        """Return the scaler that standardises the columns of these values."""
        varying = np.ptp(values, axis=0) > 0
        # The mean of equal numbers can differ from them by rounding.
        centre = np.where(varying, values.mean(axis=0), values[0])
        spread = np.where(varying, values.std(axis=0), 1.0)
        return cls(centre, spread, varying)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.spread


def standardised(values: np.ndarray) -> np.ndarray:
    """Return the values with zero mean, and unit variance in each column that varies."""
    return Scaler.of(values)(values)


def state_scaler(states: np.ndarray) -> Scaler:
    """Return the scaler of the states to fit, and raise if they are all the same."""
    scaler = Scaler.of(states)
    if not scaler.varying.any():
        raise InputError("The state never changes in the data to fit, so it has no spectrum.")
    return scaler
