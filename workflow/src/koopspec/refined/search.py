"""Choose a function for each angle without the test part, and then measure it on that part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopspec.koopman.heldout import Residuals
from koopspec.koopman.operator import Koopman
from koopspec.refined.windows import OBSERVABLES, Averages
from koopspec.snapshots.pairs import Pairs
from koopspec.snapshots.resampling import bootstrap_groups, jackknife_error, jackknife_sums

SHORTEST_WINDOW = 16
FIRST_WINDOWS = 256
"""All windows up to this length are tried on one set of runs. Each longer one takes new runs."""
AIM = 0.75
"""The share of the tolerance that validation must reach, since the test part will differ."""
FALLING = 0.8
"""The share of its residual that a doubled window must leave at most, to be doubled again."""
RIDGES = (1e-4, 1e-6, 1e-9)
"""The costs of an average's coefficients that are tried, beside its squared defect. Without one,
an average could keep to a single training orbit, and vanish on all others."""
CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Sample:
    """Some pairs of one part, each with its unit of resampling."""

    x: np.ndarray
    y: np.ndarray
    weights: np.ndarray
    groups: np.ndarray

    @classmethod
    def of(cls, data: Pairs, count: int, rng: np.random.Generator) -> "Sample":
        rows = np.sort(rng.permutation(np.flatnonzero(data.weights))[:count])
        groups = np.unique(bootstrap_groups(data)[rows], return_inverse=True)[1]
        weights = data.weights[rows]
        return cls(data.x[rows], data.y[rows], weights / weights.sum(), groups)

    def sums(self, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
        """The weighted sums over each group, as (groups, angles), of values (angles, rows)."""
        members = self.groups[rows] == np.arange(self.groups.max() + 1)[:, None]
        return (members * self.weights[rows]) @ values.T


@dataclass(frozen=True, eq=False)
class Choice:
    """For each angle, a windowed average or else a function of the dictionary."""

    steps: np.ndarray
    """The window's length, which is 0 for a function of the dictionary."""
    coefficients: np.ndarray
    """(angles, observables)."""
    vectors: np.ndarray
    """(angles, N): the dictionary's function of least residual on the training part."""


@dataclass(frozen=True, eq=False)
class Measurement:
    residuals: Residuals
    overlaps: np.ndarray
    """⟨φ(x), φ(y) − zφ(x)⟩ / ‖φ(x)‖², from which the residual at any other z follows."""

    @np.errstate(divide="ignore", invalid="ignore")
    def uppers(self) -> np.ndarray:
        """Bounds on the residuals that hold at all the angles at once, by Bonferroni's rule."""
        defects, norms = self.residuals.defects, self.residuals.norms
        estimates = np.sqrt(np.abs(jackknife_sums(defects) / jackknife_sums(norms)))
        deviations = stdtrit(len(norms) - 1, 1 - (1 - CONFIDENCE) / norms.shape[1])
        uppers = estimates[0] + deviations * jackknife_error(estimates)[0]
        return np.where(np.isnan(uppers), np.inf, uppers)


def choose(
    averages: Averages, koopman: Koopman, fitted: Sample, validation: Sample, tolerance: float
) -> tuple[Choice, np.ndarray]:
    """The best function at each angle, and the validation residuals as (windows, angles).

    An angle's window doubles until its residual is under the tolerance, or stops falling.
    """
    count = averages.angle_count
    vectors = _dictionary_functions(koopman, averages.angles)
    choice = Choice(np.zeros(count, int), np.zeros((count, OBSERVABLES), complex), vectors)
    best = measure(choice, averages, koopman, validation).residuals.upper(CONFIDENCE, 0)
    enough = 2 ** int(np.ceil(np.log2(max(np.pi / (AIM * tolerance), SHORTEST_WINDOW))))
    lengths = [*window_lengths(min(enough, FIRST_WINDOWS))]
    curves, bounds = [], []
    while lengths[-1] <= 2 * enough:
        candidates = _fitted_coefficients(averages, fitted, lengths)
        for length, coefficients, residuals in zip(
            lengths, candidates, _residuals(averages, validation, lengths, candidates), strict=True
        ):
            uppers = np.array([by_ridge.upper(CONFIDENCE, 0) for by_ridge in residuals])
            ridge, angle = uppers.argmin(axis=0), np.arange(count)
            bounds.append(uppers[ridge, angle])
            curves.append(np.array([by_ridge.values for by_ridge in residuals])[ridge, angle])
            is_better = (bounds[-1] < best) & (best > AIM * tolerance)
            best[is_better] = bounds[-1][is_better]
            choice.steps[is_better] = length
            choice.coefficients[is_better] = coefficients[ridge, angle][is_better]
        is_falling = bounds[-1] < FALLING * np.min(bounds[:-1], axis=0, initial=np.inf)
        if not (is_falling & (best > AIM * tolerance)).any():
            break
        lengths = [2 * lengths[-1]]
    return choice, np.array(curves)


