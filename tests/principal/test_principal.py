"""Small versions of the benchmark's protocols, against truths that are known in closed form."""

import numpy as np
import pytest
from scipy.signal import lfilter

import koopspec as ks
from tests.principal import truths

NEW = np.random.default_rng(1).uniform(-1, 1, (200, 2))


def found_in(paths, dt, degree, **options):
    data = ks.Snapshots.from_trajectories(paths, dt)
    return ks.principal_eigenfunctions(ks.fit(data, ks.Polynomials(degree)), data, **options)


@pytest.mark.long
def test_the_phase_of_a_sheared_limit_cycle_follows_its_isochrons(tmp_path):
    """For ṙ = r(1 − r²) and θ̇ = 2 − r², the asymptotic phase is θ − log r."""
    rng, t = np.random.default_rng(0), 0.25 * np.arange(50)
    start, angle = rng.uniform(0.4, 1.6, (150, 1)), rng.uniform(0, 2 * np.pi, (150, 1))
    radius = 1 / np.sqrt(1 + (start**-2 - 1) * np.exp(-2 * t))
    z = radius * np.exp(1j * (angle + t + np.log(radius / start)))
    found_in(np.dstack([z.real, z.imag]), 0.25, 3, exponents=[1j]).save(tmp_path / "phase.zarr")
    found, new = ks.load(tmp_path / "phase.zarr"), NEW[np.hypot(*NEW.T) > 0.5]
    assert list(found.table()["kind"]) == ["phase"]
    misses = found(new)[:, 0] / np.exp(1j * (np.arctan2(*new.T[::-1]) - np.log(np.hypot(*new.T))))
    assert np.median(np.abs(np.angle(misses / misses.mean()))) < 0.02


def test_the_basins_of_a_double_well_are_found():
    found = found_in(truths.paths_of("damped Duffing")[:500], 0.25, 7)
    assert truths.agreement(found.sets(NEW), truths.basins_of("damped Duffing", NEW)) > 0.95


@pytest.mark.long
def test_red_noise_has_a_slow_coordinate_and_no_phase_or_invariant():
    series = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=8000))
    table = found_in(series, 1, 3).table()
    assert set(table["kind"]) == {"slow"}
    assert table["growth_rate"][0] == pytest.approx(np.log(0.9), 0.2)


def test_white_noise_has_nothing_and_the_result_says_why():
    found = found_in(np.random.default_rng(0).normal(size=(600, 2)), 1, 2)
    assert len(found) == 0
    assert "No phase was looked for" in repr(found)
