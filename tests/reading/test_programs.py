"""What simulation programs and instruments write, among their settings and messages."""

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.io import savemat, wavfile

import koopspec as ks
from tests.benchmarks.harness import DATA

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WAVE = np.sin(np.arange(60) / 3)
ROWS = "".join(f"{k / 2} {x:.6f} {2 * x * x:.6f}\n" for k, x in enumerate(WAVE))


def read_text(tmp_path, text, name="out.txt", **options):
    (tmp_path / name).write_text(text)
    return ks.read(tmp_path / name, **options)


def step_of(record):
    return float(np.diff(record["time"]).mean())


@pytest.mark.parametrize(
    "header",
    [
        "#! FIELDS time phi psi\n#! SET min_phi -pi\n#! SET a\n",
        '# made\n@ title "T"\n@ xaxis label "Time (ps)"\n@TYPE xy\n@ s0 legend "phi"\n'
        '@ s1 legend "p\\ssi\\N"\n',
    ],
)
def test_names_that_comments_declare(tmp_path, header):
    record = read_text(tmp_path, header + ROWS)
    assert list(record["variable"]) == ["phi", "psi"]
    assert step_of(record) == 0.5


def test_a_buoy_keeps_its_names_its_minutes_and_its_gaps(tmp_path):
    rows = (
        f"2019 08 01 {k // 6:02} {k % 6}0 {1.5 + x if k % 6 == 1 else 99:.2f} {15 + x:.1f} {x:.2f} "
        f"{x * x:.2f} {x**3:.2f}\n"
        for k, x in enumerate(WAVE)
    )
    header = "#YY  MM DD hh mm WVHT  ATMP U V W\n#yr  mo dy hr mn    m  degC m/s m/s m/s\n"
    record = read_text(tmp_path, header + "".join(rows))
    assert list(record["variable"]) == ["WVHT", "ATMP", "U", "V", "W"]
    assert (np.diff(record["time"]) == np.timedelta64(10, "m")).all()
    assert int(record.sel(variable="WVHT").count()) == 10


@pytest.mark.parametrize(
    ("step", "count"), [(1 / 10922.67, 16384), (1 / 3, 20000), (np.pi * 1e-9, 9999)]
)
def test_times_rounded_to_six_digits_keep_their_step(tmp_path, step, count):
    record = read_text(tmp_path, "".join(f"{k * step:g} {np.sin(k):g}\n" for k in range(count)))
    assert ks.Snapshots.from_trajectories(record).dt == pytest.approx(step, rel=1e-4)


def test_the_runs_of_a_log_are_joined(tmp_path):
    def run(steps):
        rows = "".join(
            f" {25 * k} {WAVE[k] + steps[0] / 1e3:.4f} {WAVE[k] ** 2:.4f}\n" for k in steps
        )
        return (
            f"run {len(steps)}\n 1 by 1 grid\n Step Temp Press\n{rows}Loop time of 1.1 on 1 procs\n"
        )

    record = read_text(tmp_path, "units lj\nmass 1 1.0\n" + run(range(31)) + run(range(30, 60)))
    assert (record.shape, step_of(record)) == ((60, 2), 25)


def test_settings_above_a_table_state_its_step_and_its_segments(tmp_path):
    header = "Logger\t\nSamples\t30\t30\nDelta_X\t0.002\t0.002\nIndex\tF\tm\tComment\n"
    rows = "".join(f"\t{x}\t{x * x}\n" for x in np.tile(WAVE[:30], 4))
    record = read_text(tmp_path, header + rows, delimiter="tab")
    assert list(record["variable"]) == ["F", "m"]
    assert step_of(record[:30]) == pytest.approx(0.002)
    assert len(np.unique(record["trajectory"])) == 4


def test_an_unnamed_time_may_be_jittered(tmp_path):
    times = 0.25 * np.arange(1, 61) + np.random.default_rng(0).uniform(-1e-3, 1e-3, 60)
    record = read_text(
        tmp_path, "".join(f"{t:.4f} {x}\n" for t, x in zip(times, WAVE, strict=True))
    )
    assert record.shape == (60, 1)
    assert step_of(record) == pytest.approx(0.25, 1e-3)


