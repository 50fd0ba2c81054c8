"""The paper's loss, for NumPy's numbers and torch's alike."""

import math
from typing import Any

from koopspec.training.settings import Training


def paper_loss(squared_residual: Any, log_condition: Any, training: Training) -> Any:
    """The mean squared residual, plus the penalty α·ReLU(log(κ/κ₀))."""
    excess = (log_condition - math.log(training.condition_threshold)).clip(min=0)
    return squared_residual + (training.penalty_weight * excess if training.penalty_weight else 0)
