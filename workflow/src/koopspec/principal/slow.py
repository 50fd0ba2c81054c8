"""Learn the slow coordinates of a random system, and the metastable sets that they separate."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from koopspec.koopman.lag_test import Failure, LagTest
from koopspec.principal.heldout import NotFound, require_eigenfunction, with_scores
from koopspec.principal.lags import LaggedPairs
from koopspec.principal.learning import Learner
from koopspec.principal.results import RIDGE, Eigenfunction, Layers, network_outputs, real_output
from koopspec.principal.sets import count_crossings, membership_matrix
from koopspec.rates.estimation import estimate_exponent
from koopspec.rates.exponents import Exponent
from koopspec.rates.proposals import UNIT_ROOT, resolution_failure

SLOW_FUNCTIONS = 5
"""The network's outputs. The last is never reported, and only shows a gap after the others."""
TRAINING_DECAY_TIMES = 0.5
"""The longest lag in training, as a fraction of the slowest decay time."""
CORRELATION_RANGE = (1e-3, 1 - 1e-9)
"""Autocorrelations are clipped to this range, so that each gives a finite, positive decay time."""
NO_CROSSING = (
    "No crossing between the sets was seen, so the data give no time for one. They may be basins, "
    "or metastable sets that are left more rarely than the record is long."
)


def learn_slow_coordinates(
    learner: Learner, rates: list[Exponent], rates_are_given: bool
) -> list[Eigenfunction]:
    """Return a random system's slowest relaxations, and put any metastable sets in `learner.sets`.

    A relaxation is a real eigenfunction whose autocorrelation decays. `rates` are the exponents
    log λ of those that are known, for one step and slowest first.

    A function too slow to measure is returned as an invariant, if it separates sets that no path
    leaves. Where there are no `rates`, only such sets are looked for. With `rates_are_given`, the
    result has one function for each rate, with exactly that exponent.
    """
    training_lag = -TRAINING_DECAY_TIMES / rates[0].growth_rate if rates else 1
    network, decay_times = _train_slowest_functions(learner, training_lag)
    outputs = [
        Eigenfunction("slow", -1 / decay_time + 0j, real_output(network, index))
        for index, decay_time in enumerate(decay_times)
    ]
    # The last output is never reported. It only shows whether a gap follows the others.
    functions, failure = _measure_until_failure(learner, outputs[:-1])
    invariant_count = sum(function.kind == "invariant" for function in functions)
    if not rates:
        # Orbits of different energies stay apart too, but nothing relaxes along them.
        next_output = outputs[invariant_count]
        if not invariant_count or not _relaxes_at_random(next_output, learner.train):
            raise NotFound("the model names no relaxation of a random system")
    if not functions:
        raise NotFound(failure)

    if classifier := _classifier_of_sets(network, decay_times, len(functions), learner.train):
        learner.sets = classifier
    if invariant_count:
        if not _are_sets_disconnected(learner):
            raise NotFound.because_of(Failure.TOO_SLOW)
        learner.notes.append(NO_CROSSING)
        # Only held-out paths in every set can test the functions that tell the sets apart.
        if len(np.unique(learner.labels(learner.test.x))) <= invariant_count:
            functions = functions[invariant_count:]
    if rates_are_given and functions:
        return [_at_given_rate(learner, rate, functions) for rate in rates]
    return functions


def _train_slowest_functions(learner: Learner, longest_lag: float) -> tuple[Layers, np.ndarray]:
    """Return a network with orthonormal outputs, slowest first, and their rough decay times.

    The decay times and `longest_lag`, the longest lag in training, are in steps.
    """
    from koopspec.principal.networks import slowness_loss

    train = learner.train
    # After `order.apart` steps, two states share no sample, and so no sensor noise.
    shortest_lag = min(train.order.apart, train.longest_lag)
    loss = slowness_loss(train, int(np.clip(longest_lag, shortest_lag, train.longest_lag)))
    layers, _ = learner.train_network("slow", loss, [train.x], SLOW_FUNCTIONS)

    # Training finds only their span. For a function of unit variance, half the variance of its
    # change is 1 less its autocorrelation, so an eigenproblem sorts that span by slowness.
    before, after, starts = train.across(partial(network_outputs, layers), shortest_lag)
    weights = train.data.weights[starts]
    gram = np.cov(before.T, aweights=weights)
    change = np.cov((after - before).T, aweights=weights)
    ridge = np.diag(RIDGE * gram.diagonal())
    decorrelations, basis = eigh(change / 2 + ridge, gram + ridge)
    layers[-1][-1] -= np.average(before, 0, weights)  # The last row is the bias.
    layers[-1] = layers[-1] @ basis
    correlations = (1 - decorrelations).clip(*CORRELATION_RANGE)
    return layers, -shortest_lag / np.log(correlations)


