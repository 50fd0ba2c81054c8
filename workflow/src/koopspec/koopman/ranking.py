"""A model's table in the order in which people read it, with each mode once."""

import numpy as np
import pandas as pd

NEGLIGIBLE_IMAGINARY = 1e-12
"""An eigenvalue whose imaginary part is smaller is real, up to rounding."""
CONJUGATE_DISTANCE = 1e-6
"""Two eigenvalues form a pair if one is this close to the other's conjugate."""
CONSTANT_ERROR = 1e-7
"""The constant function has an eigenvalue this close to 1, and a residual this small."""
CONSTANT_VARIANCE = 1e-9
"""It also explains less than this share of the variance, which a conserved quantity need not."""
SHARE_DECIMALS = 3
"""Variance shares that agree to so many decimals are tied, and the next criterion decides."""


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of `Model.table` with the most useful first, and without the constant.

    Trusted eigenvalues come first, by their share of the variance; then those that are confirmed;
    and then the rest. The residual's upper bound breaks ties.

    A conjugate pair has one row, which is marked `paired` and holds the variance of both. The
    column `resolved` says whether the residual's bound keeps an eigenvalue clear of the positive
    real axis, so that it surely oscillates.
    """
    eigenvalues = (table["real"] + 1j * table["imag"]).to_numpy()
    is_constant = (
        (abs(eigenvalues - 1) < CONSTANT_ERROR)
        & (table["residual"] < CONSTANT_ERROR)
        & (table["variance_share"] < CONSTANT_VARIANCE)
    )
    is_upper_of_pair, is_lower_of_pair = _conjugate_pairs(eigenvalues)
    rows = table.assign(paired=is_upper_of_pair)[~is_lower_of_pair & ~is_constant]

    height = rows["imag"].abs()
    distance_from_axis = np.where(rows["real"] > 0, height, np.hypot(rows["real"], height))
    multiplicity = np.where(rows["paired"], 2, 1)
    rows = rows.assign(
        variance_share=(rows["variance_share"] * multiplicity).clip(upper=1),
        resolved=(rows["frequency"] != 0) & (rows["residual_upper"] < distance_from_axis),
    )

    is_confirmed = rows["confirmed"].astype("boolean").fillna(False).to_numpy(bool)
    trusted_share = np.where(rows["trusted"], rows["variance_share"].round(SHARE_DECIMALS), 0)
    criteria = (~rows["trusted"], -trusted_share, ~is_confirmed, rows["residual_upper"])
    return rows.iloc[np.lexsort(criteria[::-1])]  # It sorts by its last key first.


def _conjugate_pairs(eigenvalues: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return masks of the upper and of the lower members of conjugate pairs.

    Each eigenvalue is in one pair at most. Those of a complex dictionary may be in none.
    """
    is_upper = np.zeros(len(eigenvalues), bool)
    is_lower = np.zeros(len(eigenvalues), bool)
    is_below_axis = eigenvalues.imag < -NEGLIGIBLE_IMAGINARY
    for upper in np.flatnonzero(eigenvalues.imag > NEGLIGIBLE_IMAGINARY):
        distances = np.abs(eigenvalues - eigenvalues[upper].conjugate())
        distances = np.where(is_below_axis & ~is_lower, distances, np.inf)
        if distances.min() < CONJUGATE_DISTANCE:
            is_upper[upper] = True
            is_lower[distances.argmin()] = True
    return is_upper, is_lower
