import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.modes.prepare.samples import exponential
from koopspec.modes.propose.rotations import Rotation
from koopspec.modes.search import poles
from koopspec.quantities.phrases import with_interval
from tests.modes import generated
from tests.modes.generated import cycles, tone


@pytest.mark.parametrize("maker", generated.WITH_CYCLES)
def test_generated_records_come_out_exactly_right(maker):
    assert sum(generated.finds(maker, seed) for seed in range(3)) >= 2


def test_records_without_a_cycle_raise_few_false_alarms():
    makers = generated.WITHOUT_CYCLES.values()
    records = [maker(np.random.default_rng(seed), 400) for maker in makers for seed in range(4)]
    assert sum(len(cycles(record)) > 0 for record in records) <= 0.05 * len(records)


def test_a_loud_stretch_or_run_of_noise_is_no_cycle():
    names = "growing noise", "a burst of noise", "unequal runs"
    makers = [generated.UNSTEADY[name] for name in names]
    records = [maker(np.random.default_rng(seed), 300) for maker in makers for seed in range(4)]
    assert sum(len(cycles(record)) > 0 for record in records) <= 1


def test_noise_that_fades_with_a_ring_down_adds_few_modes():
    counts = []
    for rng in map(np.random.default_rng, range(4)):
        ring = tone(rng, 400, 17) * np.exp(-np.arange(400) / 70) * (1 + 0.3 * rng.normal(size=400))
        found = cycles(ring + 0.003 * rng.normal(size=400))
        assert found["period"].iloc[0] == pytest.approx(17, rel=0.01)
        counts.append(len(found) - 1)
    assert sum(counts) <= 1


def test_many_runs_of_a_tone_hold_no_decay():
    rng = np.random.default_rng(0)
    runs = np.cos(0.7 * np.arange(60) + rng.uniform(0, 7, (500, 1)))
    runs += 0.3 * rng.normal(size=runs.shape)
    assert ks.find_modes(runs[..., None]).table()["kind"].tolist() == ["sustained"]


def test_a_struck_bell_keeps_all_its_modes():
    rng, periods = np.random.default_rng(0), [4, 5.5, 8, 12, 19]
    bell = sum(tone(rng, 300, period) for period in periods) * np.exp(-np.arange(300) / 50)
    for noise in (0.02, 0.25):
        modes = ks.find_modes(bell + noise * rng.normal(size=300))
        assert_allclose(np.sort(modes.table()["period"]), periods, rtol=0.02)


def test_a_shock_at_the_end_is_no_growing_cycle():
    record = np.random.default_rng(0).normal(size=(200, 4))
    record[-6:] += np.outer([2, 0, -4, -3, 4, 7], [1, -1, 0.5, 0])
    assert cycles(record).empty


@pytest.mark.parametrize("shift", [0, 1.5, 3])
def test_a_daily_cycle_that_changes_with_the_seasons_has_one_period(shift):
    rng, t = np.random.default_rng(0), np.arange(2400)
    strength = 1 + 0.6 * np.cos(2 * np.pi * t / 2400 + shift)
    clean = strength * tone(rng, 2400, 24)
    record = clean + 0.5 * rng.normal(size=2400)
    row = cycles(record).iloc[0]
    assert row["period_low"] < 24 < row["period_high"]
    assert row["variance_share"] == pytest.approx(clean.var() / record.var(), abs=0.05)


def test_two_cycles_that_beat_less_than_once_are_told_apart_only_without_noise():
    rng, periods = np.random.default_rng(0), 500 / np.array([40, 40.7])
    clean = tone(rng, 500, periods[0]) + tone(rng, 500, periods[1], 0.8)
    assert_allclose(cycles(clean)["period"], periods, rtol=1e-4)
    modes = ks.find_modes(clean + 0.1 * rng.normal(size=500))
    (row,) = modes.table().itertuples()
    assert periods[1] < row.period < periods[0]
    assert np.ptp(modes.track()["amplitude"].values) > 0.5


