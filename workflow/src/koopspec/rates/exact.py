"""Eigenpairs that hold on the test data to rounding error."""

import numpy as np

from koopspec.koopman.operator import Koopman
from koopspec.rates.exponents import LEAST_SHARE, Exponent

EXACT = 1e-7
SENSITIVITY = 10.0
"""How many times its residual an eigenvalue is allowed to have moved."""


def exact_eigenpairs(koopman: Koopman) -> list[Exponent]:
    """The strongest first. Neither a conserved quantity nor a null function has a rate."""
    values, bounds, layout = koopman.eigenvalues, koopman.residual_upper, koopman.layout
    shares = koopman.variance_share
    slack, claims = SENSITIVITY * np.maximum(bounds, 1e-13), []
    # A repeated eigenvalue without eigenvectors enough, as a trend has, splits by √slack.
    clear = np.minimum(np.abs(values - 1), np.abs(values)) > np.sqrt(slack)
    # So does the 0 of past inputs, which only shift out of the state, by a higher root.
    clear &= np.abs(values) > slack ** (1 / (2 + layout.delays * bool(layout.inputs)))
    for index in np.lexsort((-np.abs(values), -shares.round(6))):
        if bounds[index] < EXACT and clear[index]:
            value, margin = values[index], slack[index] / abs(values[index])
            exponent = np.log(complex(value.real, value.imag * (abs(value.imag) > margin)))
            if not exponent.imag or shares[index] > LEAST_SHARE:
                claims.append(Exponent(exponent, (1 + 1j) * margin))
    return claims
