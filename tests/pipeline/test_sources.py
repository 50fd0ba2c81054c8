"""The snapshots that a config's simulated sources give, against the systems' own mathematics."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from tests.pipeline.running import koopspec

pytestmark = pytest.mark.xdist_group("sources")

SYSTEMS = """\
def henon(x, a, b):
    return [1 - a * x[0] ** 2 + x[1], b * x[0]]


def relaxation(t, x, rate):
    return -rate * x
"""
CONFIG = """\
only: [henon, relaxation]
experiments:
  henon:
    source:
      {kind: map, system: "systems.py:henon", parameters: {a: 1.4, b: 0.3},
       box: [[0, 0.2], [-0.1, 0]], trajectories: 5, steps: 12}
    benchmark: {kind: polynomials, degree: 1}
  relaxation:
    source:
      {kind: ode, system: "systems.py:relaxation", parameters: {rate: 2}, diffusion: [0.5, 3],
       box: [[0, 1], [0, 1]], trajectories: 1000, steps: 10, dt: 0.5, burn_in: 4}
    benchmark: {kind: polynomials, degree: 1}
"""


@pytest.fixture(scope="module")
def snapshots(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    (folder / "systems.py").write_text(SYSTEMS)
    (folder / "config.yaml").write_text(CONFIG)
    koopspec("run", "snapshots", cwd=folder)
    return {path.parent.name: ks.load(path) for path in folder.glob("results/snapshots/*/*.zarr")}


def test_a_map_pairs_each_state_with_its_image_along_orbits_that_start_in_the_box(snapshots):
    data = snapshots["henon"]
    assert data.dt == 1
    for pairs in (data, data.test):
        x, y = pairs.x.T
        assert_allclose(pairs.y, np.column_stack([1 - 1.4 * x**2 + y, 0.3 * x]), atol=1e-14)
        states = pairs.x.reshape(5, 12, 2)
        images = pairs.y.reshape(5, 12, 2)
        assert_allclose(states[:, 1:], images[:, :-1])
        assert ((states[:, 0] >= [0, -0.1]) & (states[:, 0] <= [0.2, 0])).all()


def test_diffusion_gives_each_coordinate_the_stationary_variance_of_its_own_noise(snapshots):
    """For dx = −θx·dt + σ·dW the variance is σ²/2θ, and samples correlate by ρ = exp(−θ·dt)."""
    states = snapshots["relaxation"].x
    rate = 2
    correlation = np.exp(-rate * 0.5)
    relative_error = np.sqrt(2 / len(states) * (1 + correlation**2) / (1 - correlation**2))
    assert_allclose(states.var(axis=0), np.square([0.5, 3]) / (2 * rate), rtol=4 * relative_error)
