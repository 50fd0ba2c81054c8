import numpy as np
import pandas as pd
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.forecasting.runs import Trials, sample_scaler
from koopspec.snapshots.simulation import flow, simulate
from koopspec.training.dictionary import split_test
from tests.examples import nearest, snapshots

BRIEF = ks.Training(max_epochs=2, steps_per_epoch=10)

SPECTRUM_ALONE = ks.Training(forecast_steps=0)


@pytest.mark.long
def test_van_der_pol_has_a_trusted_eigenvalue_at_its_limit_cycles_frequency():
    table = (
        ks.fit(snapshots("vanderpol", 20, 200, 0.1, 3), training=SPECTRUM_ALONE)
        .table()
        .query("trusted")
    )
    assert np.abs(2 * np.pi * table["frequency"] / 0.943 - 1).min() < 0.01


@pytest.mark.parametrize(("shape", "delays"), [((400, 2), 0), (600, 8)])
def test_on_white_noise_only_the_constant_is_trusted(shape, delays):
    noise = np.random.default_rng(0).normal(size=shape)
    model = ks.fit(ks.Snapshots.from_trajectories(noise, delays=delays), training=SPECTRUM_ALONE)
    assert_allclose(model.eigenvalues[model.trusted], [1])


def test_a_few_hundred_noisy_snapshots_of_any_scale_give_their_frequency_and_forecast():
    rng = np.random.default_rng(0)
    path = flow("oscillator", np.array([[1.0, 0.0]]), 0.5 * np.arange(300))[0]
    scale, offset = np.array([1e6, 1e-6]), np.array([1e12, 0])
    data = ks.Snapshots.from_trajectories(
        (path + 0.01 * rng.normal(size=path.shape)) * scale + offset, 0.5
    )
    model = ks.fit(data, training=SPECTRUM_ALONE)
    assert np.abs(model.table().query("trusted")["period"] / (2 * np.pi) - 1).min() < 1e-3
    assert_allclose((model.predict(data.x[:1], 10)[0] - offset) / scale, path[1:11], atol=0.1)
    assert model.condition_number == pytest.approx(1)


@pytest.mark.parametrize("trajectories", [1, 30])
@pytest.mark.parametrize(
    "method",
    [
        (ks.SharedNetwork(8, width=16), BRIEF),
        (ks.Ensemble(4, width=8), ks.Training.paper(max_epochs=5)),
        (ks.TensorProduct(ks.Chebyshev(3), ks.Chebyshev(3)), BRIEF),
    ],
)
def test_changing_the_test_data_changes_no_fitted_parameter(trajectories, method):
    paths = simulate(
        "duffing", [[-2, 2]] * 2, trajectories, 600 // trajectories, 0.1, np.random.default_rng(0)
    )
    data = ks.Snapshots.from_trajectories(paths)
    test = split_test(data, method[1], 0)[1]
    changed = np.where(np.isin(paths, [test.x, test.y]), 3 * paths + 1, paths)
    first, second = ks.fit(data, *method), ks.fit(ks.Snapshots.from_trajectories(changed), *method)
    assert_array_equal(first.matrix, second.matrix)
    assert_array_equal(first.eigenfunctions(data.x), second.eigenfunctions(data.x))
    assert_array_equal(first.predict(data.x, 2), second.predict(data.x, 2))
    assert_array_equal(*(each.forecast(paths[0, :1], 5)["mean"] for each in (first, second)))
    assert not np.allclose(first.residuals, second.residuals)


def test_residuals_are_those_of_the_frozen_eigenpairs_on_the_test_data():
    data, test = (snapshots("duffing", 200, dt=0.1, seed=seed) for seed in (0, 1))
    model = ks.fit(data, ks.Polynomials(3), test=test)
    before, after = model.eigenfunctions(test.x), model.eigenfunctions(test.y)
    expected = np.linalg.norm(after - model.eigenvalues * before, axis=0) / np.linalg.norm(
        before, axis=0
    )
    assert_allclose(model.residuals, expected, atol=1e-12)
    assert (model.pseudospectrum(model.eigenvalues) <= model.residuals + 1e-6).all()


