import html
import os
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from scipy.signal import lfilter

import koopspec as ks
from koopspec.cli import main
from koopspec.climate.demo import demo_field
from tests.examples import two_tones
from tests.modes.generated import waves
from tests.pipeline.running import KOOPSPEC, copy_workflow, koopspec, planned

pytestmark = pytest.mark.xdist_group("analyze")
AWKWARD = 'it\'s "a" {b} $c;'


def write_record(folder):
    path = folder / f"{AWKWARD}.csv"
    pd.DataFrame({"<b>x</b> $^$": two_tones()}).to_csv(path, index=False)
    return path


@pytest.fixture
def record(tmp_path_factory):
    return write_record(tmp_path_factory.mktemp("record"))


@pytest.fixture(scope="module", params=["brief", pytest.param("default", marks=pytest.mark.long)])
def environment(request, tmp_path_factory):
    """No flag shortens the training, so a copy of the workflow gets a brief one as its default."""
    if request.param == "default":
        return {}
    copy = tmp_path_factory.mktemp("workflow")
    environment = copy_workflow(copy)
    defaults = yaml.safe_load((copy / "config.yaml").read_bytes())
    defaults["shared_training"] = {"max_epochs": 2, "steps_per_epoch": 20}
    defaults["grid"]["points"] = 20
    (copy / "config.yaml").write_text(yaml.safe_dump(defaults))
    return environment


@pytest.fixture(scope="module")
def analysed(environment, tmp_path_factory):
    """The folder in which `analyze` ran with its default dictionary, and what it printed."""
    folder = tmp_path_factory.mktemp("analyze")
    words = ("analyze", write_record(folder).name, "--out", AWKWARD, "--forecast", "5")
    return folder, koopspec(*words, cwd=folder, environment=environment).stdout


def test_two_tones_are_both_trusted_with_no_options(analysed):
    folder, printed = analysed
    table = pd.read_csv(folder / AWKWARD / "eigenvalues.csv")
    for period in (7, 2.9):
        assert np.abs(table.query("trusted")["period"] / period - 1).min() < 0.005
    assert re.search(r"A cycle of [67]\.\d+ ± [\d.]+ samples.*Fitting", printed, re.DOTALL)
    modes = pd.read_csv(folder / AWKWARD / "modes.csv")
    np.testing.assert_allclose(modes["period"], [7, 2.9], rtol=1e-3)
    stored = xr.open_zarr(folder / AWKWARD / "modes.zarr")
    np.testing.assert_allclose(abs(stored["shapes"][:, 0]), modes["amplitude"])
    ahead = pd.read_csv(folder / AWKWARD / "forecast.csv").iloc[:, 1]
    np.testing.assert_allclose(ahead, two_tones(605, 0)[600:], atol=0.05)
    assert pd.read_csv(folder / AWKWARD / "rates.csv")["period"][0] == pytest.approx(7, rel=1e-3)
    assert len(ks.load(folder / AWKWARD / "modes.zarr")) == 2
    assert printed.endswith(f"{AWKWARD}/report.html\n")
    np.testing.assert_allclose(
        ks.load(folder / AWKWARD / "model.zarr").residuals, table["residual"], atol=1e-15
    )


def test_the_report_stands_alone_and_keeps_text_as_text(analysed):
    page = (analysed[0] / AWKWARD / "report.html").read_text()
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    assert page.count("<img") >= 10
    assert "<b>" not in page
    assert "<b>x</b>" in html.unescape(page)


