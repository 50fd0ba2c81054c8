"""Which frequencies are fundamentals, and which are sums of whole multiples of those."""

from collections.abc import Sequence
from itertools import product

import numpy as np

HIGHEST_HARMONIC = 20
HIGHEST_ORDER = 4
"""The largest multiples by which one frequency, and several, may explain another."""
MOST_TOGETHER = 3
SLACK = 1e-3
"""The share by which a combination may miss a frequency, beyond their intervals."""
SUBHARMONIC = 0.6
"""A weaker frequency can be another's fundamental only if it is below this share of it."""


def combinations_of(frequencies: Sequence[float], half_widths: Sequence[float]) -> list[str]:
    """For each frequency, a text such as "2f1 - f2", which is empty for a fundamental.

    The frequencies are in radians a step, strongest first. The fundamentals are numbered in turn.
    """
    values, widths = np.array(frequencies), np.array(half_widths)

    def multiples_for(index: int, others: list[int]) -> dict[int, int]:
        """The least multiples of these others that give it, or an alias of it."""
        highest = HIGHEST_ORDER if len(others) > 1 else HIGHEST_HARMONIC
        orders = np.array(list(product(range(-highest, highest + 1), repeat=len(others))))
        orders = orders[np.argsort(np.abs(orders).sum(axis=1), kind="stable")]
        gaps = np.abs(np.angle(np.exp(1j * (orders @ values[others] - values[index]))))
        allowed = np.abs(orders) @ widths[others] + widths[index] + SLACK * values[index]
        matches = orders[(gaps < allowed) & orders.any(axis=1)]
        return dict(zip(others, matches[0].tolist(), strict=True)) if len(matches) else {}

    def in_terms_of(index: int, others: list[int]) -> dict[int, int]:
        groups = [[other] for other in others] + [others[:MOST_TOGETHER]] * (len(others) > 1)
        return next(filter(None, (multiples_for(index, group) for group in groups)), {})

    fundamentals: list[int] = []
    for index in range(len(values)):
        lower = np.flatnonzero(values < SUBHARMONIC * values[index]).tolist()
        is_harmonic = any(multiples_for(index, [other]) for other in lower)
        if not (is_harmonic or in_terms_of(index, fundamentals)):
            fundamentals.append(index)
    texts = []
    for index in range(len(values)):
        multiples = {} if index in fundamentals else in_terms_of(index, fundamentals)
        texts.append(_text({fundamentals.index(key) + 1: n for key, n in multiples.items()}))
    return texts


def _text(multiples: dict[int, int]) -> str:
    """The terms that add come first."""
    terms = [
        f"{'+' if multiple > 0 else '-'} {abs(multiple) if abs(multiple) > 1 else ''}f{number}"
        for number, multiple in sorted(multiples.items(), key=lambda term: term[1] < 0)
        if multiple
    ]
    return " ".join(terms).removeprefix("+ ")
