import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import eval_hermite

import koopspec as ks

X = np.linspace(-1, 1, 7)


def test_fourier_modes_have_the_period_asked_for():
    w = 2 * np.pi / 3
    expected = [X**0, np.cos(w * X), np.sin(w * X), np.cos(2 * w * X)]
    assert_allclose(ks.Fourier(4, period=3)(X).T, expected, atol=1e-14)


def test_chebyshev_polynomials_are_cosines_of_multiple_angles():
    expected = np.cos(np.outer(np.arccos(X), range(6)))
    assert_allclose(ks.Chebyshev(6, scale=2)(2 * X), expected, atol=1e-13)


def test_hermite_functions_are_the_physicists():
    expected = eval_hermite(range(6), X[:, None]) * np.exp(-(X[:, None] ** 2) / 2)
    assert_allclose(ks.Hermite(6)(X), expected, atol=1e-12)


def test_a_tensor_product_takes_its_scales_from_the_data():
    states = np.array([[2.0, -10.0], [1.0, 5.0]])
    functions = ks.TensorProduct(ks.Chebyshev(2), ks.Chebyshev(2)).settled(states)
    assert_allclose(functions(states), [[1, -1, 1, -1], [1, 0.5, 0.5, 0.25]])


def test_quadratics_are_the_papers_21_and_66_monomials():
    assert ks.Polynomials(2)([[2, 3]]).tolist() == [[1, 2, 3, 4, 6, 9]]
    assert [ks.Polynomials(2)(np.ones((1, d))).size for d in (5, 10)] == [21, 66]


def test_an_enormous_dictionary_is_refused_before_it_is_built():
    with pytest.raises(ks.InputError, match="exceeds the limit"):
        ks.Polynomials(10)(np.ones((1, 100)))
