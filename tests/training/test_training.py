import signal
import subprocess
import sys
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.environment.user_code import USED_FILES
from koopspec.training import checkpoints, networks
from koopspec.training.dictionary import split_validation
from koopspec.training.losses import Grams, measure
from koopspec.training.places import least_used
from koopspec.training.residuals import ResidualTask
from koopspec.training.trainer import Trainer
from tests import reference
from tests.examples import lifted_pair, snapshots

CPU = torch.device("cpu")
METHODS = [
    (ks.Ensemble(5, width=8), ks.Training.paper(max_epochs=8)),
    (ks.SharedNetwork(8, width=16), ks.Training(max_epochs=8, steps_per_epoch=3, batch_size=64)),
]


def trainer_for(dictionary, training, dtype=torch.float32):
    parts = split_validation(snapshots(), training, 0)
    module = dictionary.new_module(parts[0].x, 0)[1]
    tasks = partial(ResidualTask, *parts, training, 0)
    return Trainer(module if dtype == torch.float32 else module.double(), tasks, training, 0, CPU)


@pytest.mark.parametrize("objective", ["eigenpairs", "subspace"])
@pytest.mark.parametrize("complex_valued", [False, True])
def test_the_gradient_of_the_loss_matches_finite_differences(objective, complex_valued):
    psi_x, psi_y, weights = map(torch.tensor, lifted_pair(0, 3, complex_valued, True, 12))
    training = ks.Training(objective=objective, condition_threshold=1.01, penalty_weight=0.5)
    assert torch.autograd.gradcheck(
        lambda x, y: measure(Grams.of(x, y, weights), training).loss,
        (psi_x.requires_grad_(), psi_y.requires_grad_()),
    )


def test_the_subspace_objective_is_the_mean_squared_residual_of_an_orthonormal_basis():
    psi_x, psi_y, _ = lifted_pair(0)
    q, r = np.linalg.qr(psi_x)
    image = psi_y @ np.linalg.inv(r)
    grams = Grams.of(torch.tensor(psi_x), torch.tensor(psi_y), torch.ones(120).double())
    expected = np.sum((image - q @ (q.T @ image)) ** 2) / 8
    assert measure(grams, ks.Training()).loss.item() == pytest.approx(expected)


def test_the_prediction_objective_is_the_relative_error_of_least_squares():
    psi_x, psi_y, _ = lifted_pair(0)
    grams = Grams.of(torch.tensor(psi_x), torch.tensor(psi_y), torch.ones(120).double())
    squared_errors = np.linalg.lstsq(psi_x, psi_y, rcond=None)[1]
    expected = squared_errors.sum() / np.sum(psi_y**2)
    assert measure(grams, ks.Training(objective="prediction")).loss.item() == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("objective", "coordinate", "least_loss"), [("prediction", 0, 0.1), ("eigenpairs", 1, 0.01)]
)
def test_prediction_learns_the_most_predictable_function_and_not_that_of_least_residual(
    objective, coordinate, least_loss
):
    """With y₀ = 3x₀ + ξ₀ and y₁ = 0.1(x₁ + ξ₁), for standard normal x and ξ, the two disagree.

    The relative errors of predicting x₀ and x₁ are 1/10 and 1/2. Their squared residuals are 1
    and 1/100.
    """
    x, noise = np.random.default_rng(0).normal(size=(2, 8000, 2))
    data = ks.Snapshots(x, x * [3, 0.1] + noise * [1, 0.1])
    mixture = torch.nn.Linear(2, 1, bias=False)
    mixture.weight.data = torch.tensor([[0.5, 0.8]])
    training = ks.Training.paper(objective=objective, learning_rate=0.03, max_epochs=100)
    model = ks.fit(data, mixture, training)
    weights = np.abs(model.lift(np.eye(2))[:, 0])
    assert weights[1 - coordinate] < 0.1 * weights[coordinate]
    assert model.history["validation_loss"].min() == pytest.approx(least_loss, rel=0.2)


