"""A user's function, however it is written, gives the paths that SciPy gives, or a quick error."""

import resource
from textwrap import dedent

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import koopspec as ks
from koopspec.snapshots.simulation import simulate
from tests.pipeline.running import koopspec

SQUARE = [[-1, 1], [-1, 1]]


@pytest.fixture
def paths_of(tmp_path):
    def simulated(code, box=SQUARE, trajectories=5, steps=40, dt=0.2, seed=0, **options):
        (tmp_path / "mine.py").write_text("import numpy as np\n" + dedent(code))
        rng = np.random.default_rng(seed)
        return simulate(f"{tmp_path}/mine.py:f", box, trajectories, steps, dt, rng, **options)

    return simulated


def by_scipy(field, paths, dt=0.2):
    times = dt * np.arange(paths.shape[1])
    options = {"t_eval": times, "rtol": 1e-11, "atol": 1e-13, "method": "LSODA"}
    return np.array([solve_ivp(field, (0, times[-1]), x, **options).y.T for x in paths[:, 0]])


def van_der_pol(t, x):
    return [x[1], (1 - x[0] ** 2) * x[1] - x[0]]


SPELLINGS = {
    "one array, filled again": """
        out = np.empty(2)
        def f(t, x):
            out[0], out[1] = x[1], (1 - x[0] ** 2) * x[1] - x[0]
            return out""",
    "one array for each shape": """
        arrays = {}
        def f(t, x):
            out = arrays.setdefault(x.shape, np.empty(x.shape))
            out[0], out[1] = x[1], (1 - x[0] ** 2) * x[1] - x[0]
            return out""",
    "the state, overwritten": """
        def f(t, x):
            x[:] = np.array([x[1], (1 - x[0] ** 2) * x[1] - x[0]])
            return x""",
    "rows": "def f(t, x): return [x[1, :], (1 - x[0, :] ** 2) * x[1, :] - x[0, :]]",
    "vstack": "def f(t, x): return np.vstack([x[1], (1 - x[0] ** 2) * x[1] - x[0]])",
    "a count of columns": """
        def f(t, x):
            out = np.zeros((2, x.shape[1]))
            out[0], out[1] = x[1], (1 - x[0] ** 2) * x[1] - x[0]
            return out""",
    "a sum": "def f(t, x): return [x[1], (1 - np.sum(x**2) + x[1]**2) * x[1] - x[0]]",
}


@pytest.mark.parametrize("trajectories", [1, 2, 5])
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_of_a_system_gives_scipys_paths(paths_of, spelling, trajectories):
    paths = paths_of(SPELLINGS[spelling], trajectories=trajectories, steps=20)
    assert_allclose(paths, by_scipy(van_der_pol, paths), atol=1e-7)


@pytest.mark.parametrize("units", [(1e-15, 1e-15), (1e-20, 1e6), (1e35, 1e35)])
@pytest.mark.parametrize("start_at_rest", [False, True])
def test_the_paths_do_not_depend_on_the_units(paths_of, units, start_at_rest):
    code = f"""
        a, b = {units}
        def f(t, x):
            u, v = x[0] / a, x[1] / b
            return [a * v, b * ((1 - u**2) * v - u)]"""
    box = np.array([[-1, 1], [0, 0] if start_at_rest else [-1, 1]]) * np.reshape(units, (2, 1))
    paths = paths_of(code, box.tolist()) / units
    assert_allclose(paths, by_scipy(van_der_pol, paths), atol=1e-7)


def test_a_narrow_box_far_from_zero_is_resolved(paths_of):
    paths = paths_of("def f(t, x): return [x[1], 1e7 - x[0]]", [[1e7 - 1, 1e7 + 1], [-1, 1]])
    paths = paths - [1e7, 0]
    assert_allclose(paths, by_scipy(lambda t, x: [x[1], -x[0]], paths), atol=1e-5)


