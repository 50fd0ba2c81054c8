"""Noisy cycles and relaxations, proposed from the dictionary's eigenpairs.

Without noise, any decay at all belongs to some function of the state, and so says nothing. So
these are proposed only where most of the function's defect is random.
"""

from functools import cache

import numpy as np
from scipy.linalg import eigh

from koopspec.koopman.lag_test import LagTest
from koopspec.koopman.lifting import combined
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths, Signal, WindowSums
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import LEAST_SHARE
from koopspec.rates.proposals import Candidate, Proposal, decay_proposal
from koopspec.spectral.factor import CHUNK_ROWS

MOST_SLOWEST = 10
MOST_STRONGEST = 20
MOST_CYCLES = 8
CONSTANT = 1e-6
"""The deviation below which a function of unit RMS is constant."""
COHERENCE_WINDOWS = 16
"""The record is cut into so many, to find the most coherent of some close eigenfunctions."""


class Eigenfunctions:
    """The dictionary's slowest and strongest eigenfunctions, less their means, as candidates."""

    def __init__(self, koopman: Koopman, training: Paths) -> None:
        values, shares = koopman.eigenvalues, koopman.variance_share
        upper = np.flatnonzero((values.imag >= 0) | np.iscomplexobj(koopman.matrix))
        strongest = upper[np.argsort(-shares[upper])[:MOST_STRONGEST]]
        chosen = np.union1d(upper[:MOST_SLOWEST], strongest)
        self.koopman = koopman
        self.training = training
        self.vectors = koopman.eigenvectors[:, chosen]
        self.exponents = np.log(values[chosen] + 1e-300j)
        self.exponents.imag[np.abs(self.exponents.imag) < 1e-9] = 0
        self.shares = shares[chosen]
        self._signals = cache(lambda paths: paths.signal(self._values))
        self.means = self._signals(training).before.mean(axis=0)
        self.varying = np.flatnonzero(self._signals(training).before.std(axis=0) > CONSTANT)

    def candidates(self) -> list[Candidate]:
        """The slowest first."""
        alone = np.eye(len(self.shares))
        return [self._candidate(index, alone[index]) for index in self.varying.tolist()]

    def cycles(self) -> list[Candidate]:
        """The strongest of those that turn, each as coherent as its neighbours can make it."""
        turning = [
            j for j in self.varying if self.exponents[j].imag and self.shares[j] > LEAST_SHARE
        ]
        strongest = sorted(turning, key=lambda index: -self.shares[index])[:MOST_CYCLES]
        return [self.mixture_near(self.exponents[index]) for index in strongest]

    def mixture_near(self, exponent: complex) -> Candidate:
        """The best mixture of the eigenfunctions that the record cannot tell from the nearest.

        A phase times any slow variable has nearly the phase's own eigenvalue, so K mixes them.
        The phase itself is the mixture whose mean over a long window, at its frequency, is largest.
        """
        nearest = self.varying[np.abs(self.exponents[self.varying] - exponent).argmin()]
        gaps = np.abs(self.exponents[self.varying] - self.exponents[nearest])
        close = self.varying[gaps < 4 * np.pi / self.training.duration]
        length = int(min(self.training.duration / COHERENCE_WINDOWS, self.training.longest))
        weights = np.eye(len(self.shares), dtype=complex)[nearest]
        if len(close) > 1 and length > 1:
            values = self._signals(self.training).before[:, close] - self.means[close]
            rotation = np.exp(1j * self.exponents[nearest].imag)
            starts = self.training.starts(length)
            sums = np.column_stack([WindowSums(v, rotation)(starts, length) for v in values.T])
            gram = values.conj().T @ values
            ridge = 1e-9 * np.diag(gram.diagonal())
            weights[close] = eigh(sums.conj().T @ sums, gram + ridge)[1][:, -1] * len(values) ** 0.5
        return self._candidate(nearest, weights)

    def _candidate(self, index: int, weights: np.ndarray) -> Candidate:
        used = np.flatnonzero(weights)

        def signal(paths: Paths) -> Signal:
            every = self._signals(paths)
            before = (every.before[:, used] - self.means[used]) @ weights[used]
            after = (every.after[:, used] - self.means[used]) @ weights[used]
            return Signal(before, after, before)

        return Candidate(signal, complex(self.exponents[index]), float(self.shares[index]))

    def _values(self, states: np.ndarray) -> np.ndarray:
        chunks = np.array_split(states, 1 + len(states) // CHUNK_ROWS)
        return np.vstack([combined(self.koopman.functions(part), self.vectors) for part in chunks])


def noisy_cycles(eigenfunctions: Eigenfunctions, training: LagTest) -> list[Proposal]:
    proposals = (_proposal(candidate, training) for candidate in eigenfunctions.cycles())
    return [proposal for proposal in proposals if proposal]


def relaxations(eigenfunctions: Eigenfunctions, training: LagTest) -> list[Proposal]:
    """The real exponents from the slowest on, up to the first that fails.

    Each is resolved less well than the one before. And a record that is too short for its slowest
    motion, such as a random walk's, gives the next ones rates that depend on its own length.
    """
    proposals = []
    for candidate in eigenfunctions.candidates():
        if candidate.guess.imag:
            continue
        if not (proposal := _proposal(candidate, training)):
            break
        proposals.append(proposal)
        if not proposal.outcome.passed:
            break
    return proposals


def _proposal(candidate: Candidate, training: LagTest) -> Proposal | None:
    estimate = estimate_exponent(candidate.signal(training.paths), training.paths, candidate.guess)
    if estimate is None or estimate.is_transient:
        return None
    return decay_proposal(candidate, estimate, training)