@pytest.mark.parametrize("clip", [None, 0.5])
def test_training_follows_the_literal_algorithm_3(clip):
    training = ks.Training.paper(
        max_epochs=60,
        patience=3,
        min_improvement=0.05,
        condition_threshold=5,
        max_gradient_norm=clip,
    )
    ours = trainer_for(ks.Ensemble(5, width=8), training, torch.float64)
    literal = reference.Networks.like(ours.module)
    losses = list(
        reference.train(literal, *split_validation(snapshots(), training, 0), training, 0)
    )
    while not ours.finished:
        ours.run_epoch()
    assert ours.epoch < 60
    assert_allclose(np.array(ours.history)[:, 3], losses, rtol=1e-6)
    ours.module.load_state_dict(ours.best)
    torch.testing.assert_close(ours.module(ours.task.fit.x), literal(ours.task.fit.x))


def test_a_non_finite_step_changes_no_weight():
    trainer = trainer_for(*METHODS[0])
    trainer.run_epoch()
    before = {name: value.copy() for name, value in trainer.state().items() if "/" in name}
    trainer.module.register_forward_hook(lambda _, __, output: output * torch.nan)
    trainer.run_epoch()
    assert (trainer.skipped_steps, trainer.best_epoch) == (1, 1)
    for name, value in before.items():
        assert_array_equal(trainer.state()[name], value)


@pytest.mark.filterwarnings("ignore:.*(skipped|singular|rank)")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("distinct", [600, 3])
def test_repeated_eigenvalues_and_a_singular_gram_matrix_do_not_crash(method, distinct):
    x = np.random.default_rng(0).normal(size=(distinct, 2))[np.arange(600) % distinct]
    model = ks.fit(ks.Snapshots(x, x), *method)  # K = I
    assert_allclose(model.eigenvalues, 1, atol=1e-6)
    assert model.residuals.max() < 1e-6


class Killed(Exception):
    pass


@pytest.fixture
def interrupt(monkeypatch):
    """Run a fit that dies after its fifth epoch, having saved a checkpoint after each."""
    monkeypatch.setattr(networks, "REPORT_SECONDS", 0.0)
    run_epoch = Trainer.run_epoch

    def fit(*arguments, **options):
        def dying(self):
            if self.epoch == 5:
                raise Killed
            run_epoch(self)

        with monkeypatch.context() as patched:
            patched.setattr(Trainer, "run_epoch", dying)
            with pytest.raises(Killed):
                ks.fit(*arguments, **options)

    return fit


@pytest.mark.parametrize("method", METHODS)
def test_a_resumed_fit_ends_with_the_same_weights(method, interrupt, tmp_path, caplog):
    data, path = snapshots(), tmp_path / "checkpoint.npz"
    interrupt(data, *method, checkpoint=path)
    with caplog.at_level("INFO"):
        resumed, unbroken = ks.fit(data, *method, checkpoint=path), ks.fit(data, *method)
    assert "resumed from the checkpoint at epoch 5" in caplog.text
    assert resumed.history.equals(unbroken.history)
    assert_array_equal(resumed.lift(data.x), unbroken.lift(data.x))
    assert not path.exists()


FIT_UNTIL_KILLED = """
import signal, sys
import koopspec as ks
from koopspec.training import networks
from koopspec.training.trainer import Trainer
from tests.examples import snapshots

run_epoch = Trainer.run_epoch

def run_epoch_and_wait_after_the_fourth(trainer):
    run_epoch(trainer)
    if trainer.epoch == 4:
        print("ready", flush=True)
        signal.pause()

Trainer.run_epoch = run_epoch_and_wait_after_the_fourth
networks.REPORT_SECONDS = 0.0
ks.fit(snapshots(), ks.{dictionary!r}, ks.{training!r}, checkpoint=sys.argv[1])
"""


def test_a_process_that_is_killed_in_training_resumes_to_the_same_weights(tmp_path, caplog):
    dictionary = ks.SharedNetwork(8, width=16)
    training = ks.Training(max_epochs=6, steps_per_epoch=3, batch_size=64, forecast_steps=0)
    checkpoint = tmp_path / "checkpoint.npz"
    script = FIT_UNTIL_KILLED.format(dictionary=dictionary, training=training)
    command = [sys.executable, "-c", script, checkpoint]
    root = Path(__file__).parents[2]
    with subprocess.Popen(command, cwd=root, stdout=subprocess.PIPE, text=True) as process:
        process.stdout.readline()
        process.kill()
    assert process.returncode == -signal.SIGKILL

    # A checkpoint names the user's files that its process has run, as other tests do in this one.
    with caplog.at_level("INFO"), patch.dict(USED_FILES, clear=True):
        resumed = ks.fit(snapshots(), dictionary, training, checkpoint=checkpoint)
    unbroken = ks.fit(snapshots(), dictionary, training)
    assert "resumed from the checkpoint at epoch 3" in caplog.text
    assert resumed.history.equals(unbroken.history)
    np.testing.assert_equal(resumed.koopman.functions.weights, unbroken.koopman.functions.weights)


