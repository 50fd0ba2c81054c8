"""Propose noisy cycles and relaxations, from the dictionary's eigenpairs.

Without noise, some function of the state decays at any rate at all, so a decay would say nothing.
These are therefore proposed only where most of the function's defect is random.
"""

from functools import cache

import numpy as np
from scipy.linalg import eigh

from koopspec.koopman.lag_test import LagTest
from koopspec.koopman.lifting import combined
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths, Signal, WindowSums
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import LEAST_VARIANCE_FRACTION
from koopspec.rates.proposals import Candidate, Proposal, propose_decay
from koopspec.spectral.factor import CHUNK_ROWS

MOST_SLOWEST = 10
"""The eigenfunctions that are tried for being the slowest, as relaxations are."""
MOST_STRONGEST = 20
"""The eigenfunctions that are tried for explaining most of the state's variance, as cycles do."""
MOST_CYCLES = 8
"""The noisy cycles that are proposed."""
ROUNDING_FREQUENCY = 1e-9
"""The radians a step below which a frequency is the rounding error of a real eigenvalue."""
CONSTANT_DEVIATION = 1e-6
"""The standard deviation below which a function of unit RMS is constant."""
UNRESOLVED_TURNS = 2
"""Two exponents are not resolved if they part by fewer turns than this over the whole record."""
COHERENCE_WINDOWS = 16
"""Coherence is measured over windows of which this many fit into the record."""
RIDGE = 1e-9
"""The fraction that is added to a Gram matrix's diagonal, since its functions may be dependent."""


