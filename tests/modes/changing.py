"""Generated cycles that change, and close resonances, with their truths."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter


def _noisy(rng, values, share=0.02):
    return values + share * np.abs(values).max() * rng.normal(size=len(values))


def onset(rng):
    """Like each of its kind, it gives the samples, the kind, and the least and greatest period."""
    t, period = np.arange(600.0), rng.uniform(12, 30)
    envelope = 1 / np.sqrt(1 + np.exp(-rng.uniform(0.03, 0.08) * (t - rng.uniform(200, 400))))
    return _noisy(rng, envelope * np.cos(2 * np.pi * t / period)), "growing", (period, period)


def linear_ring_down(rng):
    t, period = np.arange(1000.0), rng.uniform(12, 30)
    values = (1 - t / rng.uniform(1000, 1200)) * np.cos(2 * np.pi * t / period + rng.uniform(0, 6))
    return _noisy(rng, values), "damped", (period, period)


def gaussian_ring_down(rng):
    t, period = np.arange(2000.0), rng.uniform(6, 30)
    values = np.exp(-((t / rng.uniform(400, 900)) ** 2)) * np.cos(2 * np.pi * t / period)
    return _noisy(rng, values), "damped", (period, period)


def stiffening_ring_down(rng):
    t, cubic, friction = np.arange(1500) * 0.25, rng.uniform(0.2, 0.6), rng.uniform(0.01, 0.02)

    def field(_, s):
        return [s[1], -friction * s[1] - s[0] - cubic * s[0] ** 3]

    values = solve_ivp(field, t[[0, -1]], [1, 0], "DOP853", t, rtol=1e-8).y[0]
    return _noisy(rng, values, 0.01), "damped", (8 * np.pi / np.sqrt(1 + 0.75 * cubic), 8 * np.pi)


def slow_chirp(rng):
    period, rise = rng.uniform(12, 30), rng.uniform(0.05, 0.2)
    phase = 2 * np.pi * np.cumsum(np.linspace(1, 1 + rise, 1500)) / period
    return _noisy(rng, np.cos(phase), 0.2), "sustained", (period / (1 + rise), period)


CHANGING = (onset, linear_ring_down, gaussian_ring_down, stiffening_ring_down, slow_chirp)


def is_one_cycle(table, kind, periods, slack=0.01):
    cycles = table[(table["kind"] != "decay") & table["harmonic_of"].isna()]
    if len(cycles) != 1:
        return False
    row = cycles.iloc[0]
    return (
        row["kind"] == kind and (1 - slack) * periods[0] < row["period"] < (1 + slack) * periods[1]
    )


def resonances(rng, count=2, sensors=4, samples=12_000, damping=0.02):
    """Sampled at 50 Hz with 10% noise, and 10 to 20% apart. It gives their frequencies too."""
    frequencies = 2 * np.cumprod([1, *rng.uniform(1.1, 1.2, count - 1)])
    poles = np.exp((1j - damping) * 2 * np.pi * frequencies / 50)
    motions = [
        lfilter([1], [1, -2 * p.real, abs(p) ** 2], rng.normal(size=samples + 2000)) for p in poles
    ]
    shapes = np.sin(np.outer(np.arange(count) + 0.5, np.pi * np.arange(4, 0, -1) / 4.3))
    values = np.transpose([each[2000:] / each.std() for each in motions]) @ shapes[:, :sensors]
    return values + 0.1 * values.std(axis=0) * rng.normal(size=values.shape), frequencies


def resolved(table, frequencies, damping=0.02):
    """Whether each resonance has its own row; and whether its damping's interval is true."""
    rows = table[table["kind"] != "decay"].sort_values("frequency")
    if len(rows) != len(frequencies) or not np.allclose(rows["frequency"], frequencies, 0.02):
        return False, []
    lives = 1 / (2 * np.pi * frequencies * damping)
    return True, list((rows["decay_time_low"] < lives) & (lives < rows["decay_time_high"]))
