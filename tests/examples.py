"""Small problems that several tests share."""

import numpy as np

from koopspec.reading.snapshots import Snapshots
from koopspec.snapshots.simulation import simulate


def lifted_pair(seed, size=8, complex_valued=False, weighted=False, pairs=120):
    rng = np.random.default_rng(seed)

    def draw(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if complex_valued else 0)

    psi_x = draw(pairs, size)
    psi_y = psi_x @ draw(size, size) / np.sqrt(size) + 0.2 * draw(pairs, size)
    return psi_x, psi_y, rng.uniform(0.1, 2, pairs) if weighted else None


def snapshots(system="oscillator", trajectories=30, steps=30, dt=0.5, extent=1.0, seed=0):
    box = [[-extent, extent]] * 2
    paths = simulate(system, box, trajectories, steps, dt, np.random.default_rng(seed))
    return Snapshots.from_trajectories(paths, dt)


def nearest(values, targets):
    """For each target, the index of the value closest to it."""
    return np.abs(np.subtract.outer(np.atleast_1d(targets), values)).argmin(axis=1)


def two_tones(count=600, noise=0.02):
    t = np.arange(count)
    tones = np.sin(2 * np.pi * t / 7) + 0.5 * np.sin(2 * np.pi * t / 2.9)
    return tones + noise * np.random.default_rng(0).normal(size=count)
