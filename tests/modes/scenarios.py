"""Generated records of the kinds that tempt the search into a wrong answer.

Each scenario draws one record from a generator, and returns whether `find_modes` gets it right.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import lfilter

import koopspec as ks
from koopspec.climate.demo import PERIOD_MONTHS, demo_field
from tests.modes import changing, generated, waveforms
from tests.modes.generated import cycles, finds_in, red, resonance, tone


def fundamentals(record, **options):
    return cycles(record, **options).query("harmonic_of.isna()")


def has_only(found, periods, tolerance=0.02):
    """Return whether the table's rows are those periods, and no others."""
    if len(found) != len(periods):
        return False
    return np.allclose(np.sort(found["period"]), np.sort(periods), tolerance, 0)


def struck_bell(rng):
    count = rng.integers(250, 500)
    periods = np.array([4, 5.5, 8.3, 12.7, 19]) * rng.uniform(0.97, 1.03, 5)
    envelope = np.exp(-np.arange(count) / rng.uniform(35, 70))
    bell = sum(tone(rng, count, period) for period in periods) * envelope
    return has_only(cycles(bell + rng.choice([0.02, 0.25]) * rng.normal(size=count)), periods)


def plucked_string(rng):
    """Its partials are exact harmonics, and each has its own decay time."""
    t = np.arange(1200)
    period = rng.uniform(30, 50)
    lives = rng.uniform(400, 700) / np.array([1, 2, 4, 6])
    partials = [tone(rng, 1200, period / k) * np.exp(-t / life) for k, life in enumerate(lives, 1)]
    found = cycles(sum(partials) + 0.02 * rng.normal(size=1200)).sort_values("frequency")
    return len(found) == 4 and np.allclose(found["decay_time"], lives, 0.1)


def ring_down_with_fading_noise(rng):
    period = rng.uniform(10, 25)
    ring = tone(rng, 400, period) * np.exp(-np.arange(400) / rng.uniform(50, 90))
    record = ring * (1 + 0.3 * rng.normal(size=400)) + 0.003 * rng.normal(size=400)
    return has_only(cycles(record), [period])


def brief_ring_down(rng):
    """It is over within a few cycles, so its peak is as broad as a resonance's."""
    period = rng.uniform(6, 15)
    life = rng.uniform(0.7, 2) * period
    record = tone(rng, 1000, period) * np.exp(-np.arange(1000) / life)
    found = cycles(record + rng.choice([0.01, 0.1]) * rng.normal(size=1000))
    return has_only(found, [period], 0.05) and np.allclose(found["decay_time"], life, 0.25)


def late_hammer_blow(rng):
    period = rng.uniform(10, 25)
    since = np.arange(1500) - rng.integers(30, 200)
    envelope = (since > 0) * np.exp(-since / rng.uniform(150, 400))
    record = envelope * np.sin(2 * np.pi * since / period) + 0.01 * rng.normal(size=1500)
    return has_only(fundamentals(record), [period])


def shock_at_the_end(rng):
    record = rng.normal(size=(200, 4))
    shock = np.exp(np.arange(-7, 1) / rng.uniform(2, 4)) * tone(rng, 8, rng.uniform(4, 7), 8)
    record[-8:] += np.outer(shock, rng.normal(size=4))
    return cycles(record).empty


def modulated_tone(rng):
    period = rng.uniform(15, 30)
    strength = 1 + rng.uniform(0.3, 0.6) * tone(rng, 2000, rng.uniform(600, 2400))
    record = strength * tone(rng, 2000, period) + 0.4 * rng.normal(size=2000)
    return has_only(cycles(record), [period])


def modulated_waveform(rng):
    """Each harmonic changes its size in its own way, as a daily cycle does with the seasons."""
    period = rng.uniform(20, 40)
    sizes = [(1 + 0.5 * tone(rng, 3000, rng.uniform(1200, 3000))) / k for k in (1, 2, 3, 4)]
    record = sum(size * tone(rng, 3000, period / k) for k, size in enumerate(sizes, 1))
    return has_only(fundamentals(record + 0.2 * rng.normal(size=3000)), [period])


