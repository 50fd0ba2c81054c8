"""The tutorial and the worked examples, run as `make examples` runs them, against the truth."""

import os
import re

import numpy as np
import pytest

import koopspec as ks
from docs.rerun import DOCS, rerun

COMMAND_LINE = "## From the command line"
"""The tutorial needs a real record only from this heading on."""


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def page(name):
    return (DOCS / name).read_text("utf-8")


def variables_of(example):
    return rerun(page(f"examples/{example}.md")).variables


def require(record):
    try:
        ks.datasets.fetch(record)
    except ks.InputError as error:
        pytest.skip(f"the record {record!r} is absent. {error}")


def test_a_rerun_replaces_stale_output_and_keeps_the_prose():
    code = "```python\nimport warnings\nprint(6 * 7)\nwarnings.warn('Careful.')\n```\n"
    silent = "```python\nanswer = 42\n```\n"
    stale = "\n```text\n41\n```\n"
    result = rerun(f"Before\n\n{code}{stale}\nBetween\n\n{silent}{stale}\nAfter\n")
    output = "\n```text\n42\nUserWarning: Careful.\n```\n"
    assert result.text == f"Before\n\n{code}{output}\nBetween\n\n{silent}\nAfter\n"
    assert rerun(result.text).text == result.text


def test_a_rerun_saves_files_and_runs_commands():
    result = rerun("```yaml\n# config.yaml\nseeds: 2\n```\n\n```sh\ntail -n 1 config.yaml\n```\n")
    assert result.text.endswith("```text\nseeds: 2\n```\n")
    assert os.listdir() == ["config.yaml"]


def test_a_page_must_show_as_many_pictures_as_it_draws():
    drawing = "```python\nimport matplotlib.pyplot as plt\nplt.figure()\nplt.show()\n```\n"
    result = rerun(f"{drawing}\n![Nothing](images/blank.png)\n")
    assert list(result.pictures) == ["images/blank.png"]
    assert "```text" not in result.text
    with pytest.raises(ValueError, match="shows 0 pictures, but draws 1"):
        rerun(drawing)


@pytest.mark.long
@pytest.mark.slow
def test_the_tutorial_finds_van_der_pols_period_and_forecasts_it():
    tutorial = rerun(page("tutorial.md").partition(COMMAND_LINE)[0]).variables
    assert tutorial["rates"]["period"][0] == pytest.approx(6.663, rel=0.01)
    assert tutorial["error"] < 0.05
    assert tutorial["modes"].table()["period"][0] == pytest.approx(6.663, rel=0.01)


@pytest.mark.slow
def test_the_tutorials_commands_find_the_lunar_tide():
    require("tide")
    first_block = "```python\nimport koopspec as ks\n```\n"
    printed = rerun(first_block + page("tutorial.md").partition(COMMAND_LINE)[2]).text
    assert float(re.search(r"A cycle of (\S+)", printed)[1]) == pytest.approx(12.4206, abs=0.005)


@pytest.mark.long
@pytest.mark.slow
def test_the_pendulums_spectrum_sharpens_to_the_unit_circle():
    example = variables_of("pendulum")
    fixed, learned, refined = (
        example[name].pseudospectrum(example["circle"]).mean()
        for name in ("fixed", "learned", "sharp")
    )
    assert refined < 0.02 < learned < fixed
    assert np.abs(example["learned"].eigenvalues) == pytest.approx(1, abs=0.1)
    assert example["centre"] == pytest.approx(0.4, abs=0.02)
    periods = example["learned"].rates()["period"].dropna().tolist()
    assert periods == pytest.approx([2 * np.pi / np.sqrt(9.81)], rel=1e-3)


@pytest.mark.long
@pytest.mark.slow
def test_the_neurons_phase_response_is_that_of_real_kicks():
    example = variables_of("neuron")
    assert example["orbit"].period == pytest.approx(example["true_period"], rel=1e-3)
    assert example["response_error"] < 0.1


@pytest.mark.long
@pytest.mark.slow
def test_the_gait_has_the_period_and_the_phase_of_its_counted_strides():
    require("gait")
    example = variables_of("gait")
    period = example["model"].rates()["period"][0]
    assert period == pytest.approx(example["strides"].mean(), rel=0.02)
    assert example["spread"] < 0.2


@pytest.mark.long
@pytest.mark.slow
def test_the_sweep_finds_the_brusselators_bifurcation():
    example = variables_of("bifurcation")
    steady, cycles = example["steady"], example["cycles"]
    assert steady["growth_rate"].tolist() == pytest.approx(list(steady["b"] / 2 - 1), abs=0.005)
    assert example["onset"] == pytest.approx(2, abs=0.01)
    assert cycles["b"].tolist() == [2.1, 2.3, 2.5]
    true_periods = [example["true_period"](b) for b in cycles["b"]]
    assert cycles["period"].tolist() == pytest.approx(true_periods, rel=1e-3)


@pytest.mark.long
@pytest.mark.slow
def test_the_silverbox_runs_freely_far_closer_to_its_output_than_a_linear_model():
    require("silverbox")
    errors = variables_of("silverbox")["errors"]
    assert errors["learned"] < errors["linear"] / 10


@pytest.mark.long
@pytest.mark.slow
def test_el_nino_follows_the_warm_water_and_is_forecast_half_a_year_ahead():
    require("climate_indices")
    example = variables_of("el_nino")
    assert 3 * 12 < example["period"] < 5 * 12
    # The recharge oscillator's heat leads by about a quarter of a turn.
    assert example["lead"] / example["period"] == pytest.approx(0.25, abs=0.1)
    at_six_months = example["errors"].loc[6]
    assert at_six_months.idxmin() == "koopspec"
