"""Which coordinates of an experiment's state are angles."""

import math

from koopspec.stores.snapshots import Origin


def periods_of(periodic: list[int], origin: Origin) -> dict[int, float]:
    """Return a period of 2π for each angle that the experiment or its snapshots name."""
    return dict.fromkeys([*periodic, *origin.periodic], 2 * math.pi)
