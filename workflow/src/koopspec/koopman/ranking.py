"""A model's table in the order in which people read it, with each mode once."""

import numpy as np
import pandas as pd

CONJUGATE = 1e-6


def ranked(table: pd.DataFrame) -> pd.DataFrame:
    """Trusted eigenvalues by variance, then the confirmed, then the rest by residual.

    A conjugate pair has one row, marked `paired`, and the constant none. `resolved` says whether
    the residual's bound keeps an eigenvalue clear of the positive real axis.
    """
    values = (table["real"] + 1j * table["imag"]).to_numpy()
    constant = (
        (abs(values - 1) < 1e-7) & (table["residual"] < 1e-7) & (table["variance_share"] < 1e-9)
    )
    paired, free = np.zeros(len(values), bool), values.imag < -1e-12
    for upper in np.flatnonzero(values.imag > 1e-12):
        distances = np.where(free, np.abs(values - values[upper].conjugate()), np.inf)
        if distances.min() < CONJUGATE:
            paired[upper], free[distances.argmin()] = True, False
    folded = (values.imag < -1e-12) & ~free
    rows = table.assign(paired=paired)[~folded & ~constant]
    height = rows["imag"].abs()
    clearance = np.where(rows["real"] > 0, height, np.hypot(rows["real"], height))
    rows = rows.assign(
        variance_share=(rows["variance_share"] * (1 + rows["paired"])).clip(upper=1),
        resolved=(rows["frequency"] != 0) & (rows["residual_upper"] < clearance),
    )
    confirmed = rows["confirmed"].astype("boolean").fillna(False).to_numpy(bool)
    share = np.where(rows["trusted"], rows["variance_share"].round(3), 0)
    return rows.iloc[np.lexsort((rows["residual_upper"], ~confirmed, -share, ~rows["trusted"]))]
