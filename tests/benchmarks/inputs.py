"""driven rigs, by the RMSE of free runs, beside pykoop at the best of six settings"""

import warnings
from functools import partial
from itertools import product

import numpy as np

import koopspec as ks
from tests.benchmarks import rigs
from tests.benchmarks.forecasts import SEEDS, scored
from tests.benchmarks.harness import lacking
from tests.benchmarks.records import timed

UNITS = {"silverbox": "mV", "tanks": "V", "arm": "cm"}
SETTINGS = list(product((1, 2, 3), (2, 4)))
"""Of pykoop's polynomials and delays."""


def _pykoop(name, order, delays):
    import pykoop

    train, test, given, unit = rigs.driven(name)
    centre, spread = (
        f(np.vstack([np.hstack(run) for run in train]), axis=0) for f in (np.mean, np.std)
    )
    width = train[0][0].shape[1]

    def table(y, u):
        """Each row has the input of the next, as with feedthrough."""
        return (np.hstack([y, np.roll(u, -1, axis=0)]) - centre) / spread

    episodes = np.vstack([np.insert(table(*run), 0, k, axis=1) for k, run in enumerate(train)])
    lifts = [
        ("delay", pykoop.DelayLiftingFn(delays, delays)),
        ("poly", pykoop.PolynomialLiftingFn(order)),
    ]
    model = pykoop.KoopmanPipeline(lifts, pykoop.Edmd(alpha=1e-3))
    model.fit(episodes, n_inputs=train[0][1].shape[1], episode_feature=True)
    errors = []
    for y, u in test[: 1 if name == "silverbox" else None]:
        rows = table(y, u)[given - delays - 1 :][:3000]
        path = model.predict_trajectory(rows, episode_feature=False)
        errors.append(unit * spread[:width] * (path - rows[:, :width])[delays + 1 :])
    return np.nan_to_num(rigs.pooled(name, errors)[0], nan=np.inf)


def run():
    warnings.simplefilter("ignore")
    for name, unit in UNITS.items():
        scores = (scored(partial(rigs.free_runs, name), seed=seed) for seed in SEEDS)
        yield f"{name}, in {unit}: {', '.join(scores)}"
        if line := lacking("pykoop"):
            yield f"  {line}"
        else:
            errors = {s: _pykoop(name, *s) for s in SETTINGS if name != "arm" or s[0] < 3}
            best = min(errors, key=errors.get)
            yield f"  pykoop, on 3,000 steps of the first run: {errors[best]:.3g} {unit} at {best}"
    ((y, u),), *_ = rigs.driven("silverbox")
    data = ks.Snapshots.from_trajectories(y[:5000], delays=5, inputs=u[:5000])
    model = ks.fit(data, training=ks.Training(max_epochs=1))
    _, seconds = timed(model.forecast, y[:50], 20_000, u[:20_050])
    yield f"a free run of 20,000 steps: {seconds:.1f} s"
