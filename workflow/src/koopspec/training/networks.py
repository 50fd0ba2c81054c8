"""Train a network dictionary, with progress and checkpoints."""

import logging
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from koopspec.data.snapshots import Snapshots
from koopspec.dictionaries.functions import Functions
from koopspec.dictionaries.neural.networks import weights_of
from koopspec.dictionaries.protocol import Network
from koopspec.errors import InputError
from koopspec.limits import check_memory
from koopspec.training.checkpoints import Checkpoint, fingerprint
from koopspec.training.devices import claim_device
from koopspec.training.settings import Training
from koopspec.training.trainer import COLUMNS, Trainer

log = logging.getLogger(__name__)
REPORT_SECONDS = 10.0
"""The time between checkpoints, and between lines of progress in the log."""


@torch.inference_mode(False)  # This also turns gradients on, whatever the caller has set.
def train_network(
    dictionary: Network,
    fit: Snapshots,
    validation: Snapshots,
    training: Training,
    seed: int,
    device: str,
    checkpoint: str | Path | None,
    progress: bool,
) -> tuple[Functions, pd.DataFrame]:
    """The functions at their best epoch, and a row of history for each epoch."""
    _check_room(dictionary, fit, training)
    dictionary, module = dictionary.new_module(fit.x, seed)
    history = pd.DataFrame(columns=COLUMNS, dtype=float).assign(best=False)
    # NumPy's idle threads would spin on the cores that torch needs.
    with claim_device(device) as place, threadpool_limits(1, "blas"):
        if training.max_epochs and any(value.requires_grad for value in module.parameters()):
            store = None
            if checkpoint is not None:
                parts = [
                    array
                    for part in (fit, validation)
                    for array in (part.x, part.y, part.weights, part.inputs)
                ]
                setting = (repr(module), training, seed, place.type, torch.__version__)
                identity = fingerprint(setting, [*parts, *weights_of(module).values()])
                store = Checkpoint(Path(checkpoint), identity)
            trainer = Trainer(module, fit, validation, training, seed, place)
            _run(trainer, store, progress)
            module.load_state_dict(trainer.best)
            history = pd.DataFrame(trainer.history, columns=COLUMNS)
            history["best"] = np.arange(trainer.epoch) + 1 == trainer.best_epoch
    history.insert(0, "epoch", np.arange(len(history)) + 1)
    return Functions(dictionary, fit.dimension, weights_of(module)), history


def _check_room(dictionary: Network, fit: Snapshots, training: Training) -> None:
    units, width = dictionary.hidden_units()
    batch = min(training.batch_fraction * len(fit), training.batch_size or len(fit))
    # Each weight has a gradient, a best copy and optimiser state; each unit sees x and y.
    needed = 4 * units * (8 * max(width, fit.dimension) + 3 * batch)
    check_memory(needed, "Training this dictionary", "lower its size, width or batch_size")


def _run(trainer: Trainer, checkpoint: Checkpoint | None, progress: bool) -> None:
    if checkpoint and (state := checkpoint.load()):
        trainer.restore(state)
        log.info("resumed from the checkpoint at epoch %d", trainer.epoch)
    total, reported = trainer.training.max_epochs, time.monotonic()
    with tqdm(total=total, initial=trainer.epoch, unit="epoch", disable=not progress) as bar:
        while not trainer.finished:
            trainer.run_epoch()
            bar.set_postfix(best_loss=f"{trainer.best_loss:.3g}", refresh=False)
            bar.update()
            if time.monotonic() - reported >= REPORT_SECONDS:
                log.info("epoch %d of %d, best loss %.3g", trainer.epoch, total, trainer.best_loss)
                if checkpoint:
                    checkpoint.save(trainer.state())
                reported = time.monotonic()
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
    if trainer.best_epoch == 0:
        raise InputError(
            "No epoch gave a finite loss. Rescale the states to about 1, or lower learning_rate."
        )
    if trainer.skipped_steps:
        warnings.warn(
            f"{trainer.skipped_steps} training steps were skipped: their loss or gradient was not "
            "finite, as happens at repeated eigenvalues.",
            stacklevel=2,
        )
