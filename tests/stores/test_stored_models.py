import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest
import torch
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.dictionaries.protocol import Dictionary
from tests.examples import snapshots

DATA = snapshots("duffing", dt=0.1)
BRIEF = ks.Training(max_epochs=2, steps_per_epoch=3)


def waves(x):
    return np.exp(1j * x @ [[0, 1, 0], [0, 0, 1]])


def module():
    layers = torch.nn.Linear(2, 8), torch.nn.BatchNorm1d(8), torch.nn.Tanh(), torch.nn.Linear(8, 3)
    return torch.nn.Sequential(*layers)


@pytest.fixture
def path(tmp_path):
    ks.fit(DATA, ks.Polynomials(2)).save(tmp_path / "model.zarr")
    return tmp_path / "model.zarr"


@pytest.mark.parametrize(
    ("dictionary", "again"),
    [
        (ks.SharedNetwork(8, periodic=[0], width=16), None),
        (ks.Ensemble(np.int64(4), width=8), None),
        (ks.TensorProduct(ks.Fourier(3, 9), ks.Chebyshev(3)), None),
        (waves, waves),
        (module(), module()),
    ],
)
def test_a_model_round_trips_exactly(dictionary, again, path):
    model = ks.fit(DATA, dictionary, BRIEF)
    model.save(path)
    loaded = ks.load(path, again)
    assert loaded.table().equals(model.table())
    assert loaded.history.equals(model.history)
    assert loaded.training == model.training
    assert_array_equal(loaded.eigenfunctions(DATA.x), model.eigenfunctions(DATA.x))
    assert_array_equal(loaded.predict(DATA.x, 3), model.predict(DATA.x, 3))
    assert_array_equal(loaded.pseudospectrum([1j, 0.5]), model.pseudospectrum([1j, 0.5]))
    assert_array_equal(xr.open_zarr(path)["eigenvalues"], model.eigenvalues)


def test_a_model_of_a_users_function_opens_without_it_and_refuses_another(path):
    ks.fit(DATA, waves).save(path)
    assert len(ks.load(path).table()) == 3
    with pytest.raises(ks.InputError, match="Pass it again"):
        ks.load(path).lift(DATA.x)
    with pytest.raises(ks.InputError, match="not the dictionary"):
        ks.load(path, lambda x: waves(2 * x))


def test_a_newer_store_is_refused(path):
    for file in (path / ".zattrs", path / ".zmetadata"):
        file.write_text(file.read_text().replace('"format_version": 3', '"format_version": 99'))
    with pytest.raises(ks.InputError, match="Upgrade"):
        ks.load(path)


@pytest.mark.parametrize("name", ["matrix/0.0", ".zmetadata"])
@pytest.mark.parametrize("damage", [Path.unlink, lambda file: file.write_bytes(b"junk" * 9)])
def test_a_damaged_store_is_refused(path, name, damage):
    damage(path / name)
    with pytest.raises(ks.InputError, match="damaged"):
        ks.load(path)


def test_saving_never_replaces_what_is_not_a_store(path):
    (path.parent / "notes.txt").write_text("mine")
    for target in (path.parent, path.parent / "notes.txt"):
        with pytest.raises(ks.InputError, match="not a koopspec store"):
            ks.load(path).save(target)
    assert (path.parent / "notes.txt").read_text() == "mine"


def test_a_full_disk_leaves_the_earlier_store_whole(path, monkeypatch):
    def fill(file, content):
        file.touch()
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    with pytest.raises(OSError, match="No space"):
        ks.fit(DATA, ks.Polynomials(3)).save(path)
    assert len(ks.load(path).eigenvalues) == 6
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("name", ["shared", "ensemble", "tensor"])
def test_stores_of_format_1_still_open(name, tmp_path):
    """Each was fitted to the oscillator with dt = 0.5, and keeps some states with their lifts."""
    shutil.unpack_archive(Path(__file__).with_name("format_1.zip"), tmp_path)
    model, stored = ks.load(tmp_path / f"{name}.zarr"), xr.open_zarr(tmp_path / f"{name}.zarr")
    assert_allclose(model.lift(stored["probe_states"]), stored["probe_values"], atol=1e-9)
    assert_allclose(
        model.predict([[0.5, 0]], 1), [[[0.5 * np.cos(0.5), -0.5 * np.sin(0.5)]]], atol=0.1
    )


@dataclass(frozen=True)
class Bumps(Dictionary):
    kind: ClassVar[str] = "bumps"
    size: int

    def __call__(self, states):
        return np.exp(-((states[:, :1] - np.linspace(-1, 1, self.size)) ** 2))


def test_a_new_family_is_one_class_and_is_stored_like_the_rest(path):
    model = ks.fit(DATA, Bumps(3))
    model.save(path)
    assert_array_equal(ks.load(path).lift(DATA.x), Bumps(3)(DATA.x))
