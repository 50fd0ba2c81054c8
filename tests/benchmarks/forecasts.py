"""free runs of the default model on simulated and laboratory systems; and without residuals"""

import warnings

import numpy as np

import koopspec as ks
from tests import systems
from tests.benchmarks import rigs
from tests.benchmarks.records import timed

PROTOCOLS = {
    "Van der Pol, error at 40 steps": lambda fit: rigs.ode("vanderpol", fit),
    "Duffing, the same": lambda fit: rigs.ode("duffing", fit),
    "Lorenz, Lyapunov times": rigs.lorenz,
    "Duffing from short paths, share at the right well": rigs.wells,
    "sloshing, % on windows of 31 and of 5": rigs.sloshing,
    "flag, %": rigs.flag,
    "laser, MSE at 30 steps; cover at 1, 10 and 30": rigs.laser,
    "beam, %": rigs.beam,
    "positioning stage, mm": rigs.stage,
    "transformer, MSE and delays": rigs.transformer,
    "wake, RMSE and cover": rigs.wake,
    "double pendulum": lambda fit: rigs.pendulum("double", fit),
    "single pendulum": lambda fit: rigs.pendulum("single", fit),
    "cavity": rigs.cavity,
}
SEEDS = range(3)
NOISY = ("Van der Pol, 5% noise", "Ornstein–Uhlenbeck", "resonance")
UNTRAINED = ks.Training(max_epochs=0, forecast_steps=1200)
"""The dictionary is not trained, so the residual term has no say at all."""


def scored(protocol, **settings):
    """The protocol's score, the seconds of its fit, and how it forecasts."""
    about = []

    def fit(data):
        model, elapsed = timed(lambda: ks.fit(data, **settings))
        about.append(f"{elapsed:.0f} s, {model.forecaster.method}")
        return model

    return f"{np.round(protocol(fit), 5)} ({about[0]})"


def cover(name):
    """At 1, 10 and 30 steps, on a new record of the system."""
    make = systems.SYSTEMS[name][0]
    model, fresh = ks.fit(make(0), training=UNTRAINED), make(1)
    chains = fresh.order.chains(np.arange(0, len(fresh), 7), 30)
    chains, width = chains[(chains >= 0).all(axis=1)], model.layout.width
    history = fresh.x[chains[:, 0]].reshape(len(chains), -1, width)[:, ::-1]
    band, truth = model.forecast(history, 30), fresh.y[chains][..., :width]
    inside = (band["low"].values <= truth) & (truth <= band["high"].values)
    return inside.mean(axis=(0, 2))[[0, 9, 29]].round(3)


def run():
    warnings.simplefilter("ignore")
    for name, protocol in PROTOCOLS.items():
        ours = ", ".join(scored(protocol, seed=seed) for seed in SEEDS)
        yield f"{name}: {ours}; linear {scored(protocol, dictionary=ks.Polynomials(1))}"
    yield f"flag with no residual term: {rigs.flag(lambda d: ks.fit(d, training=UNTRAINED)):.5f}"
    for name in NOISY:
        yield f"{name}: bands cover {cover(name)} at 1, 10 and 30 steps"
