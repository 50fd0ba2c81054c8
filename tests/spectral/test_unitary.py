"""mpEDMD, spectral measures and the forecast bound, against closed forms."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import koopspec as ks
from tests.examples import lifted_pair, snapshots

CIRCLE = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
pytestmark = pytest.mark.filterwarnings("error:These data")


def cat_map(delays):
    """Lifts whose Gram matrices hold the exact moments of g under the cat map."""
    taps = np.zeros(delays + 3, complex)
    taps[:3] = np.array([1, 0.5, 0.25j]) / np.sqrt(21 / 16)
    shifted = np.column_stack([np.roll(taps, k) for k in range(delays + 1)])
    return shifted[:, :-1], shifted[:, 1:], np.ones(len(taps))


def test_the_shifts_eigenvalues_lie_on_the_circle_with_a_known_residual():
    eye = np.eye(21)
    found = ks.mpedmd(eye[:, :-1], eye[:, 1:])
    assert_allclose(abs(found.eigenvalues), 1)
    assert_allclose(found.residuals, np.sqrt(2 / 20))


def test_sensor_noise_shrinks_edmds_eigenvalue_and_not_this_one():
    noise = np.random.default_rng(0).normal(size=(200_000, 2)) @ [1, 1j] * np.sqrt(0.125)
    z = (np.exp(0.7j * np.arange(len(noise))) + noise)[:, None]
    assert abs(ks.resdmd(z[:-1], z[1:]).eigenvalues[0]) == pytest.approx(0.8, abs=0.003)
    assert ks.mpedmd(z[:-1], z[1:]).eigenvalues[0] == pytest.approx(np.exp(0.7j), abs=0.003)


@pytest.mark.parametrize(
    ("order", "density"), [(1, 0.150218), (2, 0.144897), (4, 0.144036), (6, 0.144032)]
)
def test_the_cat_maps_density_converges_with_the_order(order, density):
    x, y, weights = cat_map(300)
    found = ks.spectral_measure(x, y, np.eye(300)[0], 1.0, 0.1, order, weights)
    assert found == pytest.approx(density, abs=1e-6)


@given(st.integers(0, 99), st.booleans(), st.booleans())
def test_k_keeps_the_gram_matrix_and_a_measure_integrates_to_the_squared_norm(
    seed, is_complex, weighted
):
    x, y, weights = lifted_pair(seed, complex_valued=is_complex, weighted=weighted)
    w, c = np.full(len(x), 1 / len(x)) if weights is None else weights, np.arange(8.0)
    with warnings.catch_warnings(action="ignore"):
        matrix = ks.mpedmd(x, y, weights).matrix
        density = ks.spectral_measure(x, y, c, CIRCLE, 0.1, weights=weights)
    gram = x.conj().T @ (w[:, None] * x)
    assert_allclose(matrix.conj().T @ gram @ matrix, gram, atol=1e-9 * w.sum())
    assert 2 * np.pi * density.mean() == pytest.approx(w @ np.abs(x @ c) ** 2)


def test_an_oscillators_measure_is_a_spike_and_its_packet_the_eigenfunction():
    model, x = ks.fit(snapshots(), ks.Polynomials(2)), np.array([[1.0, 0.0], [0.3, 0.4]])
    assert abs(CIRCLE[model.spectral_measure(0, CIRCLE).argmax()]) == pytest.approx(0.5, abs=0.003)
    wide, narrow = (model.spectral_measure(0, 0.5, epsilon) for epsilon in (0.02, 0.01))
    assert narrow / wide == pytest.approx(2, rel=1e-3)
    packet = model.wave_packet(0, 0.5, x)
    assert packet[1] / packet[0] == pytest.approx(0.3 - 0.4j, abs=0.01)


def test_a_rotation_seen_through_its_cosine_has_the_known_bound():
    angles = 2 * np.pi * np.arange(1000) / 1000
    data = ks.Snapshots(np.sqrt(2) * np.cos(angles), np.sqrt(2) * np.cos(angles + 0.3))
    model = ks.fit(data, lambda x: x, test=data)
    bound = model.error_bound(10)[:, 0]
    assert_allclose(bound[[0, 4, 9]], [0.295520, 1.351376, 2.426746], atol=1e-6)
    truth = np.sqrt(2) * np.cos(angles[:, None] + 0.3 * np.arange(1, 11))
    errors = np.sqrt(np.mean((model.predict(data.x, 10)[..., 0] - truth) ** 2, axis=0))
    assert_allclose(errors[[0, 4, 9]], [0.295520, 1.233148, 1.629348], atol=1e-6)


def test_transient_data_get_a_warning_from_each_tool():
    data = snapshots("duffing", 200, dt=0.1, extent=3)
    model = ks.fit(data, ks.Polynomials(3))
    with pytest.warns(UserWarning, match="no bound"):
        model.error_bound(3)
    with pytest.warns(UserWarning, match="measure-preserving"):
        model.spectral_measure(0, CIRCLE)
    with pytest.warns(UserWarning, match="measure-preserving"):
        ks.mpedmd(data.x, 0.99 * data.x)
