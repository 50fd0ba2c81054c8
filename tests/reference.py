"""The paper's three algorithms, written as they read, for tests and benchmarks to compare with."""

import copy
import math
from itertools import pairwise

import numpy as np
import torch
from torch import nn


def weighted(psi_x, psi_y, weights):
    root = np.sqrt(np.full(len(psi_x), 1 / len(psi_x)) if weights is None else weights)[:, None]
    return root * psi_x, root * psi_y


def resdmd(psi_x, psi_y, weights=None, ridge=0.0):
    """Algorithm 1 on the tall matrices: K, its eigenvalues and their residuals."""
    x, y = weighted(psi_x, psi_y, weights)
    if ridge:
        matrix = np.linalg.solve(x.conj().T @ x + ridge * np.eye(x.shape[1]), x.conj().T @ y)
    else:
        matrix = np.linalg.lstsq(x, y)[0]
    values, vectors = np.linalg.eig(matrix)
    defects = np.linalg.norm(y @ vectors - values * (x @ vectors), axis=0)
    return matrix, values, defects / np.linalg.norm(x @ vectors, axis=0)


def tau_by_svd(psi_x, psi_y, points, weights=None):
    """The definition: the least singular value of W^½Ψy R⁻¹ − zQ."""
    x, y = weighted(psi_x, psi_y, weights)
    q, r = np.linalg.qr(x)
    image = np.linalg.solve(r.T, y.T).T
    values = [np.linalg.svd(image - z * q, compute_uv=False)[-1] for z in np.ravel(points)]
    return np.reshape(values, np.shape(points))


def tau_by_eigvalsh(psi_x, psi_y, points):
    """Algorithm 2, in the paper's batches of 512."""
    x, y = weighted(psi_x, psi_y, None)
    q, r = np.linalg.qr(x)
    image = np.linalg.solve(r.T, y.T).T
    gram, cross, identity = image.conj().T @ image, q.conj().T @ image, np.eye(len(r))
    least = []
    for batch in np.split(points.ravel(), range(512, points.size, 512)):
        z = batch[:, None, None]
        matrices = gram - z * cross.conj().T - z.conj() * cross + abs(z) ** 2 * identity
        least.append(np.linalg.eigvalsh(matrices)[:, 0])
    return np.sqrt(np.concatenate(least).clip(0)).reshape(points.shape)


class Networks(nn.Module):
    """One module for each function of the dictionary."""

    def __init__(self, dimension, size, width=32, hidden_layers=1):
        super().__init__()
        self.functions = nn.ModuleList()
        for _ in range(size):
            shapes = pairwise([dimension, *[width] * (hidden_layers + 1)])
            hidden = [part for shape in shapes for part in (nn.Linear(*shape), nn.ReLU())]
            self.functions.append(nn.Sequential(*hidden, nn.Linear(width, 1)))

    @classmethod
    def like(cls, ensemble):
        """The same functions as one of our batched modules."""
        size, width, dimension = ensemble.weights[0].shape
        networks = cls(dimension, size, width, len(ensemble.weights) - 2)
        networks.to(ensemble.weights[0].dtype)
        for j, function in enumerate(networks.functions):
            for layer, weight, bias in zip(
                function[::2], ensemble.weights, ensemble.biases, strict=True
            ):
                layer.load_state_dict({"weight": weight[j], "bias": bias[j, :, 0]})
        return networks

    def forward(self, states):
        states = states.to(next(self.parameters()).dtype)
        return torch.cat([function(states) for function in self.functions], 1)


def loss(networks, x, y, weights, training):
    """The paper's loss, from tall least squares and tall residuals in double precision."""
    root = weights.sqrt()[:, None]
    psi_x, psi_y = root * networks(x).double(), root * networks(y).double()
    matrix = torch.linalg.lstsq(psi_x, psi_y, driver="gels").solution
    values, vectors = torch.linalg.eig(matrix)
    before, after = psi_x.to(vectors.dtype) @ vectors, psi_y.to(vectors.dtype) @ vectors
    residuals = (after - values * before).norm(dim=0) / before.norm(dim=0)
    excess = torch.linalg.cond(psi_x).log() - math.log(training.condition_threshold)
    return residuals.square().mean() + training.penalty_weight * excess.relu()


def train(networks, fit, validation, training, seed):
    """Algorithm 3. Yields each epoch's test loss, and leaves the best weights in `networks`."""
    fit, validation = (
        [torch.tensor(array) for array in (part.x, part.y, part.weights)]
        for part in (fit, validation)
    )
    optimiser = torch.optim.AdamW(networks.parameters(), training.learning_rate)
    best, best_loss, stale = copy.deepcopy(networks.state_dict()), math.inf, 0
    for epoch in range(1, training.max_epochs + 1):
        count = len(fit[0])
        rng = np.random.default_rng([seed, epoch])
        rows = rng.choice(count, int(training.batch_fraction * count), replace=False)
        optimiser.zero_grad()
        loss(networks, *(array[rows] for array in fit), training).backward()
        if training.max_gradient_norm:
            nn.utils.clip_grad_norm_(networks.parameters(), training.max_gradient_norm)
        optimiser.step()
        with torch.no_grad():
            test_loss = loss(networks, *validation, training).item()
        if test_loss < (1 - training.min_improvement) * best_loss:
            best, best_loss, stale = copy.deepcopy(networks.state_dict()), test_loss, 0
        else:
            stale += 1
        yield test_loss
        if stale >= training.patience:
            break
    networks.load_state_dict(best)
