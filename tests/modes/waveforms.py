"""Records of sharp, bursty and multiplicative cycles. Each maker gives a series and its periods."""

import numpy as np
from scipy.signal import lfilter

from tests.modes.generated import red


def _phase(rng, low=20, high=120, cycles=(12, 40)):
    period = rng.uniform(low, high)
    return period, np.arange(int(period * rng.uniform(*cycles))) / period + rng.uniform()


def square(rng):
    period, phase = _phase(rng)
    wave = phase % 1 < rng.uniform(0.2, 0.6)
    return wave + rng.choice([0.01, 0.1, 0.4]) * rng.normal(size=len(phase)), [period]


def sawtooth(rng):
    period, phase = _phase(rng)
    return phase % 1 + rng.choice([0.01, 0.1, 0.3]) * rng.normal(size=len(phase)), [period]


def narrow_dips(rng):
    period, phase = _phase(rng, 60, 250, (8, 25))
    noise = rng.normal(size=len(phase)) + 2 * red(rng, len(phase), 0.99)
    return rng.choice([0.03, 0.2]) * noise - (phase % 1 < rng.uniform(0.015, 0.06)), [period]


def bursts_by_day(rng):
    period, phase = _phase(rng, 48, 200, (10, 25))
    active = (phase % 1 < 0.6) & (red(rng, len(phase), 0.8) > 0.3)
    return (active + 0.02) * rng.lognormal(0, 1, len(phase)), [period]


def impacts(rng):
    """They ring a resonance, and come a little early or late, as a bearing's do."""
    period, phase = _phase(rng, 60, 150, (30, 60))
    beats = np.arange(1, len(phase) // period - 1)
    beats += rng.choice([0, 0.01, 0.02]) * rng.normal(size=len(beats))
    blows = np.bincount(
        (period * beats).round().astype(int), rng.lognormal(0, 0.3, len(beats)), len(phase)
    )
    pole = np.exp(-rng.uniform(5, 10) / period + 2j * np.pi / rng.uniform(4, 9))
    rung = lfilter([1], np.poly([pole, pole.conjugate()]).real, blows)
    return rung + 0.4 * rung.std() * rng.normal(size=len(rung)), [period]


def outbreaks(rng):
    period, phase = _phase(rng, 26, 60, (15, 35))
    sizes, delays = rng.lognormal(0, 1, 40), 0.04 * rng.normal(size=40)
    year = phase.astype(int)
    cases = 300 * sizes[year] * np.exp(-(((phase % 1 - 0.5 - delays[year]) / 0.1) ** 2))
    return rng.poisson(cases + 2).astype(float), [period]


def day_within_week(rng):
    day = int(rng.choice([24, 48]))
    t = np.arange(day * 7 * rng.integers(6, 16)) + rng.integers(7 * day)
    hour, weekend = t / day % 1, t // day % 7 >= 5
    peaks = sum(rng.uniform(0.5, 1) * np.exp(-(((hour - at) / 0.07) ** 2)) for at in (0.35, 0.73))
    traffic = (np.sin(np.pi * hour) ** 2 + peaks) * np.where(weekend, rng.uniform(0.3, 0.7), 1)
    return traffic * (1 + 0.1 * red(rng, len(t))) + 0.1 * rng.normal(size=len(t)), [day, 7 * day]


def heartbeat(rng):
    period, steady = _phase(rng, 40, 120, (40, 100))
    phase = np.cumsum(1 + 0.05 * red(rng, len(steady), 1 - 0.5 / period)) / period
    beat = np.exp(-(((phase % 1 - 0.3) / 0.02) ** 2)) + 0.3 * np.exp(
        -(((phase % 1 - 0.6) / 0.07) ** 2)
    )
    return beat + 0.05 * rng.normal(size=len(beat)), [period]


SHARP = (
    square,
    sawtooth,
    narrow_dips,
    bursts_by_day,
    impacts,
    outbreaks,
    day_within_week,
    heartbeat,
)


def leads_with(table, periods, tolerance=0.02):
    """Whether these are the leading cycles, each a fundamental."""
    found = table.query("kind != 'decay' and harmonic_of != harmonic_of")["period"][: len(periods)]
    return len(found) == len(periods) and np.allclose(np.sort(found), periods, tolerance, 0)


def growing_season(rng, count=144):
    """It grows fourfold, along a line or an exponential, with 2% noise."""
    t = np.arange(count + 30)
    level = 4 ** (t / count) if rng.random() < 0.5 else 1 + 3 * t / count
    season = sum(0.2 / k * np.cos(2 * np.pi * k * t / 12 + rng.uniform(0, 7)) for k in (1, 2, 3))
    return level * (1 + season) * (1 + 0.02 * rng.normal(size=len(t)))
