"""Choose a function for each angle without the test part, and then measure it on that part."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from koopspec.koopman.heldout import Residuals
from koopspec.koopman.operator import Koopman
from koopspec.refined.samples import Sample
from koopspec.refined.windows import OBSERVABLES, WindowedAverages
from koopspec.snapshots.resampling import jackknife_error, jackknife_sums

SHORTEST_WINDOW = 16
"""The steps in the first window that is tried. Each later one is twice the one before."""
LONGEST_SHARED_WINDOW = 256
"""All windows up to this length are tried on one set of runs. Each longer one takes new runs."""
TARGET_FRACTION = 0.75
"""The fraction of the tolerance that validation must reach, since the test part will differ."""
IMPROVEMENT_RATIO = 0.8
"""The fraction of its residual that a doubled window may leave, if it is to be doubled again."""
RIDGES = (1e-4, 1e-6, 1e-9)
"""The costs of an average's coefficients that are tried, beside its squared defect. Without one,
an average could keep to a single training orbit, and vanish on all others."""
CONFIDENCE = 0.95
"""The level of the upper bounds on residuals."""


@dataclass(frozen=True, eq=False)
class ChosenFunctions:
    """For each angle, a windowed average or else a function of the dictionary.

    The fields' names are those in the store.
    """

    steps: np.ndarray
    """The window's length, which is 0 for a function of the dictionary."""
    coefficients: np.ndarray
    """(angles, observables): the combination of the observables that is averaged."""
    vectors: np.ndarray
    """(angles, N): the dictionary's function of least residual on the training part."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """How well the chosen function at each angle θ follows z = exp(iθ), on one sample."""

    residuals: Residuals
    overlaps: np.ndarray
    """⟨φ(x), φ(y) − zφ(x)⟩ / ‖φ(x)‖², from which the residual at any other z follows."""

    @np.errstate(divide="ignore", invalid="ignore")
    def upper_bounds(self) -> np.ndarray:
        """Return bounds on the residuals that hold at all angles at once, by Bonferroni's rule."""
        defects, norms = self.residuals.defects, self.residuals.norms
        group_count, angle_count = norms.shape
        estimates = np.sqrt(np.abs(jackknife_sums(defects) / jackknife_sums(norms)))
        critical_value = stdtrit(group_count - 1, 1 - (1 - CONFIDENCE) / angle_count)
        bounds = estimates[0] + critical_value * jackknife_error(estimates)[0]
        return np.where(np.isnan(bounds), np.inf, bounds)


@dataclass(frozen=True, eq=False)
class _Trial:
    """The best average at each angle for one length of window, and how it does in validation."""

    length: int
    coefficients: np.ndarray
    residuals: np.ndarray
    upper_bounds: np.ndarray


def choose_functions(
    averages: WindowedAverages,
    koopman: Koopman,
    training: Sample,
    validation: Sample,
    tolerance: float,
) -> tuple[ChosenFunctions, np.ndarray]:
    """Return the best function at each angle, and the validation residuals as (windows, angles).

    Each angle θ starts with the dictionary's function of least residual at exp(iθ). Its rivals are
    averages along the learned step's runs, over windows whose length doubles. It takes any that
    lowers the upper bound of its validation residual, until that is under the target. The doubling
    ends when no angle that still misses the target gains from it.
    """
    choice = ChosenFunctions(
        steps=np.zeros(averages.angle_count, int),
        coefficients=np.zeros((averages.angle_count, OBSERVABLES), complex),
        vectors=_dictionary_functions(koopman, averages.eigenvalues),
    )
    of_dictionary = measure_functions(choice, averages, koopman, validation)
    best_bounds = of_dictionary.residuals.upper(CONFIDENCE, seed=0)
    target = TARGET_FRACTION * tolerance
    # With an exact step, a window of length L leaves a residual of about π/L.
    needed_length = power_of_two_from(max(np.pi / target, SHORTEST_WINDOW))
    longest_length = 2 * needed_length  # The search goes at most one doubling past that estimate.
    # The shorter windows are tried together, on one set of runs. Each longer one takes new runs.
    lengths = _doubling_lengths(min(needed_length, LONGEST_SHARED_WINDOW))
    trials = []
    while lengths[-1] <= longest_length:
        for trial in _try_windows(averages, training, validation, lengths):
            trials.append(trial)
            is_better = (trial.upper_bounds < best_bounds) & (best_bounds > target)
            best_bounds[is_better] = trial.upper_bounds[is_better]
            choice.steps[is_better] = trial.length
            choice.coefficients[is_better] = trial.coefficients[is_better]
        of_shorter = np.min([trial.upper_bounds for trial in trials[:-1]], axis=0, initial=np.inf)
        is_improving = trials[-1].upper_bounds < IMPROVEMENT_RATIO * of_shorter
        if not (is_improving & (best_bounds > target)).any():
            break
        lengths = [2 * lengths[-1]]
    return choice, np.array([trial.residuals for trial in trials])


