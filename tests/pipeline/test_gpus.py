"""How many jobs share a machine's GPUs, by a stand-in for nvidia-smi."""

import os

import pytest
import torch

from koopspec.pipeline.runtime import gpus

WHOLE = "GPU {0}: NVIDIA A100 (UUID: GPU-{0})\n"
SLICES = "".join(f"  MIG 1g.5gb      Device  {n}: (UUID: MIG-{n})\n" for n in range(7))


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def with_cards(listing):
        (tmp_path / "nvidia-smi").write_text(f"#!/bin/sh\ncat <<END\n{listing}END\n")
        (tmp_path / "nvidia-smi").chmod(0o755)
        gpus.list_gpus.cache_clear()

    environment = {k: v for k, v in os.environ.items() if k != "CUDA_VISIBLE_DEVICES"}
    monkeypatch.setattr(os, "environ", environment)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(gpus.shutil, "which", lambda name: tmp_path / name)
    monkeypatch.setattr(gpus, "user_folder", lambda: tmp_path)
    yield with_cards
    gpus.list_gpus.cache_clear()


@pytest.mark.parametrize(
    ("listing", "count"),
    [
        (WHOLE.format(0) + WHOLE.format(1), 2),
        (WHOLE.format(0) + SLICES, 7),
        (WHOLE.format(0) + SLICES + WHOLE.format(1), 8),
        ("No devices were found\n", 0),
    ],
)
def test_a_divided_card_counts_as_its_slices(machine, listing, count):
    machine(listing)
    assert (gpus.count_gpus("cuda"), gpus.count_gpus("cpu")) == (count, 0)


def test_each_job_gets_a_slice_of_its_own(machine):
    machine(WHOLE.format(0) + SLICES)
    with gpus.own_slice():
        assert os.environ.pop("CUDA_VISIBLE_DEVICES") == "MIG-0"
        with gpus.own_slice():
            assert os.environ["CUDA_VISIBLE_DEVICES"] == "MIG-1"


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a working GPU")
def test_a_card_that_torch_cannot_use_does_not_hold_back_training_on_the_cpu(machine):
    machine(WHOLE.format(0))
    assert (gpus.count_gpus("auto"), gpus.count_gpus("cuda")) == (0, 1)
