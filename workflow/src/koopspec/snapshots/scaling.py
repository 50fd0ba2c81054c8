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

    @classmethod
    def of(cls, values: np.ndarray) -> "Scaler":
        varying = np.ptp(values, axis=0) > 0
        centre = np.where(varying, values.mean(axis=0), values[0])
        return cls(centre, np.where(varying, values.std(axis=0), 1.0), varying)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return (values - self.centre) / self.spread


def standardised(values: np.ndarray) -> np.ndarray:
    return Scaler.of(values)(values)


def state_scaler(states: np.ndarray) -> Scaler:
    scaler = Scaler.of(states)
    if not scaler.varying.any():
        raise InputError("The state never changes in the data to fit, so it has no spectrum.")
    return scaler
