"""Run the training loop on a device, with progress and checkpoints."""

import logging
import sys
import time
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from threadpoolctl import threadpool_limits
from torch import nn
from tqdm import tqdm

from koopspec.errors import InputError
from koopspec.training.checkpoints import Checkpoint, fingerprint
from koopspec.training.devices import claim_device
from koopspec.training.settings import RunOptions, Training
from koopspec.training.trainer import NUMERICAL_FAILURES, Tasks, Trainer

log = logging.getLogger(__name__)
REPORT_SECONDS = 10.0
"""The time between checkpoints, and between lines of progress in the log."""


@torch.inference_mode(False)  # This also turns gradients on, whatever the caller has set.
def train(
    module: nn.Module,
    tasks: Tasks,
    arrays: Sequence[np.ndarray],
    training: Training,
    seed: int,
    run: RunOptions,
) -> pd.DataFrame:
    """Leave `module` at its best epoch, and return a row of history for each epoch.

    `tasks` makes, from the module and a device, the task: the object that gives the loss and other
    measures on a batch and on the validation data. `arrays` hold all that the task depends on. They
    go into the checkpoint's fingerprint, so that no other task resumes it.
    """
    # NumPy's idle threads would spin on the cores that torch needs.
    with claim_device(run.device) as device, threadpool_limits(1, "blas"):
        initial_weights = [value.numpy().copy() for value in module.state_dict().values()]
        trainer = Trainer(module, tasks, training, seed, device)
        checkpoint = None
        if run.checkpoint is not None:
            setting = (repr(module), training.plain(), seed, device.type, torch.__version__)
            identity = fingerprint((setting, _first_measures(trainer)), [*arrays, *initial_weights])
            checkpoint = Checkpoint(Path(run.checkpoint), identity)
        _run(trainer, checkpoint, sys.stderr.isatty() if run.progress is None else run.progress)
        module.load_state_dict(trainer.best)
    names = [f"{part}_{name}" for part in ("train", "validation") for name in trainer.task.measures]
    history = pd.DataFrame(trainer.history, columns=names)
    history.insert(0, "epoch", np.arange(len(history)) + 1)
    return history.assign(best=history["epoch"] == trainer.best_epoch)


def _first_measures(trainer: Trainer) -> list[str]:
    """The untrained module's loss. It changes with a constant that no source file holds."""
    trainer.module.eval()
    with torch.no_grad(), trainer.seeded(), suppress(*NUMERICAL_FAILURES):
        measures = trainer.task.on_batch(np.random.default_rng(0), 0.0)
        return [f"{measures[0].item():.5g}"]  # Another processor may round otherwise.
    return []


def _run(trainer: Trainer, checkpoint: Checkpoint | None, progress: bool) -> None:
    """Run epochs until the trainer has finished, going on from the checkpoint if there is one.

    The checkpoint is saved every `REPORT_SECONDS`, and deleted at the end. `progress` shows a bar.
    """
    if checkpoint and (state := checkpoint.load()):
        trainer.restore(state)
        log.info("resumed from the checkpoint at epoch %d", trainer.epoch)
    total = trainer.training.max_epochs
    last_report = time.monotonic()
    with tqdm(total=total, initial=trainer.epoch, unit="epoch", disable=not progress) as bar:
        while not trainer.finished:
            trainer.run_epoch()
            bar.set_postfix(best_loss=f"{trainer.best_loss:.3g}", refresh=False)
            bar.update()
            if time.monotonic() - last_report >= REPORT_SECONDS:
                log.info("epoch %d of %d, best loss %.3g", trainer.epoch, total, trainer.best_loss)
                if checkpoint:
                    checkpoint.save(trainer.state())
                last_report = time.monotonic()
    if checkpoint:
        checkpoint.path.unlink(missing_ok=True)
    if trainer.best_epoch == 0:  # Epochs count from 1.
        raise InputError(
            "No epoch gave a finite loss: it was NaN or infinite. Rescale the states to about 1, "
            "or lower learning_rate."
        )
    if trainer.skipped_steps:
        warnings.warn(
            f"{trainer.skipped_steps} training steps were skipped: their loss or gradient was not "
            "finite, as happens at repeated eigenvalues.",
            stacklevel=2,
        )