def wandering_waveform(rng):
    period = rng.uniform(20, 40)
    phase = np.cumsum(2 * np.pi / period + rng.uniform(0.02, 0.06) * rng.normal(size=2500))
    record = np.cos(phase) + 0.5 * np.cos(2 * phase + 1) + 0.3 * np.cos(3 * phase)
    return has_only(fundamentals(record + 0.2 * rng.normal(size=2500)), [period], 0.03)


def waveform_that_changes_shape(rng):
    """Each harmonic's phase drifts in its own way, and the interval must still hold the period."""
    period = rng.uniform(10, 30)
    t = np.arange(600)
    phases = [
        2 * np.pi * k * t / period + 0.3 * rng.normal() * t / 600 + rng.uniform(0, 7)
        for k in (1, 2, 3)
    ]
    first = cycles(np.cos(phases).T @ [1, 0.6, 0.4] + 0.1 * rng.normal(size=600)).iloc[0]
    return first["period_low"] <= period <= first["period_high"]


def two_tones_and_their_sum(rng):
    frequencies = rng.uniform(0.03, 0.05) * np.array([1, rng.uniform(1.2, 1.8)])
    first, second = (tone(rng, 600, 1 / frequency) for frequency in frequencies)
    record = first + 0.8 * second + 0.4 * first * second + 0.05 * rng.normal(size=600)
    leading = fundamentals(record)[:2]
    return has_only(leading, 1 / frequencies, 0.002)


def nearly_harmonic_tones(rng):
    period = rng.uniform(25, 40)
    periods = [period, 1 / (rng.choice([2, 3]) / period + rng.uniform(0.3, 0.6) / 600)]
    record = tone(rng, 600, periods[0]) + tone(rng, 600, periods[1], 0.7)
    return has_only(cycles(record + 0.1 * rng.normal(size=600)), periods, 0.001)


def unresolved_tones(rng):
    """They beat less than once, so one cycle with an envelope is the honest answer."""
    count = rng.uniform(30, 50)
    record = tone(rng, 500, 500 / count) + tone(rng, 500, 500 / (count + 0.6), 0.8)
    return len(cycles(record + 0.1 * rng.normal(size=500))) == 1


def too_few_cycles(rng):
    return cycles(tone(rng, 300, 300 / rng.uniform(1.2, 2.4)) + 0.3 * rng.normal(size=300)).empty


def barely_enough_cycles(rng):
    count = rng.choice([40, 100, 300])
    period = count / rng.uniform(3, 5)
    record = tone(rng, count, period) + rng.choice([0.3, 0.6]) * rng.normal(size=count)
    return has_only(cycles(record), [period], 0.06)


def faint_tone_among_huge_outliers(rng):
    period = rng.uniform(8, 40)
    record = tone(rng, 10_000, period, 0.2) + rng.normal(size=10_000)
    record[rng.choice(10_000, 50)] += 500 * rng.normal(size=50)
    return has_only(cycles(record), [period])


def overdamped_swing(rng):
    """It turns under one radian while it decays by e, so it crosses zero once and is gone."""
    life = rng.uniform(8, 20)
    t = np.arange(400)
    swing = np.exp(-t / life) * np.cos(rng.uniform(0.7, 1) * t / life + 1)
    return cycles(swing + 1e-4 * rng.normal(size=400)).empty


def exponential_growth(rng):
    """A trend that grows has no decay time."""
    trend = np.exp(rng.uniform(2, 4) * np.linspace(0, 1, 300))
    table = ks.find_modes(trend + 0.02 * rng.normal(size=300)).table()
    return not (table["growth_rate"] >= 0).any()


def nearly_steady_tone(rng):
    """Its size changes by a fifth in the whole record, as any measured cycle's may."""
    period = rng.uniform(8, 25)
    record = tone(rng, 1000, period) * np.exp(np.linspace(0, rng.choice([-0.2, 0.2]), 1000))
    return finds_in(record + 0.2 * rng.normal(size=1000), [(period, "sustained")])


