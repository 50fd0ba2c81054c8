"""The rates of random, driven and measured systems. The benchmarks try more seeds."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import koopspec as ks
from koopspec.koopman.lag_test import Failure, LagTest
from koopspec.koopman.paths import Paths, WindowSums
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.proposals import Candidate
from koopspec.rates.sustained import propose_sustained_cycle
from koopspec.spectral.subspace import subspace_poles
from tests.rates import generated, measured
from tests.systems import exponents

LINEAR = ks.Polynomials(1)


def series(seed, pole, count=4000):
    values = lfilter([1], [1, -pole], np.random.default_rng(seed).normal(size=count))
    return ks.Snapshots.from_trajectories(values)


@given(st.integers(0, 50), st.integers(1, 40), st.floats(0.1, 1), st.floats(-3, 3))
def test_one_step_defects_add_up_to_the_defect_over_a_lag(start, lag, modulus, angle):
    values, eigenvalue = np.random.default_rng(0).normal(size=100), modulus * np.exp(1j * angle)
    sums = WindowSums(values[1:] - eigenvalue * values[:-1], eigenvalue)
    expected = values[start + lag] - eigenvalue**lag * values[start]
    assert sums(np.array([start]), lag)[0] == pytest.approx(expected, abs=1e-9)


@given(st.integers(0, 1000), st.integers(1, 5))
def test_subspace_poles_are_the_eigenvalues_of_an_exact_linear_map(seed, size):
    rng = np.random.default_rng(seed)
    matrix, x = rng.normal(size=(size, size)), rng.normal(size=(30, size))
    poles = subspace_poles(x, x @ matrix)
    assert len(poles.eigenvalues) == size
    assert np.allclose(matrix @ poles.functions, poles.functions * poles.eigenvalues)


@pytest.mark.parametrize("noise", [0, 1])
def test_the_test_allows_for_sensor_noise_but_not_for_a_wrong_exponent(noise):
    paths = Paths.of(generated.autoregression(0, -0.1 + 0j, 3000, noise), {})
    signal = paths.signal(lambda x: x[:, 0])
    test = LagTest(paths)
    assert test(signal, -0.1 + 0j).passed
    assert test(signal, -0.02 + 0j).failure is Failure.CORRELATION


def test_the_held_out_part_does_not_move_an_estimate():
    first, second = (ks.fit(series(0, 0.8), LINEAR, test=series(seed, 0.8)) for seed in (1, 2))
    assert first.rates()["growth_rate"].tolist() == [pytest.approx(np.log(0.8), rel=0.25)]
    assert first.rates().equals(second.rates())


def test_a_rate_that_the_held_out_part_denies_is_listed_with_its_failure():
    model = ks.fit(series(0, 0.8), LINEAR, test=series(1, 0.97))
    assert model.rates().empty
    assert "Not named: a decay time of 4." in repr(model)
    assert "autocorrelation misses" in repr(model)


def test_a_user_who_gave_delays_is_not_told_to_try_them():
    noise = np.random.default_rng(0).normal(size=1000)
    assert 'delays="auto"' in repr(ks.fit(ks.Snapshots.from_trajectories(noise), LINEAR))
    delayed = ks.Snapshots.from_trajectories(noise, delays=3)
    assert 'delays="auto"' not in repr(ks.fit(delayed, LINEAR))


@pytest.mark.parametrize(("sigma", "frequency"), [(0.05, 1.0), (0.2, 1.7)])
def test_a_noisy_limit_cycle_has_a_period_and_a_coherence_time(sigma, frequency):
    model = ks.fit(generated.stuart_landau(0, sigma, frequency), ks.Polynomials(5))
    (row,) = model.rates().dropna(subset="period").itertuples()
    assert row.noise_driven
    assert row.period == pytest.approx(2 * np.pi / frequency, rel=0.01)
    assert row.growth_rate == pytest.approx(-(sigma**2) / 2, rel=0.4)
    assert "whose phase wanders, has a coherence time" in repr(model)


@pytest.mark.parametrize("period", [17.3, 26.0])
def test_a_phase_that_diffuses_slowly_is_not_sustained_and_a_steady_one_is(period):
    def cycles(phase_noise):
        rng = np.random.default_rng(0)
        # Many runs make the drift plain, though it is under a hundredth of a radian in each turn.
        steps = 2 * np.pi / period + phase_noise * rng.normal(size=(20, 1000))
        phase = np.cumsum(steps, axis=1) + rng.uniform(0, 2 * np.pi, (20, 1))
        states = np.stack([np.cos(phase), np.sin(phase)], axis=-1)
        data = ks.Snapshots.from_trajectories(states + 0.02 * rng.normal(size=states.shape))
        return ks.fit(data, ks.Polynomials(2)).rates().query("source == 'eigenvalue'")

    for phase_noise in (0, 0.005):
        (row,) = cycles(phase_noise).dropna(subset="period").itertuples()
        assert row.period == pytest.approx(period, rel=0.001)
        assert row.noise_driven == bool(phase_noise)


@pytest.mark.parametrize(("record", "period"), [(measured.gait, 315), (measured.geyser, 46.2)])
def test_a_measured_oscillator_has_one_cycle_and_a_phase(observations, record, period):
    data = record(observations)
    model = ks.fit(data, LINEAR)
    assert model.rates()["period"].dropna().tolist() == [pytest.approx(period, rel=0.03)]
    found = ks.principal_eigenfunctions(model, data, exponents=exponents(model.rates())[:1])
    assert found.table()["kind"].tolist() == ["phase"]
    assert measured.spread_at_peaks(lambda x: found(x)[:, 0], data, period) < 0.4


def test_a_markov_chain_gives_both_of_its_decay_times():
    rates = ks.fit(generated.markov_chain(0, steps=60_000), ks.Polynomials(2)).rates()
    true = np.linalg.eigvalsh(generated.chain_generator())[1::-1]
    assert rates["growth_rate"].tolist() == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize(("frequency", "band", "sensor"), [(0.5, 1 / 3, True), (0.8, 0.45, False)])
def test_a_smooth_input_adds_no_period_of_its_own(frequency, band, sensor):
    data = generated.resonator_under_multisine(0, frequency, band, sensor=sensor)
    rates = ks.fit(data, LINEAR).rates()
    assert exponents(rates).tolist() == [pytest.approx(np.log(0.92) + 1j * frequency, rel=0.01)]
    assert not rates["noise_driven"].any()


@pytest.mark.parametrize(("lag", "dead_time", "delays"), [(45, 13, 18), (25, 6, 12)])
def test_a_lag_behind_a_dead_time_is_one_decay(lag, dead_time, delays):
    rates = ks.fit(generated.lag_with_dead_time(0, lag, dead_time, delays), LINEAR).rates()
    assert exponents(rates).tolist() == [pytest.approx(-1 / lag, rel=0.03)]


def test_a_noisy_neuron_has_its_period_however_many_delays_are_chosen():
    data, period = generated.neuron_voltage(0, steps=3000)
    assert ks.fit(data, LINEAR).rates()["period"].max() == pytest.approx(period, rel=0.002)


def test_noise_with_a_long_memory_has_no_decay_time():
    assert ks.fit(generated.power_law_noise(0, count=30_000), LINEAR).rates().empty


def test_a_function_that_a_step_leaves_exactly_as_it_is_has_the_rate_zero():
    levels = np.arange(40.0).repeat(32).reshape(40, 32, 1) - 19.5
    paths = Paths.of(ks.Snapshots.from_trajectories(levels), {})
    estimate = estimate_exponent(paths.signal(lambda states: states[:, 0]), paths, 0j)
    assert (estimate.exponent, estimate.is_transient) == (0, False)


@pytest.mark.parametrize("swing", [0, 0.5])
@pytest.mark.parametrize("period", [20, 31])
def test_a_drift_shows_even_if_it_cancels_over_the_longest_lag(period, swing):
    t = np.arange(40 * period + 8)
    # The longest lag is three quarters of the record, or 30 turns, and the swing repeats in that.
    phase = 2 * np.pi * t / period + swing * np.sin(2 * np.pi * t / (30 * period))
    phase += 0.02 * np.random.default_rng(0).normal(size=t.size)
    circle = np.column_stack([np.cos(phase), np.sin(phase)])
    paths = Paths.of(ks.Snapshots.from_trajectories(circle), {})
    candidate = Candidate(
        signal=lambda part: part.signal(lambda states: states @ [1, 1j]),
        guess=2j * np.pi / period,
        variance_fraction=1.0,
    )
    assert propose_sustained_cycle(candidate, paths).drifts == bool(swing)
