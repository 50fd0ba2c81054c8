"""A GPU that torch counts and cannot use. Here that is any, since the build has no CUDA."""

import pytest
import torch

import koopspec as ks
from koopspec.training import devices

pytestmark = pytest.mark.skipif(torch.cuda.is_available(), reason="there is a working GPU")


@pytest.fixture(autouse=True)
def two_gpus(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)


def test_auto_goes_on_with_the_cpu_and_says_why():
    with (
        pytest.warns(UserWarning, match=r"CPU.*cuda:0: \w"),
        devices.claim_device("auto") as device,
    ):
        assert device.type == "cpu"


@pytest.mark.parametrize("name", ["cuda", "cuda:1"])
def test_cuda_fails_at_once_with_the_cause(name):
    with pytest.raises(ks.InputError, match=r"cuda:1: \w"), devices.claim_device(name):
        pass


def test_a_full_gpu_is_passed_over(monkeypatch):
    monkeypatch.setattr(devices, "_fault_of", lambda gpu: "out of memory" * (gpu.index == 0))
    with devices.claim_device("auto") as device:
        assert device == torch.device("cuda", 1)


def test_a_full_card_is_named_with_its_remedy(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(devices, "_fault_of", lambda gpu: None)
    with pytest.raises(ks.InputError, match="Lower jobs_per_gpu"), devices.claim_device("auto"):
        raise torch.OutOfMemoryError


def test_a_card_without_kernels_names_the_build_that_has_them(monkeypatch):
    def launch(*_, **__):
        raise RuntimeError("CUDA error: no kernel image is available for execution on the device")

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", launch)
    with pytest.raises(ks.InputError, match="cu126"), devices.claim_device("cuda"):
        pass