def test_stamps_in_batches_need_only_the_step(tmp_path):
    text = "time,x\n" + "".join(f"{k // 10},{x}\n" for k, x in enumerate(WAVE))
    with pytest.raises(ks.InputError, match="--dt"):
        read_text(tmp_path, text)
    np.testing.assert_allclose(read_text(tmp_path, text, dt=0.1)[:, 0], WAVE)


def test_hdf5_and_wav_carry_their_steps(tmp_path):
    with h5py.File(tmp_path / "a.hdf5", "w") as file:
        file.create_dataset("strain/Strain", data=WAVE).attrs.update(Xspacing=0.25, Xunits="second")
        file["quality/mask"] = np.arange(4)
    wavfile.write(tmp_path / "a.wav", 4, WAVE.astype(np.float32))
    for name in ("a.hdf5", "a.wav"):
        record = ks.read(tmp_path / name)
        np.testing.assert_allclose(record[:, 0], WAVE, atol=1e-6)
        assert step_of(record) == 0.25


@pytest.mark.parametrize("values", [np.arange(999.0), np.random.default_rng(0).normal(size=999)])
def test_any_other_binary_file_is_called_binary(tmp_path, values):
    values.tofile(tmp_path / "a.dat")
    with pytest.raises(ks.InputError, match="binary"):
        ks.read(tmp_path / "a.dat")


@pytest.mark.parametrize("timed", [False, True])
def test_a_cell_array_holds_trajectories(tmp_path, timed):
    cell = np.empty((2, 1 + timed), object)
    for row, count in zip(cell, (60, 40), strict=True):
        row[0], row[-1] = 0.5 * np.arange(count), np.array([WAVE, WAVE**2])[:, :count]
    savemat(tmp_path / "a.mat", {"runs": cell, "dt": 0.5})
    record = ks.read(tmp_path / "a.mat")
    assert record.shape == (100, 2)
    assert list(np.unique(record["trajectory"], return_counts=True)[1]) == [60, 40]
    assert step_of(record[:60]) == 0.5


def test_a_field_may_be_dated_by_numbers(tmp_path):
    months = pd.date_range("2000-01", periods=24, freq="MS")
    axes = {"time": months.strftime("%Y%m%d").astype(int), "lat": [0.0, 5], "lon": [0.0, 5]}
    xr.DataArray(WAVE[:24, None, None] * np.ones((2, 2)), axes, name="sst").to_netcdf(
        tmp_path / "a.nc"
    )
    assert list(ks.open_field(tmp_path / "a.nc")["time"].dt.month) == list(months.month)


@pytest.mark.skipif(not DATA.exists(), reason="needs the real data")
@pytest.mark.parametrize(
    ("name", "options", "shape", "step"),
    [
        ("instruments/gyrate.xvg", {"columns": "RgX"}, (None, 1), 10),
        ("instruments/log.lammps", {"columns": "Temp"}, (105, 1), 25),
        ("instruments/labview.lvm", {}, (16384, 3), 0.000977),
        ("instruments/efnmr_fid.txt", {}, (None, 1), 9.15527e-5),
        ("instruments/probes_U", {"columns": 3}, (260, 1), 0.25),
        ("instruments/ligo_H1.hdf5", {}, (None, 1), 1 / 4096),
        ("systems/wake.mat", {}, (None, 20), 0.2),
        ("systems/double_pendulum.mat", {"variable": "Y_id"}, (None, 4), 0.001),
    ],
)
def test_real_files(name, options, shape, step):
    record = ks.read(DATA / name, **options)
    assert record.shape == (shape[0] or len(record), shape[1])
    assert step_of(record[:50]) == pytest.approx(step, 1e-3)


def test_units_are_no_names_where_most_columns_are_the_date(tmp_path):
    rows = (f"2019 08 01 {k // 6:02} {k % 6}0 {15 + x:.1f}\n" for k, x in enumerate(WAVE))
    header = "#YY  MM DD hh mm  ATMP\n#yr  mo dy hr mn  degC\n"
    assert list(read_text(tmp_path, header + "".join(rows))["variable"]) == ["ATMP"]
