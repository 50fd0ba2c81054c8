"""the time to the published loss: the shared network against the literal Algorithm 3"""

import time
from dataclasses import replace
from functools import partial

import torch
from threadpoolctl import threadpool_limits

import koopspec as ks
from koopspec.reporting.paper.published import PUBLISHED
from koopspec.training.dictionary import split_validation
from koopspec.training.residuals import ResidualTask
from koopspec.training.trainer import Trainer
from tests import reference
from tests.benchmarks.harness import SYSTEMS, problem


def run():
    for name in SYSTEMS:
        (experiment, data), target = problem(name), PUBLISHED[name, "trained"][0]
        with threadpool_limits(1, "blas"):
            _shared(experiment, data, 1.0)  # Warm up.
            fast, steps = _shared(experiment, data, target)
            slow, epochs, best = _literal(experiment, data, target)
        outcome = "reached it" if best <= target else f"stopped short, at {best:.4f},"
        yield (
            f"{name}, loss {target}: {fast:.2f} s ({steps} steps); the literal {outcome} after "
            f"{slow:.0f} s ({epochs} epochs), {slow / fast:.0f}×"
        )


def _shared(experiment, data, target):
    """The default schedule, looked at every 10 steps: frozen eigenpairs on unseen trajectories."""
    usual = ks.Training()
    epochs = usual.max_epochs * usual.steps_per_epoch // 10
    training = replace(usual, steps_per_epoch=10, max_epochs=epochs, patience=epochs)
    started = time.perf_counter()
    fit, validation = split_validation(data, training, 0)
    module = ks.SharedNetwork(experiment.shared.size, experiment.periodic).new_module(fit.x, 0)[1]
    trainer = Trainer(
        module,
        partial(ResidualTask, fit, validation, training, 0),
        training,
        0,
        torch.device("cpu"),
    )
    while trainer.best_loss > target:
        assert not trainer.finished, "the shared network never reached the published loss"
        trainer.run_epoch()
    return time.perf_counter() - started, 10 * trainer.epoch


def _literal(experiment, data, target):
    training = ks.Training.paper(**experiment.training | {"max_gradient_norm": None})
    started, losses = time.perf_counter(), []
    module = ks.Ensemble(experiment.ensemble.size).new_module(data.x, 0)[1]
    for loss in reference.train(
        reference.Networks.like(module), *split_validation(data, training, 0), training, 0
    ):
        losses.append(loss)
        if loss <= target:
            break
    return time.perf_counter() - started, len(losses), min(losses)
