"""Propose the poles of linear motion, ring-downs and driven systems, by subspace identification."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from koopspec.koopman.lag_test import Failure, LagTest, Outcome
from koopspec.koopman.paths import Paths, Signal
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import LEAST_VARIANCE_FRACTION, Exponent, overlap
from koopspec.rates.proposals import Candidate, Proposal, propose_decay
from koopspec.snapshots.angles import Periods, angles_within, embed
from koopspec.snapshots.layout import Layout
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler
from koopspec.spectral.subspace import Poles, subspace_poles

MOST_DIRECTIONS = 64
"""The principal components of the past, and of the present, that are correlated."""
MOST_POLES = 24
"""The highest order of the linear model."""
NOISE_MARGIN = 1.5
"""The canonical correlations of n samples of noise, in p and q directions, stay below
(√p + √q)/√n. A correlation counts from this many times that."""
FEWEST_PAIRS = 8 * NOISE_MARGIN**2
"""With fewer pairs that threshold is above 1, even for p = q = 2."""
REGRESSION_CUTOFF = 1e-9
"""The relative singular value below which delayed inputs repeat one another."""
LEAST_DEVIATION = 1e-7
"""The RMS below which a direction of standardised values is rounding error."""
SHORTENING_DIVISORS = (4, 7)
"""A pole must be found again in shorter states, which lack one in so many of the delays."""
POLE_TOLERANCE = 1e-3
"""The fraction by which a pole may move in those states, beyond its own half-width."""
MOST_HALVINGS = 4
"""How often a driven system's window is halved, in the search for sharper poles."""


@dataclass(frozen=True)
class Window:
    """How many of a state's delayed samples, and of its delayed inputs, are used."""

    samples: int
    inputs: int

    @classmethod
    def whole(cls, layout: Layout) -> "Window":
        return cls(layout.delays, layout.delays)

    def shortened(self, divisor: int) -> "Window":
        """Return the window without one in every `divisor` of its delays.

        Inputs that reach further back than the samples may span a dead time, and are kept.
        """
        samples = self.samples - self.samples // divisor
        return Window(samples, self.inputs if self.inputs > self.samples else samples)

    def select(self, data: Pairs, periods: Periods) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the window's samples in x, those in y, and its inputs with those of the step."""
        layout = data.layout
        samples_end = layout.measured - (layout.delays - self.samples) * layout.width
        inputs_end = layout.dimension - (layout.delays - self.inputs) * layout.inputs
        angles = angles_within(periods, samples_end)
        x = embed(data.x[:, :samples_end], angles)
        y = embed(data.y[:, :samples_end], angles)
        inputs = np.hstack([data.x[:, layout.measured : inputs_end], data.inputs])
        return x, y, inputs


