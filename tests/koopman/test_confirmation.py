import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.snapshots.simulation import simulate
from tests.examples import nearest, snapshots


@pytest.fixture(scope="module")
def diffusion():
    path = simulate("ornstein_uhlenbeck", [[-1, 1]], 1, 20_000, 0.2, np.random.default_rng(0))
    return ks.fit(ks.Snapshots.from_trajectories(path, 0.2), ks.Polynomials(3))


def test_a_diffusions_decay_times_are_confirmed_and_never_trusted(diffusion):
    rows = diffusion.table()[1:3]
    assert_allclose(-1 / rows["growth_rate"], [1, 0.5], rtol=0.12)
    assert rows["confirmed"].all()
    assert not rows["trusted"].any()
    assert diffusion.rates()["growth_rate"][0] == pytest.approx(-1, rel=0.1)


def test_a_residual_splits_into_a_small_error_and_the_dynamics_variance(diffusion):
    row = diffusion.table().iloc[1]
    assert row["dynamics_variance"] == pytest.approx(1 - np.exp(-0.4), rel=0.1)
    assert row["eigenpair_error"] < 0.15
    plain, aware = (
        diffusion.pseudospectrum([np.exp(-0.2), -0.5], "test", v) for v in (False, True)
    )
    assert aware[0] < plain[0] / 3
    assert aware[1] > 0.5


@pytest.mark.long
def test_white_noise_confirms_nothing_but_the_constant():
    noises = (np.random.default_rng(seed).normal(size=(1000, 1 + seed % 5)) for seed in range(20))
    fits = (ks.fit(ks.Snapshots.from_trajectories(x), ks.Polynomials(2)) for x in noises)
    assert np.mean([model.table()["confirmed"].sum() > 1 for model in fits]) <= 0.05


def test_an_oscillators_true_eigenvalues_are_confirmed_too():
    model = ks.fit(snapshots(trajectories=100), ks.Polynomials(2))
    rows = model.table().iloc[nearest(model.eigenvalues, np.exp(0.5j * np.array([1, 2, -1])))]
    assert rows["confirmed"].all()
    assert (rows["period_low"] <= rows["period"]).all()
    assert_allclose(rows["period_high"], [2 * np.pi, np.pi, 2 * np.pi], rtol=1e-6)


def test_a_pendulums_spurious_eigenvalues_inside_the_circle_are_not_confirmed():
    data = snapshots("pendulum", 140, 60, 0.1)
    model = ks.fit(data, ks.TensorProduct(ks.Fourier(10), ks.Hermite(6)))
    inside = np.abs(model.eigenvalues) < 0.9
    assert inside.sum() > 20
    assert not model.table()["confirmed"][inside].any()


def test_alanine_dipeptides_slowest_process_is_confirmed(observations):
    angles = ks.read(observations / "stochastic/ala2_dihedrals.npz", dt=1)
    data = ks.Snapshots.from_trajectories(angles, lag=10)
    model = ks.fit(data, ks.TensorProduct(ks.Fourier(7), ks.Fourier(7)))
    slowest = model.table().iloc[1]
    assert -1 / model.rates()["growth_rate"][0] == pytest.approx(235, rel=0.2)
    assert slowest["confirmed"]
    assert -1 / slowest["growth_rate"] == pytest.approx(235, rel=0.1)


def test_the_test_survives_saving_and_another_confidence_needs_no_fit(diffusion, tmp_path):
    diffusion.save(tmp_path / "model.zarr")
    loaded = ks.load(tmp_path / "model.zarr")
    assert loaded.table().equals(diffusion.table())
    surer = loaded.judged(0.7, 0.999)
    assert (surer.residual_upper[1:] > loaded.residual_upper[1:]).all()
    assert surer.trusted.tolist() == [True, True, False, False]


def test_a_model_shows_itself(diffusion):
    assert repr(diffusion).startswith("Model(4 eigenpairs, 1 trusted")
    assert "<table" in diffusion._repr_html_()
    assert diffusion.plot().get_xlabel() == "Re z"


def test_a_conserved_quantity_that_is_fitted_roughly_gets_no_decay_time():
    data = snapshots("pendulum", 100, 40, 0.1)
    model = ks.fit(data, ks.Polynomials(2))
    assert model.table().query("confirmed and frequency == 0 and growth_rate < -1e-6").size
    assert "eigenvalue" not in set(model.rates()["source"])
