"""Systems whose exponents are known. Each gives Snapshots for a seed."""

import numpy as np
from scipy.signal import lfilter

import koopspec as ks
from koopspec.snapshots.simulation import simulate

pairs = ks.Snapshots.from_trajectories
CYCLE = 2j * np.pi / 6.66329
"""Van der Pol's. Its cycle attracts at 1.0594, and its origin repels at 0.5 ± 0.866i."""


def measured(system, box, count, steps, dt, noise=0.0, delays=0):
    def make(seed):
        rng = np.random.default_rng(seed)
        paths = simulate(system, box, count, steps, dt, rng)
        paths = paths + noise * paths.std(axis=(0, 1)) * rng.normal(size=paths.shape)
        return pairs(paths[..., :1] if delays else paths, dt, delays)

    return make


def ring_down(seed, noise=0.01, delays=20):
    t = np.arange(1000)
    series = np.exp(-0.01 * t) * np.cos(0.4 * t)
    return pairs(series + noise * np.random.default_rng(seed).normal(size=len(t)), delays=delays)


def resonance(seed):
    """A damped oscillator that noise drives."""
    rng, pole = np.random.default_rng(seed), np.exp(-0.05 + 0.5j)
    series = lfilter([1], np.poly([pole, pole.conjugate()]).real, rng.normal(size=6000))
    return pairs(series + 0.3 * series.std() * rng.normal(size=6000), delays=10)


def noise(seed):
    return pairs(np.random.default_rng(seed).normal(size=(2000, 1 + seed % 3)), delays=seed % 2 * 5)


def walk(seed):
    return pairs(np.random.default_rng(seed).normal(size=2000).cumsum(), delays=seed % 2 * 10)


PLANE, DIFFUSION = [[-3, 3]] * 2, [-1, -2, -3, -4]
DUFFING = [complex(-0.15, np.sqrt(2 - 0.15**2)), *np.roots([1, 0.3, -1])]
VANDERPOL = [*(CYCLE * np.arange(1, 12)), -1.0594, 0.5 + 0.75**0.5 * 1j]
SWING = 9.81**0.5 * np.array([1j, 1, -1])
LORENZ = [11.828, -22.828, -8 / 3, 0.094 + 10.1945j, -13.8546]

# The data; how many of the leading exponents must be named; and all that may be.
SYSTEMS = {
    "Duffing": (measured("duffing", PLANE, 1500, 40, 0.05), 1, DUFFING),
    "pendulum": (
        measured("pendulum", [[-np.pi, np.pi], [-1, 1]], 140, 126, 0.1),
        0,
        SWING,
    ),
    "oscillator": (measured("oscillator", PLANE, 100, 60, 0.5), 1, 1j * np.arange(1, 7)),
    "Van der Pol, 5% noise": (measured("vanderpol", PLANE, 60, 200, 0.1, 0.05), 1, VANDERPOL),
    "the same, one coordinate": (
        measured("vanderpol", PLANE, 1, 6000, 0.1, 0.05, 20),
        1,
        VANDERPOL,
    ),
    "Ornstein–Uhlenbeck": (measured("ornstein_uhlenbeck", [[-1, 1]], 1, 20_000, 0.2), 1, DIFFUSION),
    "the same, 50% noise": (
        measured("ornstein_uhlenbeck", [[-1, 1]], 1, 20_000, 0.2, 0.5),
        1,
        DIFFUSION,
    ),
    "four wells": (
        measured("four_wells", [[-1, 1]], 50, 1000, 0.02),
        1,
        [-1.199, -7.889, -15.36, -82.1],
    ),
    "ring-down": (ring_down, 1, (-0.01 + 0.4j) * np.arange(1, 4)),
    "resonance": (resonance, 1, [-0.05 + 0.5j]),
    "Lorenz": (measured("lorenz", [[-9, 9]] * 3, 1, 10_000, 0.05), 0, LORENZ),
    "Lorenz, 5% noise": (measured("lorenz", [[-9, 9]] * 3, 1, 10_000, 0.05, 0.05), 0, LORENZ),
    "pendulum, 5% noise": (measured("pendulum", [[-2, 2], [-1, 1]], 140, 126, 0.1, 0.05), 0, SWING),
    "Duffing, 5% noise": (measured("duffing", PLANE, 200, 100, 0.1, 0.05), 0, DUFFING),
    "white noise": (noise, 0, []),
    "random walk": (walk, 0, []),
}


def holds(rates, exponent):
    """For each row, whether its intervals hold this exponent."""
    exponent = complex(exponent)
    slack = 1e-4 * abs(exponent)  # The known values have five figures.
    rate = rates["growth_rate_low"].le(exponent.real + slack) & rates["growth_rate_high"].ge(
        exponent.real - slack
    )
    if not exponent.imag:
        return rate & rates["period"].isna()
    period = 2 * np.pi / exponent.imag
    return rate & rates["period_low"].le(1.0001 * period) & rates["period_high"].ge(0.9999 * period)


def exponents(rates):
    return (rates["growth_rate"] + 2j * np.pi / rates["period"].fillna(np.inf)).to_numpy(complex)
