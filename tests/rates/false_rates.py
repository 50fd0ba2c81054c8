"""Records on which a rate that is not the system's is easily named, each with its fit."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

import koopspec as ks

LINEAR = ks.Polynomials(1)


def weak_ring_down():
    """It decays thirtyfold, by 0.005 a time unit."""
    times = np.arange(10_000) * 2 * np.pi / 90

    def field(_, s):
        return [s[1], -0.01 * s[1] - s[0] - 0.25 * s[0] ** 2 - 0.1 * s[0] ** 3]

    runs = [
        solve_ivp(field, times[[0, -1]], [start, 0], "DOP853", times, rtol=1e-10, atol=1e-12).y[0]
        for start in (1.5, 1.2, 0.9)
    ]
    return ks.Snapshots.from_trajectories(runs, dt=times[1], delays=40)


def multisine(seed=0):
    """The input fills 40% of the band, and so obeys a recurrence of its own."""
    spectrum = np.zeros(2001, complex)
    spectrum[1:801] = np.exp(2j * np.pi * np.random.default_rng(seed).random(800))
    drive = 100 * np.fft.irfft(spectrum)
    output = lfilter([0, 1], [1, -1.8, 0.95], drive)
    return ks.Snapshots.from_trajectories(output, delays=19, inputs=drive)


def dead_time(seed=0, noise=0.01):
    """A first-order lag of 60 samples, which answers to steps after 15."""
    rng = np.random.default_rng(seed)
    pole = np.exp(-1 / 60)
    drive = rng.normal(size=40).repeat(150)
    output = lfilter([0] * 16 + [1 - pole], [1, -pole], drive)
    output += noise * rng.normal(size=len(output))
    return ks.Snapshots.from_trajectories(output, delays=20, inputs=drive)


def aliased(turn=0.4, lag=10):
    return ks.Snapshots.from_trajectories(np.sin(turn * np.arange(3000)), delays=8, lag=lag)