def measure_functions(
    choice: ChosenFunctions, averages: WindowedAverages, koopman: Koopman, sample: Sample
) -> Measurement:
    """Return the residuals of the chosen functions on these pairs, with nothing fitted again.

    The defect at the angle θ is φ(y) − exp(iθ)·φ(x). Its squares, and those of φ(x), are summed
    over each group of pairs, for resampling. The overlaps are ⟨φ(x), defect⟩ / ‖φ(x)‖².
    """
    # `steps` is the length of each angle's window of averaging, or 0 for a dictionary's function.
    lengths = np.unique(choice.steps[choice.steps > 0]).tolist()

    def values_at(states: np.ndarray) -> np.ndarray:
        """Return each angle's function, as (angles, states)."""
        values = (choice.vectors @ koopman.functions(states).T).astype(complex)
        if lengths:
            for length, window in zip(lengths, averages.on_grid(states, lengths), strict=True):
                uses_it = choice.steps == length
                values[uses_it] = (window[uses_it] @ choice.coefficients[uses_it, :, None])[..., 0]
        return values

    defects, norms, products = np.zeros((3, sample.group_count, averages.angle_count), complex)
    for rows in averages.blocks(len(sample.x), max(lengths, default=1)):
        before, after = np.hsplit(values_at(sample.both_states(rows)), 2)
        defect = after - averages.eigenvalues[:, None] * before
        defects += sample.group_sums(rows, np.abs(defect) ** 2)
        norms += sample.group_sums(rows, np.abs(before) ** 2)
        products += sample.group_sums(rows, before.conj() * defect)
    overlaps = products.sum(axis=0) / (norms.sum(axis=0) + 1e-300)
    return Measurement(Residuals(defects.real, norms.real), overlaps)


def power_of_two_from(least: float) -> int:
    """Return the smallest power of 2 that is at least this large."""
    return 2 ** int(np.ceil(np.log2(least)))


def _doubling_lengths(longest: int) -> list[int]:
    doublings = int(np.log2(longest / SHORTEST_WINDOW))
    return [SHORTEST_WINDOW * 2**doubling for doubling in range(doublings + 1)]


def _dictionary_functions(koopman: Koopman, eigenvalues: np.ndarray) -> np.ndarray:
    """Return for each point z the coefficients of the function that attains τ(z) in training."""
    frame = koopman.factors["train"].frame
    identity = np.eye(len(frame.inside))
    vectors = []
    for eigenvalue in eigenvalues:
        defects = np.vstack([frame.inside - eigenvalue * identity, frame.outside])
        _, least_first = np.linalg.eigh(_gram(defects))
        vectors.append(frame.basis @ least_first[:, 0])
    return np.array(vectors)


def _try_windows(
    averages: WindowedAverages, training: Sample, validation: Sample, lengths: Sequence[int]
) -> list[_Trial]:
    """Return a trial for each length, with the ridge of least validation bound at each angle."""
    coefficients = _fit_coefficients(averages, training, lengths)
    residuals = _validation_residuals(averages, validation, lengths, coefficients)
    angles = np.arange(averages.angle_count)
    trials = []
    for index, length in enumerate(lengths):
        # Both of these are (ridges, angles).
        values = np.array([of_ridge.values for of_ridge in residuals[index]])
        bounds = np.array([of_ridge.upper(CONFIDENCE, seed=0) for of_ridge in residuals[index]])
        best = (bounds.argmin(axis=0), angles)
        trials.append(_Trial(length, coefficients[index][best], values[best], bounds[best]))
    return trials


def _fit_coefficients(
    averages: WindowedAverages, sample: Sample, lengths: Sequence[int]
) -> np.ndarray:
    """Return the combinations of least residual, as (windows, ridges, angles, observables).

    The averages are those of each observable along runs of L steps, for each L in `lengths`. Each
    combination c maximises c*Gc / c*(D + ridge/L)c, where G is the Gram matrix of the averages and
    D that of their defects φ(y) − zφ(x) at the angle's point z. It is scaled to unit RMS.
    """
    eigenvalues = averages.eigenvalues[:, None, None]
    shape = (len(lengths), averages.angle_count, OBSERVABLES, OBSERVABLES)
    grams = np.zeros(shape, complex)
    defect_grams = np.zeros(shape, complex)
    for rows in averages.blocks(len(sample.x), max(lengths)):
        root_weights = np.sqrt(np.tile(sample.weights[rows], 2))[:, None]
        for index, window in enumerate(averages.on_grid(sample.both_states(rows), lengths)):
            before, after = np.split(window * root_weights, 2, axis=1)
            grams[index] += _gram(before)
            defect_grams[index] += _gram(after - eigenvalues * before)
    coefficients = []
    for ridge in RIDGES:
        costs = defect_grams + ridge * np.eye(OBSERVABLES) / np.array(lengths)[:, None, None, None]
        # The Cholesky factor turns the generalised eigenproblem into an ordinary one.
        whitening = np.linalg.inv(np.linalg.cholesky(costs)).conj().mT
        mean_squares, vectors = np.linalg.eigh(whitening.conj().mT @ grams @ whitening)
        best = (whitening @ vectors[..., -1:])[..., 0]
        coefficients.append(best / np.sqrt(mean_squares[..., -1:]))
    return np.stack(coefficients, axis=1)


def _validation_residuals(
    averages: WindowedAverages, sample: Sample, lengths: Sequence[int], coefficients: np.ndarray
) -> list[list[Residuals]]:
    """Return the residuals of `_fit_coefficients` on these pairs, by window and then by ridge."""
    shape = (len(lengths), len(RIDGES), sample.group_count, averages.angle_count)
    defects = np.zeros(shape)
    norms = np.zeros(shape)
    for rows in averages.blocks(len(sample.x), max(lengths)):
        for index, window in enumerate(averages.on_grid(sample.both_states(rows), lengths)):
            for ridge, values in enumerate(window @ coefficients[index, ..., None]):
                before, after = np.hsplit(values[..., 0], 2)
                defect = after - averages.eigenvalues[:, None] * before
                defects[index, ridge] += sample.group_sums(rows, np.abs(defect) ** 2)
                norms[index, ridge] += sample.group_sums(rows, np.abs(before) ** 2)
    return [
        [Residuals(defects[index, ridge], norms[index, ridge]) for ridge in range(len(RIDGES))]
        for index in range(len(lengths))
    ]


def _gram(values: np.ndarray) -> np.ndarray:
    return values.conj().mT @ values
