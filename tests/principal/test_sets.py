"""Metastable sets, and what `principal_eigenfunctions` accepts."""

import warnings

import numpy as np
import pandas as pd
import pytest

import koopspec as ks
from tests.rates import generated


def found_in(data, degree):
    return ks.principal_eigenfunctions(ks.fit(data, ks.Polynomials(degree)), data)


@pytest.mark.long
def test_a_double_well_has_two_sets_and_its_slowest_rate_first():
    found = found_in(generated.double_well(0), 7)
    assert sorted(found.sets([[-1.0], [1.0]])) == [0, 1]
    slowest = generated.double_well_exponents()[0]
    assert found.table()["growth_rate"][0] == pytest.approx(slowest, rel=0.5)


@pytest.mark.long
def test_each_label_of_a_markov_chain_is_a_set():
    assert sorted(found_in(generated.markov_chain(0), 2).sets([[0.0], [1.0], [2.0]])) == [0, 1, 2]


def test_wells_that_no_run_leaves_are_two_sets_with_no_time_of_crossing():
    found = found_in(generated.double_well(0, kick=0.04, runs=4, steps=1000), 3)
    assert sorted(found.sets([[-1.0], [1.0]])) == [0, 1]
    assert "No crossing between the sets was seen" in repr(found)
    assert not found.table()["growth_rate"].between(-0.01, 0, inclusive="neither").any()


@pytest.mark.parametrize("judge", [ks.principal_eigenfunctions, ks.refine_spectrum])
def test_judging_on_pairs_that_the_model_was_fitted_to_gets_a_warning(judge):
    own, other = (generated.autoregression(seed, -0.1 + 0j) for seed in (0, 1))
    model = ks.fit(own, ks.Polynomials(1), test=other)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(UserWarning, match=f"Give {judge.__name__} the `test` that the fit"),
    ):
        judge(model, own)


def test_data_that_are_not_the_models_are_refused():
    own, other = (generated.autoregression(seed, -0.1 + 0j) for seed in (0, 1))
    with pytest.raises(ks.InputError, match="not the snapshots that the model was fitted to"):
        ks.principal_eigenfunctions(ks.fit(own, ks.Polynomials(1)), other)


@pytest.mark.long
def test_a_given_exponent_is_kept():
    t = 0.5 * np.arange(300)
    circle = ks.Snapshots.from_trajectories(np.column_stack([np.cos(t), np.sin(t)]), dt=0.5)
    model = ks.fit(circle, ks.Polynomials(1))
    found = ks.principal_eigenfunctions(model, circle, exponents=[1.0005j])
    assert found.table()["period"].tolist() == [pytest.approx(2 * np.pi / 1.0005, rel=1e-12)]


@pytest.mark.parametrize("start", [-180, 0])
def test_degrees_that_are_declared_as_radians_get_a_warning(tmp_path, start):
    angles = start + 7.0 * np.arange(200) % 360
    pd.DataFrame({"heading": angles}).to_csv(path := tmp_path / "angles.csv", index=False)
    with pytest.warns(UserWarning, match="heading runs from .* as if in degrees"):
        ks.read(path, periodic=["heading"])
    data, brief = ks.Snapshots.from_trajectories(angles), ks.Training(max_epochs=0)
    with pytest.warns(UserWarning, match="as if in degrees"):
        ks.fit(data, ks.SharedNetwork(6, periodic=[0]), training=brief)