def resonance_at_a_high_multiple(rng):
    """A broad peak lies on some multiple of any slow tone, and is no harmonic of it."""
    period = rng.uniform(8, 12)
    slow_period = rng.integers(6, 10) * period
    record = tone(rng, 1500, slow_period, 2) + resonance(rng, 1500, period, 2 * period)
    found = fundamentals(record + 0.3 * rng.normal(size=1500))
    return has_only(found, [period, slow_period], 0.08)


def plain_decay(rng):
    life = rng.uniform(15, 60)
    table = ks.find_modes(np.exp(-np.arange(300) / life) + 0.02 * rng.normal(size=300)).table()
    return list(table["kind"]) == ["decay"] and np.allclose(table["decay_time"], life, 0.1)


def season_on_exponential_growth(rng):
    """The forecast must keep to the exponential, of which a parabola falls short."""
    t = np.arange(204)
    level = rng.uniform(4, 6) ** (t / 144)
    truth = level * (1 + 0.2 * tone(rng, len(t), 12) + 0.1 * tone(rng, len(t), 6))
    record = truth[:144] * (1 + 0.01 * rng.normal(size=144))
    last_year = ks.find_modes(record).forecast(60)["mean"].values[-12:]
    return np.isclose(last_year.mean(), truth[-12:].mean(), rtol=0.03)


def rise_and_fall(rng):
    """Two decays that cancel at first can hold no more than all of the variance."""
    t = np.arange(400)
    record = np.exp(-t / rng.uniform(50, 90)) - np.exp(-t / rng.uniform(10, 25))
    table = ks.find_modes(record + 0.005 * rng.normal(size=400)).table()
    return list(table["kind"]) == ["decay"] * 2 and table["variance_share"].sum() < 1.05


def smooth_pulse(rng):
    t = np.linspace(-1, 1, 300)
    pulse = 1 / (1 + ((t - rng.uniform(-1, 0.5)) / rng.uniform(0.05, 0.3)) ** 2)
    return cycles(pulse + rng.choice([1e-5, 1e-2]) * rng.normal(size=300)).empty


def smooth_noise(rng):
    smooth = gaussian_filter1d(rng.normal(size=600), rng.uniform(1.5, 6))
    return cycles(smooth + rng.choice([1e-4, 1e-2]) * rng.normal(size=600)).empty


def wide_running_mean(rng):
    width = rng.integers(4, 25)
    return cycles(np.convolve(rng.normal(size=1500), np.ones(width), "valid")).empty


def red_noise_at_uneven_times(rng):
    """It is seen in seasons, as a star is."""
    days = np.arange(3000)
    in_season = days[days % 365 < rng.uniform(100, 365)]
    seen = np.sort(rng.choice(in_season, rng.choice([60, 200]), replace=False))
    values = red(rng, 3000, rng.uniform(0.9, 0.995))[seen] + 0.2 * rng.normal(size=len(seen))
    return cycles(values, times=seen + rng.uniform(-0.15, 0.15, len(seen))).empty


def level_shifts(rng):
    count = rng.choice([200, 800])
    jumps = (rng.random(count) < 8 / count) * rng.normal(size=count)
    return cycles(np.cumsum(jumps) + rng.choice([0.02, 0.3]) * rng.normal(size=count)).empty


def overdamped_noise(rng):
    poles = rng.uniform(0.5, 0.97, rng.choice([2, 3]))
    record = lfilter([1], np.poly(poles), rng.normal(size=700))[300:]
    return cycles(record / record.std() + 0.01 * rng.normal(size=400)).empty


def clustered_volatility(rng):
    return cycles(np.exp(0.7 * red(rng, 500, 0.95)) * rng.normal(size=500)).empty


def glitch_at_the_start(rng):
    record = rng.normal(size=(150, 3))
    record[:2] += np.outer([1, rng.uniform(-0.4, 0.4)], rng.uniform(5, 7, 3))
    return len(ks.find_modes(record)) == 0


def random_walk_has_no_decay(rng):
    return len(ks.find_modes(np.cumsum(rng.normal(size=rng.choice([200, 1000]))))) == 0