def test_a_cycle_of_two_samples_that_changes_in_strength_keeps_its_period():
    t = np.arange(200)
    noise = 0.05 * np.random.default_rng(0).normal(size=200)
    row = cycles((-1.0) ** t * (0.5 + np.sin(np.pi * t / 200)) + noise).iloc[0]
    assert row["period_low"] - 1e-9 <= 2 <= row["period_high"]


def test_the_reconstruction_keeps_a_trend_that_slow_noise_could_explain():
    rng = np.random.default_rng(0)
    slow = np.cumsum(np.cumsum(rng.normal(size=300)))
    record = slow + tone(rng, 300, 12, 10)
    assert np.mean((ks.find_modes(record).reconstruct() - record) ** 2) < 0.2 * record.var()


def test_a_lines_interval_covers_the_truth_at_the_cramer_rao_width():
    covered, widths = np.transpose([generated.line_interval(seed, 200) for seed in range(40)])
    assert covered.mean() >= 0.9
    assert 0.9 < widths.mean() < 1.5


@pytest.mark.parametrize(("radians", "walks"), [(0.5, True), (0.15, False)])
def test_an_interval_allows_for_a_phase_that_wanders(radians, walks):
    covered = [generated.wandering_interval(seed, radians, 0.2, walks, 600) for seed in range(20)]
    assert np.mean(covered) >= 0.75


def test_a_towering_peak_is_no_side_lobe_of_a_running_mean():
    assert generated.wandering_interval(1011, 1, 0.7)  # Its noise has four evenly spaced dips.


def test_forecast_bands_cover_the_future():
    records = [generated.loud_noise(np.random.default_rng(seed))[0] for seed in range(8)]
    assert 0.9 <= np.mean([generated.band_coverage(record) for record in records]) <= 0.98


@given(st.floats(-8, 8), st.floats(-100, 100), st.floats(-4, 4))
def test_units_change_nothing_but_the_units(log_scale, offset, log_dt):
    series, _ = generated.sixty_samples(np.random.default_rng(0))
    scale, dt = 10**log_scale, 10**log_dt
    plain, scaled = cycles(series), cycles(scale * (series + offset), dt=dt)
    assert_allclose(scaled["period"], dt * plain["period"], rtol=1e-5)
    assert_allclose(scaled["amplitude"], scale * plain["amplitude"], rtol=1e-4)


@given(st.floats(-0.01, 0), st.floats(0, 3.2), st.integers(-3000, 0))
def test_the_tabled_exponential_is_the_exponential(rate, turn, start):
    t, exponent = np.delete(np.arange(start, start + 2500.0), [5, 900]), complex(rate, turn)
    assert_allclose(exponential(exponent, t), np.exp(exponent * t), rtol=1e-10)


