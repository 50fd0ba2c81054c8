"""Follow each equilibrium's and each cycle's rate from one value of a parameter to the next."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

FARTHEST = 1.0
"""How far a rate, or an equilibrium, may move between two values, as a share of the largest."""
SAME_PLACE = 0.1
"""The weight of an equilibrium's rate beside its place, by which it is mainly known."""


def branches_of(rates: pd.DataFrame, keys: Sequence[str]) -> list[pd.DataFrame]:
    """The rows of a sweep's rates, as lines along the first key. Harmonics are left out.

    Each dictionary, seed and choice of the other keys has lines of its own.
    """
    rates = rates[rates["combination"] == ""]
    numbers = pd.to_numeric(rates[keys[0]].astype(str), errors="coerce")
    if numbers.notna().any():  # A null among numbers has no place on their axis.
        rates = rates.assign(**{keys[0]: numbers})[numbers.notna()]
    rates = rates.assign(frequency=1 / rates["period"].fillna(np.inf))
    families = rates.astype(dict.fromkeys(keys[1:], str)).groupby(
        ["dictionary", "seed", *keys[1:], "source", rates["period"].isna()], sort=False
    )
    scales = _scales(rates)
    return [branch for _, rows in families for branch in _linked(rows, keys[0], scales)]


def crossings_of(branch: pd.DataFrame, key: str) -> list[float]:
    """Where a branch's growth rate surely changes its sign, by linear interpolation."""
    if branch[key].dtype.kind not in "if":
        return []
    values, rates = branch[key].to_numpy(float), branch["growth_rate"].to_numpy()
    signs = (branch["growth_rate_low"] > 0).to_numpy(int) - (
        branch["growth_rate_high"] < 0
    ).to_numpy(int)
    crossings = []
    for first, last in pairwise(np.flatnonzero(signs)):
        if signs[first] != signs[last]:
            after = first + int(np.argmax(rates[first : last + 1] * signs[first] <= 0))
            share = rates[after - 1] / (rates[after - 1] - rates[after])
            crossings.append(float(values[after - 1] + share * (values[after] - values[after - 1])))
    return crossings


def _exponents(rows: pd.DataFrame) -> np.ndarray:
    return (rows["growth_rate"] + 2j * np.pi * rows["frequency"]).to_numpy()


def _scales(rates: pd.DataFrame) -> tuple[float, float]:
    """The largest exponent, and the largest distance of an equilibrium from the origin or 1."""
    places = [float(np.linalg.norm(state)) for state in rates["state"].dropna()]
    return np.abs(_exponents(rates)).max(initial=1e-300), max([*places, 1.0])


def _linked(rows: pd.DataFrame, key: str, scales: tuple[float, float]) -> list[pd.DataFrame]:
    """Each value's rows are matched to the nearest at the value before, if those are near."""
    is_numeric = rows[key].dtype.kind in "if"
    branches: list[list[int]] = []
    open_branches: list[list[int]] = []
    for _, now in rows.groupby(rows[key] if is_numeric else rows[key].map(str), sort=is_numeric):
        before = rows.loc[[branch[-1] for branch in open_branches]]
        distances = _distances(before, now, scales)
        matches = {
            column: open_branches[row]
            for row, column in zip(*linear_sum_assignment(distances), strict=True)
            if distances[row, column] < FARTHEST
        }
        open_branches = [matches.get(column, []) for column in range(len(now))]
        branches += [branch for branch in open_branches if not branch]
        for branch, label in zip(open_branches, now.index, strict=True):
            branch.append(label)
    return [rows.loc[branch] for branch in branches]


def _distances(before: pd.DataFrame, now: pd.DataFrame, scales: tuple[float, float]) -> np.ndarray:
    distances = np.abs(_exponents(before)[:, None] - _exponents(now)) / scales[0]
    if len(before) and now["state"].notna().all():
        earlier, later = (np.array(rows["state"].tolist()) for rows in (before, now))
        if earlier.shape[1] == later.shape[1]:
            moves = np.linalg.norm(earlier[:, None] - later, axis=2)
            distances = np.hypot(SAME_PLACE * distances, moves / scales[1])
    return distances
