"""A cycle is a phase and a waveform, and a `Modes` is plain data."""

import pickle
from dataclasses import replace

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.modes.fit.initial import initial_fit
from koopspec.modes.fit.revision import revise
from koopspec.modes.fit.waves import Wave
from koopspec.modes.judge.mode import Mode
from koopspec.modes.judge.phase_drift import with_phase_drift
from koopspec.modes.judge.waves import _with_diffusing_phase, modes_of_waves
from koopspec.modes.prepare.reduction import reduce_record
from koopspec.modes.prepare.scaling import standardise
from koopspec.modes.table import _flag_entries
from koopspec.reading.objects.intake import interpret
from tests.modes import waveforms
from tests.modes.generated import band_coverage, tone, waves


@pytest.mark.parametrize("maker", waveforms.SHARP)
def test_a_sharp_or_bursty_record_leads_with_its_fundamental(maker):
    series, periods = maker(np.random.default_rng(3))
    assert waveforms.leads_with(ks.find_modes(series).table(), periods)


def test_a_square_wave_has_its_fourier_series():
    t = np.arange(1400)
    modes = ks.find_modes(np.sign(np.sin(2 * np.pi * (t + 0.5) / 200)) + 0.05 * np.sin(t**2))
    table, orders = modes.table()[:3], np.array([1, 3, 5])
    assert_allclose(table["period"], 200 / orders, rtol=1e-3)
    assert_allclose(table["amplitude"], 4 / np.pi / orders, rtol=0.02)
    assert table["harmonic_of"][1:].tolist() == [table["period"][0]] * 2
    assert "over 99% of the variance" in repr(modes).splitlines()[0]
    fold = modes.fold()
    assert np.median(np.abs(fold["waveform"])) == pytest.approx(1, abs=0.03)
    assert (fold["samples"] - fold["waveform"]).std() < 0.15


def test_runs_fold_onto_one_waveform():
    rng = np.random.default_rng(0)
    runs = [
        (np.arange(200) / 23.3 + rng.uniform()) % 1 + 0.05 * rng.normal(size=200) for _ in "abc"
    ]
    fold = ks.find_modes(runs).fold()
    assert (fold["samples"] - fold["waveform"]).std() < 0.4 * fold["samples"].std()


@pytest.mark.parametrize(
    ("own_rate", "kind", "rate", "wanders"),
    [
        (-1e-5, "damped", -1e-4, True),
        (1e-5, "damped", -1e-4, True),
        (-1e-2, "damped", -1e-2, False),
        (1e-2, "growing", 1e-2, False),
    ],
)
@pytest.mark.parametrize("span", [4_000, 400_000])
def test_irregular_beats_get_the_faster_rate_of_their_amplitude_and_their_phase(
    own_rate, kind, rate, wanders, span
):
    # Two opposite increments of √(D·span)/2 give the estimate D = 2e-4, and so the rate −D/2.
    warp = np.array([[0, span / 2, span], [0, np.sqrt(2e-4 * span) / 2, 0]])
    wave = Wave(complex(own_rate, 0.1), has_free_rate=True, warp=warp)
    own_kind = "growing" if own_rate > 0 else "damped"
    mode = Mode(own_kind, wave.exponent, 0.0, (own_rate, own_rate), 1.0, 100.0, waves=[wave])
    mode = _with_diffusing_phase(mode, warp, span)
    assert (mode.kind, mode.exponent.real) == (kind, pytest.approx(rate))
    assert _flag_entries(mode)["wanders"] == wanders


def test_partials_that_fade_unalike_keep_their_own_decay_times():
    rng, t, lives = np.random.default_rng(0), np.arange(1200), [600, 300, 150, 100]
    string = sum(tone(rng, 1200, 40 / k) * np.exp(-t / life) for k, life in enumerate(lives, 1))
    table = ks.find_modes(string + 0.02 * rng.normal(size=1200)).table()
    assert_allclose(table.sort_values("frequency")["decay_time"], lives, rtol=0.05)


