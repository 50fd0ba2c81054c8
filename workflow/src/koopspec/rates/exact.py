"""The exponents of eigenpairs that hold on the test data to rounding error."""

import numpy as np

from koopspec.koopman.operator import Koopman
from koopspec.rates.exponents import LEAST_VARIANCE_FRACTION, Exponent

EXACT_RESIDUAL = 1e-7
"""An eigenpair is exact if the upper bound of its held-out residual is below this."""
ROUNDING_RESIDUAL = 1e-13
"""A smaller residual than this is luck in the rounding, and shows no greater accuracy."""
SENSITIVITY = 10.0
"""An eigenvalue's error is taken to be this many times its residual."""


def exact_exponents(koopman: Koopman) -> list[Exponent]:
    """Return the exponents of the exact eigenpairs, those that explain most variance first.

    An exponent is log λ, and an eigenpair is exact if its held-out residual is about rounding
    error. The eigenvalues 1 and 0 are left out: neither a conserved quantity nor a null function
    has a rate. So are oscillations that explain next to none of the variance.
    """
    eigenvalues = koopman.eigenvalues
    moduli = np.abs(eigenvalues)
    fractions = koopman.variance_share
    errors = SENSITIVITY * np.maximum(koopman.residual_upper, ROUNDING_RESIDUAL)

    # An error ε splits a Jordan block of size n by the n-th root of ε. A trend has a block of size
    # 2 at 1. Past inputs, which only shift out of the state, have a larger one at 0.
    zero_block_size = 2 + koopman.layout.delays if koopman.layout.inputs else 2
    differs_from_one = np.abs(eigenvalues - 1) > np.sqrt(errors)
    differs_from_zero = moduli > errors ** (1 / zero_block_size)
    has_exact_rate = (
        (koopman.residual_upper < EXACT_RESIDUAL) & differs_from_one & differs_from_zero
    )

    exponents = []
    for index in np.lexsort((-moduli, -fractions.round(6))):  # Of equals, the slowest is first.
        if not has_exact_rate[index]:
            continue
        eigenvalue = eigenvalues[index]
        half_width = errors[index] / abs(eigenvalue)  # An error ε in λ is ε/|λ| in log λ.
        imaginary_part = eigenvalue.imag if abs(eigenvalue.imag) > half_width else 0.0
        value = np.log(complex(eigenvalue.real, imaginary_part))
        if not value.imag or fractions[index] > LEAST_VARIANCE_FRACTION:
            exponents.append(Exponent(value, (1 + 1j) * half_width))
    return exponents