class DictionaryEigenfunctions:
    """The dictionary's slowest and strongest eigenfunctions, less their means, as candidates."""

    def __init__(self, koopman: Koopman, training: Paths) -> None:
        # A real matrix has conjugate pairs, and the one with Im λ > 0 stands for both.
        eligible = np.flatnonzero((koopman.eigenvalues.imag >= 0) | np.iscomplexobj(koopman.matrix))
        fractions = koopman.variance_share
        slowest = eligible[:MOST_SLOWEST]
        strongest = eligible[np.argsort(-fractions[eligible])[:MOST_STRONGEST]]
        chosen = np.union1d(slowest, strongest)

        self.koopman = koopman
        self.training = training
        self.eigenvectors = koopman.eigenvectors[:, chosen]
        self.exponents = np.log(koopman.eigenvalues[chosen] + 1e-300j)
        self.exponents.imag[np.abs(self.exponents.imag) < ROUNDING_FREQUENCY] = 0
        self.variance_fractions = fractions[chosen]
        self._signals = cache(lambda paths: paths.signal(self._evaluate))
        values = self._signals(training).before
        self.means = values.mean(axis=0)
        self.varying = np.flatnonzero(values.std(axis=0) > CONSTANT_DEVIATION)

    def candidates(self) -> list[Candidate]:
        """Return a candidate for each eigenfunction that is not constant, the slowest first."""
        identity = np.eye(len(self.exponents))
        return [self._mixture(index, identity[index]) for index in self.varying.tolist()]

    def cycle_candidates(self) -> list[Candidate]:
        """Return the strongest oscillating eigenfunctions, each as its most coherent mixture."""
        fractions = self.variance_fractions
        oscillating = [
            index
            for index in self.varying
            if self.exponents[index].imag and fractions[index] > LEAST_VARIANCE_FRACTION
        ]
        strongest = sorted(oscillating, key=lambda index: -fractions[index])[:MOST_CYCLES]
        return [self.most_coherent_mixture(self.exponents[index]) for index in strongest]

    def most_coherent_mixture(self, exponent: complex) -> Candidate:
        """Return the eigenfunction nearest to `exponent`, mixed with those too close to resolve.

        A phase times any slow variable has nearly the phase's own eigenvalue, so K mixes them.
        The phase itself is the mixture whose mean over a long window, at its frequency, is largest.
        """
        training = self.training
        nearest = self.varying[np.abs(self.exponents[self.varying] - exponent).argmin()]
        gaps = np.abs(self.exponents[self.varying] - self.exponents[nearest])
        unresolved = self.varying[gaps < UNRESOLVED_TURNS * 2 * np.pi / training.duration]
        window_length = int(min(training.duration / COHERENCE_WINDOWS, training.longest))
        weights = np.eye(len(self.exponents), dtype=complex)[nearest]
        if len(unresolved) > 1 and window_length > 1:
            values = self._signals(training).before[:, unresolved] - self.means[unresolved]
            frequency = self.exponents[nearest].imag
            starts = training.starts(window_length)
            weights[unresolved] = _most_coherent_weights(values, frequency, starts, window_length)
        return self._mixture(nearest, weights)

    def _mixture(self, index: int, weights: np.ndarray) -> Candidate:
        """Return this combination of the eigenfunctions, with the exponent of that at `index`."""
        used = np.flatnonzero(weights)

        def signal(paths: Paths) -> Signal:
            eigenfunctions = self._signals(paths)
            before = (eigenfunctions.before[:, used] - self.means[used]) @ weights[used]
            after = (eigenfunctions.after[:, used] - self.means[used]) @ weights[used]
            return Signal(before, after, before)

        guess = complex(self.exponents[index])
        return Candidate(signal, guess, float(self.variance_fractions[index]))

    def _evaluate(self, states: np.ndarray) -> np.ndarray:
        """Return the chosen eigenfunctions at these states, as (M, functions)."""
        chunks = np.array_split(states, 1 + len(states) // CHUNK_ROWS)
        return np.vstack(
            [combined(self.koopman.functions(chunk), self.eigenvectors) for chunk in chunks]
        )


def _most_coherent_weights(
    values: np.ndarray, frequency: float, starts: np.ndarray, window_length: int
) -> np.ndarray:
    """Return the combination of the columns, of unit RMS, with most power at this frequency.

    The power is summed over the windows from `starts`, so this is a generalised eigenproblem.
    """
    rotation = np.exp(1j * frequency)
    sums = np.column_stack(
        [WindowSums(column, rotation)(starts, window_length) for column in values.T]
    )
    gram = values.conj().T @ values
    _, vectors = eigh(sums.conj().T @ sums, gram + RIDGE * np.diag(gram.diagonal()))
    return vectors[:, -1] * len(values) ** 0.5


def propose_noisy_cycles(
    eigenfunctions: DictionaryEigenfunctions, training_test: LagTest
) -> list[Proposal]:
    """Return a proposal for each strong oscillation that noise sustains."""
    candidates = eigenfunctions.cycle_candidates()
    proposals = [_propose_if_noise_driven(candidate, training_test) for candidate in candidates]
    return [proposal for proposal in proposals if proposal]


def propose_relaxations(
    eigenfunctions: DictionaryEigenfunctions, training_test: LagTest
) -> list[Proposal]:
    """Return proposals for the real exponents, from the slowest up to the first that fails.

    Each is resolved less well than the one before. And a record that is too short for its slowest
    motion, such as a random walk's, gives the next ones rates that depend on its own length.
    """
    proposals = []
    for candidate in eigenfunctions.candidates():
        if candidate.guess.imag:
            continue
        proposal = _propose_if_noise_driven(candidate, training_test)
        if proposal is None:
            break
        proposals.append(proposal)
        if not proposal.outcome.passed:
            break
    return proposals


def _propose_if_noise_driven(candidate: Candidate, training_test: LagTest) -> Proposal | None:
    """Return the candidate with its measured exponent, unless it is mere noise or a transient."""
    paths = training_test.paths
    estimate = estimate_exponent(candidate.signal(paths), paths, candidate.guess)
    if estimate is None or estimate.is_transient:
        return None
    return propose_decay(candidate, estimate, training_test)
