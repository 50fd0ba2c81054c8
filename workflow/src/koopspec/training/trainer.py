"""The training loop: Algorithm 3, with the choices that the recommended method adds."""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.driven import scaling_of
from koopspec.errors import InputError
from koopspec.limits import check_dictionary_size
from koopspec.training.objectives import Grams, Measures, measure, without_inputs
from koopspec.training.optimisers import State, adamw_step, soap_step
from koopspec.training.settings import Training

COLUMNS = [f"{part}_{name}" for part in ("train", "validation") for name in Measures._fields]
WARM_UP_STEPS = 10
SAMPLE_PAIRS = 8192
"""The subspace method looks at no more pairs than this to choose its stopping point."""
CHUNK_PAIRS = 2**15
NOT_FINITE = [math.nan] * 3
NUMERICAL_FAILURES = (FloatingPointError, torch.linalg.LinAlgError)


class Pairs(NamedTuple):
    """Snapshots on the training device."""

    x: Tensor
    y: Tensor
    weights: Tensor
    inputs: Tensor
    """Standardised."""

    @classmethod
    def of(cls, data: Snapshots, device: torch.device) -> "Pairs":
        centre, spread = scaling_of(data.inputs)
        parts = (data.x, data.y, data.weights, (data.inputs - centre) / spread)
        return cls(*(torch.tensor(part, device=device) for part in parts))

    def sample(self, count: int, rng: np.random.Generator) -> "Pairs":
        """At most `count` pairs, without replacement, with the same total weight."""
        if count >= len(self.x):
            return self
        rows = torch.tensor(rng.choice(len(self.x), count, replace=False), device=self.x.device)
        weights = self.weights[rows]
        return Pairs(
            self.x[rows],
            self.y[rows],
            weights * (self.weights.sum() / weights.sum()),
            self.inputs[rows],
        )


class Trainer:
    """Call `run_epoch` until `finished`; `best` then holds the weights to keep.

    An epoch's random numbers come from the seed and the epoch's number alone, so `state` and
    `restore` need no generator to continue a run exactly.
    """

    def __init__(
        self,
        module: nn.Module,
        fit: Snapshots,
        validation: Snapshots,
        training: Training,
        seed: int,
        device: torch.device,
    ) -> None:
        self.module, self.training, self.seed = module.to(device), training, seed
        self.fit, self.validation = Pairs.of(fit, device), Pairs.of(validation, device)
        self.batch = min(int(training.batch_fraction * len(fit)), training.batch_size or len(fit))
        with torch.no_grad():
            size = self.module.eval()(self.fit.x[:2]).shape[1]
        check_dictionary_size(size)
        self.anchor: Pairs | None = None
        if training.objective == "subspace":
            self.batch = min(max(self.batch, 4 * size), len(fit))
            rng = np.random.default_rng([seed, 0])
            self.anchor = self.fit.sample(max(SAMPLE_PAIRS, 8 * size), rng)
            self.validation = self.validation.sample(SAMPLE_PAIRS, rng)
        elif len(validation) <= size:
            raise InputError(
                f"The validation part has {len(validation)} pairs, too few to fit K for {size} "
                "functions. Give more data, or choose a smaller dictionary."
            )
        if self.batch <= size:
            raise InputError(
                f"A batch of {self.batch} pairs is too few for {size} functions. Give more data, "
                "choose a smaller dictionary, or raise batch_fraction and batch_size."
            )
        self.parameters = [value for value in module.parameters() if value.requires_grad]
        self.slots: list[State] = [{} for _ in self.parameters]
        self.history: list[list[float]] = []
        self.best = self._weights()
        self.best_epoch, self.best_loss = 0, math.inf
        self.skipped_steps, self.usual_norm = 0, math.inf

    @property
    def epoch(self) -> int:
        return len(self.history)

    @property
    def finished(self) -> bool:
        stale = self.epoch - self.best_epoch >= self.training.patience
        return stale or self.epoch >= self.training.max_epochs

    def run_epoch(self) -> None:
        rng = np.random.default_rng([self.seed, self.epoch + 1])
        steps = self.training.steps_per_epoch
        device = self.fit.x.device
        with torch.random.fork_rng([device] if device.type == "cuda" else []):
            # For a user's module that draws random numbers, as dropout does.
            generators = torch.cuda.default_generators if device.type == "cuda" else ()
            for generator in (torch.default_generator, *generators[device.index or 0 :][:1]):
                generator.manual_seed((self.seed * 1_000_003 + self.epoch) % 2**63)
            self.module.train()
            for step in range(self.epoch * steps, (self.epoch + 1) * steps):
                trained = self._step(self.fit.sample(self.batch, rng), step)
        validated = self._validate()
        self.history.append(trained + validated)
        if validated[0] < (1 - self.training.min_improvement) * self.best_loss:
            self.best, self.best_epoch, self.best_loss = self._weights(), self.epoch, validated[0]

    def _step(self, batch: Pairs, step: int) -> list[float]:
        """One update, unless the loss or its gradient is not finite."""
        self.module.zero_grad()
        try:
            measures = measure(self._grams(batch), self.training)
            measures.loss.backward()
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
            return NOT_FINITE
        rate, limit = self.training.learning_rate, self.training.max_gradient_norm or math.inf
        if self.training.schedule == "decay":
            remaining = 1 - step / (self.training.max_epochs * self.training.steps_per_epoch)
            rate *= min((step + 1) / WARM_UP_STEPS, remaining)
            limit = min(limit, self._usual_limit(norm))
        if norm > limit:
            for gradient in gradients:
                gradient.mul_(limit / norm)
        update = soap_step if self.training.optimiser == "soap" else adamw_step
        with torch.no_grad():
            for parameter, slots in zip(self.parameters, self.slots, strict=True):
                if parameter.grad is not None:
                    update(parameter, parameter.grad, slots, rate, self.training.weight_decay)
        return [value.item() for value in measures]

    def _usual_limit(self, norm: float) -> float:
        """Twice the gradient's running mean norm, which then takes in this step's."""
        limit = 2 * self.usual_norm
        if norm > 0:
            first = math.isinf(limit)
            self.usual_norm = norm if first else 0.95 * self.usual_norm + 0.05 * min(norm, limit)
        return limit

    @torch.no_grad()
    def _validate(self) -> list[float]:
        self.module.eval()
        with suppress(*NUMERICAL_FAILURES):
            anchor = self._grams(self.anchor) if self.anchor else None
            measures = measure(self._grams(self.validation), self.training, anchor)
            return [value.item() for value in measures]
        return NOT_FINITE

    def _grams(self, pairs: Pairs) -> Grams:
        joints = []
        for x, y, weights, inputs in zip(*(part.split(CHUNK_PAIRS) for part in pairs), strict=True):
            psi_x, psi_y = self.module(torch.cat([x, y])).chunk(2)
            if inputs.shape[1]:
                psi_y = without_inputs(psi_x, psi_y, weights, inputs)
            joints.append(Grams.of(psi_x, psi_y, weights).joint)
        return Grams(sum(joints[1:], joints[0]))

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
        self.best_epoch, self.skipped_steps = int(best_epoch), int(skipped)