@pytest.mark.parametrize("size", [1e-15, 1e15])
def test_an_oscillator_keeps_its_period_in_any_units(paths_of, size):
    code = "def f(t, x): return [x[1], -x[0] - 0.2 * x[1]]"
    paths = paths_of(code, [[-size, size]] * 2, trajectories=20)
    model = ks.fit(ks.Snapshots.from_trajectories(paths, 0.2), ks.Polynomials(1))
    assert model.rates()["period"][0] == pytest.approx(2 * np.pi / 0.99**0.5, rel=1e-6)


@pytest.mark.parametrize("opening", ["", "np.random.seed(7)"])
def test_a_random_map_follows_the_seed_and_gives_each_path_its_own_noise(paths_of, opening):
    code = (
        f"import random\n{opening}\ndef f(x): return 0 * x + np.random.normal() + random.random()"
    )
    first, again, other = (paths_of(code, kind="map", seed=seed)[:, 1:] for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.isin(other, first).any()
    assert not np.isin(first[0], first[1]).any()


def test_a_random_ode_is_refused_with_the_remedy(paths_of):
    with pytest.raises(ks.InputError, match="diffusion"):
        paths_of("def f(t, x): return -x + np.random.normal(size=2)")


@pytest.mark.parametrize(
    "law",
    [
        "[x[1], -x[0] - 0.1 * np.sign(x[1])]",
        "[x[1], -9 * x[0] - (0.7 if x[1] > 0 else -0.7)]",
        "[x[1], -3 * np.sign(x[0] + x[1])]",
    ],
)
@pytest.mark.parametrize("trajectories", [1, 30])
def test_a_path_that_sticks_on_a_jump_is_an_error_that_names_it(paths_of, law, trajectories):
    with pytest.raises(ks.InputError, match=r"jumps at .* dry friction"):
        paths_of(f"def f(t, x): return {law}", trajectories=trajectories, steps=200)


def test_a_jump_that_paths_only_cross_is_integrated(paths_of):
    position, speed = paths_of("def f(t, x): return [x[1], -np.sign(x[0])]", steps=20).T
    assert np.ptp(speed**2 / 2 + np.abs(position), axis=0).max() < 1e-6


@pytest.mark.parametrize(
    "law",
    [
        "[x[1], -x[0] - 0.1 * np.tanh(x[1] / 0.001)]",
        "[-x[0], 1e9 * (np.sin(x[0]) - x[1])]",
        "[x[1], 300 * ((1 - x[0] ** 2) * x[1] - x[0])]",
    ],
)
def test_a_stiff_system_is_not_taken_for_a_jump(paths_of, law):
    paths = paths_of(f"def f(t, x): return {law}", trajectories=2)
    assert_allclose(paths, by_scipy(eval(f"lambda t, x: {law}"), paths), atol=1e-4)


@pytest.mark.parametrize("force", ["np.cos(t)", "np.sin(np.pi * t / 0.2)", "(5 < t < 5.1)"])
def test_a_system_that_depends_on_the_time_gets_a_warning(paths_of, force):
    with pytest.warns(UserWarning, match="depends on t"):
        paths_of(f"def f(t, x): return [x[1], -x[0] + {force}]")


@pytest.mark.filterwarnings("error")
def test_an_autonomous_system_gets_no_warning(paths_of):
    assert np.isfinite(paths_of("def f(t, x): return [x[1], -x[0] + 0 * t]")).all()


@pytest.mark.slow
def test_paths_that_cannot_fit_in_memory_are_refused_before_they_are_made(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (6 * 2**30, 6 * 2**30))

    size = "experiments.duffing.source={trajectories: 1000000, steps: 1000}"
    words = ["run", "results/snapshots/duffing/seed0.zarr", "--config", size]
    failed = koopspec(*words, cwd=tmp_path, check=False, preexec_fn=cap, timeout=120)
    assert "Simulating 1,000,000 trajectories of 1,000 steps would need" in failed.stdout
