"""A dictionary's training as a task for the loop: the batches and the loss of Algorithm 3."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from koopspec.checks.limits import check_dictionary_size
from koopspec.environment.random_streams import Use, stream_for
from koopspec.errors import InputError
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import standardised
from koopspec.training.losses import Grams, Measures, measure, without_inputs
from koopspec.training.settings import Training

SAMPLE_PAIRS = 8192
"""The subspace method looks at no more pairs than this to choose its stopping point."""
CHUNK_PAIRS = 2**15


class Batch(NamedTuple):
    """Pairs on the training device."""

    x: Tensor
    y: Tensor
    weights: Tensor
    inputs: Tensor
    """Standardised."""

    @classmethod
    def of(cls, data: Pairs, device: torch.device) -> "Batch":
        parts = (data.x, data.y, data.weights, standardised(data.inputs))
        return cls(*(torch.tensor(part, device=device) for part in parts))

    def sample(self, count: int, rng: np.random.Generator) -> "Batch":
        """At most `count` pairs, without replacement, with the same total weight."""
        if count >= len(self.x):
            return self
        rows = torch.tensor(rng.choice(len(self.x), count, replace=False), device=self.x.device)
        weights = self.weights[rows]
        return Batch(
            self.x[rows],
            self.y[rows],
            weights * (self.weights.sum() / weights.sum()),
            self.inputs[rows],
        )


class ResidualTask:
    measures = Measures._fields

    def __init__(
        self,
        fit: Pairs,
        validation: Pairs,
        training: Training,
        seed: int,
        module: nn.Module,
        device: torch.device,
    ) -> None:
        """Put the pairs on the device, and choose a batch size that exceeds the dictionary's size.

        `size` is the number of functions, and K the Koopman matrix that is fitted to their values.
        With the objective "subspace", validation fits K on the `anchor`, a fixed sample of the
        training pairs, and scores it on the validation pairs. Other objectives fit K on the
        validation pairs themselves, so those must outnumber the functions.
        """
        self.module = module
        self.training = training
        self.fit = Batch.of(fit, device)
        self.validation = Batch.of(validation, device)
        self.batch_size = min(
            int(training.batch_fraction * len(fit)), training.batch_size or len(fit)
        )
        with torch.no_grad():
            size = self.module.eval()(self.fit.x[:2]).shape[1]
        check_dictionary_size(size)
        self.anchor: Batch | None = None
        if training.objective == "subspace":
            # K is fitted on each batch and on the anchor, so both need several pairs for each
            # function: 4 and 8, as far as the data allow.
            self.batch_size = min(max(self.batch_size, 4 * size), len(fit))
            rng = stream_for(Use.ANCHOR_PAIRS, seed)
            self.anchor = self.fit.sample(max(SAMPLE_PAIRS, 8 * size), rng)
            self.validation = self.validation.sample(SAMPLE_PAIRS, rng)
        elif len(validation) <= size:
            raise InputError(
                f"The validation part has {len(validation)} pairs, too few to fit K for {size} "
                "functions. Give more data, or choose a smaller dictionary."
            )
        if self.batch_size <= size:
            raise InputError(
                f"A batch of {self.batch_size} pairs is too few for {size} functions. Give more "
                "data, choose a smaller dictionary, or raise batch_fraction and batch_size."
            )

    def on_batch(self, rng: np.random.Generator, progress: float) -> Measures:
        return measure(self._grams(self.fit.sample(self.batch_size, rng)), self.training)

    def on_validation(self) -> Measures:
        anchor = self._grams(self.anchor) if self.anchor else None
        return measure(self._grams(self.validation), self.training, anchor)

    def _grams(self, pairs: Batch) -> Grams:
        joints = []
        for x, y, weights, inputs in zip(*(part.split(CHUNK_PAIRS) for part in pairs), strict=True):
            psi_x, psi_y = self.module(torch.cat([x, y])).chunk(2)
            if inputs.shape[1]:
                psi_y = without_inputs(psi_x, psi_y, weights, inputs)
            joints.append(Grams.of(psi_x, psi_y, weights).joint)
        return Grams(sum(joints[1:], joints[0]))
