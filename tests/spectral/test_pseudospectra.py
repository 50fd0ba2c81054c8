import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import koopspec as ks
from tests import reference
from tests.examples import lifted_pair, snapshots

AXIS = np.linspace(-1.5, 1.5, 25)
GRID = AXIS + 1j * AXIS[:, None]


@given(st.integers(0, 999), st.integers(1, 25), st.booleans(), st.booleans(), st.booleans())
def test_tau_matches_the_dense_computation(seed, size, complex_valued, weighted, scattered):
    psi_x, psi_y, weights = lifted_pair(seed, size, complex_valued, weighted)
    points = np.random.default_rng(seed).normal(size=(300, 2)) @ [1, 1j] if scattered else GRID
    expected = reference.tau_by_svd(psi_x, psi_y, points, weights)
    assert_allclose(ks.pseudospectrum(psi_x, psi_y, points, weights), expected, rtol=0, atol=1e-6)


def test_tau_is_the_distance_to_repeated_eigenvalues_of_a_unitary_operator():
    # Whole circles of the oscillator: rotation is unitary, and e^{ik·dt} repeats across radii.
    x = np.outer([0.3, 0.5, 0.8, 1.0, 1.2], np.exp(2j * np.pi * np.arange(32) / 32)).ravel()
    lifts = [ks.Polynomials(5)(np.column_stack([z.real, z.imag])) for z in (x, x * np.exp(0.5j))]
    exact = np.exp(0.5j * np.arange(-5, 6))
    points = np.concatenate([GRID.ravel(), exact, exact + 1e-7, exact + 1e-5])
    distance = np.abs(points[:, None] - exact).min(axis=1)
    assert_allclose(ks.pseudospectrum(*lifts, points), distance, rtol=0, atol=1e-6)


def test_tau_holds_where_the_image_is_huge_and_the_dictionary_ill_conditioned():
    psi_x, psi_y, _ = lifted_pair(0)
    psi_y[:, 0] *= 1e7
    data, lift = snapshots("duffing", dt=0.05, extent=3), ks.Polynomials(8)
    for pair in ((psi_x, psi_y), (lift(data.x), lift(data.y))):
        expected = reference.tau_by_svd(*pair, GRID[::2])
        assert_allclose(ks.pseudospectrum(*pair, GRID[::2]), expected, rtol=0, atol=1e-6)


def test_a_dependent_function_gives_no_falsely_small_tau():
    psi_x, psi_y, _ = lifted_pair(1)
    with pytest.warns(UserWarning, match="rank 8"):
        found = ks.pseudospectrum(psi_x[:, [*range(8), 0]], psi_y[:, [*range(8), 0]], GRID)
    assert_allclose(found, reference.tau_by_svd(psi_x, psi_y, GRID), atol=1e-6)


@pytest.mark.parametrize("shape", [(), (0,), (1,), (2, 3, 4)])
def test_tau_has_the_shape_of_the_points(shape):
    assert ks.pseudospectrum(*lifted_pair(0)[:2], np.full(shape, 0.5j)).shape == shape
