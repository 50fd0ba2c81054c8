"""the manual's pictures of Duffing, of principal eigenfunctions and of a backbone curve"""

import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import koopspec as ks
from tests.benchmarks.changing import pendulum
from tests.benchmarks.harness import problem, unless_missing
from tests.principal.truths import PROTOCOLS, paths_of

FOLDER = Path("results/benchmarks")


def saved(figure, name):
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=110)
    return f"{name} is drawn in {FOLDER / name}.png."


def duffing():
    experiment, data = problem("duffing")
    model = ks.fit(data, ks.SharedNetwork(experiment.shared.size))
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    model.plot(left).set_title("Duffing's eigenvalues and pseudospectrum")
    ks.principal_eigenfunctions(model, data).plot(0, right).set(xlabel="x", ylabel="y")
    yield saved(figure, "duffing")


def principal():
    def simulated(name):
        return ks.Snapshots.from_trajectories(paths_of(name), PROTOCOLS[name].dt)

    panels = {
        "Van der Pol's phase": (simulated("Van der Pol"), None),
        "The pendulum's invariant": (problem("pendulum")[1], ks.SharedNetwork(60, [0])),
        "A hardening oscillator's amplitude": (simulated("hardening"), None),
    }
    figure = Figure((11, 3.2), layout="constrained")
    for ax, (title, (data, dictionary)) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        found = ks.principal_eigenfunctions(ks.fit(data, dictionary), data)
        found.plot(0, ax).set_title(title, fontsize="medium")
    yield saved(figure, "principal")


def backbone():
    track = pendulum().track()
    track = track.isel(time=slice(int(np.argmax(track["amplitude"].values)), None))
    damping_ratio = -track["growth_rate"] / np.hypot(
        track["growth_rate"], 2 * np.pi / track["period"]
    )
    curves = {"Frequency (Hz)": 1 / track["period"], "Damping ratio": damping_ratio}
    figure = Figure((8, 2.8), layout="constrained")
    for ax, (label, values) in zip(figure.subplots(1, 2), curves.items(), strict=True):
        ax.plot(track["amplitude"], values)
        ax.set(xlabel="Amplitude (radians)", ylabel=label)
    yield saved(figure, "backbone")


def run():
    warnings.simplefilter("ignore")
    for picture in (duffing, principal, backbone):
        yield from unless_missing(picture())
