"""Tell fundamental frequencies from harmonics and other integer combinations of them."""

from collections.abc import Sequence
from itertools import product

import numpy as np

HIGHEST_HARMONIC = 20
"""The largest multiple of a single frequency that may explain another."""
HIGHEST_ORDER = 4
"""The largest multiple in a combination of several. With more, one would match by chance."""
MOST_COMBINED = 3
"""The fundamentals that a combination may use, which are the strongest."""
RELATIVE_TOLERANCE = 1e-3
"""The fraction by which a combination may miss a frequency, beyond their intervals."""
SUBHARMONIC_RATIO = 0.6
"""A weaker frequency can be another's fundamental only if it is below this fraction of it."""

Multiples = dict[int, int]
"""The integer factor on each frequency in a combination, by the frequency's index."""


def combinations_of(frequencies: Sequence[float], half_widths: Sequence[float]) -> list[str]:
    """Return a formula for each frequency, such as "2f1 - f2", which is empty for a fundamental.

    The frequencies are in radians a step, strongest first, with the half-widths of their intervals.
    The fundamentals are numbered from 1, in that order.
    """
    values = np.array(frequencies)
    widths = np.array(half_widths)

    def multiples_of(others: list[int], target: int) -> Multiples:
        """Return the smallest multiples of the others that give the target or its alias, or {}."""
        highest = HIGHEST_ORDER if len(others) > 1 else HIGHEST_HARMONIC
        orders = np.array(list(product(range(-highest, highest + 1), repeat=len(others))))
        orders = orders[np.argsort(np.abs(orders).sum(axis=1), kind="stable")]
        gaps = np.abs(np.angle(np.exp(1j * (orders @ values[others] - values[target]))))
        uncertainties = np.abs(orders) @ widths[others] + widths[target]
        tolerances = uncertainties + RELATIVE_TOLERANCE * values[target]
        matches = orders[(gaps < tolerances) & orders.any(axis=1)]
        return dict(zip(others, matches[0].tolist(), strict=True)) if len(matches) else {}

    def in_terms_of(fundamentals: list[int], target: int) -> Multiples:
        """Return the target as a harmonic of one fundamental, or else as a combination, or {}."""
        for fundamental in fundamentals:
            if multiples := multiples_of([fundamental], target):
                return multiples
        return multiples_of(fundamentals[:MOST_COMBINED], target) if len(fundamentals) > 1 else {}

    fundamentals: list[int] = []
    for index in range(len(values)):
        # A harmonic may be stronger than its fundamental, and so come before it.
        lower = np.flatnonzero(values < SUBHARMONIC_RATIO * values[index]).tolist()
        is_harmonic = any(multiples_of([other], index) for other in lower)
        if not is_harmonic and not in_terms_of(fundamentals, index):
            fundamentals.append(index)
    return [
        "" if index in fundamentals else _formula(in_terms_of(fundamentals, index), fundamentals)
        for index in range(len(values))
    ]


def _formula(multiples: Multiples, fundamentals: list[int]) -> str:
    """Return a combination as text, with the terms that add before those that subtract."""
    added = []
    subtracted = []
    for index, multiple in multiples.items():
        factor = str(abs(multiple)) if abs(multiple) > 1 else ""
        term = f"{factor}f{fundamentals.index(index) + 1}"
        if multiple > 0:
            added.append(f"+ {term}")
        elif multiple < 0:
            subtracted.append(f"- {term}")
    return " ".join(added + subtracted).removeprefix("+ ")