def test_an_edited_config_reruns_what_it_touches_and_is_never_overwritten(
    analysed, environment, capsys
):
    out = analysed[0] / AWKWARD
    assert planned(out, environment=environment) == {}
    with (out / "config.yaml").open("a") as config:
        config.write("grid: {points: 30}\n")
    assert planned(out, environment=environment) == {
        "pseudospectra": 1,
        "draw": 1,
        "export_analysis": 1,
    }
    assert main(["analyze", f"{out}.csv", "--out", str(out)]) == 2
    assert "koopspec run --dir" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name",
    [
        "config.yaml",
        "modes.csv",
        "report.html",
        "eigenvalues.csv",
        "model.zarr/a",
        "results/figures/a",
    ],
)
def test_a_users_files_in_the_folder_are_left_alone(record, tmp_path, name, capsys):
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    assert main(["analyze", str(record), "--out", str(tmp_path)]) == 2
    assert "will not overwrite" in capsys.readouterr().err
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--size", "900"], "too few"),
        (["--size", "9999"], "size: "),
        (["--columns", "z"], "--columns names"),
        (["--seeds", "0"], "seeds: "),
        (["--pcs", "3"], "add --field"),
        (["--lag", "700"], "shorter lag"),
        (["--max-missing", "0.5"], "--max-missing"),
    ],
)
def test_a_bad_option_is_refused_before_anything_is_written(
    record, tmp_path, options, cause, capsys
):
    assert main(["analyze", str(record), "--out", str(tmp_path / "out"), *options]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_a_gridded_file_gets_periods_in_months_and_maps(tmp_path):
    demo_field((120, 280, -20, 20), range(24000, 24400), 4).to_netcdf(tmp_path / "sst.nc")
    options = ("--dictionary", "polynomials", "--degree", "1", "--seeds", "2")
    printed = koopspec("analyze", "sst.nc", "--out", "out", *options, cwd=tmp_path).stdout
    assert "none have a residual under 0.1" in printed
    modes = pd.read_csv(tmp_path / "out/modes.csv").query("kind != 'decay'")
    assert modes["period"].tolist() == pytest.approx([12, 48], rel=0.15)
    assert set(modes["unit"]) == {"month"}
    assert "Mode maps" in (tmp_path / "out/report.html").read_text()
    assert pd.read_csv(tmp_path / "out/eigenvalues.csv").query("trusted")[
        "seeds_agreeing"
    ].tolist() == [2]


@pytest.mark.long
def test_a_film_gets_shapes_and_a_model_and_uneven_times_then_take_only_the_model_away(tmp_path):
    film = waves(np.random.default_rng(0), 120, 600)[0].reshape(120, 20, 30)
    np.save(tmp_path / "film.npy", film)
    out, options = tmp_path / "out", ("--field", "--lag", "2", "--dictionary", "polynomials")
    koopspec("analyze", "film.npy", "--out", out, *options, "--degree", "1", cwd=tmp_path)
    assert xr.open_zarr(out / "modes.zarr")["shapes"].shape == (3, 20, 30)
    assert "data:image/gif" in (out / "report.html").read_text()
    assert ks.load(out / "model.zarr").dt == 2
    assert pd.read_csv(out / "eigenvalues.csv")["period"][1] == pytest.approx(20.94, rel=0.02)

    times, noise = np.random.default_rng(0).random((2, 80))
    pd.DataFrame({"time": np.sort(times), "y": noise}).to_csv(tmp_path / "a.csv", index=False)
    printed = koopspec("analyze", "a.csv", "--out", out, cwd=tmp_path).stdout
    assert re.search("No cycle.*There is no model: the time steps are uneven", printed, re.DOTALL)
    assert pd.read_csv(out / "modes.csv").empty
    assert not list(out.glob("model.zarr")) + list(out.glob("eigenvalues.csv"))


@pytest.mark.long
def test_pairs_too_short_for_modes_still_get_their_model(tmp_path):
    x = np.random.default_rng(0).normal(size=(60, 1, 2))
    np.save(tmp_path / "a.npy", np.hstack([x, 0.5 * x]))
    words = ("analyze", "a.npy", "--out", "out", "--dictionary", "polynomials")
    assert "were not searched for" in koopspec(*words, cwd=tmp_path).stdout
    assert ks.load(tmp_path / "out/model.zarr").eigenvalues[1] == pytest.approx(0.5)


@pytest.mark.long
def test_a_file_of_weighted_pairs_is_fitted_as_pairs(tmp_path):
    x, weights = np.polynomial.legendre.leggauss(80)
    np.savez(tmp_path / "pairs.npz", x=x[:, None], y=0.5 * x[:, None], weights=weights)
    assert "Pairs: 80, with weights" in koopspec("inspect", "pairs.npz", cwd=tmp_path).stdout
    words = ("analyze", "pairs.npz", "--out", "out", "--dictionary", "polynomials")
    assert "no order in time" in koopspec(*words, cwd=tmp_path).stdout
    eigenvalues = ks.load(tmp_path / "out/model.zarr").eigenvalues
    np.testing.assert_allclose(np.sort(eigenvalues.real), [0.25, 0.5, 1])


@pytest.mark.long
def test_a_driven_record_in_1500_files_is_judged_on_another(tmp_path):
    rng, folder = np.random.default_rng(0), tmp_path / ("long name " * 9)
    folder.mkdir()
    for number in range(1501):
        u = np.sin(0.9 * np.arange(6) + number) + 0.3 * rng.normal(size=6)
        y = lfilter([0, 1], [1, -0.8], u) + rng.normal() * 0.8 ** np.arange(6)
        name = folder / f"{number}.csv" if number else tmp_path / os.fsdecode(b"t\xe9st.csv")
        length = 1 if number else 30
        pd.DataFrame(
            {"run": np.repeat(range(length), 6), "y": np.tile(y, length), "u": np.tile(u, length)}
        ).iloc[:, min(number, 1) :].to_csv(name, index=False)
    options = ("--inputs", "u", "--delays", "0", "--dictionary", "polynomials", "--degree", "1")
    words = (*folder.iterdir(), "--test", *tmp_path.glob("t*.csv"), "--out", "out", *options)
    assert "inputs' cycles" in koopspec("analyze", *words, cwd=tmp_path).stdout
    rates = pd.read_csv(tmp_path / "out/rates.csv")
    assert rates["growth_rate"][0] == pytest.approx(np.log(0.8))
    assert rates["period"].isna().all()


def test_inspect_shows_what_was_read(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("time (s),=1+1\n0,1\n2,3\n4,1\n10,3\n12,1\n14,3\n")
    assert main(["inspect", str(tmp_path / "a.csv")]) == 0
    printed = capsys.readouterr().out
    assert all(line in printed for line in ("Rows: 6", "Time step: 2 s", "Gaps: 1"))
    assert re.search(r"=1\+1 +2 +1 ", printed)


@pytest.mark.parametrize(
    ("modules", "heavy"),
    [
        ("koopspec.cli", "numpy pydantic snakemake"),
        ("koopspec.cli.inspect", "torch xarray snakemake"),
        ("koopspec.pipeline.plan", "numpy"),
        ("koopspec.pipeline.stages.figures", "torch snakemake"),
        ("koopspec.pipeline.stages.fits", "torch snakemake"),
    ],
)
def test_light_commands_and_stages_import_nothing_heavy(modules, heavy):
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True
    )
    assert not set(heavy.split()) & set(loaded.split())


def test_a_closed_pipe_ends_the_command_without_a_word(tmp_path):
    np.savetxt(tmp_path / "tones.csv", two_tones())
    command = [KOOPSPEC, "inspect", tmp_path / "tones.csv"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 141)
