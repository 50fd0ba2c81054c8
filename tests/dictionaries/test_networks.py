import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

import koopspec as ks
from koopspec.dictionaries.neural import tiles
from koopspec.dictionaries.neural.perceptron import Perceptron
from tests.reference import Networks


def ensemble(dimension, seed=0, **settings):
    return ks.Ensemble(5, **settings).new_module(np.zeros((1, dimension)), seed)[1].double()


def assert_same_as_separate_networks(module, evaluate, states):
    literal, mixture = Networks.like(module), torch.randn(len(states), 5, dtype=torch.float64)
    ours, theirs = evaluate(states), literal(states)
    assert_close(ours, theirs)
    ((ours + theirs) * mixture).sum().backward()
    for depth, (weight, bias) in enumerate(zip(module.weights, module.biases, strict=True)):
        layers = [function[2 * depth] for function in literal.functions]
        assert_close(weight.grad, torch.stack([layer.weight.grad for layer in layers]))
        assert_close(bias.grad[..., 0], torch.stack([layer.bias.grad for layer in layers]))


@pytest.mark.parametrize("hidden_layers", [0, 1, 2])
def test_batched_values_and_gradients_are_those_of_separate_networks(hidden_layers):
    torch.manual_seed(0)
    module = ensemble(3, hidden_layers=hidden_layers)
    assert_same_as_separate_networks(module, module, torch.randn(5000, 3, dtype=torch.float64))


@given(
    st.integers(0, 99), st.integers(1, 2), st.integers(4, 900), st.sampled_from([0, 1e-3, 1, 50])
)
def test_tiled_values_and_gradients_are_those_of_separate_networks(seed, dimension, count, spread):
    torch.manual_seed(seed)
    module = ensemble(dimension, seed, width=9)
    states = 0.3 + spread * torch.randn(count, dimension, dtype=torch.float64)
    layers = list(module.weights), list(module.biases)
    assert_same_as_separate_networks(module, lambda x: tiles.evaluate(x, *layers), states)


@pytest.mark.parametrize(("initialisation", "variance"), [("default", 1 / 3), ("kaiming", 2)])
def test_initial_weights_have_the_papers_variance(initialisation, variance):
    weights = ensemble(2, width=64, initialisation=initialisation).weights[1]
    assert weights.var().item() == pytest.approx(variance / 64, rel=0.05)


def linear_layers(matrices):
    """The same network as torch's own layers, with tanh between them."""
    modules = []
    for matrix in matrices:
        layer = torch.nn.Linear(len(matrix) - 1, matrix.shape[1])
        layer.load_state_dict({"weight": matrix[:-1].T, "bias": matrix[-1]})
        modules += [layer, torch.nn.Tanh()]
    return torch.nn.Sequential(*modules[:-1])


@pytest.mark.parametrize("members", [(), (3,)])
@pytest.mark.parametrize("option", [None, "inputs_end_in_one", "convolve"])
def test_a_perceptrons_values_and_gradients_are_those_of_linear_layers(members, option):
    torch.manual_seed(0)
    # The middle layer and the batch are large enough to go as a convolution.
    shapes = [(2 + 1, 48), (48 + 1, 50), (50 + 1, 4)]
    matrices = [(0.2 * torch.randn(*members, *shape)).requires_grad_() for shape in shapes]
    states = torch.randn(*members, 1024, 2)
    inputs = states
    if option == "inputs_end_in_one":
        inputs = torch.nn.functional.pad(states, (0, 1), value=1.0)
    values = Perceptron(matrices, torch.tanh, **({option: True} if option else {}))(inputs)
    values.square().mean(dim=(-2, -1)).sum().backward()

    for member in np.ndindex(members):
        reference = linear_layers([matrix[member] for matrix in matrices])
        expected = reference(states[member])
        expected.square().mean().backward()
        assert_close(values[member], expected)
        for matrix, layer in zip(matrices, reference[::2], strict=True):
            assert_close(matrix.grad[member], torch.vstack([layer.weight.grad.T, layer.bias.grad]))


def test_a_shared_network_is_periodic_in_its_angles():
    states = np.random.default_rng(0).normal(size=(50, 2))
    module = ks.SharedNetwork(8, periodic=[1]).new_module(states, 0)[1].double()
    assert_close(
        module(torch.tensor(states)), module(torch.tensor(states + np.array([0, 2 * np.pi])))
    )


@pytest.mark.parametrize(
    ("dictionary", "cause"),
    [
        (ks.SharedNetwork(3), "no room"),
        (ks.SharedNetwork(40, width=8), "width 8"),
        (ks.SharedNetwork(8, periodic=[2]), "coordinate 2"),
    ],
)
def test_an_impossible_shared_network_is_refused(dictionary, cause):
    with pytest.raises(ks.InputError, match=cause):
        dictionary.new_module(np.random.default_rng(0).normal(size=(50, 2)), 0)
