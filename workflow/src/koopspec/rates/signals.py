"""Functions of the state along the data, each of which may turn or decay at one rate."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from koopspec.snapshots.angles import Periods, embed
from koopspec.snapshots.order import Order
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.scaling import Scaler, standardised

MOST_DIRECTIONS = 64
MOST_MODES = 24
CHANCE = 1.5
"""Canonical correlations of noise stay below (√p + √q)/√n. One counts from this many times that."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The training pairs and then the test pairs."""

    x: np.ndarray
    y: np.ndarray
    inputs: np.ndarray
    order: Order
    held_out: np.ndarray
    _later: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @classmethod
    def of(cls, train: Pairs, test: Pairs, most: int) -> "Timeline":
        """In time order, with at most `most` pairs of each part."""
        parts = [
            each.take(each.order.in_time[each.weights[each.order.in_time] > 0][:most])
            for each in (train, test)
        ]
        held_out = np.repeat([False, True], [len(part) for part in parts])
        trajectory, run, position = (
            np.concatenate([getattr(part.order, name) for part in parts])
            for name in ("trajectory", "run", "position")
        )
        past = held_out * len(parts[0])
        order = Order(trajectory + past, run + past, position, train.order.lag, train.order.reach)
        x, y, inputs = (
            np.vstack([getattr(p, name) for p in parts]) for name in ("x", "y", "inputs")
        )
        return cls(x, y, inputs, order, held_out)

    def apart_by(self, steps: int) -> tuple[np.ndarray, np.ndarray]:
        """The pairs that can be followed for so many steps, and those that they lead to."""
        if steps not in self._later:
            self._later[steps] = self.order.apart_by(steps)
        return self._later[steps]

    @cached_property
    def longest(self) -> int:
        """The steps for which a quarter of the pairs can be followed."""
        return int(np.quantile(self.order.ahead, 0.75)) - 1


@dataclass(frozen=True, eq=False)
class Signal:
    """φ(x) and φ(y) for each pair, less their mean and what inputs explain."""

    before: np.ndarray
    after: np.ndarray
    instrument: np.ndarray
    """What each state tells of φ at later states, which share none of its sensor noise."""
    eigenvalue: complex
    """A first guess."""
    share: float


def linear_signals(line: Timeline, measured: int, periods: Periods) -> list[Signal]:
    """The modes of the part of the state that an earlier state predicts: subspace identification.

    The first `measured` coordinates of a state are samples, and the rest past inputs.
    """
    early, late = line.apart_by(line.order.apart)
    if len(early) < 8 * CHANCE**2:
        return []
    x, y = (embed(each[:, :measured], periods) for each in (line.x, line.y))
    scaler = Scaler.of(x)
    x, y = (scaler(each)[:, scaler.varying] for each in (x, y))
    driving = standardised(np.hstack([line.x[:, measured:], line.inputs]))
    known = np.column_stack([np.ones(len(x)), driving])
    own, then = np.hsplit(
        (both := np.hstack([x, y])) - known @ np.linalg.lstsq(known, both, 1e-9)[0], 2
    )
    most = int(min(MOST_DIRECTIONS, len(early) / (4 * CHANCE) ** 2 + 2))
    told = np.hstack([x, known[:, 1:]])
    told_basis, basis = _whitening(told[early], most), _whitening(own[late], most)
    left, correlations, right = np.linalg.svd((told[early] @ told_basis).T @ own[late] @ basis)
    chance = CHANCE * (len(left) ** 0.5 + len(right) ** 0.5) / len(early) ** 0.5
    rank = min(int((correlations > chance).sum()), MOST_MODES)
    instruments, basis = told @ told_basis @ left[:, :rank], basis @ right[:rank].T
    step = instruments[early].T @ then[late] @ basis / correlations[:rank, None]
    values, vectors = np.linalg.eig(step)
    duals = np.linalg.pinv(correlations[:rank, None] * vectors).conj()
    signals = []
    for value, vector, dual in zip(values, (basis @ vectors).T, duals, strict=True):
        if value.imag >= 0:
            before = own @ vector
            share = np.mean(np.abs(before @ x) ** 2) / (len(x) * np.vdot(before, before).real)
            signals.append(Signal(before, then @ vector, instruments @ dual, complex(value), share))
    return signals


def _whitening(values: np.ndarray, most: int) -> np.ndarray:
    """To the leading directions of standardised values, as orthonormal columns."""
    _, singular, right = np.linalg.svd(np.linalg.qr(values, mode="r"), full_matrices=False)
    count = min(most, int((singular > 1e-7 * len(values) ** 0.5).sum()))
    return right[:count].T / singular[:count]
