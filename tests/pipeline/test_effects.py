import pytest

import koopspec as ks
from koopspec.pipeline.layers import load_config
from koopspec.pipeline.plan import Plan


def analysis(**keys):
    return {"analysis": {"files": [__file__], **keys}}


@pytest.mark.parametrize(
    ("overrides", "remedy"),
    [
        ({"training": {"test_fraction": 0.4}, "only": "duffing"}, "source.trajectories"),
        ({"shared_training": {"test_fraction": 0.4}, "only": "enso"}, "sst_test_fraction"),
        ({"experiments": {"sst5": {"training": {"test_fraction": 0.4}}}}, "sst_test_fraction"),
        ({"experiments": {"lorenz": {"training": {"patience": 3}}}}, "no `ensemble`"),
        ({"variable": "tos"}, "sst=PATH"),
        (analysis(dictionary="ensemble", periodic=["a"]), "--dictionary shared"),
        (analysis(dictionary="polynomials", periodic=["a"]), "--dictionary shared"),
        (analysis(dictionary="polynomials", size=9), "--size"),
        (analysis(dictionary="polynomials", training={"max_epochs": 3}), "max_epochs"),
        (analysis(dictionary="none", lag=2), "--lag"),
        (analysis(degree=3), "--dictionary polynomials"),
        (analysis() | {"start": "2000-01"}, "analysis.start"),
        (analysis() | {"training": {"patience": 3}}, "analysis.training"),
    ],
)
def test_a_setting_without_effect_is_refused_with_the_remedy(overrides, remedy):
    with pytest.raises(ks.InputError, match="it has no effect") as refusal:
        load_config(overrides, None)
    assert remedy in str(refusal.value)


@pytest.mark.parametrize(
    "overrides",
    [
        analysis(training={"test_fraction": 0.4}),
        analysis() | {"shared_training": {"test_fraction": 0.4}},
    ],
)
def test_files_heed_the_test_fraction(overrides):
    assert Plan(load_config(overrides, None)).source("analysis")["test_fraction"] == 0.4