class _InputRegression:
    """The regression of a window's samples on a constant and its inputs, on the training part."""

    def __init__(self, training: Paths, window: Window) -> None:
        self.window = window
        self.periods = training.periods
        samples, _, inputs = window.select(training.data, self.periods)
        self.sample_scaler = Scaler.of(samples)
        self.input_scaler = Scaler.of(inputs)
        x, y, regressors = self.standardise(training.data)
        coefficients = np.linalg.lstsq(regressors, np.hstack([x, y]), REGRESSION_CUTOFF)[0]
        self.x_coefficients, self.y_coefficients = np.hsplit(coefficients, 2)

    def standardise(self, data: Pairs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the varying samples in x, those in y, and the regressors: 1 and the inputs."""
        x, y, inputs = self.window.select(data, self.periods)
        varying = self.sample_scaler.varying
        regressors = np.column_stack([np.ones(len(data)), self.input_scaler(inputs)])
        return self.sample_scaler(x)[:, varying], self.sample_scaler(y)[:, varying], regressors

    def free_motion(self, data: Pairs) -> Signal:
        """Return the regression's residuals in x and y. Their instruments are x and the inputs."""
        x, y, regressors = self.standardise(data)
        return Signal(
            before=x - regressors @ self.x_coefficients,
            after=y - regressors @ self.y_coefficients,
            instrument=np.hstack([x, regressors[:, 1:]]),
        )


def linear_candidates(training: Paths, window: Window | None = None) -> list[Candidate]:
    """Return a candidate eigenfunction, linear in the state, for each pole of the free motion.

    The free motion is what remains of the samples after a regression on a constant and the inputs.
    Its poles λ come from subspace identification, and each conjugate pair gives one candidate,
    whose `guess` is log λ for one step. A signal's instrument is a function of an earlier state
    that predicts it, and that its sensor noise does not reach.

    `window` says how many of the state's delays are used, which by default is all of them.
    """
    layout = training.data.layout
    order = training.data.order
    window = window or Window.whole(layout)
    unused_delays = layout.delays - window.samples
    # A state reaches `order.reach` samples into the past, and a step is `order.lag` samples long.
    # So these are the fewest steps after which two windows share no sample, and no sensor noise.
    apart = (order.reach - unused_delays) // order.lag + 1
    earlier, later = training.apart_by(apart)
    if len(earlier) < FEWEST_PAIRS:
        return []
    regression = _InputRegression(training, window)
    poles = _identify_poles(regression.free_motion(training.data), earlier, later)
    samples, _, _ = regression.standardise(training.data)

    @cache
    def signals(data: Pairs) -> Signal:
        motion = regression.free_motion(data)
        return Signal(
            motion.before @ poles.functions,
            motion.after @ poles.functions,
            motion.instrument @ poles.instruments,
        )

    def candidate(index: int) -> Candidate:
        values = signals(training.data).before[:, index]
        # This is the function's squared correlation with each sample, on average.
        squared_norm = np.vdot(values, values).real
        fraction = np.mean(np.abs(values @ samples) ** 2) / (len(samples) * squared_norm)
        return Candidate(
            signal=lambda paths: signals(paths.data).column(index),
            # The eigenvalues are complex numbers, so a negative one has the frequency π.
            guess=complex(np.log(poles.eigenvalues[index] + 1e-300)),
            variance_fraction=fraction,
            apart=apart if unused_delays else None,
        )

    return [candidate(index) for index in np.flatnonzero(poles.eigenvalues.imag >= 0).tolist()]


def _identify_poles(motion: Signal, earlier: np.ndarray, later: np.ndarray) -> Poles:
    """Return the poles of the part of the motion at the `later` pairs that the `earlier` predict.

    The model's order is the number of canonical correlations between them that exceed noise's.
    """
    # With this many directions, a correlation counts from about a half.
    most_directions = int(min(MOST_DIRECTIONS, len(earlier) / (4 * NOISE_MARGIN) ** 2 + 2))
    past_basis = _whitening(motion.instrument[earlier], most_directions)
    present_basis = _whitening(motion.before[later], most_directions)
    past = motion.instrument[earlier] @ past_basis
    with_x = past.T @ motion.before[later] @ present_basis
    with_y = past.T @ motion.after[later] @ present_basis

    correlations = np.linalg.svd(with_x, compute_uv=False)
    threshold = NOISE_MARGIN * np.sqrt(with_x.shape).sum() / np.sqrt(len(earlier))
    poles = subspace_poles(with_x, with_y, min(int((correlations > threshold).sum()), MOST_POLES))
    return Poles(poles.eigenvalues, present_basis @ poles.functions, past_basis @ poles.instruments)


def _whitening(values: np.ndarray, most_directions: int) -> np.ndarray:
    """Return the matrix that turns standardised values into orthonormal principal components."""
    _, singular, right = np.linalg.svd(np.linalg.qr(values, mode="r"), full_matrices=False)
    rank = int((singular > LEAST_DEVIATION * len(values) ** 0.5).sum())
    count = min(most_directions, rank)
    return right[:count].T / singular[:count]


def propose_poles(candidates: list[Candidate], training_test: LagTest) -> list[Proposal]:
    """Return proposals for these `linear_candidates` or, if driven, for those of a better window.

    Under a smooth input, a long window of inputs explains all of the state, and leaves no pole.
    Under a dead time, a long window of samples responds to inputs that the state no longer holds.
    So the window shrinks until it has poles, and then for as long as that sharpens them.
    """
    training = training_test.paths
    layout = training.data.layout
    best = _propose_in_window(candidates, Window.whole(layout), training_test)
    if not layout.inputs:
        return best
    for window in _halved_windows(layout):
        proposals = _propose_in_window(linear_candidates(training, window), window, training_test)
        if _passed(proposals) and _are_sharper(_passed(proposals), _passed(best)):
            best = proposals
        elif _passed(best):
            break
    return best


def _propose_in_window(
    candidates: list[Candidate], window: Window, training_test: LagTest
) -> list[Proposal]:
    """Return a proposal for each of a window's candidates that is more than noise, strongest first.

    `window` is the number of the state's delays that the candidates use. A pole that moves when the
    window is shortened belongs to the fit and not to the system, and is marked as a failure.
    """
    training = training_test.paths
    proposals = []
    for candidate in sorted(candidates, key=lambda candidate: -candidate.variance_fraction):
        if not candidate.variance_fraction > LEAST_VARIANCE_FRACTION:
            continue
        # With fewer delays, states stop sharing samples sooner. Such paths need their own test.
        paths = candidate.adapt(training)
        if estimate := estimate_exponent(candidate.signal(paths), paths, candidate.guess):
            test = training_test if paths is training else LagTest(paths)
            proposals.append(propose_decay(candidate, estimate, test))
    shortened = _candidates_of_shortened_windows(training, window, _passed(proposals))
    for index, proposal in enumerate(proposals):
        # The shorter windows give poles as identified, with no correction for the amplitude.
        as_identified = replace(proposal.exponent, value=proposal.candidate.guess)
        if proposal.outcome.passed and not _is_found_in_all(as_identified, shortened):
            proposals[index] = replace(proposal, outcome=Outcome(Failure.UNSTABLE))
    return proposals


def _passed(proposals: list[Proposal]) -> list[Exponent]:
    return [proposal.exponent for proposal in proposals if proposal.outcome.passed]


def _are_sharper(new_poles: list[Exponent], old_poles: list[Exponent]) -> bool:
    """Return whether each old pole is among the new ones, with a narrower interval."""
    for old in old_poles:
        matches = [new for new in new_poles if overlap(old, new)]
        if not any(abs(new.half_width) < abs(old.half_width) for new in matches):
            return False
    return True


def without_input_poles(poles: list[Exponent], training: Paths) -> list[Exponent]:
    """Return the poles that remain when the inputs are regressed out, and in shorter states too.

    A state of delayed inputs also has the poles of whatever recurrence those inputs follow.
    """
    layout = training.data.layout
    whole = Window.whole(layout)
    candidates = []
    for window in [whole, *_halved_windows(layout)]:
        candidates += linear_candidates(training, window)
    remaining = [pole for pole in poles if _is_found_among(pole, candidates)]
    shortened = _candidates_of_shortened_windows(training, whole, remaining)
    return [pole for pole in remaining if _is_found_in_all(pole, shortened)]


def _is_found_among(pole: Exponent, candidates: list[Candidate]) -> bool:
    """Return whether any of the candidates has this pole, to within its interval."""
    tolerance = pole.half_width + (1 + 1j) * POLE_TOLERANCE * abs(pole.value)
    gaps = np.array([candidate.guess for candidate in candidates], complex) - pole.upper_value
    return bool(((abs(gaps.real) < tolerance.real) & (abs(gaps.imag) < tolerance.imag)).any())


def _is_found_in_all(pole: Exponent, candidates_by_window: list[list[Candidate]]) -> bool:
    """Return whether every window finds the pole, as in a stabilisation diagram.

    The poles that a long window adds, to filter noise or to follow an input, move with its length.
    """
    return all(_is_found_among(pole, candidates) for candidates in candidates_by_window)


def _candidates_of_shortened_windows(
    training: Paths, window: Window, poles: list[Exponent]
) -> list[list[Candidate]]:
    """Return the candidates of each slightly shorter window that has room for all these poles."""
    model_order = sum(2 if pole.angular_frequency else 1 for pole in poles)
    sample_width = training.data.layout.width
    shortened = {window.shortened(divisor) for divisor in SHORTENING_DIVISORS} - {window}
    return [
        linear_candidates(training, shorter)
        for shorter in shortened
        if 0 < model_order <= sample_width * (shorter.samples + 1)
    ]


def _halved_windows(layout: Layout) -> list[Window]:
    """Return windows of ever fewer samples beside all of the inputs, and then of fewer of both."""
    halves = {layout.delays // 2**halvings for halvings in range(1, MOST_HALVINGS + 1)}
    lengths = sorted(halves - {0}, reverse=True)
    with_all_inputs = [Window(length, layout.delays) for length in lengths]
    return with_all_inputs + [Window(length, length) for length in lengths]