def red_noise_has_its_memory(rng):
    life = rng.uniform(3, 15)
    table = ks.find_modes(red(rng, 2000, np.exp(-1 / life))).table()
    return list(table["kind"]) == ["decay"] and np.allclose(table["decay_time"], life, 0.4)


def short_chaos(rng):
    def lorenz(_, state):
        x, y, z = state
        return [10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z]

    times = 10 + 0.05 * np.arange(400)
    path = solve_ivp(lorenz, (0, times[-1]), rng.normal(size=3), t_eval=times, rtol=1e-6).y
    return "sustained" not in set(cycles(path[0])["kind"])


def columns_with_common_noise(rng):
    """Each column is the same red noise at another delay, with a little noise of its own."""
    common = red(rng, 420, rng.uniform(0.7, 0.95))
    record = np.column_stack([common[delay : delay + 400] for delay in rng.choice(12, 5, False)])
    return cycles(record + 0.2 * rng.normal(size=record.shape)).empty


def aimless_field(rng):
    """Its principal components look like sinusoids, as those of any smooth field do."""
    walks = np.cumsum(rng.normal(size=(150, 200)), axis=0)
    return cycles(gaussian_filter(walks, (rng.choice([0, 3]), 1)), field=True).empty


def eddies(rng, shedding):
    film, period = generated.eddies(rng, 400 if shedding else 100, shedding)
    return finds_in(film, [(period, "sustained")] if shedding else [], field=True)


def waves_in_a_field(rng):
    field, exponents, _ = generated.waves(rng, 200, 500)
    return has_only(cycles(field, field=True), 2 * np.pi / exponents.imag)


def broad_rotation(rng):
    """Noise drives two series round, so briefly that neither spectrum has much of a peak."""
    period = rng.uniform(25, 50)
    pole = np.exp((1j - rng.uniform(0.35, 0.5)) * 2 * np.pi / period)
    motion = lfilter([1], [1, -pole], rng.normal(size=(800, 2)) @ [1, 1j])[200:]
    return has_only(cycles(np.column_stack([motion.real, motion.imag])), [period], 0.25)


def simulated_ocean(rng):
    field = demo_field((120, 280, -20, 20), range(24000, 24000 + rng.integers(350, 500)), 4)
    return has_only(fundamentals(field), [12, PERIOD_MONTHS], 0.25)


