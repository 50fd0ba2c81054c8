"""Two measured oscillators whose phases diffuse, as the benchmark and the tests read them."""

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

import koopspec as ks


def gait(folder):
    """The heels' markers in every eighth row, with 2 delays. A stride takes 315 rows."""
    table = pd.read_csv(folder / "systems/gait.csv.gz").filter(regex="_FCC_[xz]")
    return ks.Snapshots.from_trajectories(table.to_numpy()[::8], 8, delays=2)


def geyser(folder, start=0):
    """Every second of 10,000 minutes, with 20 delays. Old Faithful's runoff repeats in 46.2."""
    series = pd.read_csv(folder / "systems/geyser.csv.gz", header=None).to_numpy()[:, -1]
    return ks.Snapshots.from_trajectories(series[start : start + 10_000 : 2], 2, delays=20)


def spread_at_peaks(phase, data, period):
    """The circular deviation, in radians, of a phase at the peaks of the held-out last fifth."""
    states = data.x[-len(data) // 5 :]
    peaks = find_peaks(
        states[:, 0], distance=0.6 * period / data.dt, prominence=states[:, 0].std()
    )[0]
    return float(np.sqrt(-2 * np.log(np.abs(np.exp(1j * np.angle(phase(states[peaks]))).mean()))))
