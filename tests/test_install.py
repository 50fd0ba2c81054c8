"""Where `make run` gets torch from. Pip is a stand-in here, so no index is reached."""

import pytest

from envs import install_torch

OWN_SOURCES = ("torch==2.13.0+cpu",)
CPU_INDEX = ("--retries=1", f"--index-url={install_torch.CPU_INDEX}", *OWN_SOURCES)


@pytest.mark.parametrize(
    ("system", "gpu", "working", "tried"),
    [
        ("Linux", False, [OWN_SOURCES, CPU_INDEX], [OWN_SOURCES]),
        ("Linux", False, [CPU_INDEX], [OWN_SOURCES, CPU_INDEX]),
        ("Linux", False, [], [OWN_SOURCES, CPU_INDEX]),
        ("Linux", True, [], []),
        ("Darwin", False, [], []),
    ],
)
def test_the_cpu_build_comes_from_the_first_source_that_has_it(
    system, gpu, working, tried, monkeypatch, capsys
):
    calls = []

    def pip_installs(*arguments):
        calls.append(arguments)
        return arguments in working

    monkeypatch.setattr(install_torch, "pip_installs", pip_installs)
    monkeypatch.setattr(install_torch, "has_gpu", lambda: gpu)
    monkeypatch.setattr(install_torch.platform, "system", lambda: system)
    install_torch.main()
    assert calls == tried
    assert ("5.6 GB" in capsys.readouterr().err) == bool(tried and not working)
