"""a 100 × 100 grid, N = 100, against Algorithm 2 as written; medians of 3, taken in turn"""

import numpy as np

import koopspec as ks
from tests import reference
from tests.benchmarks.harness import problem, seconds

AXIS = np.linspace(-1.5, 1.5, 100)
GRID = AXIS + 1j * AXIS[:, None]


def run():
    data = problem("duffing")[1]
    dictionaries = {
        "benchmark": (ks.TensorProduct(ks.Chebyshev(10), ks.Chebyshev(10)), None),
        "ensemble, 30 epochs": (ks.Ensemble(100), ks.Training.paper(max_epochs=30)),
        "shared, 5 epochs": (ks.SharedNetwork(100), ks.Training(max_epochs=5)),
    }
    for name, method in dictionaries.items():
        model = ks.fit(data, *method, progress=False)
        # A tenth of the pairs, so that the grid is what is timed, and not the factorisation.
        lifted = model.lift(data.x[::10]), model.lift(data.y[::10])
        solvers = (reference.tau_by_eigvalsh, ks.pseudospectrum)
        error = np.abs(np.subtract(*(solve(*lifted, GRID) for solve in solvers))).max()
        times = [[seconds(solve, *lifted, GRID) for solve in solvers] for _ in range(3)]
        slow, fast = np.median(times, axis=0)
        yield f"{name}: {fast:.2f} s against {slow:.1f} s, {slow / fast:.1f}×; τ within {error:.0e}"