def test_uneven_times_resolve_a_period_shorter_than_their_step():
    rng = np.random.default_rng(0)
    times = rng.uniform(0, 300, 150)
    found = cycles(np.sin(2 * np.pi * times / 0.77) + 0.5 * rng.normal(size=150), times=times)
    assert_allclose(found["period"], [0.77], rtol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_empty_rows_between_the_samples_invite_no_alias(seed):
    rng = np.random.default_rng(seed)
    record = np.full(900, np.nan)
    record[::3] = tone(rng, 300, 11) + 0.5 * rng.normal(size=300)
    modes = ks.find_modes(record)
    assert_allclose(modes.table()["period"], cycles(record[::3], dt=3)["period"], rtol=1e-3)
    assert not modes.notes


def test_error_bars_weigh_the_samples():
    rng, bars = np.random.default_rng(0), np.tile([0.1, 5.0], 150)
    frame = pd.DataFrame({"y": tone(rng, 300, 17) + bars * rng.normal(size=300), "bar": bars})
    row = cycles(ks.read(frame, errors="bar", dt=1)).iloc[0]
    assert row["period_low"] < 17.01
    assert 16.99 < row["period_high"] < row["period_low"] + 0.03


def test_trajectories_share_a_period_and_keep_their_own_phases():
    rng = np.random.default_rng(0)
    clean = [tone(rng, length, 9.3) for length in (60, 90, 45)]
    modes = ks.find_modes([path + 0.3 * rng.normal(size=len(path)) for path in clean])
    assert_allclose(modes.table()["period"], [9.3], rtol=0.01)
    assert_allclose(np.concatenate(modes.reconstruct()), np.concatenate(clean), atol=0.25)


def test_trajectories_of_unlike_size_keep_their_own_amplitudes_and_bands():
    rng, sizes = np.random.default_rng(0), np.array([[1], [3], [50]])
    clean = sizes * [tone(rng, 200, 9.3) for _ in sizes]
    modes = ks.find_modes(list(clean + 0.3 * sizes * rng.normal(size=clean.shape)))
    assert_allclose(modes.table()["period"], [9.3], rtol=0.003)
    assert abs(modes.shapes[0]).item() == pytest.approx(1, rel=0.1)
    assert_allclose(modes.reconstruct() / sizes, clean / sizes, atol=0.15)
    band = modes.forecast(1)
    assert_allclose(np.ravel(band["high"] - band["mean"]), 1.96 * 0.3 * sizes[:, 0], rtol=0.2)


def test_a_harmonic_names_its_fundamental_and_dates_give_the_unit():
    rng, days = np.random.default_rng(0), pd.date_range("2020-01-01", periods=400)
    values = tone(rng, 400, 14) + tone(rng, 400, 7, 0.5) + 0.3 * rng.normal(size=400)
    modes = ks.find_modes(pd.Series(values, days))
    table = modes.table()
    assert table["harmonic_of"][1] == table["period"][0]
    assert set(table["unit"]) == {"day"}
    assert modes.forecast(2)["time"].values[0] == days[-1] + pd.Timedelta(days=1)
    assert modes.plot().get_xlabel() == "Period (days)"


def test_a_plain_decay_has_a_time_and_no_period():
    noise = 0.02 * np.random.default_rng(0).normal(size=300)
    (row,) = ks.find_modes(np.exp(-np.arange(300) / 40) + noise).table().itertuples()
    assert (row.kind, np.isnan(row.period)) == ("decay", True)
    assert row.decay_time == pytest.approx(40, rel=0.05)


@pytest.mark.parametrize(
    ("record", "options", "cause"),
    [
        (np.ones(50), {}, "constant"),
        (np.arange(5.0), {}, "at least 8"),
        (np.arange(9.0), {"times": [0, 1, 2, np.nan, 4, 5, 6, 7, 8]}, "ordered"),
    ],
)
def test_a_hopeless_record_is_refused(record, options, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.find_modes(record, **options)


@pytest.mark.parametrize(
    ("numbers", "text"),
    [
        ((12.42061, 12.4196, 12.4216, "hours"), "12.421 ± 0.001 hours"),
        ((745.2, 744, 746.4, "minutes"), "12.42 ± 0.02 hours"),
        ((35.2, 18.1, np.inf, "years"), "35 years (at least 18)"),
    ],
)
def test_periods_are_rounded_to_their_interval(numbers, text):
    assert with_interval(*numbers) == text


def test_reading_and_finding_modes_work_where_torch_fails_to_import(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.sin(np.arange(99)))
    script = (
        "import sys; sys.modules['torch'] = None; import koopspec as ks, koopspec.cli as cli;"
        "cli.main(['inspect', 'a.csv']); print(ks.find_modes(ks.read('a.csv')))"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "Rows: 99" in printed
    assert "A cycle of 6.283" in printed


def test_a_rotation_replaces_the_pole_that_oscillates_and_not_a_nearer_overdamped_one(monkeypatch):
    fit = ks.find_modes(np.random.default_rng(0).normal(size=(200, 2))).fit
    overdamped, oscillating = -2 + 1j, -0.1 + 1.1j
    fit = replace(fit, noise=fit.noise.with_pole(overdamped).with_pole(oscillating))
    monkeypatch.setattr(poles, "revise", lambda fit, noise: replace(fit, noise=noise))  # No refit.
    rotation = Rotation(-0.1 + 1j, standard_errors=(1e-9, 1e-9), evidence=50.0)
    fit, gains = poles.with_rotation(fit, [3.0, 20.0], rotation)
    assert list(fit.noise.poles) == [overdamped, rotation.exponent]
    assert gains == [3.0, 20.0]
