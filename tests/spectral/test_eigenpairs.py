import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import koopspec as ks
from tests import reference
from tests.examples import lifted_pair, nearest, snapshots


@given(
    st.integers(0, 999), st.integers(1, 12), st.booleans(), st.booleans(), st.sampled_from([0, 0.3])
)
def test_resdmd_matches_the_dense_computation(seed, size, complex_valued, weighted, ridge):
    psi_x, psi_y, weights = lifted_pair(seed, size, complex_valued, weighted)
    matrix, values, residuals = reference.resdmd(psi_x, psi_y, weights, ridge)
    found = ks.resdmd(psi_x, psi_y, weights, ridge)
    order = nearest(found.eigenvalues, values)
    assert_allclose(found.matrix, matrix, atol=1e-10)
    assert_allclose(found.eigenvalues[order], values, atol=1e-8)
    assert_allclose(found.residuals[order], residuals, atol=1e-8)
    assert_allclose(matrix @ found.eigenvectors, found.eigenvectors * found.eigenvalues, atol=1e-8)
    tall = reference.weighted(psi_x, psi_y, weights)[0]
    assert found.condition_number == pytest.approx(np.linalg.cond(tall), rel=1e-8)


def test_many_chunks_give_the_factor_of_the_whole():
    psi_x, psi_y, weights = lifted_pair(0, weighted=True, pairs=10_000)
    assert_allclose(
        ks.resdmd(psi_x, psi_y, weights).matrix, reference.resdmd(psi_x, psi_y, weights)[0]
    )


def test_polynomials_give_the_oscillators_eigenvalues():
    data, lift = snapshots(), ks.Polynomials(4)
    found = ks.resdmd(lift(data.x), lift(data.y))
    exact = np.exp(0.5j * np.arange(-4, 5))
    assert_allclose(found.eigenvalues[nearest(found.eigenvalues, exact)], exact, atol=1e-10)
    assert found.residuals.max() < 1e-10


def test_a_condition_number_of_1e8_keeps_its_accuracy():
    psi_x, psi_y, _ = lifted_pair(1)
    rotations = np.linalg.qr(np.random.default_rng(0).normal(size=(2, 8, 8)))[0]
    mix = rotations[0] * np.logspace(0, -8, 8) @ rotations[1]
    plain, mixed = ks.resdmd(psi_x, psi_y), ks.resdmd(psi_x @ mix, psi_y @ mix)
    assert mixed.condition_number > 5e7
    assert_allclose(mixed.eigenvalues, plain.eigenvalues, atol=1e-6)
    assert_allclose(mixed.residuals, plain.residuals, atol=1e-6)


def test_the_scale_of_a_function_does_not_count_against_the_rank():
    psi_x, psi_y, _ = lifted_pair(2)
    scales = np.logspace(-12, 12, 8)
    scaled = ks.resdmd(psi_x * scales, psi_y * scales)
    assert_allclose(scaled.residuals, ks.resdmd(psi_x, psi_y).residuals, atol=1e-8)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_dependent_functions_are_reduced_to_the_rank(dtype):
    psi_x, psi_y, _ = lifted_pair(3, 4)
    mix = np.column_stack([np.eye(4), [1, 2, 0, 0], np.zeros(4), [0, 0, 1, 0]])
    padded = (psi_x @ mix).astype(dtype), (psi_y @ mix).astype(dtype)
    with pytest.warns(UserWarning, match="numerical rank 4"):
        found = ks.resdmd(*padded)
    assert_allclose(found.residuals, ks.resdmd(psi_x, psi_y).residuals, atol=1e-5)
    with pytest.warns(UserWarning, match="numerical rank 4"):
        assert ks.resdmd(*padded, ridge=0.3).residuals.min() > 0.1


def test_a_failed_solve_falls_back_to_a_ridge_and_says_so(monkeypatch):
    psi_x, psi_y, _ = lifted_pair(4)

    def fail(factor):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("koopspec.spectral.eigenpairs._plain", fail)
    with pytest.warns(UserWarning, match="ridge 0.3"):
        found = ks.resdmd(psi_x, psi_y)
    assert_allclose(found.matrix, reference.resdmd(psi_x, psi_y, ridge=0.3)[0])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda x, y: (x, y[:-1]), "share a shape"),
        (lambda x, y: (x.T, y.T), "transpose"),
        (lambda x, y: (x * np.nan, y), "NaN"),
        (lambda x, y: (0 * x, y), "zero on every"),
        (lambda x, y: (x, y, -np.ones(120)), "negative"),
        (lambda x, y: (x, y, np.arange(120) < 8), "more pairs than functions"),
        (lambda x, y: (x, y, None, -1.0), "ridge"),
    ],
)
def test_bad_matrices_are_refused_with_the_cause(change, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.resdmd(*change(*lifted_pair(0)[:2]))


@pytest.mark.parametrize("dtype", [np.longdouble, np.clongdouble, ">f8"])
def test_unusual_number_types_give_the_same_matrix(dtype):
    pair = lifted_pair(0)[:2]
    found = ks.resdmd(*(psi.astype(dtype) for psi in pair))
    assert_allclose(found.matrix, ks.resdmd(*pair).matrix, atol=1e-12)
