"""Propose exponents from the training part, and accept those that pass on the held-out part."""

import numpy as np

from koopspec.attractors.runs import settled_runs
from koopspec.attractors.step import Step
from koopspec.forecasting.forecaster import Forecaster
from koopspec.koopman.lag_test import Failure, LagTest
from koopspec.koopman.operator import Koopman
from koopspec.koopman.paths import Paths, WindowSums
from koopspec.rates.aliases import resolve_aliasing
from koopspec.rates.chaos import is_chaotic
from koopspec.rates.cycles import propose_limit_cycles
from koopspec.rates.eigenpairs import (
    COHERENCE_WINDOWS,
    DictionaryEigenfunctions,
    propose_noisy_cycles,
    propose_relaxations,
)
from koopspec.rates.encircled import propose_encircled_equilibrium
from koopspec.rates.equilibria import propose_equilibria
from koopspec.rates.exact import exact_exponents
from koopspec.rates.exponents import (
    LEAST_VARIANCE_FRACTION,
    Exponent,
    Exponents,
    Rejection,
    distinct,
    overlap,
)
from koopspec.rates.linear_poles import linear_candidates, propose_poles, without_input_poles
from koopspec.rates.proposals import Candidate, Proposal
from koopspec.rates.sustained import (
    propose_sustained_cycle,
    reject_if_phase_wanders,
    without_diffusing_lines,
)
from koopspec.snapshots.pairs import Pairs

MOST_VALUES = 4_000_000
"""The values of states or of functions that are held at once. A longer part is cut short."""
MOST_SIGNALS = 40
"""The functions that are allowed for, in counting those values."""
LONG_RUNS = 40
"""The runs of the learned step that look for limit cycles and for chaos."""
MOST_REJECTIONS = 4
"""The failed proposals that are reported."""
NOTABLE_VARIANCE_FRACTION = 0.02
"""A failed proposal is reported only if it explains more of the state's variance than this."""


def find_rates(koopman: Koopman, forecaster: Forecaster, train: Pairs, test: Pairs) -> Exponents:
    """Return the exponents that `train` proposes and `test` confirms, and the main failures.

    The operator's eigenvalues come first, and then the exponents of equilibria.
    """
    training = _paths_of(train, koopman)
    proposals = _without_artefacts(_propose_all(koopman, forecaster, training))
    remaining = sum(proposal.outcome.passed for proposal in proposals)
    held_out_test = LagTest(_paths_of(test, koopman), count=max(remaining, 1))
    tested = [proposal.tested(held_out_test) for proposal in proposals]

    passed = [proposal.exponent for proposal in tested if proposal.outcome.passed]
    of_equilibria = [exponent for exponent in passed if exponent.equilibrium is not None]
    of_operator = [exponent for exponent in passed if exponent.equilibrium is None]
    of_operator = distinct(_exact_exponents(koopman, training) + of_operator)
    accepted = [resolve_aliasing(exponent, training) for exponent in _ranked(of_operator, tested)]
    return Exponents.of(accepted + of_equilibria, _notable_rejections(tested, of_operator))


def most_coherent_signal(koopman: Koopman, training: Paths, exponent: complex) -> np.ndarray:
    """Return the values along `training` of the candidate that best keeps this exponent's phase."""
    mixture = DictionaryEigenfunctions(koopman, training).most_coherent_mixture(exponent)
    candidates = [mixture, *linear_candidates(training)]
    decay_rate = max(-exponent.real, COHERENCE_WINDOWS / training.duration)
    length = int(np.clip(1 / decay_rate, 1, training.longest))

    def coherence(values: np.ndarray) -> float:
        sums = WindowSums(values, np.exp(1j * exponent.imag))(training.starts(length), length)
        return float(np.linalg.norm(sums) / np.linalg.norm(values))

    return max((candidate.signal(training).before for candidate in candidates), key=coherence)


