"""Linear motion, ring-downs and driven systems: poles, proposed by subspace identification."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from koopspec.koopman.lag_test import Failure, LagTest, Outcome
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import LEAST_SHARE, Exponent, overlap
from koopspec.rates.proposals import Candidate, Proposal, decay_proposal
from koopspec.snapshots.angles import Periods, angles_within, embed
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.subspace import subspace_poles

MOST_DIRECTIONS = 64
MOST_MODES = 24
CHANCE = 1.5
"""Canonical correlations of noise stay below (√p + √q)/√n. One counts from this many times that."""
DROPPED = (4, 7)
"""The shorter states, in which a pole must be found again, lack one in so many of the delays."""
STEADY = 1e-3
"""The share by which a pole may move in them, beyond its own margin."""


@dataclass(frozen=True)
class Window:
    """How many of a state's delayed samples, and of its delayed inputs, are used."""

    samples: int
    inputs: int

    def shortened(self, divisor: int) -> "Window":
        """Inputs that reach further back than the samples may span a dead time, and are kept."""
        samples = self.samples - self.samples // divisor
        return Window(samples, self.inputs if self.inputs > self.samples else samples)


def linear_candidates(training: Paths, window: Window | None = None) -> list[Candidate]:
    """The modes of the part of the state that an earlier state predicts, less the inputs' part."""
    layout = training.data.layout
    window = window or Window(layout.delays, layout.delays)
    dropped = layout.delays - window.samples
    apart = (training.data.order.reach - dropped) // training.data.order.lag + 1
    early = training.starts(apart + 1)
    late = early + apart
    if len(early) < 8 * CHANCE**2:
        return []
    samples, _, inputs = _parts(training.data, training.periods, window)
    sample_scaler, input_scaler = Scaler.of(samples), Scaler.of(inputs)

    def standardised(data: Pairs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        now, then, driving = _parts(data, training.periods, window)
        regressors = np.column_stack([np.ones(len(data)), input_scaler(driving)])
        varying = sample_scaler.varying
        return sample_scaler(now)[:, varying], sample_scaler(then)[:, varying], regressors

    x, y, regressors = standardised(training.data)
    effects = np.hsplit(np.linalg.lstsq(regressors, np.hstack([x, y]), 1e-9)[0], 2)
    now, then = x - regressors @ effects[0], y - regressors @ effects[1]
    past = np.hstack([x, regressors[:, 1:]])
    most = int(min(MOST_DIRECTIONS, len(early) / (4 * CHANCE) ** 2 + 2))
    past_basis, basis = _whitening(past[early], most), _whitening(now[late], most)
    instruments = past[early] @ past_basis
    with_now = instruments.T @ now[late] @ basis
    chance = CHANCE * np.sqrt(with_now.shape).sum() / np.sqrt(len(early))
    order = min(int((np.linalg.svd(with_now, compute_uv=False) > chance).sum()), MOST_MODES)
    poles = subspace_poles(with_now, instruments.T @ then[late] @ basis, order)
    functions, predictors = basis @ poles.functions, past_basis @ poles.instruments

    @cache
    def signals(data: Pairs) -> Signal:
        x, y, regressors = standardised(data)
        return Signal(
            (x - regressors @ effects[0]) @ functions,
            (y - regressors @ effects[1]) @ functions,
            np.hstack([x, regressors[:, 1:]]) @ predictors,
        )

    def candidate(index: int) -> Candidate:
        values = signals(training.data).before[:, index]
        share = np.mean(np.abs(values @ x) ** 2) / (len(x) * np.vdot(values, values).real)
        guess = complex(np.log(poles.eigenvalues[index] + 1e-300))
        return Candidate(
            lambda paths: signals(paths.data).column(index),
            guess,
            share,
            apart if dropped else None,
        )

    return [candidate(index) for index in np.flatnonzero(poles.eigenvalues.imag >= 0).tolist()]


def linear_poles(candidates: list[Candidate], training: LagTest) -> list[Proposal]:
    """The poles of these `linear_candidates` or, for a driven system, of a better window.

    Under a smooth input, a long window of inputs explains all of the state, and leaves no pole.
    Under a dead time, a long window of samples answers to inputs that the state no longer holds.
    So the window shrinks until it has poles, and on for as long as that sharpens them.
    """
    layout = training.paths.data.layout
    best = _proposals(candidates, Window(layout.delays, layout.delays), training)
    for window in _shorter_windows(layout) if layout.inputs else []:
        found = _proposals(linear_candidates(training.paths, window), window, training)
        if _passed(found) and _sharpens(_passed(found), _passed(best)):
            best = found
        elif _passed(best):
            break
    return best


def _passed(proposals: list[Proposal]) -> list[Exponent]:
    return [proposal.claim for proposal in proposals if proposal.outcome.passed]


def _sharpens(new: list[Exponent], old: list[Exponent]) -> bool:
    """Whether each old claim is found again, with a narrower interval."""
    return all(
        any(overlap(claim, each) and abs(each.margin) < abs(claim.margin) for each in new)
        for claim in old
    )


def of_the_system(claims: list[Exponent], training: Paths) -> list[Exponent]:
    """Those that are still found when the inputs' part is taken out, and in shorter states too.

    A state of delayed inputs also has the poles of whatever recurrence those inputs follow.
    """
    layout = training.data.layout
    whole = Window(layout.delays, layout.delays)
    windows = [linear_candidates(training, each) for each in (whole, *_shorter_windows(layout))]
    own = [claim for claim in claims if any(_is_stable(claim, [each]) for each in windows)]
    shorter = _in_shorter_windows(training, whole, own)
    return [claim for claim in own if _is_stable(claim, shorter)]


def _is_stable(claim: Exponent, shorter: list[list[Candidate]]) -> bool:
    """Whether shorter states find the pole too, as in a stabilisation diagram.

    The poles that a long window adds, to filter noise or to follow an input, move with its length.
    """
    room = claim.margin + (1 + 1j) * STEADY * abs(claim.exponent)
    for candidates in shorter:
        gaps = np.array([candidate.guess for candidate in candidates], complex) - claim.upper
        if not ((abs(gaps.real) < room.real) & (abs(gaps.imag) < room.imag)).any():
            return False
    return True


def _in_shorter_windows(
    training: Paths, window: Window, claims: list[Exponent]
) -> list[list[Candidate]]:
    """The candidates of those that still have room for all of these claims."""
    order = sum(2 if claim.exponent.imag else 1 for claim in claims)
    windows = {window.shortened(divisor) for divisor in DROPPED} - {window}
    width = training.data.layout.width
    roomy = [shorter for shorter in windows if 0 < order <= width * (shorter.samples + 1)]
    return [linear_candidates(training, shorter) for shorter in roomy]


def _proposals(candidates: list[Candidate], window: Window, training: LagTest) -> list[Proposal]:
    proposals = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.variance_share):
        paths = candidate.seen_on(training.paths)
        if candidate.variance_share > LEAST_SHARE and (
            estimate := estimate_exponent(candidate.signal(paths), paths, candidate.guess)
        ):
            test = training if paths is training.paths else LagTest(paths)
            proposals.append(decay_proposal(candidate, estimate, test))
    shorter = _in_shorter_windows(training.paths, window, _passed(proposals))
    return [
        proposal
        if not proposal.outcome.passed or _is_stable(proposal.claim, shorter)
        else replace(proposal, outcome=Outcome(Failure.UNSTABLE))
        for proposal in proposals
    ]


def _shorter_windows(layout: Layout) -> Iterator[Window]:
    """Ever fewer samples beside all of the inputs, and then ever fewer of both."""
    lengths = sorted({layout.delays // 2**power for power in range(1, 5)} - {0}, reverse=True)
    yield from (Window(length, layout.delays) for length in lengths)
    yield from (Window(length, length) for length in lengths)


def _parts(
    data: Pairs, periods: Periods, window: Window
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The window's samples in each pair's two states, and its inputs with those of the step."""
    layout = data.layout
    measured = layout.measured - (layout.delays - window.samples) * layout.width
    last = layout.dimension - (layout.delays - window.inputs) * layout.inputs
    angles = angles_within(periods, measured)
    inputs = np.hstack([data.x[:, layout.measured : last], data.inputs])
    return embed(data.x[:, :measured], angles), embed(data.y[:, :measured], angles), inputs


def _whitening(values: np.ndarray, most: int) -> np.ndarray:
    """To the leading directions of standardised values, as orthonormal columns."""
    _, singular, right = np.linalg.svd(np.linalg.qr(values, mode="r"), full_matrices=False)
    count = min(most, int((singular > 1e-7 * len(values) ** 0.5).sum()))
    return right[:count].T / singular[:count]
