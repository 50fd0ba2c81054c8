"""Propose exponents from the training part, and name those that pass on the held-out part."""

import numpy as np

from koopspec.attractors.runs import settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.forecaster import Forecaster
from koopspec.koopman.lag_test import Failure, LagTest
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths, WindowSums
from koopspec.rates.aliases import unaliased
from koopspec.rates.chaos import is_chaotic
from koopspec.rates.cycles import limit_cycles
from koopspec.rates.eigenpairs import COHERENCE_WINDOWS, Eigenfunctions, noisy_cycles, relaxations
from koopspec.rates.equilibria import encircled, equilibria
from koopspec.rates.exact import exact_eigenpairs
from koopspec.rates.exponents import LEAST_SHARE, Exponent, Exponents, Rejection, distinct, overlap
from koopspec.rates.linear_poles import linear_candidates, linear_poles, of_the_system
from koopspec.rates.proposals import Proposal
from koopspec.rates.sustained import sustained, unless_exact
from koopspec.snapshots.pairs import Pairs

MOST_VALUES = 4_000_000
"""Of states or of functions, held at once. A larger part is used only so far."""
MOST_SIGNALS = 40
PROBES = 40
MOST_REJECTIONS = 4
NOTABLE_SHARE = 0.02
"""Of the state's variance, from which a proposal that fails is worth listing."""


def find_rates(koopman: Koopman, forecaster: Forecaster, train: Pairs, test: Pairs) -> Exponents:
    training, held_out = (_paths_of(part, koopman) for part in (train, test))
    proposals = _without_echoes(_propose(koopman, forecaster, training))
    count = sum(proposal.outcome.passed for proposal in proposals)
    lag_test = LagTest(held_out, max(count, 1))
    judged = [proposal.judged(lag_test) for proposal in proposals]
    passed = [proposal.claim for proposal in judged if proposal.outcome.passed]
    eigenvalues = distinct([*_exact(koopman, training), *(c for c in passed if c.state is None)])
    named = [unaliased(claim, training) for claim in _ranked(eigenvalues, judged)]
    named += [claim for claim in passed if claim.state is not None]
    return Exponents.of(named, _rejections(judged, eigenvalues))


def most_coherent_signal(koopman: Koopman, training: Paths, exponent: complex) -> np.ndarray:
    """The values along `training` of the candidate that keeps its phase best at this frequency."""
    eigenfunctions = Eigenfunctions(koopman, training)
    candidates = [eigenfunctions.mixture_near(exponent), *linear_candidates(training)]
    rate = max(-exponent.real, COHERENCE_WINDOWS / training.duration)
    length = int(np.clip(1 / rate, 1, training.longest))

    def coherence(values: np.ndarray) -> float:
        sums = WindowSums(values, np.exp(1j * exponent.imag))(training.starts(length), length)
        return float(np.linalg.norm(sums) / np.linalg.norm(values))

    return max((candidate.signal(training).before for candidate in candidates), key=coherence)


def _paths_of(data: Pairs, koopman: Koopman) -> Paths:
    return Paths.of(data, koopman.periods, MOST_VALUES // max(MOST_SIGNALS, data.dimension))


def _propose(koopman: Koopman, forecaster: Forecaster, training: Paths) -> list[Proposal]:
    """From the surest kind of evidence to the least."""
    screen = LagTest(training)
    linear = linear_candidates(training)
    proposals = []
    if not koopman.layout.inputs:  # A driven system's cycles are its input's.
        eigenfunctions = Eigenfunctions(koopman, training)
        candidates = [*eigenfunctions.candidates(), *linear]
        strong = [c for c in candidates if c.variance_share > LEAST_SHARE]
        strong.sort(key=lambda candidate: -candidate.variance_share)
        lines = list(filter(None, (sustained(candidate, training) for candidate in strong)))
        step = Step.of(forecaster.runner(koopman), training.data.x, training.periods)
        tails = settled_runs(step, training.data, PROBES)
        if lines and is_chaotic(step, tails, training.data.x):
            lines = [unless_exact(line, training) for line in lines]
        for cycle in limit_cycles(step, tails, training.data):
            same = [line for line in lines if overlap(cycle.claim, line.claim)]
            proposals += sorted([cycle, *same], key=lambda proposal: proposal.claim.margin.imag)
        proposals += lines
        proposals += noisy_cycles(eigenfunctions, screen)
        proposals += relaxations(eigenfunctions, screen)
    proposals += linear_poles(linear, screen)
    fixed = equilibria(training)
    if not fixed and forecaster.step and forecaster.method == "network":
        fixed = encircled(training, forecaster.step)
    return proposals + fixed


def _exact(koopman: Koopman, training: Paths) -> list[Exponent]:
    """Their held-out residual is rounding error, so they follow λᵏ at every lag."""
    claims, layout = exact_eigenpairs(koopman), koopman.layout
    return of_the_system(claims, training) if claims and layout.inputs and layout.delays else claims


def _without_echoes(proposals: list[Proposal]) -> list[Proposal]:
    """Drop each decaying cycle whose spectral line covers a multiple of a slower one's frequency.

    A noisy cycle has a harmonic at each multiple. And a ring-down whose period depends on its
    amplitude seems to hold faster ones at its own frequency.
    """
    cycles = [p.claim for p in proposals if p.claim.state is None and p.claim.exponent.imag]
    sound = [p.claim for p in proposals if p.claim in cycles and _is_real(p)]

    def is_echo(claim: Exponent, of: Exponent) -> bool:
        multiple = max(round(claim.upper.imag / of.upper.imag), 1) if claim.is_noisy else 1
        gap = abs(claim.upper.imag - multiple * of.upper.imag)
        width = -claim.exponent.real + claim.is_noisy * (claim.margin + multiple * of.margin).imag
        # A power of an eigenfunction loses its phase no more slowly than that does.
        doubt = claim.margin.real if multiple > 1 else 0
        return gap < width and claim.exponent.real - doubt < of.exponent.real

    def is_kept(claim: Exponent) -> bool:
        if claim not in cycles or not (claim.is_noisy or claim.exponent.real):
            return True
        return not any(is_echo(claim, other) for other in sound if other is not claim)

    return [proposal for proposal in proposals if is_kept(proposal.claim)]


def _is_real(proposal: Proposal) -> bool:
    """A ring-down is there, and has echoes, even if its rate is too uncertain to be named."""
    is_vague = proposal.outcome.failure is Failure.UNRESOLVED
    return proposal.outcome.passed or (is_vague and not proposal.must_recur)


def _ranked(claims: list[Exponent], proposals: list[Proposal]) -> list[Exponent]:
    """Exact ones first, then the others by their variance, and last the relaxations as they are."""
    shares = {proposal.claim: proposal.candidate.variance_share for proposal in proposals}
    relaxations = [claim for claim in claims if claim.is_noisy and not claim.exponent.imag]
    others = [claim for claim in claims if claim not in relaxations]
    return sorted(others, key=lambda claim: -shares.get(claim, np.inf)) + relaxations


def _rejections(judged: list[Proposal], named: list[Exponent]) -> list[Rejection]:
    """The strongest of those that failed, each exponent once."""
    failed = [
        p for p in judged if not p.outcome.passed and p.candidate.variance_share > NOTABLE_SHARE
    ]
    failed.sort(key=lambda proposal: -proposal.candidate.variance_share)
    kept = distinct([*named, *(proposal.claim for proposal in failed)])
    rejections = [Rejection(p.claim.upper, p.outcome) for p in failed if p.claim in kept]
    return rejections[:MOST_REJECTIONS]
