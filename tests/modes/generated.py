"""Records whose modes are known. Each maker gives a series, and its (period, kind) pairs."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import koopspec as ks


def tone(rng, count, period, amplitude=1.0):
    return amplitude * np.cos(2 * np.pi * np.arange(count) / period + rng.uniform(0, 7))


def red(rng, count, memory=0.9):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count + 300))[300:]


def resonance(rng, count, period, life):
    pole = np.exp(-1 / life + 2j * np.pi / period)
    series = lfilter([1], np.poly([pole, pole.conjugate()]).real, rng.normal(size=count + 900))
    return series[900:] / series.std()


def pink(rng, count):
    spectrum = rng.normal(size=(2 * count + 1, 2)) @ [1, 1j] / np.sqrt(np.arange(2 * count + 1) + 1)
    return np.fft.irfft(spectrum)[:count]


def _tones(rng, count, periods, noise, amplitudes=(1, 1, 1)):
    series = sum(tone(rng, count, p, a) for p, a in zip(periods, amplitudes, strict=False))
    return series + noise * rng.normal(size=count), [(period, "sustained") for period in periods]


def loud_noise(rng):
    return _tones(rng, 1000, [rng.uniform(15, 40), rng.uniform(3, 12)], 0.85, (1, 0.7))


def close_tones(rng):
    return _tones(rng, 1500, rng.uniform(8, 20) * 1.04 ** np.arange(3), 0.7)


def faint_in_red(rng):
    period = rng.uniform(6, 14)
    return tone(rng, 2000, period, 0.25) + red(rng, 2000), [(period, "sustained")]


def lone_resonance(rng):
    period = rng.uniform(8, 30)
    series = resonance(rng, 2000, period, 1.5 * period) + 0.5 * rng.normal(size=2000)
    return series, [(period, "damped")]


def resonance_and_tone(rng):
    series, ((period, _),) = lone_resonance(rng)
    other = period * rng.choice([0.41, 0.6, 1.7])
    return series + tone(rng, 2000, other, 0.7), [(period, "damped"), (other, "sustained")]


def six_cycles(rng):
    return _tones(rng, 300, [rng.uniform(48, 52)], 0.5)


def steep_trend(rng):
    series, truth = _tones(rng, 600, [rng.uniform(8, 40)], 0.5)
    t = np.linspace(0, 1, 600)
    return series + 60 * t + 40 * t**2, truth


def third_missing(rng):
    series, truth = loud_noise(rng)
    series[rng.random(1000) < 0.25] = np.nan
    series[400:510] = np.nan
    return series, truth


def sixty_samples(rng):
    return _tones(rng, 60, [rng.uniform(4, 12)], 0.5)


def ring_down(rng):
    period, t = rng.uniform(8, 25), np.arange(500)
    series = tone(rng, 500, period) * np.exp(-t / rng.uniform(40, 200))
    return series + 0.1 * rng.normal(size=500), [(period, "damped")]


def growth(rng):
    series, ((period, _),) = ring_down(rng)
    return series[::-1], [(period, "growing")]


def outliers(rng):
    series, truth = _tones(rng, 500, [rng.uniform(8, 40)], 0.5)
    series[rng.choice(500, 8)] += 30 * rng.normal(size=8)
    return series, truth


WITH_CYCLES = (
    *(loud_noise, close_tones, faint_in_red, lone_resonance, resonance_and_tone, six_cycles),
    *(steep_trend, third_missing, sixty_samples, ring_down, growth, outliers),
)
WITHOUT_CYCLES = {
    "white": lambda rng, n: rng.normal(size=n),
    "red": lambda rng, n: red(rng, n, rng.uniform(0.5, 0.98)),
    "pink": pink,
    "differenced": lambda rng, n: np.diff(rng.normal(size=n + 1)),
    "random walk": lambda rng, n: np.cumsum(rng.normal(size=n)),
    "heavy tails": lambda rng, n: rng.standard_t(2, n),
    "counts": lambda rng, n: rng.poisson(rng.choice([0.3, 3]), n).astype(float),
    "step": lambda rng, n: rng.normal(size=n) + 4 * (np.arange(n) > rng.uniform(0.2, 0.8) * n),
    "running mean": lambda rng, n: np.convolve(rng.normal(size=n + 6), np.ones(7), "valid"),
    "weekdays": lambda rng, n: np.where(
        np.arange(n) % 7 < 5, np.cumsum(rng.normal(size=n)), np.nan
    ),
}

UNSTEADY = {
    "growing noise": lambda rng, n: rng.normal(size=n) * np.exp(4 * np.arange(n) / n),
    "a burst of noise": lambda rng, n: (
        rng.normal(size=n) * (1 + 8 * (abs(np.arange(n) / n - rng.uniform()) < 0.08))
    ),
    "prices": lambda rng, n: np.exp(np.cumsum(1.2 * rng.normal(size=n) / np.sqrt(n) + 2.5 / n)),
    "unequal runs": lambda rng, n: [scale * red(rng, n // 3, 0.8) for scale in (1, 2, 3, 20)],
    "dying noise": lambda rng, n: red(rng, n, 0.7) * np.exp(-5 * np.arange(n) / n),
}


def cycles(record, **options):
    return ks.find_modes(record, **options).table().query("kind != 'decay'")


def is_right(found, truth):
    """Every true cycle, of the right kind, and no other. A kind of None is not held against it."""
    if len(found) != len(truth):
        return False
    return all(
        abs(period / true - 1) < (0.08 if true_kind == "damped" else 0.03)
        and kind in (true_kind, None)
        for (period, kind), (true, true_kind) in zip(sorted(found), sorted(truth), strict=True)
    )


def waves(rng, times=200, cells=20_000, noise=1.0):
    """A travelling, a standing and a dying wave: the field, their exponents and their shapes."""
    x, t = np.linspace(0, 1, cells), np.arange(times)
    exponents = np.array([0.3j, 0.71j, -0.01 + 1.3j])
    shapes = np.array(
        [
            np.exp(-6j * np.pi * x),
            np.sin(10 * np.pi * x) + 0j,
            2 * np.exp(-(((x - 0.5) / 0.2) ** 2) + 16j * np.pi * x),
        ]
    )
    field = (np.exp(np.outer(t, exponents)) @ shapes).real
    return field + noise * field.std() * rng.normal(size=field.shape), exponents, shapes


def eddies(rng, times, shedding=0.0):
    """A film of eddies that drift past and slowly change, and of a wave of that amplitude."""
    period = rng.uniform(11, 30)
    t, y, x = np.ogrid[:times, :24, :48]
    still = gaussian_filter(
        rng.normal(size=(times, 24, 256)), (6, 2, 2.5), mode=("reflect", "reflect", "wrap")
    )
    drift = np.exp(-2j * np.pi * np.fft.rfftfreq(256) * t * 20 / period)
    film = np.fft.irfft(np.fft.rfft(still / still.std()) * drift)[..., :48]
    wave = np.cos(2 * np.pi * (x / 20 - t / period)) * np.exp(-(((y - 12) / 7) ** 2))
    return film + shedding * wave + 0.15 * rng.normal(size=film.shape), period


def finds_in(record, truth, **options):
    return is_right(cycles(record, **options)[["period", "kind"]].to_numpy().tolist(), truth)


def finds(maker, seed):
    return finds_in(*maker(np.random.default_rng(seed)))


def line_interval(seed, count=400, noise=1.0):
    """Whether a tone's interval covers its period, and its width over Cramér and Rao's."""
    rng = np.random.default_rng(seed)
    period = rng.uniform(5, 30)
    row = cycles(tone(rng, count, period) + noise * rng.normal(size=count)).iloc[0]
    least = 2 * 1.96 * noise * np.sqrt(24 / (count * (count**2 - 1)))
    width = 2 * np.pi * (1 / row["period_low"] - 1 / row["period_high"])
    return row["period_low"] <= period <= row["period_high"], width / least


def wandering_interval(seed, radians, noise, walks=True, count=1000):
    """Whether a tone whose phase walks, or swings about, is found with its period covered."""
    rng = np.random.default_rng(seed)
    period = rng.uniform(12, 40)
    offsets = np.cumsum(rng.normal(size=count)) / count**0.5 if walks else red(rng, count, 0.99)
    phases = 2 * np.pi * np.arange(count) / period + radians * offsets + rng.uniform(0, 7)
    first = cycles(np.cos(phases) + noise * rng.normal(size=count))[:1]
    return ((first["period_low"] <= period) & (period <= first["period_high"])).any()


def band_coverage(series, steps=30):
    band, future = ks.find_modes(series[:-steps]).forecast(steps), series[-steps:]
    return np.mean((band["low"].values <= future) & (future <= band["high"].values))


def misses(exponents, found):
    """For each true exponent, how far the nearest one is."""
    return np.abs(np.subtract.outer(exponents, found)).min(axis=1)


def exponents_of(table):
    return (table["growth_rate"] + 2j * np.pi * table["frequency"]).to_numpy()


def with_copy(rng, count, numerator, denominator):
    """Red noise beside a filtered copy of itself: two columns that share all their noise."""
    first = red(rng, count)
    pair = np.column_stack([first, lfilter(numerator, denominator, first)])
    return pair + 0.1 * rng.normal(size=pair.shape)


COPIES = {"delayed copy": ([0, 0, 0, 1], [1]), "smoothed copy": ([0.2], [1, -0.9])}