@pytest.mark.parametrize("shape", [(1, 3000), (100, 30)])
@pytest.mark.long
def test_the_upper_bound_covers_the_true_residual_about_as_often_as_it_claims(shape):
    # For x' = 0.8x + noise of unit stationary variance, r² = 1 − 2·0.8λ + λ².
    rng, covered = np.random.default_rng(0), []
    for _ in range(60):
        paths = rng.normal(size=shape)
        for step in range(1, shape[1]):
            paths[:, step] = 0.8 * paths[:, step - 1] + 0.6 * paths[:, step]
        model = ks.fit(ks.Snapshots.from_trajectories(paths[..., None]), lambda x: x)
        value = model.eigenvalues[0].real
        covered.append(model.residual_upper[0] >= np.sqrt(1 - 1.6 * value + value**2))
    assert 0.85 <= np.mean(covered) < 1


def test_the_table_is_in_the_users_time_unit():
    t = 0.25 * np.arange(200)
    z = np.exp((-0.02 + 2j * np.pi / 5) * t)
    model = ks.fit(ks.Snapshots.from_trajectories(z.real, dt=0.25, delays=1), lambda x: x)
    assert_allclose(
        model.table()[["frequency", "period", "growth_rate"]], [[0.2, 5, -0.02], [-0.2, 5, -0.02]]
    )


def test_a_linear_system_is_forecast_exactly_with_or_without_the_constant():
    data, starts = snapshots(), np.array([[0.3, -0.2], [1.0, 1.0]])
    exact = flow("oscillator", starts, 0.5 * np.arange(1, 41))
    for dictionary in (ks.Polynomials(2), lambda x: x, lambda x: x @ [[1, 1], [1j, -1j]]):
        model = ks.fit(data, dictionary)
        assert_allclose(model.predict(starts, 40), exact, atol=1e-9)


def test_an_angle_is_forecast_without_jumps():
    angle = 0.7 * np.arange(300)
    model = ks.fit(ks.Snapshots.from_trajectories(angle % (2 * np.pi)), ks.Fourier(3))
    assert_allclose(model.predict([[100.0]], 20)[0, :, 0], 100 + 0.7 * np.arange(1, 21))


def test_the_error_of_persistence_on_a_rotation_is_the_chord():
    path = flow("oscillator", np.array([[1.0, 0.0]]), 2 * np.pi / 20 * np.arange(201))
    data = ks.Snapshots.from_trajectories(path)
    trials = Trials.along(data, {}, np.arange(200), 10, 2)
    errors = trials.errors(trials.states[:, None], sample_scaler(data, {}))
    assert_allclose(errors, 2 * np.sin(np.pi / 20 * np.arange(1, 11)))


