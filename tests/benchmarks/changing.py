"""`find_modes` on cycles that change, and on close resonances"""

import numpy as np
from scipy.io import loadmat

import koopspec as ks
from tests.benchmarks.harness import data_file
from tests.benchmarks.rigs import pendulum_runs
from tests.modes import changing

SEEDS = range(1000, 1020)
PENDULUM = {1.63: 0.935, 1.19: 0.859, 0.91: 0.828, 0.71: 0.811}
"""Its period in seconds, by its amplitude in radians."""


def pendulum(columns=1):
    return ks.find_modes(np.vstack(pendulum_runs("single")[0])[:, :columns], dt=0.01)


def records():
    t, fine = np.arange(260) / 4, np.arange(4000) / 4000
    noise = 0.02 * np.random.default_rng(SEEDS[0]).normal(size=4000)
    yield "pendulum, both columns", pendulum(2)
    yield "onset", ks.find_modes(np.cos(1.2 * t) / np.sqrt(1 + np.exp(-0.4 * (t - 40))), 0.25)
    yield "probes_U", ks.find_modes(ks.read(data_file("instruments/probes_U"), columns=[3]))
    yield "efnmr_fid.txt", ks.find_modes(ks.read(data_file("instruments/efnmr_fid.txt")))
    gaussian = np.exp(-((fine / 0.3) ** 2)) * np.cos(1400 * np.pi * fine) + noise
    yield "Gaussian ring-down", ks.find_modes(gaussian, fine[1])
    channels = ks.read(data_file("instruments/labview.lvm"), columns=["m_1", "m_2"])
    yield "labview.lvm", ks.find_modes(channels)
    yield "cavity.mat", ks.find_modes(loadmat(data_file("systems/cavity.mat"))["G"][:4].T, 0.1)


def run(seeds=SEEDS):
    for maker in changing.CHANGING:
        made = (maker(np.random.default_rng(seed)) for seed in seeds)
        right = sum(changing.is_one_cycle(ks.find_modes(x).table(), *truth) for x, *truth in made)
        yield f"{maker.__name__}: {right} of {len(seeds)} are one cycle, and the right one"
    for count, sensors in ((2, 1), (2, 4), (4, 4)):
        made = (changing.resonances(np.random.default_rng(seed), count, sensors) for seed in seeds)
        found = [changing.resolved(ks.find_modes(x, 0.02).table(), truth) for x, truth in made]
        held = [each for _, own in found for each in own]
        yield (
            f"{count} resonances, {sensors} sensors: {sum(right for right, _ in found)} of "
            f"{len(seeds)} resolved; {sum(held)} of {len(held)} damping intervals hold the truth"
        )
    track = pendulum().track().sortby("amplitude")
    for amplitude, period in PENDULUM.items():
        found = np.interp(amplitude, track["amplitude"], track["period"])
        yield f"pendulum at {amplitude} rad: {found:.4f} s, for {period}"
    for name, modes in records():
        rows = modes.table().query("kind != 'decay' and harmonic_of.isna()")[:5].itertuples()
        cycles = (f"{r.kind} {r.period:.5g} (e-folding {r.decay_time:.2g})" for r in rows)
        yield f"{name}: {'; '.join(cycles)}"
