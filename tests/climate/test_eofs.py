import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import koopspec as ks
from koopspec.climate import eofs as module
from koopspec.climate.demo import PERIOD_MONTHS, demo_field
from koopspec.climate.eofs import anomalies, base_months, eofs
from koopspec.climate.nino import covers_nino34, koopman_modes, mode_map, nino34, nino_mode
from koopspec.reading.gridded.fields import monthly_field
from tests.climate.generated import LAT, LON, temperatures

EVERY = np.ones(48, bool)


def field_of(values):
    return monthly_field(values, range(24000, 24000 + len(values)), LAT, LON)


@pytest.mark.parametrize("band", [2**22, 48 * 5])
def test_eofs_match_a_dense_weighted_svd_in_any_chunks(monkeypatch, band):
    monkeypatch.setattr(module, "BAND_VALUES", band)
    values = temperatures()
    anomaly = values - np.tile(values.reshape(4, 12, 4, 12).mean(axis=0), (4, 1, 1))
    weighted = np.nan_to_num(anomaly * np.sqrt(np.cos(np.deg2rad(LAT)))[:, None]).reshape(48, -1)
    left, singular, right = np.linalg.svd(weighted, full_matrices=False)
    signs = np.sign(right[range(48), np.abs(right).argmax(axis=1)])
    result = eofs(anomalies(field_of(values), EVERY), 99)
    assert_allclose(result["explained_variance_ratio"], (singular**2 / np.sum(singular**2))[:36])
    assert_allclose(result["pcs"][:, :3], (np.sqrt(48) * left * signs)[:, :3], atol=1e-9)
    assert_allclose(np.tensordot(result["pcs"], result["eofs"], 1), anomaly, atol=1e-8)


def test_test_months_shape_neither_the_climatology_nor_the_eofs():
    values, base = temperatures(), base_months(field_of(temperatures()), 0.25)
    changed = values + 5 * ~base[:, None, None]
    changed[~base, 0, 0] = np.nan
    first, second = (eofs(anomalies(field_of(each), base), 3) for each in (values, changed))
    assert_array_equal(first["eofs"], second["eofs"])
    assert_array_equal(first["pcs"][:36], second["pcs"][:36])


def test_cells_that_are_sometimes_missing_are_filled_or_dropped_and_counted():
    values = temperatures()
    values[:2, 0, 0] = values[:10, 0, 1] = np.nan
    anomaly = anomalies(field_of(values), EVERY)
    counts = [
        anomaly.attrs[f"cells{kind}"] for kind in ("", "_always_missing", "_dropped", "_filled")
    ]
    assert counts == [46, 1, 1, 1]
    assert (anomaly[:2, 0, 0] == 0).all()
    assert eofs(anomaly, 2)["eofs"][:, 0, 1].isnull().all()


def test_a_short_record_is_refused():
    with pytest.raises(ks.InputError, match="too short"):
        anomalies(field_of(temperatures(20)), EVERY[:20])


def test_the_demos_nino_mode_has_its_known_period():
    anomaly = anomalies(demo_field((120, 280, -20, 20), range(23780, 24317)), np.ones(537, bool))
    basis = eofs(anomaly, 5)
    data = ks.Snapshots.from_trajectories(basis["pcs"].values)
    model = ks.fit(data, ks.Polynomials(1), test=data)
    modes = koopman_modes(model.eigenfunctions(data.x), data.x)
    chosen = nino_mode(modes, basis["eofs"])
    # 537 months fix the period of a noise-driven oscillation to about 6%, as a standard error.
    assert model.table()["period"][chosen] == pytest.approx(PERIOD_MONTHS, rel=0.12)
    pattern = mode_map(modes[chosen], basis["eofs"])
    assert (float(pattern.max()), bool(pattern.isnull().any())) == (1, True)
    assert nino34(pattern) > 0.5


@pytest.mark.parametrize(
    ("region", "covered"),
    [((120, 280, -20, 20), True), ((120, 220, -20, 20), False), ((-60, 10, -9, 9), False)],
)
def test_nino34_needs_its_whole_box(region, covered):
    assert covers_nino34(demo_field(region, range(2))) == covered