def star(rng, hours):
    """A sawtooth of 0.55 days, seen on 60 nights of eight years, within hours of midnight."""
    times = np.sort(rng.choice(3000, 60, replace=False) + rng.uniform(-hours, hours, 60) / 24)
    shape = sum(np.sin(2 * np.pi * k * times / 0.55) / k for k in (1, 2, 3))
    return times, shape + 0.1 * rng.normal(size=60)


def test_a_period_far_below_the_usual_step_is_told_from_its_aliases():
    times, values = star(np.random.default_rng(0), 3)
    assert waveforms.leads_with(ks.find_modes(values, times=times).table(), [0.55], 1e-5)


def test_an_alias_that_is_nearly_as_likely_is_in_the_first_sentence_until_periods_settles_it():
    rng = np.random.default_rng(0)
    times = np.sort(rng.choice(900, 50, replace=False) + rng.uniform(-0.02, 0.02, 50))
    values = np.sin(2 * np.pi * times / 0.7) + 0.35 * rng.normal(size=50)
    assert "alias" in repr(ks.find_modes(values, times=times)).splitlines()[0]
    narrowed = ks.find_modes(values, times=times, periods=(0.6, 0.9))
    assert waveforms.leads_with(narrowed.table(), [0.7], 1e-3)
    assert "alias" not in repr(narrowed)


@pytest.mark.parametrize("seed", range(3))
def test_two_cycles_of_one_strength_are_not_called_aliases(seed):
    rng = np.random.default_rng(seed)
    times = np.sort(rng.uniform(0, 3000, 1500))
    tones = np.sin(2 * np.pi * times[:, None] / [23, 37.1])
    noise = rng.normal(size=1500)
    noise -= tones @ np.linalg.lstsq(tones, noise)[0]  # Or it would favour one of them.
    modes = ks.find_modes(0.3 * tones.sum(axis=1) + noise, times=times)
    assert_allclose(np.sort(modes.table()["period"][:2]), [23, 37.1], rtol=0.01)
    assert "alias" not in repr(modes)


@pytest.mark.parametrize("periods", [(5, 2), (0, 3), (0.1, 1.5), (500, 900), 7, "ab"])
def test_periods_that_cannot_be_searched_are_refused(periods):
    with pytest.raises(ks.InputError, match="periods"):
        ks.find_modes(np.sin(np.arange(100)), periods=periods)


def test_where_nothing_is_established_the_chance_of_the_likeliest_candidate_is_about_uniform():
    notes = [ks.find_modes(np.random.default_rng(s).normal(size=200)).notes for s in range(20)]
    chances = [float(n[0].split("strong in ")[1].split("%")[0].split()[-1]) for n in notes if n]
    assert len(chances) >= 18
    assert 30 < np.mean(chances) < 75


def test_a_line_whose_strength_swings_slowly_is_one_row():
    rng = np.random.default_rng(0)
    strength = 1 + 0.5 * tone(rng, 2000, 700)
    assert len(ks.find_modes(strength * tone(rng, 2000, 20) + 0.3 * rng.normal(size=2000))) == 1


def test_bands_widen_with_a_season_that_grows():
    records = (waveforms.growing_season(np.random.default_rng(seed)) for seed in range(5))
    assert np.mean([band_coverage(record) for record in records]) > 0.85


SERIES = tone(np.random.default_rng(0), 90, 7) + 0.1 * np.sin(np.arange(90) ** 2)
YEARS = [cftime.DatetimeNoLeap(year, 7, 1) for year in range(1, 91)]
FIELD = waves(np.random.default_rng(0), 60, 40, 0.1)[0].reshape(60, 5, 8)


@pytest.mark.parametrize(
    "record",
    [
        [SERIES, SERIES[20:]],
        pd.Series(SERIES, pd.date_range("2020-01-01", periods=90, tz="Asia/Tokyo"), name=3),
        pd.DataFrame({"a": SERIES, 1: SERIES**3}, pd.period_range("2001-01", periods=90, freq="M")),
        xr.DataArray(SERIES, {"time": YEARS}),
        xr.DataArray(FIELD, {"y/D": np.arange(5.0)}, ("time", "y/D", "mode")),
        np.random.default_rng(0).normal(size=50),
    ],
)
def test_modes_come_back_whole_from_a_pickle_and_from_a_store(record, tmp_path):
    modes = ks.find_modes(record)
    modes.save(tmp_path / "modes.zarr")
    assert_allclose(xr.open_zarr(tmp_path / "modes.zarr")["period"], modes.table()["period"])
    for copy in (pickle.loads(pickle.dumps(modes)), ks.load(tmp_path / "modes.zarr")):
        assert repr(copy) == repr(modes)
        pd.testing.assert_frame_equal(copy.table(), modes.table())
        xr.testing.assert_identical(copy.shapes, modes.shapes)
        xr.testing.assert_identical(copy.forecast(3), modes.forecast(3))
        assert repr(copy.reconstruct()) == repr(modes.reconstruct())