@pytest.mark.parametrize("change", ["data", "training", "seed", "damage"])
def test_a_checkpoint_of_another_fit_is_not_used(change, interrupt, tmp_path, caplog):
    dictionary, training = METHODS[0]
    first = {"data": snapshots(), "dictionary": dictionary, "training": training, "seed": 0}
    other = {"data": snapshots(seed=1), "training": ks.Training.paper(max_epochs=7), "seed": 1}
    path = tmp_path / "checkpoint.npz"
    interrupt(**first, checkpoint=path)
    second = first | {key: value for key, value in other.items() if key == change}
    if change == "damage":
        path.write_bytes(path.read_bytes()[:999])
    assert ks.fit(**second, checkpoint=path).history.equals(ks.fit(**second).history)
    assert "checkpoint" in caplog.text


def test_a_checkpoint_is_not_used_once_a_constant_of_the_loss_has_changed(
    interrupt, tmp_path, caplog
):
    constants = {"weight": 1.0}

    def loss(gram, cross, image):
        return (image - cross).trace() + constants["weight"] * gram.trace()

    fit = (snapshots(), METHODS[0][0], ks.Training.paper(max_epochs=7, objective=loss))
    interrupt(*fit, checkpoint=tmp_path / "checkpoint.npz")
    constants["weight"] = 2.0
    resumed = ks.fit(*fit, checkpoint=tmp_path / "checkpoint.npz")
    assert resumed.history.equals(ks.fit(*fit).history)
    assert "not used" in caplog.text


@pytest.mark.parametrize("folder", ["forecasting", "principal", "training"])
def test_a_checkpoint_is_not_used_after_an_edit_to_any_loss(folder, tmp_path, monkeypatch):
    (source := tmp_path / folder / "losses.py").parent.mkdir()
    monkeypatch.setattr(checkpoints, "__file__", str(tmp_path / "training/checkpoints.py"))
    source.write_text("WEIGHT = 1")
    before = checkpoints.fingerprint((), [])
    source.write_text("WEIGHT = 2")
    assert checkpoints.fingerprint((), []) != before


@pytest.mark.parametrize("method", METHODS)
def test_training_makes_no_tensor_off_its_device(method):
    trainer = trainer_for(*method)
    with torch.device("meta"):  # Any tensor made without a device lands here, and fails.
        trainer.run_epoch()
        trainer.restore(trainer.state())
        trainer.run_epoch()
    assert np.isfinite(trainer.history).all()


@pytest.mark.parametrize("dictionary", [method[0] for method in METHODS])
def test_networks_and_gram_matrices_stay_on_the_device_of_their_input(dictionary):
    module = dictionary.new_module(snapshots().x, 0)[1].to("meta")
    values = module(torch.empty(9000, 2, dtype=torch.float64, device="meta"))
    grams = Grams.of(values, values, torch.empty(9000, dtype=torch.float64, device="meta"))
    grams.joint.sum().backward()
    assert all(parameter.grad.is_meta for parameter in module.parameters())


def test_concurrent_fits_take_different_gpus(tmp_path):
    with least_used("ab", tmp_path) as one, least_used("ab", tmp_path) as two:
        assert (one, two) == (0, 1)
        with least_used("ab", tmp_path) as three:
            assert three == 0
    with least_used("ab", tmp_path) as again:
        assert again == 0


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_fails_at_once():
    with pytest.raises(ks.InputError, match="no GPU"):
        ks.fit(snapshots(), device="cuda")


@pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")
@pytest.mark.parametrize("method", METHODS)
def test_a_model_trained_on_a_gpu_agrees_with_the_cpu_and_loads_there(method, tmp_path):
    data = snapshots()
    gpu, cpu = (ks.fit(data, *method, device=device) for device in ("cuda", "cpu"))
    assert_allclose(gpu.history["train_loss"][0], cpu.history["train_loss"][0], rtol=0.05)
    gpu.save(tmp_path / "model.zarr")
    assert_array_equal(ks.load(tmp_path / "model.zarr").lift(data.x), gpu.lift(data.x))
