"""Follow each equilibrium's and each cycle's rate from one value of a parameter to the next."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

LARGEST_MOVE = 1.0
"""A rate or an equilibrium that moves this far between two values, in `_Scales`, is another one."""
EXPONENT_WEIGHT = 0.1
"""An equilibrium is known mainly by its position, beside which its exponent has this weight."""
TINY = 1e-300
"""It keeps a scale from being 0."""


@dataclass(frozen=True)
class _Scales:
    """The units in which moves are measured, the same for a whole sweep."""

    exponent: float
    """The largest modulus of an exponent."""
    position: float
    """The largest distance of an equilibrium from the origin, or 1 if that is more."""


def branches_of(rates: pd.DataFrame, keys: Sequence[str]) -> list[pd.DataFrame]:
    """Return the rows of a sweep's rates, grouped into branches along the first key.

    A sweep repeats a fit for several values of the settings `keys`, and a rate is the complex
    exponent of a cycle or decay that a fit found. A branch follows one rate from value to value, as
    in a bifurcation diagram.

    Each dictionary, seed and choice of the other keys has branches of its own, and a branch never
    mixes cycles with decays, or equilibria with eigenvalues.
    """
    parameter, *other_keys = keys
    # Leave out harmonics, whose frequency is a combination of others, such as "2f1 - f2".
    rates = rates[rates["combination"] == ""]
    numbers = pd.to_numeric(rates[parameter].astype(str), errors="coerce")
    if numbers.notna().any():
        # A null among numbers has no place on their axis.
        rates = rates.assign(**{parameter: numbers})[numbers.notna()]
    rates = rates.assign(frequency=1 / rates["period"].fillna(np.inf))
    scales = _scales_of(rates)

    is_decay = rates["period"].isna()
    with_text_keys = rates.astype(dict.fromkeys(other_keys, str))
    grouping = ["dictionary", "seed", *other_keys, "source", is_decay]
    branches = []
    for _, comparable_rates in with_text_keys.groupby(grouping, sort=False):
        branches += _link_into_branches(comparable_rates, parameter, scales)
    return branches


def crossings_of(branch: pd.DataFrame, parameter: str) -> list[float]:
    """Return the parameter's values at which a branch's growth rate surely changes its sign.

    The intervals on either side must exclude 0. The place is found by linear interpolation, so a
    parameter that is not a number has no crossings.
    """
    if not _is_numeric(branch[parameter]):
        return []
    values = branch[parameter].to_numpy(float)
    growth_rates = branch["growth_rate"].to_numpy()
    signs = np.zeros(len(branch), int)  # It stays 0 where the interval holds 0.
    signs[branch["growth_rate_low"] > 0] = 1
    signs[branch["growth_rate_high"] < 0] = -1

    crossings = []
    for first, last in pairwise(np.flatnonzero(signs)):
        if signs[first] == signs[last]:
            continue
        # Unsure rates may lie between the two. Take the step in which the estimate first crosses.
        has_crossed = growth_rates[first : last + 1] * signs[first] <= 0
        after = first + int(np.argmax(has_crossed))
        before = after - 1
        fraction = growth_rates[before] / (growth_rates[before] - growth_rates[after])
        crossings.append(float(values[before] + fraction * (values[after] - values[before])))
    return crossings


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "if"


def _exponents_of(rates: pd.DataFrame) -> np.ndarray:
    return (rates["growth_rate"] + 2j * np.pi * rates["frequency"]).to_numpy()


def _scales_of(rates: pd.DataFrame) -> _Scales:
    distances = [float(np.linalg.norm(state)) for state in rates["state"].dropna()]
    largest_exponent = np.abs(_exponents_of(rates)).max(initial=TINY)
    return _Scales(exponent=largest_exponent, position=max([*distances, 1.0]))


def _link_into_branches(rates: pd.DataFrame, parameter: str, scales: _Scales) -> list[pd.DataFrame]:
    """Return the rates as branches, by matching each value's rates to those at the value before.

    The matching has the least total distance. A rate without a near match starts a new branch.
    Numbers are taken in rising order, and other values in the order of the table.
    """
    if _is_numeric(rates[parameter]):
        by_value = rates.groupby(rates[parameter], sort=True)
    else:
        by_value = rates.groupby(rates[parameter].map(str), sort=False)

    # A branch is a list of row labels. An open one reached the previous value.
    branches: list[list[int]] = []
    open_branches: list[list[int]] = []
    for _, current in by_value:
        previous = rates.loc[[branch[-1] for branch in open_branches]]
        distances = _distances(previous, current, scales)
        matched_branches = {}
        for old, new in zip(*linear_sum_assignment(distances), strict=True):
            if distances[old, new] < LARGEST_MOVE:
                matched_branches[new] = open_branches[old]

        open_branches = []
        for position, label in enumerate(current.index):
            if position in matched_branches:
                branch = matched_branches[position]
            else:
                branch = []
                branches.append(branch)
            branch.append(label)
            open_branches.append(branch)
    return [rates.loc[branch] for branch in branches]


def _distances(previous: pd.DataFrame, current: pd.DataFrame, scales: _Scales) -> np.ndarray:
    """Return the scaled distances, (previous, current), between two sets of rates.

    They are those of the exponents. For equilibria they are mainly those of the positions.
    """
    exponent_moves = np.abs(_exponents_of(previous)[:, None] - _exponents_of(current))
    exponent_moves = exponent_moves / scales.exponent
    are_equilibria = current["state"].notna().all()
    if previous.empty or not are_equilibria:
        return exponent_moves
    old_positions = np.array(previous["state"].tolist())
    new_positions = np.array(current["state"].tolist())
    if old_positions.shape[1] != new_positions.shape[1]:  # The sweep changes the state's dimension.
        return exponent_moves
    position_moves = np.linalg.norm(old_positions[:, None] - new_positions, axis=2)
    return np.hypot(EXPONENT_WEIGHT * exponent_moves, position_moves / scales.position)