def instruments_on_one_clock(rng):
    """The Cramér–Rao bound gives an interval of 0.6% on one clock, and of 1.8% apart."""
    period = rng.uniform(280, 330)
    t = np.sort(rng.uniform(0, 3000, 240))
    instrument = (t // 1000).astype(int)
    y = np.sin(2 * np.pi * t / period) + 40 * instrument + 0.3 * rng.normal(size=240)
    found = cycles(pd.DataFrame({"time": t, "y": y, "instrument": np.array([*"abc"])[instrument]}))
    widths = found["period_high"] - found["period_low"]
    return has_only(found, [period]) and widths.iloc[0] < 0.01 * period


def runs_with_their_own_phases(rng):
    period = rng.uniform(6, 15)
    lengths = rng.integers(40, 100, 4)
    runs = [tone(rng, length, period) + 0.5 * rng.normal(size=length) for length in lengths]
    return has_only(cycles(runs), [period])


def outliers_under_a_strong_tone(rng):
    """The strong tone hides the outliers, and they hide the weak one."""
    periods = [rng.uniform(5, 7), rng.uniform(23, 29)]
    record = tone(rng, 500, periods[0], 30) + tone(rng, 500, periods[1], 0.1)
    record[rng.choice(500, 8)] += 15 * rng.normal(size=8)
    return has_only(cycles(record + 0.1 * rng.normal(size=500)), periods)


def spike_train(rng):
    """Each spike is one sample wide, as an outlier is."""
    period = rng.integers(25, 60)
    spikes = np.arange(800) % period == rng.integers(period)
    return has_only(fundamentals(spikes + 0.05 * rng.normal(size=800)), [period])


def wandering_phase(rng):
    return generated.wandering_interval(rng, rng.choice([0.3, 1]), 0.1)


def long_tones_in_red_noise(rng):
    periods = [rng.uniform(20, 60), rng.uniform(4, 9)]
    record = red(rng, 20_000) + sum(tone(rng, 20_000, period, 0.1) for period in periods[1:])
    return has_only(cycles(record + tone(rng, 20_000, periods[0])), periods)


def long_resonance_and_tone(rng):
    period = rng.uniform(8, 30)
    record = resonance(rng, 20_000, period, 2 * period) + tone(rng, 20_000, 0.41 * period, 0.3)
    truth = [(period, "damped"), (0.41 * period, "sustained")]
    return finds_in(record + 0.5 * rng.normal(size=20_000), truth)


def long_noise(rng):
    kinds = list(generated.WITHOUT_CYCLES.values())
    return cycles(kinds[rng.integers(len(kinds))](rng, 20_000)).empty


def _finds_exactly(maker, rng):
    return finds_in(*maker(rng))


def _finds_nothing(maker, rng):
    return cycles(maker(rng, rng.choice([100, 300, 1000, 2000]))).empty


def _finds_nothing_in_copies(filter_coefficients, rng):
    return cycles(generated.with_copy(rng, 500, *filter_coefficients)).empty


def _leads_with_fundamentals(maker, rng):
    series, periods = maker(rng)
    return waveforms.leads_with(ks.find_modes(series).table(), periods)


def _finds_one_changing_cycle(maker, rng):
    series, kind, periods = maker(rng)
    return changing.is_one_cycle(ks.find_modes(series).table(), kind, periods)


def _resolves_resonances(count, sensors, rng):
    series, frequencies = changing.resonances(rng, count, sensors)
    return changing.resolved(ks.find_modes(series, 0.02).table(), frequencies)[0]


def _by_name(*scenarios):
    return {scenario.__name__: scenario for scenario in scenarios}


WITHOUT_CYCLES = {
    **{
        name: partial(_finds_nothing, maker)
        for name, maker in (generated.WITHOUT_CYCLES | generated.UNSTEADY).items()
    },
    **{name: partial(_finds_nothing_in_copies, copy) for name, copy in generated.COPIES.items()},
    **_by_name(shock_at_the_end, too_few_cycles, smooth_pulse, smooth_noise, wide_running_mean),
    **_by_name(random_walk_has_no_decay, short_chaos, columns_with_common_noise, aimless_field),
    **_by_name(red_noise_at_uneven_times, level_shifts, overdamped_noise, clustered_volatility),
    **_by_name(glitch_at_the_start, overdamped_swing, exponential_growth, long_noise),
    "eddies": partial(eddies, shedding=0),
}
WITH_MODES = {
    **{maker.__name__: partial(_finds_exactly, maker) for maker in generated.WITH_CYCLES},
    **{maker.__name__: partial(_leads_with_fundamentals, maker) for maker in waveforms.SHARP},
    **{maker.__name__: partial(_finds_one_changing_cycle, maker) for maker in changing.CHANGING},
    **_by_name(struck_bell, plucked_string, ring_down_with_fading_noise, late_hammer_blow),
    **_by_name(modulated_tone, modulated_waveform, wandering_waveform, wandering_phase),
    **_by_name(two_tones_and_their_sum, nearly_harmonic_tones, unresolved_tones, spike_train),
    **_by_name(waveform_that_changes_shape, plain_decay, rise_and_fall, red_noise_has_its_memory),
    **_by_name(waves_in_a_field, broad_rotation, simulated_ocean),
    **_by_name(instruments_on_one_clock, runs_with_their_own_phases, outliers_under_a_strong_tone),
    **_by_name(nearly_steady_tone, resonance_at_a_high_multiple),
    **_by_name(brief_ring_down, barely_enough_cycles, faint_tone_among_huge_outliers),
    **_by_name(long_tones_in_red_noise, long_resonance_and_tone, season_on_exponential_growth),
    "wave among eddies": partial(eddies, shedding=0.8),
    "two resonances, one sensor": partial(_resolves_resonances, 2, 1),
    "four resonances, four sensors": partial(_resolves_resonances, 4, 4),
}
SCENARIOS = WITHOUT_CYCLES | WITH_MODES
