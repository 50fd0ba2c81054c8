"""What version 0.1.0 offered and stored, as that version itself recorded it."""

import inspect
import json
import shutil
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec.cli import main
from koopspec.pipeline import config
from tests.models.test_stored_models import module, waves

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "interface_0.1.0.json").read_text())


@pytest.mark.parametrize(("name", "released"), RELEASED["signatures"].items())
def test_every_released_call_still_binds_as_it_did(name, released):
    parameters = inspect.signature(reduce(getattr, name.split("."), ks)).parameters.values()
    now = [str(each.replace(annotation=each.empty)) for each in parameters]
    positional = [each for each in released if not each.startswith("*, ")]
    assert now[: len(positional)] == positional
    assert {each.removeprefix("*, ") for each in released} <= set(now)
    assert all("=" in each or each in released for each in now)


@pytest.mark.parametrize(("name", "members"), RELEASED["members"].items())
def test_every_released_member_remains(name, members):
    public = getattr(ks, name)
    assert set(members) <= {*dir(public), *getattr(public, "__dataclass_fields__", ())}


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_every_released_flag_remains(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(("section", "keys"), RELEASED["keys"].items())
def test_every_released_config_key_remains(section, keys):
    assert set(keys) <= set(getattr(config, section).model_fields)


@pytest.mark.parametrize(
    "kind", ["shared", "ensemble", "tensor", "hermite", "polynomials", "function", "module"]
)
def test_a_released_model_loads_whole_and_predicts_the_same(kind, tmp_path):
    shutil.unpack_archive(HERE / "models_0.1.0.zip", tmp_path)
    expected = json.loads((tmp_path / "expected.json").read_text())[kind]
    model = ks.load(tmp_path / f"{kind}.zarr", {"function": waves, "module": module()}.get(kind))
    assert_allclose(model.predict([[0.5, -0.2]], 3), expected["forecast"], atol=1e-9)
    then = pd.DataFrame(expected["table"], dtype=float).fillna(np.inf)
    assert_allclose(model.table()[then.columns].astype(float), then, atol=1e-12)
    assert model.table()["confirmed"].isna().all()
    assert "not tested" in repr(model)
