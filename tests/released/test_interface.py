"""What earlier versions offered and stored, as they themselves recorded it."""

import inspect
import json
import shutil
from functools import reduce
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import koopspec as ks
from koopspec import eigenfunctions
from koopspec.cli import main
from koopspec.pipeline import config
from tests.pipeline.running import koopspec
from tests.released import cases
from tests.stores.test_stored_models import module, waves

HERE = Path(__file__).parent
INTERFACES = [json.loads(path.read_text()) for path in sorted(HERE.glob("interface_*.json"))]


def public(name):
    """`principal_eigenfunctions` returns a class that the package does not export by name."""
    first, *rest = name.split(".")
    owner = eigenfunctions if first == "PrincipalEigenfunctions" else ks
    return reduce(getattr, [first, *rest], owner)


def released_in(part):
    return [item for interface in INTERFACES for item in interface[part].items()]


@pytest.mark.parametrize(("name", "released"), released_in("signatures"))
def test_every_released_call_still_binds_as_it_did(name, released):
    parameters = inspect.signature(public(name)).parameters.values()
    now = [str(each.replace(annotation=each.empty)) for each in parameters]
    positional = [each for each in released if not each.startswith("*, ")]
    assert now[: len(positional)] == positional
    assert {each.removeprefix("*, ") for each in released} <= set(now)
    assert all("=" in each or each in released for each in now)


@pytest.mark.parametrize(("name", "members"), released_in("members"))
def test_every_released_member_remains(name, members):
    owner = public(name)
    assert set(members) <= {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}


@pytest.mark.parametrize(("command", "flags"), released_in("flags"))
def test_every_released_flag_remains(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize(("section", "keys"), released_in("keys"))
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


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    shutil.unpack_archive(HERE / "stores_0.2.0.zip", folder := tmp_path_factory.mktemp("stores"))
    return folder


@pytest.mark.parametrize("kind", ["shared", "polynomials", "delays"])
def test_a_model_of_version_0_2_predicts_the_same_and_forecasts_without_bands(stores, kind):
    expected = json.loads((stores / "expected.json").read_text())[kind]
    model, (forecast, table) = ks.load(stores / f"{kind}.zarr"), expected.values()
    assert_allclose(model.predict([[0.5, -0.2]], 3), forecast, atol=1e-9)
    assert_allclose(model.table()["residual"], table["residual"], atol=1e-12)
    history = [-0.2, 0.5] if model.delays else [[0.5, -0.2]]
    with pytest.warns(UserWarning, match="no bands"):
        ahead = model.forecast(history, 1)
    assert np.isnan(ahead["low"]).all()
    assert np.ravel(ahead["mean"])[0] == pytest.approx(np.ravel(forecast)[0])


def test_the_modes_of_version_0_2_open_with_xarray(stores):
    assert xr.open_zarr(stores / "modes.zarr")["period"][0] == pytest.approx(7, rel=0.01)
    with pytest.raises(ks.InputError, match="open_zarr"):
        ks.load(stores / "modes.zarr")


def test_every_released_rule_remains(tmp_path):
    (tmp_path / "a.csv").write_text("x\n1\n2\n")
    listed = koopspec("run", "--list-rules", "--config", "analysis.files=[a.csv]", cwd=tmp_path)
    released = {rule for interface in INTERFACES for rule in interface.get("rules", ())}
    assert released <= set(listed.stdout.split())


@pytest.fixture(scope="module")
def stores_of(tmp_path_factory):
    """The folder of each release's stores, which `cases.py` describes."""
    folders = {}
    for version in ("0.3.0", "0.4.0"):
        folders[version] = tmp_path_factory.mktemp("stores")
        shutil.unpack_archive(HERE / f"stores_{version}.zip", folders[version])
    return folders


def assert_answers_as_then(answers, folder, kind):
    with np.load(folder / "expected.npz") as expected:
        for name, values in answers.items():
            then = expected[f"{kind}.{name}"]
            now = values[:, : then.shape[1]] if name in ("table", "rates") else values
            assert_allclose(now, then, rtol=1e-5, atol=1e-7, err_msg=name)


@pytest.mark.parametrize(
    ("version", "kind"),
    [*product(("0.3.0", "0.4.0"), [*cases.MODELS, *cases.MODES]), ("0.4.0", "workflow_model")],
)
def test_a_released_store_gives_the_same_answers_and_again_once_saved(
    stores_of, version, kind, tmp_path
):
    folder = stores_of[version]
    ask = cases.answers_of_modes if kind in cases.MODES else cases.answers_of_model
    ks.load(folder / f"{kind}.zarr").save(tmp_path / "again.zarr")
    for path in (folder / f"{kind}.zarr", tmp_path / "again.zarr"):
        assert_answers_as_then(ask(ks.load(path)), folder, kind)


@pytest.mark.parametrize("kind", cases.PRINCIPAL)
def test_released_principal_eigenfunctions_take_the_same_values(stores_of, kind, tmp_path):
    folder, dimension = stores_of["0.4.0"], 1 if kind == "metastable_sets" else 2
    ks.load(folder / f"{kind}.zarr").save(tmp_path / "again.zarr")
    for path in (folder / f"{kind}.zarr", tmp_path / "again.zarr"):
        found = ks.load(path)
        assert len(found) > 0
        assert_answers_as_then(cases.answers_of_principal(found, dimension), folder, kind)


@pytest.mark.parametrize("kind", ["simulated_snapshots", "measured_snapshots"])
def test_released_snapshots_open_whole(stores_of, kind):
    data = ks.load(stores_of["0.4.0"] / f"{kind}.zarr")
    assert_answers_as_then(cases.answers_of_snapshots(data), stores_of["0.4.0"], kind)


@pytest.mark.parametrize(("kind", "hours"), [("named_offset", -7), ("dateutil_zone", 1)])
def test_modes_keep_the_time_zone_that_version_0_3_stored_by_its_name(stores_of, kind, hours):
    stamps = ks.load(stores_of["0.3.0"] / f"{kind}.zarr").reconstruct().index
    assert stamps[0].isoformat() == f"2026-03-01T00:00:00{hours:+03d}:00"
