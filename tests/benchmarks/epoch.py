"""an epoch of the paper's method against the literal Algorithm 3; medians of 15, taken in turn"""

from functools import partial

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import koopspec as ks
from koopspec.training.dictionary import split_validation
from koopspec.training.residuals import ResidualTask
from koopspec.training.trainer import Trainer
from tests import reference
from tests.benchmarks.harness import SYSTEMS, problem, seconds


def run():
    cores, training = torch.get_num_threads(), ks.Training.paper()
    for threads in sorted({1, cores}):
        torch.set_num_threads(threads)
        square = torch.ones(2048, 2048)
        peak = 2 * 2048**3 / min(seconds(torch.mm, square, square) for _ in range(5))
        yield f"{threads} threads: float32 matrix products run at {peak / 1e9:.0f} GFLOP/s"
        for name in SYSTEMS:
            experiment, data = problem(name)
            size, width = experiment.ensemble.size, experiment.ensemble.width
            fit, validation = split_validation(data, training, 0)
            module = ks.Ensemble(size, width).new_module(fit.x, 0)[1]
            literal = reference.train(reference.Networks.like(module), fit, validation, training, 0)
            trainer = Trainer(
                module,
                partial(ResidualTask, fit, validation, training, 0),
                training,
                0,
                torch.device("cpu"),
            )
            with threadpool_limits(1, "blas"):
                times = [(seconds(next, literal), seconds(trainer.run_epoch)) for _ in range(17)]
            slow, fast = np.median(times[2:], axis=0)
            # The networks' products, done densely: once for validation, three times for a step.
            work = (
                2 * size * width * (width + 3) * 2 * (len(validation) + 3 * trainer.task.batch_size)
            )
            yield (
                f"  {name}: {1e3 * fast:.0f} ms against {1e3 * slow:.0f} ms, {slow / fast:.1f}×; "
                f"{work / fast / peak:.0%} of that rate"
            )
