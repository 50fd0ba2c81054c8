"""Which harmonics are cycles of their own, and which separate modes are harmonics."""

from dataclasses import replace

import numpy as np

from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.mode import Mode
from koopspec.modes.prepare.samples import TINY

NEARLY_ALL = 0.95
"""A waveform of which this much repeats within its period is really that faster cycle."""

HIGH_ORDER = 5
"""The harmonics of a smooth waveform have faded by this order."""

MIN_INNER_FRACTION = 0.1
"""A high harmonic with this fraction of its waveform's variance may be a cycle of its own."""

MIN_INNER_RATIO = 3.0
"""It is one if it also has this multiple of the variance of each of its four neighbours."""

MATCH_HALF_WIDTHS = 1.5
"""A harmonic may miss its place by so many 95% half-widths, which is three standard errors."""

MATCH_RESOLUTIONS = 1 / 20
"""It may miss by this much more, so that noise-free lines match."""

MAX_MISS = 0.1
"""It may never miss by more than this fraction of the fundamental."""


def split_inner_cycle(
    wave: Wave, variance_weights: np.ndarray, max_frequency: float
) -> tuple[Wave, Wave | None]:
    """Return a waveform's faster cycle and the rest of it, as with a day within a week.

    The faster cycle is the harmonics at the multiples of one order. Either those hold nearly all
    the variance, so that the waveform `repeats`, or that order is a high one `towering` over its
    neighbours. If there is no such order, return the wave itself and None. So too for a wave that
    another search established, or one with a glide (a changing amplitude and period).
    """
    if wave.external_evidence or wave.glide:
        return wave, None
    variances = wave.harmonic_variances(variance_weights)
    fraction_by_order = np.zeros(wave.orders[-1] + 3)  # The last has two neighbours above it.
    fraction_by_order[wave.orders] = variances / (variances.sum() + TINY)
    overtones = wave.orders[wave.angular_frequencies <= max_frequency][1:]

    repeats = [order for order in overtones if fraction_by_order[::order].sum() > NEARLY_ALL]
    towering = [order for order in overtones if _towers(fraction_by_order, order)]
    if not repeats and not towering:
        return wave, None
    # What repeats at one order does so at its divisors too, so the highest is the true cycle. Of
    # towering orders the lowest is taken, and its multiples become its harmonics.
    order = int(max(repeats) if repeats else min(towering))
    is_inner = wave.orders % order == 0
    rest = replace(wave.select_harmonics(~is_inner), alias_frequency=None)
    return wave.select_harmonics(is_inner, order), rest


def _towers(fraction_by_order: np.ndarray, order: int) -> bool:
    """Return whether a high harmonic dwarfs its neighbours, and leads to the strongest overtone."""
    if order < HIGH_ORDER:
        return False
    neighbours = fraction_by_order[[order - 2, order - 1, order + 1, order + 2]]
    is_strong = fraction_by_order[order] > max(
        MIN_INNER_FRACTION, MIN_INNER_RATIO * neighbours.max()
    )
    return is_strong and fraction_by_order[order::order].max() >= fraction_by_order[2:].max()


def fundamentals(modes: list[Mode], resolution: float) -> list[Mode | None]:
    """Return, for each mode, the strongest other of which it is a harmonic, or None.

    These are modes that the search fitted apart. The slowest cycles claim their harmonics first.
    """
    cycles = [mode for mode in modes if mode.kind != "decay"]
    cycles.sort(key=lambda mode: mode.angular_frequency)
    fundamental_of: dict[Mode, Mode] = {}
    for base in cycles:
        if base in fundamental_of:
            continue
        known_orders = set(base.waves[0].orders) if base.waves else {1}
        for mode in cycles:
            order = _matching_order(mode, base, resolution)
            if order is None or is_chance_multiple(mode, base, order, known_orders):
                continue
            known_orders.add(order)
            if mode not in fundamental_of or base.variance > fundamental_of[mode].variance:
                fundamental_of[mode] = base
    return [fundamental_of.get(mode) for mode in modes]


def _matching_order(mode: Mode, base: Mode, resolution: float) -> int | None:
    """Return the whole multiple of `base`'s frequency that a mode's is, within their errors."""
    order = round(mode.angular_frequency / base.angular_frequency)
    if order < 2 or mode.is_separate_cycle:
        return None
    uncertainty = np.hypot(mode.frequency_half_width, order * base.frequency_half_width)
    tolerance = MATCH_HALF_WIDTHS * uncertainty + MATCH_RESOLUTIONS * resolution
    tolerance += abs(mode.growth_rate) / 2
    miss = abs(mode.angular_frequency - order * base.angular_frequency)
    return order if miss <= min(tolerance, MAX_MISS * base.angular_frequency) else None


def is_chance_multiple(mode: Mode, base: Mode, order: int, known_orders: set[int]) -> bool:
    """Return whether a mode at a multiple of `base`'s frequency is likelier to be there by chance.

    A slow cycle divides many a frequency, so a high order needs one of the two below it. A cycle
    in the noise's variance is a train of impacts, which has lines at any order.
    """
    if base.variance <= (1 - NEARLY_ALL) * mode.variance:
        return True
    first_high_order = HIGH_ORDER if mode.variance < base.variance else HIGH_ORDER - 1
    if order < first_high_order or known_orders & {order - 1, order - 2}:
        return False
    external = base.waves[0].external_evidence if base.waves else None
    is_line_of_impacts = bool(external and external.modulated_fraction and mode.waves)
    return not is_line_of_impacts
