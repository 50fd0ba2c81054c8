"""Published records, read as their publishers lay them out, against their accepted periods."""

import numpy as np
import pytest

import koopspec as ks
from tests.modes import published
from tests.modes.generated import cycles

pytestmark = [pytest.mark.filterwarnings("ignore::UserWarning"), pytest.mark.slow]


@pytest.mark.parametrize(
    "name",
    [
        *("rigol_DS2072A.csv", "sdss_rrab_4099.csv", "gas.csv", "HD164922.txt"),
        pytest.param("EPIC206154641.csv", marks=pytest.mark.long),
        pytest.param("edc3deuttemp2007.txt", marks=pytest.mark.long),
    ],
)
def test_a_sharp_or_sparse_record_gives_its_periods(observations, name):
    (row,) = published.answers(observations).query("file == @name").itertuples()
    assert published.is_answered(ks.find_modes(published.read_answer(observations, row)), row)


def test_every_record_is_read_with_the_options_of_its_answer(observations):
    for row in published.answers(observations).itertuples():
        assert len(published.read_answer(observations, row)) >= 100


@pytest.mark.parametrize(
    ("name", "options", "periods", "tolerance"),
    [
        ("sunspots.csv", {}, [10.9], 0.08),
        ("co2.csv", {}, [365.25, 182.62], 0.003),
        ("co2_mm_mlo.txt", {"columns": 4}, [1, 0.5], 0.003),
        ("airline-passengers.csv", {}, [12, 6], 0.02),
        ("coops_Example.csv", {}, [12.4206, 12.6583], 0.003),
        ("qbo.data", {}, [28], 0.08),
        ("nina34.data", {}, [12], 0.01),
        ("eopc04_1986-2003.txt", {"columns": [6, 7]}, [433, 365.25], 0.02),
        ("ecg_e0103.csv", {"dt": 0.004}, [1.005], 0.05),
        pytest.param("bike_hour.csv", {"columns": "cnt"}, [24, 12], 0.002, marks=pytest.mark.long),
        ("LINEAR_11375941.csv", {}, [0.107506], 1e-4),
        ("51peg_Birkby2017_table1.txt", {"columns": 2}, [4.23079], 5e-4),
    ],
)
def test_every_accepted_period_is_found(observations, name, options, periods, tolerance):
    table = cycles(ks.read(observations / "records" / name, **options))
    in_years = periods[0] == 1 and table["unit"].iloc[0] == "month"
    errors = np.abs(
        np.divide.outer(table["period"].to_numpy() / (12 if in_years else 1), periods) - 1
    )
    assert errors.min(axis=0).max() < tolerance
    assert errors[0].min() < tolerance


def test_the_nile_has_no_cycle(observations):
    assert cycles(ks.read(observations / "records/nile.csv")).empty


@pytest.mark.long
def test_a_filmed_wake_holds_its_shedding_and_nothing_but_harmonics(observations):
    table = cycles(ks.read(observations / "wide/cylinder_video.npz", field=True))
    assert table["frequency"].iloc[0] == pytest.approx(0.196, rel=0.01)
    assert table["harmonic_of"][1:].notna().all()


@pytest.mark.parametrize(
    "crop", [*(pytest.param(c, marks=pytest.mark.long) for c in ("late", "middle")), "left"]
)
def test_a_part_of_the_film_holds_the_same_shedding(observations, crop):
    film = ks.read(observations / "wide/cylinder_video.npz", field=True)
    part = {"late": film[20:], "middle": film[5:95], "left": film[..., : film.shape[-1] // 2]}[crop]
    assert cycles(part)["frequency"].iloc[0] == pytest.approx(0.196, rel=0.02)


@pytest.mark.long
def test_a_simulated_wake_grows_and_then_settles(observations):
    record = ks.read(observations / "wide/vonKarman_a.dat")
    early, late = (cycles(record.sel(time=slice(*t))).iloc[0] for t in ((10, 39.99), (200, None)))
    assert (early["kind"], late["kind"]) == ("growing", "sustained")
    assert (early["frequency"], early["growth_rate"]) == pytest.approx((0.138, 0.15), rel=0.02)
    assert late["frequency"] == pytest.approx(0.17905, rel=1e-4)


@pytest.mark.parametrize("name", ["burgers.mat", "kuramoto_sivishinky.mat"])
@pytest.mark.long
def test_decay_and_chaos_hold_no_sustained_cycle(observations, name):
    record = ks.read(observations / "wide" / name)
    assert "Time runs along axis 2" in record.attrs["notes"]
    assert "sustained" not in set(cycles(record)["kind"])


def test_el_ninos_chance_peaks_are_no_lines_of_the_pacific(observations):
    table = cycles(ks.read(observations / "ersstv5_pacific_198109-202212.nc"))
    orders = 12 / table.query("kind == 'sustained'")["period"].to_numpy()
    assert orders == pytest.approx(orders.round(), abs=0.01)


def instrument(observations, name):
    (row,) = published.answers(observations, "instruments").query("file == @name").itertuples()
    modes = ks.find_modes(published.read_answer(observations, row, "instruments"))
    assert published.is_answered(modes, row)
    return modes.table()


@pytest.mark.parametrize("name", ["probes_U", "ndbc_46097h201908qc.txt", "pressure.xvg"])
def test_an_instruments_file_gives_its_accepted_periods(observations, name):
    assert (len(instrument(observations, name)) > 0) == (name != "pressure.xvg")


@pytest.mark.long
def test_a_free_induction_decay_beside_the_mains_has_its_decay_time(observations):
    first = instrument(observations, "efnmr_fid.txt").iloc[0]
    assert (first["kind"], first["decay_time"]) == ("damped", pytest.approx(0.48, rel=0.15))


@pytest.mark.long
def test_each_resonance_of_two_hammer_blows_is_one_damped_mode(observations):
    table = instrument(observations, "labview.lvm")
    assert list(table.query("0.045 < period < 0.055")["kind"]) == ["damped", "damped"]


def test_a_gait_is_one_cycle_whose_phase_wanders(observations):
    modes = ks.find_modes(ks.read(observations / "systems/gait.csv.gz"))
    leading = modes.table().query("harmonic_of.isna()")
    assert leading["period"].tolist() == [pytest.approx(315, rel=0.03)]
    assert "whose phase wanders" in modes.sentences()[0]
    # A Koopman model of the same record gives a coherence time of 7,000 to 33,000 samples.
    assert 7000 < modes.table()["decay_time"][0] < 33_000