def _paths_of(data: Pairs, koopman: Koopman) -> Paths:
    return Paths.of(data, koopman.periods, MOST_VALUES // max(MOST_SIGNALS, data.dimension))


def _propose_all(koopman: Koopman, forecaster: Forecaster, training: Paths) -> list[Proposal]:
    """Return every proposal, from the surest kind of evidence to the least.

    The order matters, since only the first of several that agree is reported.
    """
    training_test = LagTest(training)
    linear = linear_candidates(training)
    proposals = []
    if not koopman.layout.inputs:  # A driven system's cycles are its input's.
        eigenfunctions = DictionaryEigenfunctions(koopman, training)
        step = Step.of(forecaster.runner(koopman), training.data.x, training.periods)
        lasting = _propose_lasting_cycles(eigenfunctions.candidates() + linear, step, training)
        noisy = propose_noisy_cycles(eigenfunctions, training_test)
        proposals += without_diffusing_lines(lasting, noisy) + noisy
        proposals += propose_relaxations(eigenfunctions, training_test)
    proposals += propose_poles(linear, training_test)
    of_equilibria = propose_equilibria(training)
    if not of_equilibria and forecaster.step and forecaster.method == "network":
        of_equilibria = propose_encircled_equilibrium(training, forecaster.step)
    return proposals + of_equilibria


def _propose_lasting_cycles(
    candidates: list[Candidate], step: Step, training: Paths
) -> list[Proposal]:
    """Return proposals for the limit cycles, and then for the candidates that are spectral lines.

    A spectral line is a candidate function that keeps its size and gains phase at a steady rate
    along the training paths. A limit cycle is a closed orbit, of the learned `step` or of the data,
    that the paths go round. A line that agrees with a limit cycle is also listed beside it, with
    the more precise first, since only the first of several that agree is reported.
    """
    lines = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.variance_fraction):
        if candidate.variance_fraction <= LEAST_VARIANCE_FRACTION:
            continue
        if line := propose_sustained_cycle(candidate, training):
            lines.append(line)
    tails = settled_runs(step, training.data, LONG_RUNS)
    if lines and is_chaotic(step, tails, training.data.x):
        lines = [reject_if_phase_wanders(line, training) for line in lines]
    proposals = []
    for cycle in propose_limit_cycles(step, tails, training.data):
        agreeing = [cycle, *(line for line in lines if overlap(cycle.exponent, line.exponent))]
        proposals += sorted(agreeing, key=lambda proposal: proposal.exponent.half_width.imag)
    return proposals + lines


def _exact_exponents(koopman: Koopman, training: Paths) -> list[Exponent]:
    """Return the system's exact exponents. They follow λᵏ at every lag, and so need no test."""
    exponents = exact_exponents(koopman)
    if exponents and koopman.layout.inputs and koopman.layout.delays:
        return without_input_poles(exponents, training)
    return exponents


def _without_artefacts(proposals: list[Proposal]) -> list[Proposal]:
    """Return the proposals, without the decaying cycles that a slower cycle explains."""
    cycles = [
        proposal
        for proposal in proposals
        if proposal.exponent.equilibrium is None and proposal.exponent.angular_frequency
    ]
    sources = [cycle.exponent for cycle in cycles if _is_present(cycle)]

    def is_explained(exponent: Exponent) -> bool:
        if not exponent.is_noise_driven and not exponent.growth_rate:  # It is sustained.
            return False
        others = [source for source in sources if source is not exponent]
        return any(_is_artefact_of(exponent, source) for source in others)

    explained = [cycle for cycle in cycles if is_explained(cycle.exponent)]
    return [proposal for proposal in proposals if proposal not in explained]


def _is_present(proposal: Proposal) -> bool:
    """Return whether it passed in training, or is a transient whose rate is merely uncertain."""
    is_unresolved = proposal.outcome.failure is Failure.UNRESOLVED
    return proposal.outcome.passed or (is_unresolved and not proposal.must_recur)


def _is_artefact_of(cycle: Exponent, source: Exponent) -> bool:
    """Return whether `cycle` decays faster than `source`, and its line covers a harmonic of that.

    A noisy cycle has a harmonic at each multiple of its frequency. And a ring-down whose period
    depends on its amplitude seems to hold faster ring-downs at its own frequency.
    """
    harmonic = 1
    line_width = -cycle.growth_rate
    if cycle.is_noise_driven:
        harmonic = max(round(cycle.angular_frequency / source.angular_frequency), 1)
        line_width += cycle.half_width.imag + harmonic * source.half_width.imag
    gap = abs(cycle.angular_frequency - harmonic * source.angular_frequency)
    # A power of an eigenfunction loses its phase no more slowly than that does. So a higher
    # harmonic is taken to decay faster unless its interval rules that out.
    allowance = cycle.half_width.real if harmonic > 1 else 0
    return gap < line_width and cycle.growth_rate - allowance < source.growth_rate


def _ranked(exponents: list[Exponent], proposals: list[Proposal]) -> list[Exponent]:
    """Return the exact exponents, then the others by their variance, and last the relaxations."""
    fractions = {proposal.exponent: proposal.candidate.variance_fraction for proposal in proposals}
    relaxations = [
        exponent
        for exponent in exponents
        if exponent.is_noise_driven and not exponent.angular_frequency
    ]
    others = [exponent for exponent in exponents if exponent not in relaxations]
    # An exact exponent has no proposal.
    others.sort(key=lambda exponent: -fractions.get(exponent, np.inf))
    return others + relaxations


def _notable_rejections(tested: list[Proposal], accepted: list[Exponent]) -> list[Rejection]:
    """Return the strongest failures, without those that repeat an accepted or a stronger one."""
    failed = [
        proposal
        for proposal in tested
        if not proposal.outcome.passed
        and proposal.candidate.variance_fraction > NOTABLE_VARIANCE_FRACTION
    ]
    failed.sort(key=lambda proposal: -proposal.candidate.variance_fraction)
    unrepeated = distinct(accepted + [proposal.exponent for proposal in failed])
    rejections = [
        Rejection(proposal.exponent.upper_value, proposal.outcome)
        for proposal in failed
        if proposal.exponent in unrepeated
    ]
    return rejections[:MOST_REJECTIONS]
