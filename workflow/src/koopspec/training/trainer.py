"""The one training loop: Algorithm 3, with the choices that the recommended method adds."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.environment.random_streams import stream_for_epoch
from koopspec.training.optimisers import State, adamw_step, soap_step
from koopspec.training.settings import Training

WARM_UP_STEPS = 10
NUMERICAL_FAILURES = (FloatingPointError, torch.linalg.LinAlgError)


class Task(Protocol):
    """What a module is trained for. Each method returns the `measures`, with the loss first."""

    measures: Any

    def on_batch(self, rng: np.random.Generator, progress: float) -> Sequence[Tensor]:
        """On a random batch. `progress` runs from 0 to 1 over the training."""

    def on_validation(self) -> Sequence[Tensor]: ...


Tasks = Callable[[nn.Module, torch.device], Task]


class Trainer:
    """Call `run_epoch` until `finished`; `best` then holds the weights to keep.

    An epoch's random numbers come from the seed and the epoch's number alone, so `state` and
    `restore` need no generator to continue a run exactly.
    """

    def __init__(
        self, module: nn.Module, tasks: Tasks, training: Training, seed: int, device: torch.device
    ) -> None:
        self.module = module.to(device)
        self.training = training
        self.seed = seed
        self.task = tasks(self.module, device)
        self.device = device
        self.not_finite = [math.nan] * len(self.task.measures)
        self.parameters = [value for value in module.parameters() if value.requires_grad]
        self.slots: list[State] = [{} for _ in self.parameters]
        self.history: list[list[float]] = []
        self.best = self._weights()
        self.best_epoch = 0
        self.best_loss = math.inf
        self.skipped_steps = 0
        self.usual_norm = math.inf

    @property
    def epoch(self) -> int:
        return len(self.history)

    @property
    def finished(self) -> bool:
        stale = self.epoch - self.best_epoch >= self.training.patience
        return stale or self.epoch >= self.training.max_epochs

    def run_epoch(self) -> None:
        rng = stream_for_epoch(self.epoch, self.seed)
        steps = self.training.steps_per_epoch
        with self.seeded():
            self.module.train()
            for step in range(self.epoch * steps, (self.epoch + 1) * steps):
                trained = self._step(rng, step)
        self.module.eval()
        validated = self.not_finite
        with torch.no_grad(), suppress(*NUMERICAL_FAILURES):
            validated = [value.item() for value in self.task.on_validation()]
        self.history.append(trained + validated)
        if validated[0] < (1 - self.training.min_improvement) * self.best_loss:
            self.best = self._weights()
            self.best_epoch = self.epoch
            self.best_loss = validated[0]

    @contextmanager
    def seeded(self) -> Iterator[None]:
        """Seed this epoch for a user's module that draws random numbers, as dropout does."""
        device = self.device
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            generators = torch.cuda.default_generators if device.type == "cuda" else ()
            for generator in (torch.default_generator, *generators[device.index or 0 :][:1]):
                generator.manual_seed((self.seed * 1_000_003 + self.epoch) % 2**63)
            yield

    def _step(self, rng: np.random.Generator, step: int) -> list[float]:
        """Update the weights on one random batch, and return its measures, with the loss first.

        If the loss or its gradient is not finite, the step is skipped and the measures are NaN.
        `step` counts from the start of training. Under the schedule "decay", the learning rate
        warms up and then falls linearly to 0, and the gradient is also clipped at twice its running
        mean norm.
        """
        self.module.zero_grad()
        progress = step / (self.training.max_epochs * self.training.steps_per_epoch)
        try:
            measures = self.task.on_batch(rng, progress)
            measures[0].backward()
            gradients = [value.grad for value in self.parameters if value.grad is not None]
            norm = float(nn.utils.get_total_norm(gradients))
        except NUMERICAL_FAILURES:
            norm = math.nan
        except RuntimeError as error:
            # Where eigenvalues nearly coincide, rounding trips this check in eig's gradient.
            if "linalg_eig_backward" not in str(error):
                raise
            norm = math.nan
        if not math.isfinite(norm):
            self.skipped_steps += 1
            return self.not_finite
        rate = self.training.learning_rate
        max_norm = self.training.max_gradient_norm or math.inf
        if self.training.schedule == "decay":
            rate *= min((step + 1) / WARM_UP_STEPS, 1 - progress)
            max_norm = min(max_norm, self._usual_limit(norm))
        if norm > max_norm:
            for gradient in gradients:
                gradient.mul_(max_norm / norm)
        update = soap_step if self.training.optimiser == "soap" else adamw_step
        with torch.no_grad():
            for parameter, optimiser_state in zip(self.parameters, self.slots, strict=True):
                if parameter.grad is not None:
                    update(
                        parameter, parameter.grad, optimiser_state, rate, self.training.weight_decay
                    )
        return [value.item() for value in measures]

    def _usual_limit(self, norm: float) -> float:
        """Twice the gradient's running mean norm, which then takes in this step's."""
        limit = 2 * self.usual_norm
        if norm > 0:
            first = math.isinf(limit)
            self.usual_norm = norm if first else 0.95 * self.usual_norm + 0.05 * min(norm, limit)
        return limit

    def _weights(self) -> dict[str, Tensor]:
        return {name: value.clone() for name, value in self.module.state_dict().items()}

    def state(self) -> dict[str, np.ndarray]:
        """Everything that the rest of the run depends on."""
        tensors = {f"now/{name}": value for name, value in self.module.state_dict().items()}
        tensors |= {f"best/{name}": value for name, value in self.best.items()}
        for index, slots in enumerate(self.slots):
            tensors |= {f"{index}/{name}": value for name, value in slots.items()}
        counters = [self.best_epoch, self.best_loss, self.skipped_steps, self.usual_norm]
        arrays = {name: value.cpu().numpy() for name, value in tensors.items()}
        return arrays | {"history": np.array(self.history), "counters": np.array(counters)}

    def restore(self, state: Mapping[str, np.ndarray]) -> None:
        groups: dict[str, dict[str, Tensor]] = {}
        for key in state:
            if "/" in key:
                group, name = key.split("/", 1)
                groups.setdefault(group, {})[name] = torch.tensor(state[key], device="cpu")
        self.module.load_state_dict(groups.pop("now"))
        self.best = groups.pop("best")
        for index, parameter in enumerate(self.parameters):
            self.slots[index] = {
                name: value if name == "step" else value.to(parameter.device)
                for name, value in groups.get(str(index), {}).items()
            }
        self.history = state["history"].tolist()
        best_epoch, self.best_loss, skipped, self.usual_norm = state["counters"].tolist()
        self.best_epoch = int(best_epoch)
        self.skipped_steps = int(skipped)
