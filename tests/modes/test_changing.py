"""Cycles whose amplitude and period change, close resonances, gaps and complex signals."""

import numpy as np
import pytest

import koopspec as ks
from tests.modes import changing


def test_an_onset_is_one_growing_cycle_that_carries_on(tmp_path):
    t = np.arange(280) / 4
    envelope = 1 / np.sqrt(1 + np.exp(-0.4 * (t - 40)))
    values = envelope * np.cos(1.2 * t)
    ks.find_modes(values[:260], 0.25).save(tmp_path / "modes.zarr")
    modes = ks.load(tmp_path / "modes.zarr")
    assert changing.is_one_cycle(modes.table(), "growing", [2 * np.pi / 1.2] * 2, 1e-3)
    track = modes.track()
    np.testing.assert_allclose(track["amplitude"], np.interp(track["time"], t, envelope), atol=0.01)
    np.testing.assert_allclose(modes.forecast(20)["mean"], values[260:], atol=0.03)


@pytest.mark.parametrize("maker", [changing.linear_ring_down, changing.slow_chirp])
def test_a_cycle_that_changes_is_one_row(maker):
    values, kind, periods = maker(np.random.default_rng(0))
    assert changing.is_one_cycle(ks.find_modes(values).table(), kind, periods)


def test_the_track_of_a_plain_ring_down_is_its_exponent():
    t = np.arange(300.0)
    track = ks.find_modes(2 * np.exp(-0.01 * t) * np.cos(0.5 * t)).track()
    np.testing.assert_allclose(track["growth_rate"], -0.01, 1e-4)
    np.testing.assert_allclose(track["period"], 4 * np.pi, 1e-4)
    np.testing.assert_allclose(track["amplitude"], 2 * np.exp(-0.01 * track["time"]), 1e-3)


def test_close_resonances_are_parted():
    values, frequencies = changing.resonances(np.random.default_rng(0), sensors=1)
    assert changing.resolved(ks.find_modes(values, 0.02).table(), frequencies)[0]


def test_gaps_in_a_field_leave_its_amplitude_alone():
    rng = np.random.default_rng(0)
    field = np.cos(0.5 * np.arange(150)[:, None] - 0.4 * np.arange(60))
    field = np.where(
        rng.random(field.shape) < 0.4, np.nan, field + 0.1 * rng.normal(size=field.shape)
    )
    assert ks.find_modes(field, field=True).table()["amplitude"][0] == pytest.approx(1, 0.03)


@pytest.mark.parametrize("frequency", [50, -50])
def test_a_complex_signal_tells_its_sense(frequency):
    signal = np.exp(2j * np.pi * frequency * np.arange(200) / 1000)
    assert ks.find_modes(signal, 0.001).table()["frequency"][0] == pytest.approx(frequency)
