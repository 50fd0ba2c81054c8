"""Refined spectra of linear systems, whose step is exact and whose spectra are known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.refined.windows import sine_window

pairs = ks.Snapshots.from_trajectories
SHARES_A_FIT = pytest.mark.xdist_group("fifth of a turn")
FIFTH = 2 * np.pi / 5


def rotation(angle, count=60, steps=20, noise=0.0):
    rng = np.random.default_rng(0)
    starts = rng.uniform(0.5, 1, (count, 1)) * np.exp(2j * np.pi * rng.random((count, 1)))
    z = starts * np.exp(1j * angle * np.arange(steps + 1))
    paths = np.dstack([z.real, z.imag])
    return pairs(paths + noise * rng.normal(size=paths.shape), dt=0.5)


@pytest.fixture(scope="module")
def fifth(tmp_path_factory):
    """The model, the data and the refined spectrum of a rotation by a fifth of a turn."""
    data, path = rotation(FIFTH), tmp_path_factory.mktemp("refined") / "sharp.zarr"
    model = ks.fit(data, ks.Polynomials(1))
    ks.refine_spectrum(model, data, tolerance=0.05).save(path)
    return model, data, ks.load(path)


@pytest.mark.parametrize("length", [16, 100])
def test_a_sine_window_changes_by_pi_over_its_length(length):
    weights = sine_window(length)
    change = np.linalg.norm(np.diff(weights, prepend=0, append=0)) / np.linalg.norm(weights)
    assert change == pytest.approx(2 * np.sin(np.pi / 2 / (length + 1)))


@SHARES_A_FIT
def test_five_eigenvalues_are_found_and_nothing_between_them(fifth):
    table = fifth[2].table()
    points = np.exp(1j * table["angle"].to_numpy())
    distances = np.abs(points[:, None] - np.exp(1j * FIFTH * np.arange(5))).min(axis=1)
    assert (table["residual_upper"] > distances - 1e-6).all()
    assert_allclose(table["residual"], distances, atol=0.01)
    assert table["frequency"].iloc[-1] == 1
    assert "no spectrum was found. That does not prove a gap" in repr(fifth[2])
    assert "look stationary" in repr(fifth[2])


@SHARES_A_FIT
@pytest.mark.parametrize("angle", [FIFTH, -2 * FIFTH])
def test_an_eigenfunction_turns_by_its_angle(fifth, angle):
    """The second is a harmonic that the linear dictionary lacks."""
    _, data, sharp = fifth
    before, after = sharp.eigenfunction(data.x, angle), sharp.eigenfunction(data.y, angle)
    assert np.linalg.norm(after - np.exp(1j * angle) * before) < 0.02 * np.linalg.norm(before)


@SHARES_A_FIT
def test_the_pseudospectrum_is_the_distance_to_the_spectrum_and_not_above_the_models(fifth):
    model, _, sharp = fifth
    points = np.random.default_rng(0).uniform(-1.3, 1.3, (6, 5, 2)) @ [1, 1j]
    distances = np.abs(points[..., None] - np.exp(1j * FIFTH * np.arange(5))).min(axis=2)
    assert (sharp.pseudospectrum(points) <= model.pseudospectrum(points)).all()
    assert_allclose(sharp.pseudospectrum(points), distances, atol=0.02)


@SHARES_A_FIT
def test_the_measure_of_a_coordinate_is_two_gaussians_with_its_mean_square(fifth):
    _, data, sharp = fifth
    angles, width = np.linspace(-np.pi, np.pi, 201), 0.1
    measure = sharp.spectral_measure(0, angles, width)
    bumps = np.exp(-((np.abs(angles) - FIFTH) ** 2) / (2 * width**2)) / np.sqrt(2 * np.pi) / width
    assert_allclose(measure, np.mean(data.x[:, 0] ** 2) / 2 * bumps, atol=1e-3)
    assert measure.min() >= 0
    # Each path has one amplitude, so the error is that of the mean of their squares.
    squares = (data.x[::20] ** 2).sum(axis=1)
    error = 2 * squares.std(ddof=1) / squares.mean() / np.sqrt(len(squares))
    assert measure["error"].max() / measure.max() == pytest.approx(error, rel=0.02)


@pytest.mark.long
def test_an_irrational_rotation_is_resolved_all_round_the_circle():
    data = rotation(0.5, 200, 40)
    sharp = ks.refine_spectrum(ks.fit(data, ks.Polynomials(1)), data, tolerance=0.05)
    assert sharp.table()["residual"].max() < 0.05


@pytest.mark.long
def test_noise_is_named_as_the_floor():
    data = rotation(0.5, noise=0.05)
    sharp = ks.refine_spectrum(ks.fit(data, ks.Polynomials(1)), data, tolerance=0.05)
    assert "noise sets a floor" in repr(sharp)


def test_a_transient_shows_only_the_pseudospectrum():
    data = rotation(0.5 + 0.1j)
    sharp = ks.refine_spectrum(ks.fit(data, ks.Polynomials(1)), data, tolerance=0.5)
    assert "only a point of the pseudospectrum" in repr(sharp)


def test_a_driven_system_is_refused():
    force, response = np.random.default_rng(0).normal(size=(2, 100))
    data = pairs(response, inputs=force)
    with pytest.raises(ks.InputError, match="driven"):
        ks.refine_spectrum(ks.fit(data, ks.Polynomials(1)), data)


def test_box_functions_on_the_tent_map_warn_that_their_measure_is_far_off():
    x = (np.arange(4096) + 0.5) / 4096
    boxes = np.eye(32)[(32 * np.array([x, 1 - np.abs(2 * x - 1)])).astype(int)]
    with pytest.warns(UserWarning, match="may be far off"):
        ks.spectral_measure(*boxes, np.sin(20 * np.arange(32) / 32), [1.0], 0.2)
