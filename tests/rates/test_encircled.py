"""An equilibrium that the data only go round, in the normal form of a Hopf bifurcation."""

import numpy as np
import pytest

import koopspec as ks
from koopspec.koopman.paths import Paths
from koopspec.rates.encircled import propose_encircled_equilibrium

EXPONENT = 0.01 + 0.3j


def hopf_map(exponent):
    """z ↦ z·exp(exponent − 0.01·|z|²), whose linearisation at 0 has exactly this exponent."""

    def step(states, inputs=None):
        z = states @ [1, 1j]
        z = z * np.exp(exponent - 0.01 * np.abs(z) ** 2)
        return np.column_stack([z.real, z.imag])

    return step


@pytest.fixture(scope="module")
def paths():
    """Paths that keep at least 0.3 from the origin."""
    rng = np.random.default_rng(0)
    starts = rng.uniform(0.3, 1.2, 60) * np.exp(2j * np.pi * rng.random(60))
    states = [np.column_stack([starts.real, starts.imag])]
    for _ in range(30):
        states.append(hopf_map(EXPONENT)(states[-1]))
    return Paths.of(ks.Snapshots.from_trajectories(np.stack(states, axis=1)), {})


def test_an_equilibrium_that_no_path_visits_has_the_exponent_of_the_steps_jacobian(paths):
    (proposal,) = propose_encircled_equilibrium(paths, hopf_map(EXPONENT))
    assert proposal.exponent.value == pytest.approx(EXPONENT, abs=1e-5)
    assert proposal.exponent.equilibrium == pytest.approx([0, 0], abs=1e-9)


def test_a_step_whose_jacobian_the_nearest_pairs_contradict_gives_no_exponent(paths):
    assert propose_encircled_equilibrium(paths, hopf_map(0.01 + 0.4j)) == []
