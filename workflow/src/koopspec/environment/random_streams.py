"""One seed gives each of its uses a random stream of its own, so that no use disturbs another."""

from enum import IntEnum, unique

import numpy as np


@unique
class Use(IntEnum):
    """What a stream is drawn for. Changing a number here changes what every seed gives."""

    ANCHOR_PAIRS = 0
    TEST_SPLIT = 1
    VALIDATION_SPLIT = 2
    BOOTSTRAP = 3
    STEP_NETWORK = 4
    KERNEL_CENTRES = 5
    EIGENFUNCTION_NETWORK = 6
    ATTRACTOR_SEARCH = 7
    INVARIANTS = 8
    REFINED_SPECTRUM = 9


def stream_for(use: Use, seed: int) -> np.random.Generator:
    """Return the seed's stream for this use, which is independent of its other streams."""
    return np.random.default_rng([seed, 0, use])


def stream_for_epoch(epoch: int, seed: int) -> np.random.Generator:
    """Return the stream of an epoch's batches, so that a resumed training draws the same ones."""
    return np.random.default_rng([seed, epoch + 1])
