"""Frequencies as integer combinations of the fundamentals."""

import numpy as np

from koopspec.rates.combinations import combinations_of


def test_the_tones_of_a_torus_are_combinations_of_two_fundamentals():
    first, second = 0.31, 0.31 * np.sqrt(2)
    tones = [first, second, 2 * first - second, 3 * first, first + second]
    assert combinations_of(tones, [1e-5] * 5) == ["", "", "2f1 - f2", "3f1", "f1 + f2"]


def test_a_harmonic_that_is_stronger_than_its_fundamental_is_still_a_harmonic():
    assert combinations_of([0.4, 0.2], [1e-5] * 2) == ["2f1", ""]
