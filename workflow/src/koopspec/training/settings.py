"""How a dictionary is trained and judged."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from koopspec.environment.user_code import is_reference
from koopspec.errors import check_choice, check_count, check_number

OBJECTIVES = ("subspace", "eigenpairs", "prediction")


@dataclass(frozen=True)
class Training:
    """The recommended settings. `Training.paper()` gives those of Algorithm 3.

    An epoch is `steps_per_epoch` optimiser steps, then one look at the validation part. A batch
    is `batch_fraction` of the pairs to fit, or `batch_size` of them if that is fewer. The loss
    adds `penalty_weight` · ReLU(log(κ / `condition_threshold`)) to the objective. The network
    that forecasts then trains for `forecast_steps`: unless given, as many as the dictionary may.

    `objective` is "subspace", "eigenpairs", "prediction", or your own function of the Gram
    matrices (G, A, L), which takes and returns torch tensors.

    >>> Training(max_epochs=60).optimiser, Training.paper(max_epochs=60).optimiser
    ('soap', 'adamw')
    """

    objective: str | Callable[..., Any] = "subspace"
    optimiser: str = "soap"
    schedule: str = "decay"
    learning_rate: float = 1e-2
    weight_decay: float = 0.0
    max_gradient_norm: float | None = None
    max_epochs: int = 30
    steps_per_epoch: int = 40
    patience: int = 10
    min_improvement: float = 0.0
    batch_size: int | None = 1024
    batch_fraction: float = 1.0
    penalty_weight: float = 1e-2
    condition_threshold: float = 1e3
    ridge: float = 0.0
    ridge_candidates: Sequence[float] = (0.3, 3.0, 30.0, 300.0)
    split: str = "trajectories"
    validation_fraction: float = 0.15
    test_fraction: float = 0.2
    tolerance: float = 0.1
    confidence: float = 0.95
    forecast_steps: int | None = None

    def __post_init__(self) -> None:
        if not (callable(self.objective) or is_reference(self.objective)):
            check_choice("objective", self.objective, OBJECTIVES)
        check_choice("optimiser", self.optimiser, ("soap", "adamw"))
        check_choice("schedule", self.schedule, ("decay", "constant"))
        check_choice("split", self.split, ("trajectories", "random", "sequential"))
        check_count("max_epochs", self.max_epochs, 0)
        check_count("steps_per_epoch", self.steps_per_epoch)
        check_count("patience", self.patience)
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, 2)
        if self.forecast_steps is not None:
            check_count("forecast_steps", self.forecast_steps, 0)
        if self.max_gradient_norm is not None:
            check_number("max_gradient_norm", self.max_gradient_norm)
        check_number("batch_fraction", self.batch_fraction, 0, 1, ends="(]")
        check_number("min_improvement", self.min_improvement, 0, 1, ends="[)")
        check_number("condition_threshold", self.condition_threshold, 1)
        for name in ("learning_rate", "tolerance"):
            check_number(name, getattr(self, name))
        for name in ("weight_decay", "penalty_weight", "ridge"):
            check_number(name, getattr(self, name), ends="[)")
        for name in ("validation_fraction", "test_fraction", "confidence"):
            check_number(name, getattr(self, name), 0, 1)
        for candidate in self.ridge_candidates:
            check_number("ridge_candidates", candidate)
        object.__setattr__(self, "ridge_candidates", tuple(self.ridge_candidates))

    def plain(self) -> dict[str, Any]:
        """The fields as plain data. Of a function of the user's, that is its name alone."""
        name = getattr(self.objective, "__name__", type(self.objective).__name__)
        return (
            vars(self) | {"objective": f"python:{name}"}
            if callable(self.objective)
            else dict(vars(self))
        )

    def forecaster_steps(self, papers_method: bool) -> int:
        """`forecast_steps`, or its default for a dictionary of the paper's kind or of another."""
        if self.forecast_steps is not None:
            return self.forecast_steps
        return 0 if papers_method else self.max_epochs * self.steps_per_epoch

    @classmethod
    def paper(cls, **changes: Any) -> "Training":
        """The paper's settings, with any field of `Training` changed by name."""
        settings = cls(
            objective="eigenpairs",
            optimiser="adamw",
            schedule="constant",
            learning_rate=1e-3,
            weight_decay=1e-2,
            max_epochs=500,
            steps_per_epoch=1,
            patience=30,
            batch_size=None,
            batch_fraction=0.1,
            split="random",
            validation_fraction=0.3,
        )
        return replace(settings, **changes)


@dataclass(frozen=True)
class RunOptions:
    """Where and how a training runs. `fit` documents them; none bears on what is minimised."""

    device: str = "auto"
    checkpoint: str | Path | None = None
    progress: bool | None = None

    def named(self, suffix: str) -> "RunOptions":
        """The same for another network, whose checkpoint has a name of its own."""
        return replace(self, checkpoint=self.checkpoint and f"{self.checkpoint}{suffix}")