def test_instruments_on_one_clock_share_their_phase():
    rng = np.random.default_rng(0)
    t = np.sort(rng.uniform(0, 3000, 240))
    which = (t // 1000).astype(int)
    y = np.sin(2 * np.pi * t / 310) + 40 * which + 0.3 * rng.normal(size=240)
    frame = pd.DataFrame({"time": t, "y": y, "instrument": np.array([*"abc"])[which]})
    row = ks.find_modes(frame).table().iloc[0]
    # The Cramér–Rao bound gives a width of 1.9 on one clock, and 5.7 apart.
    assert row["period_high"] - row["period_low"] < 3

    def misfit(period):
        cycle = np.exp(2j * np.pi * t[:, None] / period).view(float)
        return np.linalg.lstsq(np.hstack([np.eye(3)[which], cycle]), y)[1][0]

    assert row["period"] == pytest.approx(min(np.arange(305, 315, 0.05), key=misfit), abs=0.2)


def test_a_line_in_red_noise_is_found_where_the_step_grows_fortyfold():
    rng = np.random.default_rng(0)
    t = np.cumsum(np.geomspace(0.1, 4, 3000))
    walk = np.cumsum(np.sqrt(np.diff(t, prepend=0)) * rng.normal(size=3000))
    found = ks.find_modes(walk + 6 * np.sin(2 * np.pi * t / 120), times=t).table()
    assert waveforms.leads_with(found, [120], 0.02)


def test_a_day_whose_third_harmonic_is_its_strongest_is_still_the_day():
    t, rng = np.arange(24 * 7 * 12), np.random.default_rng(0)
    day = np.sin(2 * np.pi * t / 24) + 1.3 * np.sin(2 * np.pi * t / 8)
    y = day * np.where(t % 168 < 120, 1, 0.6) - (t % 168 >= 120) + 0.2 * rng.normal(size=len(t))
    assert waveforms.leads_with(ks.find_modes(y).table(), [24, 168])


@pytest.mark.parametrize("e_foldings", [0, 1, -1])
@pytest.mark.parametrize("wanders_late", [True, False])
def test_pulses_that_fall_out_of_step_keep_their_true_growth_rate(e_foldings, wanders_late):
    # The phase swings in only one half of the record, so a rigid waveform fits the other best.
    t = np.arange(2000)
    position = t / t.size
    swing = 0.4 * np.sin(8 * np.pi * position) * ((position > 0.5) == wanders_late)
    pulses = np.exp(20 * (np.cos(2 * np.pi * t / 40 + swing) - 1))
    noise = 0.02 * np.random.default_rng(0).normal(size=t.size)
    values = (pulses - pulses.mean()) * np.exp(-e_foldings * position) + noise

    record, _ = interpret(values, dt=1, times=None, field=False)
    samples, _ = standardise(record, reduce_record(record))
    samples = replace(samples, constant_variance=True)
    rigid = Wave(2j * np.pi / 40, has_free_rate=True, orders=np.arange(1, 13))
    fit = revise(initial_fit(samples), add=[rigid])
    (mode,) = modes_of_waves(fit, np.ones(1), quantile=1.96)
    true_rate = -e_foldings / t.size
    low, high = mode.growth_rate_interval
    assert not low <= true_rate <= high

    (mode,) = with_phase_drift(fit, [mode])
    low, high = mode.growth_rate_interval
    assert low <= true_rate <= high
    assert mode.kind == {0: "sustained", 1: "damped", -1: "growing"}[e_foldings]
