import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

import koopspec as ks
from koopspec.reading.files.readers import ReadOptions, read_record
from koopspec.reading.pairing import snapshots_of

X = np.random.default_rng(0).normal(size=(40, 2))
T = 0.5 * np.arange(40)
FRAME = pd.DataFrame({"t": T, "a": X[:, 0], "b": X[:, 1]})
DAYS = pd.date_range("2024-01-01", periods=40, freq="2D")
ARRAY = xr.DataArray(X.T, {"time": DAYS}, ("sensor", "time"), "x")


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["x"], file["t"] = X.T, T[:, None]


@pytest.mark.parametrize(
    ("name", "write", "dt"),
    [
        ("a.npy", lambda path: np.save(path, X), 1),
        ("a.csv.gz", lambda path: FRAME.to_csv(path, index=False), 0.5),
        ("a.zip", lambda path: FRAME.to_csv(path, index=False), 0.5),
        ("a.mat", lambda path: savemat(path, {"u": X.T, "tt": T, "x": [0, 3]}), 0.5),
        ("a.npy", lambda path: np.save(path, FRAME.to_numpy()), 0.5),
        ("a.npy", lambda path: np.save(path, X @ [1, 1j]), 1),
        ("a.npy", lambda path: np.save(path, FRAME.to_records(index=False)), 0.5),
        ("a.npz", lambda path: np.savez(path, states=X, dt=0.1), 0.1),
        ("a.npz", lambda path: np.savez(path, **FRAME), 0.5),
        ("a.mat", lambda path: savemat(path, {"X": X, "t": T, "note": "hello"}), 0.5),
        ("a.mat", matlab_73, 0.5),
        ("a.xlsx", lambda path: FRAME.to_excel(path, startrow=2, startcol=1), 0.5),
        ("a.xlsx", lambda path: FRAME.assign(t=DAYS).to_excel(path, index=False), 2),
        ("a.nc", ARRAY.to_netcdf, 2),
        ("a.nc", FRAME.set_index("t").to_xarray().to_netcdf, 0.5),
        ("a.nc", FRAME.to_xarray().to_netcdf, 0.5),
        ("a.zarr", lambda path: ARRAY.to_zarr(path, consolidated=False), 2),
        ("a.zarr", lambda path: zarr.save_array(path, X), 1),
    ],
)
def test_every_format_gives_the_same_series(tmp_path, name, write, dt):
    write(tmp_path / name)
    series = read_record([tmp_path / name], ReadOptions())
    assert series.dt == dt
    assert_allclose(series.paths, [X], rtol=1e-14)


@pytest.mark.parametrize(
    ("name", "write", "cause"),
    [
        ("a.npy", lambda path: np.save(path, X.T), "--transpose"),
        ("a.npy", lambda path: np.save(path, np.array([{}]), allow_pickle=True), "never loads"),
        ("a.npy", lambda path: path.write_bytes(pickle.dumps(X)), "never loads"),
        ("a.npz", lambda path: np.savez(path, x=np.array([{}])), "never loads"),
        ("a.pkl", lambda path: path.write_bytes(pickle.dumps(X)), "never loads"),
        ("a.npz", lambda path: np.savez(path, x=X, y=X), "--variable"),
        ("a.npy", lambda path: np.save(path, np.zeros((9, 2, 1100), bool)), "add --field"),
        ("a.csv.gz", lambda path: path.write_bytes(b"\x1f\x8b"), "Pack it again"),
        *(
            (f"a.{suffix}", lambda path: path.write_bytes(b""), "again")
            for suffix in ("npy", "mat", "xlsx", "nc")
        ),
    ],
)
def test_an_unusable_file_is_refused_with_the_cause(tmp_path, name, write, cause):
    write(tmp_path / name)
    with pytest.raises(ks.InputError, match=cause):
        read_record([tmp_path / name], ReadOptions())


def test_pairs_cross_neither_files_nor_the_trajectories_of_a_stack(tmp_path):
    FRAME[:20].to_csv(tmp_path / "a.csv")
    FRAME[20:][["b", "t", "a"]].to_csv(tmp_path / "b.csv")
    np.save(tmp_path / "c.npy", X.reshape(2, 20, 2))
    for names in (["a.csv", "b.csv"], ["c.npy"]):
        data, _ = snapshots_of(
            read_record([tmp_path / name for name in names], ReadOptions()), None
        )
        assert_array_equal(data.x, np.delete(X, [19, 39], axis=0))


def test_files_with_different_steps_are_refused(tmp_path):
    FRAME.to_csv(tmp_path / "a.csv")
    FRAME.assign(t=2 * T).to_csv(tmp_path / "b.csv")
    with pytest.raises(ks.InputError, match=r"step of 0\.5"):
        read_record(sorted(tmp_path.iterdir()), ReadOptions())


@pytest.mark.parametrize(
    ("paths", "dt", "breaks"),
    [
        (pd.DataFrame(X), 1, []),
        (FRAME, 0.5, []),
        (FRAME.set_index("t").sample(frac=1, random_state=0), 0.5, []),
        (pd.DataFrame(X, DAYS), 2, []),
        (pd.DataFrame(X, pd.period_range("2020-01", periods=40, freq="M")), 1, []),
        ([FRAME[:20], FRAME[20:]], 0.5, [19]),
        (FRAME.assign(t=T % 10, run=T // 10), 0.5, [19]),
        (FRAME.assign(t=T + 5 * (T >= 10)), 0.5, [19]),
        (ARRAY, 2, []),
        (xr.DataArray(X.reshape(2, 20, 2)), 1, [19]),
    ],
)
def test_labelled_objects_keep_their_times_out_of_the_state(paths, dt, breaks):
    data = ks.Snapshots.from_trajectories(paths)
    assert data.dt == dt
    assert_array_equal(data.x, np.delete(X, [*breaks, 39], axis=0))
