import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.climate.demo import DECAY_MONTHS, PERIOD_MONTHS, demo_field
from tests.modes.generated import COPIES, cycles, eddies, exponents_of, misses, waves, with_copy


def test_travelling_standing_and_dying_waves_are_found_under_noise_as_loud():
    field, exponents, shapes = waves(np.random.default_rng(0))
    modes = ks.find_modes(field)
    found = exponents_of(modes.table())
    assert len(found) == 3
    assert misses(exponents, found).max() < 2e-4
    for exponent, shape in zip(exponents, shapes, strict=True):
        ours = modes.shapes[np.abs(found - exponent).argmin()].values
        assert abs(np.vdot(ours, shape)) > 0.9 * np.linalg.norm(ours) * np.linalg.norm(shape)


def test_white_noise_has_no_mode():
    assert len(ks.find_modes(np.random.default_rng(0).normal(size=(200, 20_000)))) == 0


@pytest.mark.parametrize("times", [100, 400])
@pytest.mark.long
def test_drifting_eddies_seldom_show_a_cycle(times):
    films = (eddies(np.random.default_rng(seed), times)[0] for seed in range(4))
    assert sum(len(cycles(film, field=True)) > 0 for film in films) <= 1


@pytest.mark.long
def test_a_faint_wave_among_eddies_is_their_one_cycle():
    film, period = eddies(np.random.default_rng(0), 400, shedding=0.8)
    assert cycles(film, field=True)["period"].tolist() == pytest.approx([period], rel=0.01)


def test_two_masses_show_both_normal_modes_in_their_positions():
    t = 0.1 * np.arange(600)[:, None]
    table = ks.find_modes(np.cos(t) * [1, 1] + 0.6 * np.cos(3**0.5 * t) * [1, -1], dt=0.1).table()
    assert table["kind"].tolist() == ["sustained"] * 2
    assert_allclose(2 * np.pi * table["frequency"], [1, 3**0.5], rtol=1e-6)


def test_a_labelled_field_keeps_its_coordinates_and_its_idle_cells():
    values = waves(np.random.default_rng(0), 80, 120, 0.05)[0].reshape(80, 10, 12)
    values[:, 0, 0], values[:, 1, 1] = np.nan, 7
    axes = {"t": 0.5 * np.arange(80), "depth": np.arange(10) * 5.0, "x": np.arange(12)}
    field = xr.DataArray(values, axes).transpose("depth", "t", "x")
    modes = ks.find_modes(field)
    assert modes.shapes.dims == ("mode", "depth", "x")
    assert modes.shapes["depth"].equals(field["depth"])
    assert np.isnan(modes.shapes[:, 0, 0]).all()
    assert not modes.shapes[:, 1, 1].any()
    assert_allclose(modes.reconstruct(), field, atol=0.3)


def test_complex_data_give_their_frequency():
    field = np.exp(1j * np.add.outer(-0.4 * np.arange(60), np.linspace(0, 5, 90)))
    modes = ks.find_modes(field)
    assert_allclose(exponents_of(modes.table()), [-0.4j], atol=1e-6)
    assert_allclose(modes.reconstruct(), field, atol=1e-4)


@pytest.mark.parametrize("suffix", [".npy", ".zarr", ".nc"])
def test_a_file_gives_the_modes_of_its_array(tmp_path, suffix):
    field, path = waves(np.random.default_rng(0), 60, 900)[0], tmp_path / f"a{suffix}"
    dataset = xr.Dataset({"u": (("time", "x"), field)})
    if suffix == ".npy":
        np.save(path, field)
    else:
        dataset.to_netcdf(path) if suffix == ".nc" else dataset.chunk(time=7).to_zarr(
            path, zarr_format=2
        )
    periods = (ks.find_modes(each).table()["period"] for each in (ks.read(path, dt=1), field))
    assert_allclose(*periods, rtol=1e-6)


def test_a_bare_film_stays_trajectories_and_names_the_remedy():
    film = np.random.default_rng(0).normal(size=(12, 30, 11))
    with pytest.warns(UserWarning, match="12 trajectories.*field=True"):
        ks.find_modes(film)


def test_a_field_past_the_limit_is_refused_before_it_is_touched():
    with pytest.raises(ks.InputError, match="shorter stretch"):
        ks.find_modes(np.broadcast_to(np.float32(0), (20_000, 1_000_000)))


def test_a_driven_oscillation_of_a_field_is_found_by_its_rotation():
    table = ks.find_modes(demo_field((120, 280, -20, 20), range(24000, 24400), 4)).table()
    _, row = table.query("kind != 'decay'").itertuples()
    assert row.kind == "damped"
    assert row.period_low < PERIOD_MONTHS < row.period_high
    assert row.decay_time_low < DECAY_MONTHS < row.decay_time_high


@pytest.mark.parametrize("follow", COPIES.values())
@pytest.mark.long
def test_a_series_beside_its_delayed_or_smoothed_copy_seldom_shows_a_cycle(follow):
    pairs = (with_copy(np.random.default_rng(seed), 500, *follow) for seed in range(12))
    assert sum(len(cycles(pair)) for pair in pairs) <= 1
