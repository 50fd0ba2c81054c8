import numpy as np
import pandas as pd
import pytest

import koopspec as ks
from koopspec.reporting.formats import to_csv, to_latex, to_markdown
from koopspec.reporting.model_summary import remarks, verdict
from koopspec.reporting.tables import SUMMARISED_MEASURES, number_text, summarise
from tests.examples import snapshots


def test_text_stays_text_in_every_table_format():
    table = pd.DataFrame({"a": ["=1+1"], "b": ["<b>|_"], "c": [r"\input{x}%"]})
    assert to_csv(table).splitlines()[1].startswith("'=1+1,")
    assert r"\<b\>\|\_" in to_markdown(table)
    assert r"\textbackslash{}input\{x\}\%" in to_latex(table, "")


@pytest.mark.parametrize(
    ("value", "deviation", "text"),
    [
        (0.06123, 0.005, "0.0612 ± 0.0050"),
        (4.45e6, 6e5, "(4.45 ± 0.60)e6"),
        (512.3, np.nan, "512"),
        (np.nan, 0, "–"),
    ],
)
def test_numbers_have_three_figures(value, deviation, text):
    assert number_text(value, deviation) == text


def test_the_summary_has_the_mean_the_deviation_and_the_published_value():
    measures = {name: [1.0, 3.0] for name in SUMMARISED_MEASURES}
    runs = pd.DataFrame(measures).assign(
        experiment="sst5", dictionary="trained", size=4, source="a.nc", simulated=False
    )
    row = summarise(runs).iloc[0]
    assert (row["loss_mean"], row["loss_std"], row["loss_published"]) == (2, np.sqrt(2), 0.158)
    assert summarise(runs.assign(simulated=True))["loss_published"].isna().all()


@pytest.mark.parametrize(
    ("eigenvalue", "words"),
    [
        (np.exp(2j * np.pi / 5), "A sustained cycle of 5.0"),
        (0.9 * np.exp(2j * np.pi / 5), "may well be real and driven by noise"),
        (0.999 * np.exp(0.01j), "No period or decay time of the system is established"),
        (0, "look like noise"),
    ],
)
def test_the_verdict_follows_the_true_eigenvalue(eigenvalue, words):
    z = np.random.default_rng(0).normal(size=(4000, 2, 2)) @ [1, 1j]
    x, y = z[:, 0], eigenvalue * z[:, 0] + np.sqrt(max(1 - abs(eigenvalue) ** 2, 0)) * z[:, 1]
    data = ks.Snapshots(np.column_stack([x.real, x.imag]), np.column_stack([y.real, y.imag]))
    model = ks.fit(data, ks.Polynomials(1))
    assert words in " ".join([*verdict(model), *remarks(model)])


@pytest.mark.parametrize(
    ("modulus", "words"), [(0.9, "decay time"), (1, "sustained"), (1.1, "growth time")]
)
def test_the_verdict_tells_a_transient_from_a_sustained_cycle(modulus, words):
    x, (cos, sin) = np.random.default_rng(0).normal(size=(400, 2)), (np.cos(1), np.sin(1))
    data = ks.Snapshots(x, modulus * x @ [[cos, sin], [-sin, cos]])
    sentence = verdict(ks.fit(data, ks.Polynomials(1)))[1]
    assert ("cycle of 6.283" in sentence, words in sentence) == (True, True)


def test_a_rotation_without_conjugate_pairs_keeps_its_period():
    angles = np.random.default_rng(0).uniform(0, 7, 300)
    model = ks.fit(ks.Snapshots(angles, angles - 0.7), lambda x: np.exp(1j * x * [0, 1, 2]))
    assert "8.97" in " ".join(verdict(model))


def test_a_repeated_period_counts_once():
    assert " ".join(verdict(ks.fit(snapshots(), ks.Polynomials(3)))).count("cycle of 6.283") == 1