def _measure_until_failure(
    learner: Learner, outputs: list[Eigenfunction]
) -> tuple[list[Eigenfunction], str]:
    """Return the measured functions before the first that fails, and why that one failed.

    Each is resolved less well than the one before, so the later ones are not tried.
    """
    functions: list[Eigenfunction] = []
    for output in outputs:
        try:
            functions.append(_measure_relaxation(learner, output))
        except NotFound as reason:
            return functions, str(reason)
    return functions, ""


def _measure_relaxation(learner: Learner, function: Eigenfunction) -> Eigenfunction:
    """Return the function, scored, with its exponent measured as the model's rates are.

    If the record is too short to tell that exponent from 0, the function becomes an invariant.
    """
    train, test = learner.train, learner.test
    estimate = estimate_exponent(train.signal(function), train.paths, function.exponent)
    if estimate is None:
        raise NotFound.because_of(Failure.NOISE)
    if abs(estimate.exponent) * train.paths.duration < UNIT_ROOT:
        invariant = replace(function, kind="invariant", exponent=0j)
        return with_scores(invariant, test, test.longest_lag, learner.seed)
    failure = resolution_failure(estimate, train.paths)
    if failure is not Failure.NONE:
        raise NotFound.because_of(failure)
    function = replace(function, exponent=estimate.exponent)
    require_eigenfunction(function, test, estimate.half_width)
    decay_time = int(np.clip(-1 / estimate.exponent.real, 1, test.longest_lag))
    return with_scores(function, test, decay_time, learner.seed, is_noise_driven=True)


def _relaxes_at_random(function: Eigenfunction, train: LaggedPairs) -> bool:
    signal = train.signal(function)
    return LagTest(train.paths).follows(signal, function.exponent, must_be_random=True).passed


def _at_given_rate(
    learner: Learner, rate: Exponent, functions: list[Eigenfunction]
) -> Eigenfunction:
    """Return the function whose exponent is nearest to the user's, tested and scored with that."""
    nearest = min(functions, key=lambda function: abs(function.exponent - rate.value))
    function = replace(nearest, kind="slow", exponent=rate.value)
    require_eigenfunction(function, learner.test)
    lag = int(nearest.scores["lag"])
    return with_scores(function, learner.test, lag, learner.seed, is_noise_driven=True)


def _classifier_of_sets(
    network: Layers, decay_times: np.ndarray, count: int, train: LaggedPairs
) -> Layers | None:
    """Return a network for the metastable sets that the first `count` outputs show, or None."""
    values = network_outputs(network, train.x[train.data.weights > 0])[:, :count]
    matrix = membership_matrix(values, decay_times[: count + 1])
    if matrix is None:
        return None
    # Memberships are affine in the outputs, so they fold into the last layer and its bias.
    last = network[-1][:, :count] @ matrix[:-1]
    last[-1] += matrix[-1]
    return [*network[:-1], last]


def _are_sets_disconnected(learner: Learner) -> bool:
    """Return whether there are sets, and the paths of both parts fail to link all their cores."""
    if not learner.sets:
        return False
    crossings = []
    for lags in (learner.train, learner.test):
        memberships = network_outputs(learner.sets, lags.features(lags.paths.data.x))
        crossings.append(count_crossings(memberships, lags.paths.ahead))
    component_count, _ = connected_components(sum(crossings), directed=False)
    return bool(component_count > 1)