def window_lengths(longest: int) -> np.ndarray:
    return SHORTEST_WINDOW * 2 ** np.arange(int(np.log2(longest / SHORTEST_WINDOW)) + 1)


def measure(choice: Choice, averages: Averages, koopman: Koopman, sample: Sample) -> Measurement:
    """The residuals of the chosen functions, frozen, on these pairs."""
    eigenvalues = np.exp(1j * averages.angles)[:, None]
    lengths = np.unique(choice.steps[choice.steps > 0]).tolist()
    sums = np.zeros((3, sample.groups.max() + 1, averages.angle_count), complex)
    for rows in averages.blocks(len(sample.x), max(lengths, default=1)):
        states = np.vstack([sample.x[rows], sample.y[rows]])
        values = (choice.vectors @ koopman.functions(states).T).astype(complex)
        windows = averages.on_grid(states, lengths) if lengths else ()
        for length, window in zip(lengths, windows, strict=True):
            own = choice.steps == length
            values[own] = (window[own] @ choice.coefficients[own, :, None])[..., 0]
        before, after = np.hsplit(values, 2)
        defects = after - eigenvalues * before
        terms = np.abs(defects) ** 2, np.abs(before) ** 2, before.conj() * defects
        sums += [sample.sums(rows, term) for term in terms]
    overlaps = sums[2].sum(axis=0) / (sums[1].sum(axis=0) + 1e-300)
    return Measurement(Residuals(sums[0].real, sums[1].real), overlaps)


def _dictionary_functions(koopman: Koopman, angles: np.ndarray) -> np.ndarray:
    """For each angle, the coefficients of the function that attains τ on the training part."""
    frame = koopman.factors["train"].frame
    identity = np.eye(len(frame.inside))
    vectors = []
    for eigenvalue in np.exp(1j * angles):
        defects = np.vstack([frame.inside - eigenvalue * identity, frame.outside])
        vectors.append(frame.basis @ np.linalg.eigh(defects.conj().T @ defects)[1][:, 0])
    return np.array(vectors)


def _fitted_coefficients(averages: Averages, sample: Sample, lengths: Sequence[int]) -> np.ndarray:
    """Those of least residual, with unit RMS, as (windows, ridges, angles, observables)."""
    eigenvalues = np.exp(1j * averages.angles)[:, None, None]
    shape = (len(lengths), averages.angle_count, OBSERVABLES, OBSERVABLES)
    sizes, defects = np.zeros(shape, complex), np.zeros(shape, complex)
    for rows in averages.blocks(len(sample.x), max(lengths)):
        states = np.vstack([sample.x[rows], sample.y[rows]])
        roots = np.sqrt(np.tile(sample.weights[rows], 2))[:, None]
        for index, window in enumerate(averages.on_grid(states, lengths)):
            before, after = np.split(window * roots, 2, axis=1)
            sizes[index] += _gram(before)
            defects[index] += _gram(after - eigenvalues * before)
    coefficients = []
    for ridge in RIDGES:
        costs = defects + ridge * np.eye(OBSERVABLES) / np.array(lengths)[:, None, None, None]
        whitening = np.linalg.inv(np.linalg.cholesky(costs)).conj().mT
        gains, vectors = np.linalg.eigh(whitening.conj().mT @ sizes @ whitening)
        coefficients.append((whitening @ vectors[..., -1:])[..., 0] / np.sqrt(gains[..., -1:]))
    return np.stack(coefficients, axis=1)


def _residuals(
    averages: Averages, sample: Sample, lengths: Sequence[int], coefficients: np.ndarray
) -> list[list[Residuals]]:
    """Those of the frozen averages on these pairs, by window and then by ridge."""
    eigenvalues = np.exp(1j * averages.angles)[:, None]
    sums = np.zeros((*coefficients.shape[:2], 2, sample.groups.max() + 1, averages.angle_count))
    for rows in averages.blocks(len(sample.x), max(lengths)):
        states = np.vstack([sample.x[rows], sample.y[rows]])
        for index, window in enumerate(averages.on_grid(states, lengths)):
            for ridge, values in enumerate(window @ coefficients[index, ..., None]):
                before, after = np.hsplit(values[..., 0], 2)
                terms = after - eigenvalues * before, before
                sums[index, ridge] += [sample.sums(rows, np.abs(term) ** 2) for term in terms]
    return [[Residuals(*by_ridge) for by_ridge in by_window] for by_window in sums]


def _gram(values: np.ndarray) -> np.ndarray:
    return values.conj().mT @ values