def test_a_users_module_is_trained_as_a_copy():
    torch.manual_seed(0)
    module = torch.nn.Sequential(torch.nn.Linear(2, 16), torch.nn.Tanh(), torch.nn.Linear(16, 3))
    before = module[0].weight.clone()
    model = ks.fit(snapshots(), module, ks.Training(max_epochs=6))
    assert torch.equal(module[0].weight, before)
    assert model.residuals.max() < 0.01
    multiples = np.exp(0.5j * np.arange(-3, 4))
    assert_allclose(multiples[nearest(multiples, model.eigenvalues)], model.eigenvalues, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((np.zeros((50, 2)),), "takes Snapshots"),
        ((snapshots(trajectories=1, steps=4),), "too few"),
        ((snapshots(trajectories=1), ks.Polynomials(9)), "smaller dictionary"),
        ((snapshots(), ks.Ensemble(100)), "too few for 100"),
        ((snapshots(), ks.Ensemble(2000, width=100_000)), "GB of memory"),
        ((snapshots(), "shared"), "not a dictionary"),
        ((snapshots(), lambda x: x[:, 0]), "must map states"),
        ((ks.Snapshots(np.ones(99), np.ones(99)),), "never changes"),
    ],
)
def test_a_fit_that_cannot_work_names_the_cause(arguments, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.fit(*arguments)


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_callers_gradient_mode_does_not_change_a_fit(mode):
    data, training = snapshots(), ks.Training(max_epochs=1, steps_per_epoch=3)
    with mode():
        inside = ks.fit(data, ks.SharedNetwork(6), training)
    assert_array_equal(inside.matrix, ks.fit(data, ks.SharedNetwork(6), training).matrix)


@pytest.mark.parametrize("seed", [np.int64(3), np.uint64(2**64 - 1), 2**127])
def test_any_whole_number_serves_as_a_seed_or_a_size(seed, tmp_path):
    data, two = snapshots(), np.int64(2)
    model = ks.fit(data, ks.Ensemble(2 * two, 4 * two), ks.Training.paper(max_epochs=two), seed)
    model.save(tmp_path / "model.zarr")
    plain = ks.fit(data, ks.Ensemble(4, 8), ks.Training.paper(max_epochs=2), int(seed))
    assert_array_equal(ks.load(tmp_path / "model.zarr").matrix, plain.matrix)


def test_a_complex_dictionary_without_its_conjugates_predicts_the_whole_state():
    model = ks.fit(snapshots(), lambda x: (x @ [[1], [1j]]) ** np.arange(3))
    starts = np.array([[0.3, -0.2]])
    assert_allclose(
        model.predict(starts, 4), flow("oscillator", starts, 0.5 * np.arange(1, 5)), atol=1e-8
    )


def test_columns_are_matched_by_name_and_a_step_to_rounding():
    frames = [
        pd.DataFrame(p, columns=["a", "b"])
        for p in flow("oscillator", np.eye(2), 0.3 * np.arange(60))
    ]
    data = ks.Snapshots.from_trajectories(frames[0], 0.3)
    model = ks.fit(
        data, ks.Polynomials(1), test=ks.Snapshots.from_trajectories(frames[1][["b", "a"]], 3 * 0.1)
    )
    assert model.residuals.max() < 1e-8
    assert_allclose(model.predict(frames[0][["b", "a"]][:1], 1)[0], frames[0][1:2], atol=1e-9)


def test_a_test_record_may_differ_in_its_step_by_a_loggers_jitter_and_no_more():
    x = np.cos(0.4 * np.arange(100))
    data, near, far = (
        ks.Snapshots.from_trajectories(x, dt, delays=1) for dt in (0.033, 0.0329992, 0.034)
    )
    assert ks.fit(data, ks.Polynomials(1), test=near).residuals.max() < 1e-8
    with pytest.raises(ks.InputError, match="dt"):
        ks.fit(data, ks.Polynomials(1), test=far)


def test_the_dated_tail_of_a_series_is_read_by_its_dates():
    series = pd.Series(np.cos(0.4 * np.arange(101)), pd.date_range("2024-01-01", periods=101))
    model = ks.fit(ks.Snapshots.from_trajectories(series[:-1], delays=3), ks.Polynomials(1))
    assert model.predict(series[:-1].tail(4), 1)[0, 0, 0] == pytest.approx(series.iloc[-1])


def test_the_shapes_carry_the_eigenfunctions_back_to_the_state():
    data = snapshots("duffing", dt=0.1)
    model = ks.fit(data, ks.Polynomials(3))
    assert_allclose((model.eigenfunctions(data.x) @ model.shapes).real, data.x, atol=1e-7)


WALK = np.random.default_rng(0).normal(size=310).cumsum()


@pytest.mark.parametrize(
    ("data", "dictionary", "cause"),
    [
        (snapshots(), lambda x: (x - x.mean(axis=0)) / x.std(axis=0), "batch"),
        (ks.Snapshots(WALK[:-1], WALK[1:], np.arange(309) < 200), ks.Polynomials(1), "zero weight"),
        (ks.Snapshots.from_trajectories(WALK, delays=100), ks.Polynomials(1), "209 pairs"),
    ],
)
def test_a_refusal_gives_the_true_cause(data, dictionary, cause):
    with pytest.raises(ks.InputError, match=cause):
        ks.fit(data, dictionary)
