"""Random and driven systems whose exponents are known. Each takes a seed, and gives Snapshots."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.signal import lfilter

import koopspec as ks

pairs = ks.Snapshots.from_trajectories


def diffused(drift, starts, steps, dt, strength, rng, substeps=10):
    """Paths (runs, steps + 1, d) of dx = drift(x)·dt + strength·dW, by Heun's method."""
    x = starts
    h = dt / substeps
    path = [starts]
    for step in range(steps * substeps):
        kick = strength * np.sqrt(h) * rng.normal(size=x.shape)
        x = x + h / 2 * (drift(x) + drift(x + h * drift(x) + kick)) + kick
        if (step + 1) % substeps == 0:
            path.append(x)
    return np.stack(path, axis=1)


def stuart_landau(seed, sigma=0.05, turn=1.0):
    """Its phase is the polar angle, and its exponent about −σ²/2 + i·turn."""

    def drift(x):
        return x * (1 - (x**2).sum(axis=1, keepdims=True)) + turn * x[:, ::-1] * [-1, 1]

    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * np.pi, 20)
    starts = np.column_stack([np.cos(angles), np.sin(angles)])
    return pairs(diffused(drift, starts, 400, 0.3, sigma, rng), 0.3)


def double_well(seed, kick=0.11, runs=12, steps=1500):
    rng = np.random.default_rng(seed)
    path = [np.where(np.arange(runs) % 2, 1.0, -1.0)]
    for _ in range(steps):
        x = path[-1]
        path.append(x + 0.05 * (x - x**3) + kick * rng.normal(size=runs))
    return pairs(np.stack(path, axis=1)[..., None])


def double_well_exponents(kick=0.11):
    """The leading ones, from the transition density on a fine grid."""
    x = np.linspace(-2.5, 2.5, 500)
    matrix = np.exp(-(((x - (x + 0.05 * (x - x**3))[:, None]) / kick) ** 2) / 2)
    values = np.linalg.eigvals(matrix / matrix.sum(axis=1, keepdims=True)).real
    return np.log(np.sort(values)[::-1][1:12])


def chain_generator(slow=0.008, fast=0.03):
    """Three states in a row, of which the last two exchange quickly."""
    return np.array([[-slow, slow, 0], [slow, -slow - fast, fast], [0, fast, -fast]])


def markov_chain(seed, generator=None, steps=20_000):
    transitions = expm(chain_generator() if generator is None else generator).cumsum(axis=1)
    labels = [0]
    for draw in np.random.default_rng(seed).random(steps):
        labels.append(int(np.searchsorted(transitions[labels[-1]], draw)))
    return pairs(np.array(labels, float))


def autoregression(seed, exponent, decay_times=50, noise=0.0, delays=0):
    """A real or a complex AR(1) process, with sensor noise in units of its spread."""
    rng = np.random.default_rng(seed)
    count = int(decay_times / -exponent.real)
    series = lfilter([1], [1, -np.exp(exponent)], rng.normal(size=(2 * count, 2)) @ [1, 1j])[count:]
    width = 2 if exponent.imag and not delays else 1
    values = np.column_stack([series.real, series.imag])[:, :width]
    return pairs(values + noise * values.std() * rng.normal(size=values.shape), delays=delays)


def resonator_under_multisine(seed, turn=0.5, band=1 / 3, delays=24, noise=0.01, sensor=True):
    """y⁺ = 1.84·cos(turn)·y − 0.8464·y⁻ + u, whose poles are 0.92·exp(±i·turn)."""
    rng = np.random.default_rng(seed)
    spectrum = np.zeros(2001, complex)
    lines = int(2000 * band)
    spectrum[1 : lines + 1] = np.exp(2j * np.pi * rng.random(lines))
    drive = np.fft.irfft(spectrum)
    drive /= drive.std()
    kicks = noise * rng.normal(size=len(drive))
    resonator = [0, 1], [1, -1.84 * np.cos(turn), 0.8464]
    output = lfilter(*resonator, drive) + kicks if sensor else lfilter(*resonator, drive + kicks)
    return pairs(output, delays=delays, inputs=drive)


def lag_with_dead_time(seed, lag=45, dead_time=13, delays=18, noise=0.02):
    rng = np.random.default_rng(seed)
    pole = np.exp(-1 / lag)
    drive = rng.normal(size=40).repeat(120)
    output = lfilter([0] * (dead_time + 1) + [1 - pole], [1, -pole], drive)
    return pairs(output + noise * rng.normal(size=len(drive)), delays=delays, inputs=drive)


def hodgkin_huxley(t, state, current):
    v, m, h, n = state
    rates = (
        (0.1 * (v + 40) / (1 - np.exp(-(v + 40) / 10)), 4 * np.exp(-(v + 65) / 18)),
        (0.07 * np.exp(-(v + 65) / 20), 1 / (1 + np.exp(-(v + 35) / 10))),
        (0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), 0.125 * np.exp(-(v + 65) / 80)),
    )
    gates = [a * (1 - gate) - b * gate for (a, b), gate in zip(rates, (m, h, n), strict=True)]
    return [current - 120 * m**3 * h * (v - 50) - 36 * n**4 * (v + 77) - 0.3 * (v + 54.4), *gates]


def neuron_voltage(seed, current=12.0, steps=6000, noise=2.0):
    """Hodgkin and Huxley's voltage alone, every 0.1 ms, and its period in ms."""
    times = 50 + 0.1 * np.arange(steps)
    options = {"args": (current,), "rtol": 1e-8, "atol": 1e-10, "events": lambda t, s, _: s[0]}
    path = solve_ivp(
        hodgkin_huxley, (0, times[-1]), [-65, 0.05, 0.6, 0.32], "LSODA", times, **options
    )
    voltage = path.y[0] + noise * np.random.default_rng(seed).normal(size=steps)
    return pairs(voltage, 0.1, delays="auto"), path.t_events[0][-1] - path.t_events[0][-3]


def noisy_van_der_pol(seed, strength=0.15):
    """One record of x alone. Long runs wind with a period of 6.73, and stay coherent for 71."""

    def drift(x):
        return np.column_stack([x[:, 1], (1 - x[:, 0] ** 2) * x[:, 1] - x[:, 0]])

    start = np.array([[2.0, 0.0]])
    rng = np.random.default_rng(seed)
    return pairs(diffused(drift, start, 4000, 0.3, strength, rng, 4)[0, :, 0], 0.3, delays=8)


def chaotic_map(seed):
    """Hénon's map for even seeds, and the logistic map at r = 4 for odd ones."""
    states = [np.random.default_rng(seed).uniform(0.05, 0.2, 2)]
    for _ in range(3000):
        x, y = states[-1]
        states.append([4 * x * (1 - x), x] if seed % 2 else [1 - 1.4 * x**2 + y, 0.3 * x])
    return pairs(np.array(states)[100:, : 2 - seed % 2])


def power_law_noise(seed, power=1.0, delays=0, count=4000):
    """Its spectrum is a power of 1/f, so it has memory on every time scale, and no rate."""
    rng = np.random.default_rng(seed)
    sizes = np.arange(1, 2 * count + 1) ** (-power / 2)
    spectrum = sizes * (rng.normal(size=(2 * count, 2)) @ [1, 1j])
    return pairs(np.fft.irfft(np.append(0, spectrum))[:count], delays=delays)
